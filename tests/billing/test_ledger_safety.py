"""Whatever happens to the process or the disk, no number is lost or doubled."""

import errno
import itertools
import json
import shutil
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from books import balances, write_community, write_readings

import commonwatt as cw
from commonwatt.billing.documents import render
from commonwatt.io import atomic

JUNE = ["INV-2025-00001", "INV-2025-00002", "INV-2025-00003", "SB-2025-00001"]
CORRECTION = ["CAN-2025-00001", "INV-2025-00004", "CAN-2025-00002", "SB-2025-00002"]

# Forks, so that each death costs no start-up. It prints how many copies it has killed.
KILLER = """
import itertools, os, shutil, signal, sqlite3, sys
import commonwatt as cw
from commonwatt.billing.documents import render

source, stride = sys.argv[1], int(sys.argv[2])
render.render_all = lambda documents: (each.to_json().encode() for each in documents)
cw.bill(source, "2025-06")

def die_at(step):
    steps, connect = itertools.count(), sqlite3.connect
    def count(*_):
        if next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)
    def traced(*arguments, **settings):
        connection = connect(*arguments, **settings)
        connection.execute("PRAGMA cache_size = 1")  # so that half a transaction reaches the file
        connection.set_trace_callback(lambda sql: sql.startswith("SELECT") or count())
        return connection
    sqlite3.connect = traced
    sys.addaudithook(lambda event, _: event in ("os.rename", "os.remove", "os.mkdir") and count())

for copy in itertools.count():
    shutil.copytree(source, f"{source}-{copy}")
    if not (child := os.fork()):
        die_at(copy * stride)
        cw.bill(f"{source}-{copy}", "2025-06", issue=True, today="2025-08-01")
        os._exit(0)
    if os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) != -signal.SIGKILL:
        break
print(copy)
"""


@pytest.fixture
def quick_pages(monkeypatch):
    def pages(documents):
        return (each.to_json().encode() for each in documents)

    monkeypatch.setattr(render, "render_all", pages)


def issue(folder, period="2025-06", **settings):
    return cw.bill(folder, period, issue=True, today="2025-08-01", **settings)


def numbers(folder):
    return list(cw.Ledger(folder).documents().index)


def assert_completes(folder, expected=JUNE):
    issue(folder)
    assert numbers(folder) == expected
    assert sorted(file.stem for file in folder.glob("invoices/*/*")) == sorted(expected)
    found = cw.Ledger(folder).verify()
    assert (found.faults, found.notes) == ((), ())


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="forks a process that has loaded NumPy")
@pytest.mark.parametrize("before", [[], JUNE], ids=["first", "correction"])
def test_a_killed_process_issues_all_or_nothing(tmp_path, quick_pages, before):
    source = write_community(tmp_path / "elm", last="2025-06-30")
    if before:
        issue(source)
        write_readings(source, last="2025-06-30", bakery_in_june=300)
    after = before + (CORRECTION if before else JUNE)
    killed = int(subprocess.check_output([sys.executable, "-c", KILLER, source, "9"]))
    folders = [tmp_path / f"elm-{copy}" for copy in range(killed)]
    assert any((folder / "ledger.sqlite-journal").exists() for folder in folders)
    assert {tuple(numbers(folder)) for folder in folders} == {tuple(before), tuple(after)}
    for folder in folders:
        assert_completes(folder, after)


def test_a_full_disk_issues_nothing(tmp_path, monkeypatch, quick_pages):
    write_community(tmp_path, last="2025-06-30")
    connect = sqlite3.connect
    for pages in itertools.count(1, 2):

        def cramped(*arguments, pages=pages, **settings):
            connection = connect(*arguments, **settings)
            connection.execute(f"PRAGMA max_page_count = {pages}")
            return connection

        with monkeypatch.context() as patched:
            patched.setattr(sqlite3, "connect", cramped)
            try:
                issue(tmp_path)
                break
            except cw.InputError as error:
                message = str(error)
        assert "disk is full. Nothing was booked. Make room" in message
        assert (numbers(tmp_path), (tmp_path / "invoices").exists()) == ([], False)
    assert pages > 10
    assert_completes(tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="has no limit on a file's size")
def test_writes_that_the_system_refuses_leave_the_ledger_as_it_was(tmp_path):
    import resource

    issue(write_community(tmp_path))
    file = tmp_path / "ledger.sqlite"
    before, limits = file.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    script = (
        "import resource, commonwatt.cli; "
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({len(before) + 20_000}, {limits[1]})); "
        "commonwatt.cli.main()"
    )
    command = [sys.executable, "-B", "-c", script, "bill", tmp_path, "--issue"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, "Nothing was booked" in done.stderr) == (2, True)
    assert (numbers(tmp_path), file.read_bytes()) == (JUNE, before)


def test_a_disk_that_fills_after_the_booking_loses_no_document(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patched:
        patched.setattr(atomic, "_write", full)
        with pytest.raises(cw.InputError, match="2025-06 is issued, and its PDFs are safe"):
            issue(write_community(tmp_path))
    assert_completes(tmp_path)


def test_cancelling_halfway_takes_no_number(tmp_path):
    def interrupt(label, done):
        if label == "Writing the documents" and done > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        issue(write_community(tmp_path), progress=interrupt)
    assert numbers(tmp_path) == []
    assert_completes(tmp_path)


@pytest.mark.parametrize(
    ("periods", "sizes"),
    [
        (["2025-06"] * 3, [0, 0, 4]),
        (["2025-06", "2025-07"], [4, 4]),
        (["2025-06", "2025-06-01..2025-07-31"], [-1, 4]),
    ],
)
def test_runs_that_reach_the_ledger_together_take_turns(tmp_path, periods, sizes):
    write_community(tmp_path)
    together = threading.Barrier(len(periods), timeout=120)

    def run(period):
        def meet(label, done):
            if label == "Clearing" and not met:
                met.append(together.wait())

        met = []
        try:
            return len(issue(tmp_path, period, progress=meet).documents)
        except cw.InputError as error:
            return -1 if "overlaps" in str(error) else error

    with ThreadPoolExecutor(len(periods)) as threads:
        assert sorted(threads.map(run, periods)) == sizes
    found = cw.Ledger(tmp_path).verify()
    assert (found.documents, found.faults, found.notes) == (4 * sizes.count(4), (), ())


@pytest.mark.slow
def test_two_commands_at_once_issue_once(tmp_path):
    command = [sys.executable, "-m", "commonwatt", "bill", write_community(tmp_path), "--json"]
    command += ["--month", "2025-06", "--issue", "--date", "2025-08-01"]
    both = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]
    printed = [json.loads(each.communicate()[0]) for each in both]
    assert sorted(len(each["documents"]) for each in printed) == [0, 4]
    assert balances(cw.Ledger(tmp_path))["Bakery"] == "46.19"
    shutil.rmtree(tmp_path / "invoices")
    assert_completes(tmp_path)
