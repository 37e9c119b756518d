"""Studies on real processes: local workers, and a dask scheduler with two workers on loopback."""

import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pandas as pd
import psutil
import pytest

import commonwatt as cw
from commonwatt.studies import executors
from commonwatt.studies.sweeping import WAITING

SEEDS = 30
KILLED = 1 if os.name == "nt" else -signal.SIGKILL
SCRIPT = """
import os, sys, time
import commonwatt as cw

def noted(book):
    with open(os.environ["NOTED"], "a") as log:
        print(book.seed, os.getpid(), file=log)
    time.sleep(0.05)
    return cw.catalogue()["mmr"].rule(book)

study = {"community": {"members": 4, "days": 1}, "mechanisms": noted, "seeds": 60}
cw.sweep(study, sys.argv[1], workers=int(sys.argv[2]))
"""


def until(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@pytest.fixture
def study(tmp_path):
    """It has a file, a table and a function to send, and takes long enough to be interrupted."""
    cw.generate_community(folder=tmp_path / "in", members=5, days=2)
    (tmp_path / "in" / "members.csv").write_text("member,yearly_kwh,pv_kwp\na,3000,4\nb,5000,0\n")

    def slow(book):
        time.sleep(0.05)
        print("this must not disturb the answers")
        return cw.catalogue()["imr"].rule(book, weight=book.seed / SEEDS)

    communities = [{"file": tmp_path / "in"}, {"members": tmp_path / "in/members.csv", "days": 2}]
    return {"community": communities, "mechanisms": [slow, "pool", "continuous"], "seeds": SEEDS}


def assert_same(result, known):
    assert set(known.table["status"]) == {"ok"}
    pd.testing.assert_frame_equal(result.table, known.table, check_exact=True)


def once_midway(action):
    done_at = []

    def progress(doing, done):
        if done > 0.25 and not done_at:
            done_at.append(done)
            action()

    return progress, done_at


def own_workers():
    children = psutil.Process().children()
    return [each for each in children if "commonwatt.core.workers" in each.cmdline()]


@pytest.mark.slow
def test_local_workers_give_the_same_table_when_one_is_killed(study):
    known, seen = cw.sweep(study, workers=1), []

    def kill():
        seen.extend(each.environ()["OMP_NUM_THREADS"] for each in own_workers())
        own_workers()[0].kill()

    progress, done_at = once_midway(kill)
    assert_same(cw.sweep(study, workers=2, progress=progress), known)
    assert (seen, done_at[0] < 1, own_workers()) == (["1", "1"], True, [])


@pytest.mark.slow
def test_a_case_that_kills_its_worker_fails_alone():
    def fatal(book):
        return cw.catalogue()["mmr"].rule(book) if book.seed != 3 else os._exit(9)

    result = cw.sweep({"community": {"days": 1}, "mechanisms": fatal, "seeds": 8}, workers=2)
    assert list(result.failed["seed"]) == [3]
    assert "died each time that it was run (exit code 9)" in result.failed["error"].item()
    assert result.table["saving"].notna().sum() == 7


@pytest.mark.slow
def test_a_killed_command_resumes_and_repeats_no_finished_case(tmp_path):
    (tmp_path / "run.py").write_text(SCRIPT)

    def start(name, out, workers):
        (log := tmp_path / name).touch()
        command = [sys.executable, tmp_path / "run.py", tmp_path / out, str(workers)]
        return subprocess.Popen(command, env=os.environ | {"NOTED": str(log)})

    def noted(name, column=0):
        return [int(line.split()[column]) for line in (tmp_path / name).read_text().splitlines()]

    with start("first", "out", 2) as first:
        until(lambda: len(noted("first")) >= 30)
        workers = psutil.Process(first.pid).children()
        first.kill()
    until(lambda: all(not each.is_running() or each.status() == "zombie" for each in workers))
    assert (len(workers), (tmp_path / "out/results.parquet").exists()) == (2, False)
    with closing(sqlite3.connect(tmp_path / "out/cases.sqlite")) as database:
        (finished,) = database.execute("SELECT count(*) FROM cases").fetchone()

    with start("second", "out", 1) as second, start("unbroken", "whole", 1) as unbroken:
        assert (second.wait(), unbroken.wait()) == (0, 0)
    # Each of two workers has a quarter of a second in hand, which is at most six cases.
    assert len(noted("first")) - 12 <= finished < 60
    assert len(noted("second")) == len(set(noted("second"))) == 60 - finished
    assert {*noted("first"), *noted("second")} == set(range(60))
    tables = (pd.read_parquet(tmp_path / name / "results.parquet") for name in ("out", "whole"))
    pd.testing.assert_frame_equal(*tables, check_exact=True)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "killpg"), reason="Ctrl-C would reach the test's own console")
def test_ctrl_c_ends_the_command_and_its_workers_without_a_traceback(tmp_path):
    (tmp_path / "study.toml").write_text(
        'format = 1\nseeds = 50_000\nmechanisms = ["mmr"]\ncommunity = { members = 20, days = 30 }'
    )
    command = [sys.executable, "-m", "commonwatt", "sweep", "study.toml", "--out", "out"]
    with subprocess.Popen(
        [*command, "--workers", "2"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            until(lambda: len(psutil.Process(process.pid).children()) == 2)
            os.killpg(process.pid, signal.SIGINT)
            _, errors = process.communicate(timeout=120)  # workers hold this pipe while they live
        finally:
            process.kill()
    assert errors.splitlines()[1:] == ["Stopped. The same command goes on from the finished cases."]
    assert process.returncode == 130


def test_a_worker_that_cannot_start_ends_the_study_with_a_hint(tmp_path, monkeypatch):
    study = {"community": {"days": 1}, "mechanisms": "mmr", "seeds": 2}
    sweep = cw.sweep  # this process imports NumPy first
    (tmp_path / "numpy.py").write_text("raise ImportError")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(cw.InputError, match=r"could not start.*--workers 1"):
        sweep(study, workers=2)
    assert own_workers() == []


@contextmanager
def dask(folder, *arguments):
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    command = [Path(sys.executable).with_name("dask"), *arguments, *private]
    folder.mkdir()
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def dask_scheduler(folder):
    file = folder / "scheduler.json"
    with dask(folder, "scheduler", "--port", "0", "--scheduler-file", file) as process:
        until(lambda: file.exists() and file.read_text().endswith("}"))
        yield process, json.loads(file.read_text())["address"]


@pytest.mark.cluster
@pytest.mark.parametrize("ending", ["kill", "terminate"])
def test_a_study_goes_on_when_its_only_worker_ends_and_another_joins(study, tmp_path, ending):
    known = cw.sweep(study, workers=1)
    with dask_scheduler(tmp_path / "s") as (_, address), ExitStack() as later:
        worker = ("worker", address, "--nthreads", "1", "--no-nanny")
        with dask(tmp_path / "a", *worker) as only:
            end_midway, ended_at = once_midway(getattr(only, ending))
            successors, deadline = [], time.monotonic() + 180

            def progress(doing, done):
                assert time.monotonic() < deadline, "the study hangs"
                end_midway(doing, done)
                if ended_at and doing == WAITING and not successors:
                    successors.append(later.enter_context(dask(tmp_path / "b", *worker)))

            assert_same(cw.sweep(study, scheduler=address, progress=progress), known)
    assert len(successors) == 1


@pytest.mark.cluster
def test_a_cluster_gives_the_local_table_also_when_a_worker_is_killed(study, tmp_path, monkeypatch):
    known = cw.sweep(study, workers=1)
    with dask_scheduler(tmp_path / "s") as (scheduler, address):

        def give_up(doing, done):
            if doing.startswith("Waiting for a worker"):
                raise TimeoutError

        with pytest.raises(TimeoutError):
            cw.sweep(study, scheduler=address, progress=give_up)

        worker = ("worker", address, "--nthreads", "1", "--no-nanny")
        with dask(tmp_path / "a", *worker) as one, dask(tmp_path / "b", *worker):
            logs = [tmp_path / name / "log" for name in "ab"]
            until(lambda: all("Registered to" in log.read_text() for log in logs))
            assert_same(cw.sweep(study, scheduler=address), known)

            def kill_and_take_the_files_away():
                one.kill()
                shutil.rmtree(tmp_path / "in")

            progress, done_at = once_midway(kill_and_take_the_files_away)
            assert_same(cw.sweep(study, scheduler=address, progress=progress), known)
            assert (done_at[0] < 1, one.wait()) == (True, KILLED)

            study["community"] = {"days": 1}
            with monkeypatch.context() as patch:
                patch.setattr(executors, "VERSION", "99")
                with pytest.raises(cw.InputError, match="Install the same version there"):
                    cw.sweep(study, scheduler=address)
            with pytest.raises(cw.InputError, match="no longer answers"):
                cw.sweep(
                    study,
                    tmp_path / "out",
                    scheduler=address,
                    progress=once_midway(scheduler.kill)[0],
                )
    assert cw.sweep(study, tmp_path / "out", workers=1).resumed > 0.25 * 3 * SEEDS


def test_without_the_extra_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(cw.InputError, match=r"pip install '.\[cluster\]'"):
        cw.sweep({"market": {}}, scheduler="tcp://127.0.0.1:1")


@pytest.mark.cluster
@pytest.mark.parametrize("address", ["tpc://127.0.0.1:1", "127.0.0.1", ""])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(cw.InputError, match="No dask scheduler answers"):
        cw.sweep({"market": {}}, scheduler=address)
