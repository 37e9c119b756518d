import csv
import errno
import os
import subprocess
import sys

import filelock
import pandas as pd
import pytest
from builders import from_net, worked_example

import commonwatt as cw
from commonwatt.io.atomic import LOCK, STAGE, locked, replacing, write_files


def test_the_folder_holds_the_report_and_the_tables(tmp_path):
    comparison = cw.compare(worked_example(timezone="Europe/Vienna"), ["none", "pool"])
    written = comparison.to_folder(tmp_path / "new" / "out")
    assert sorted(written) == sorted((tmp_path / "new" / "out").iterdir())
    report, summary, members, intervals, stability = written
    assert pd.read_csv(stability, index_col=0)["gain"].to_dict() == {"pool": 0, "none": 1.62}
    assert report.read_bytes() == comparison.to_html(tmp_path / "again.html").read_bytes()
    pd.testing.assert_frame_equal(pd.read_csv(summary, index_col=0), comparison.summary, atol=1e-8)
    bills = pd.read_csv(members, index_col=["mechanism", "member"])["bill"]
    assert bills["pool"].to_dict() == {"a": -0.67, "b": 1.395, "c": 1.275, "d": -0.26}
    prices = pd.read_csv(intervals, index_col=["mechanism", "time"])["price"]
    assert prices["pool", "2025-06-01 01:00:00+02:00"] == 0.065
    assert prices["none"].isna().all()


@pytest.mark.parametrize("separator", [",", ";"])
def test_names_stay_text_in_a_spreadsheet(tmp_path, separator):
    risky = [
        "=1+1",
        "+43 1",
        "-x",
        "@SUM(A1)",
        "\t=1",
        " =1",
        "007",
        "541448800000000012",
        "1/2",
        "1e5",
    ]
    safe = ["Müller", "12", "12a", 'say "hi", ok', "x;=1+1"]
    community = from_net([[1] * 15], names=risky + safe)
    cw.compare(community, {"=label": "none"}).to_folder(tmp_path)
    with (tmp_path / "members.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file, delimiter=separator))[1:]
    if separator == ",":
        assert [row[0] for row in rows] == [f"'{name}" for name in risky] + safe
        assert {row[1] for row in rows} == {"'=label"}
    assert not any(cell.startswith("=") for row in rows for cell in row)


def test_a_full_disk_leaves_the_earlier_output(tmp_path):
    def runs_out_of_room():
        yield "half"
        raise OSError(errno.ENOSPC, "No space left on device")

    write_files(tmp_path, {"one": ["old"], "two": ["old"], "mine": ["old"]})
    with pytest.raises(cw.InputError, match="No space left"):
        write_files(tmp_path, {"one": ["new"], "two": runs_out_of_room()})
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == dict.fromkeys(
        ["one", "two", "mine"], "old"
    )


def test_a_file_or_a_folder_in_the_way(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(cw.InputError, match="cannot write there"):
        write_files(tmp_path / "file", {"one": ["new"]})
    with pytest.raises(cw.InputError, match="this is a folder"):
        write_files(tmp_path.parent, {tmp_path.name: ["new"]})


OLD = {"one": "old", "sub/two": "old", "gone": "old", "mine": "old"}
NEW = {"one": ["new"], "sub/two": ["new"], "fresh/three": ["new"]}


def earlier_output(folder):
    write_files(folder, {name: [text] for name, text in OLD.items()})


def held(folder):
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_text() for file in files}


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("fault", [KeyboardInterrupt, PermissionError])
@pytest.mark.parametrize("step", range(4))
def test_an_interruption_while_moving_in_is_taken_back(tmp_path, monkeypatch, step, fault, links):
    earlier_output(tmp_path)
    replace, calls = os.replace, iter(range(99))

    def failing(source, target):
        if next(calls) == step:
            raise fault
        replace(source, target)

    def no_links(*_, **__):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "replace", failing)
    if not links:
        monkeypatch.setattr(os, "link", no_links)
    with pytest.raises((KeyboardInterrupt, cw.InputError)):
        write_files(tmp_path, NEW, lambda: ["gone"])
    assert held(tmp_path) == OLD
    assert not (tmp_path / "fresh").exists()


def test_the_next_run_undoes_one_that_was_killed(tmp_path):
    earlier_output(tmp_path)
    script = f"""
import os, pathlib
from commonwatt.io.atomic import write_files
pathlib.Path.unlink = lambda *_: os._exit(9)
write_files(pathlib.Path({str(tmp_path)!r}), {NEW!r}, lambda: ["gone"])
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 9
    assert (tmp_path / STAGE).exists()
    write_files(tmp_path, {})
    assert held(tmp_path) == OLD


def test_a_failed_first_run_leaves_no_folder(tmp_path):
    with pytest.raises(ZeroDivisionError):
        write_files(tmp_path / "new" / "out", {"a/b": (str(1 / zero) for zero in [0])})
    assert list(tmp_path.iterdir()) == []


HOLDER = """
import pathlib, sys
from commonwatt.io.atomic import write_files

def waiting():
    print("writing", flush=True)
    yield input()

write_files(pathlib.Path(sys.argv[1]), {"one": ["first"], "two": waiting()})
"""


def started(script, *arguments):
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_folder_is_locked_while_another_process_writes_to_it(tmp_path, is_killed):
    with started(HOLDER, tmp_path) as first:
        assert first.stdout.readline() == "writing\n"
        with pytest.raises(TimeoutError), locked(tmp_path / LOCK, wait=False):
            pass
        if is_killed:
            first.kill()
        else:
            first.communicate("first\n")
    write_files(tmp_path, {"one": ["second"]})
    assert held(tmp_path) == {"one": "second"} | ({} if is_killed else {"two": "first"})


def test_processes_that_write_to_one_folder_take_turns(tmp_path):
    script = """
import pathlib, sys
from commonwatt.io.atomic import write_files

def one_more(path):
    yield str(int(path.read_text()) + 1)

folder = pathlib.Path(sys.argv[1])
print("ready", flush=True), input()
for _ in range(40):
    write_files(folder, {name: one_more(folder / name) for name in ("one", "two")})
"""
    write_files(tmp_path, {"one": ["0"], "two": ["0"]})
    with started(script, tmp_path) as first, started(script, tmp_path) as second:
        assert first.stdout.readline() == second.stdout.readline() == "ready\n"
        for process in (first, second):
            print(file=process.stdin, flush=True)
    assert (first.returncode, second.returncode) == (0, 0)
    assert held(tmp_path) == {"one": "80", "two": "80"}


def test_a_file_system_without_locks_is_still_written_to(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    write_files(tmp_path, {"one": ["new"]})
    assert held(tmp_path) == {"one": "new"}


def test_a_folder_is_replaced_whole_while_files_beside_it_are_written(tmp_path):
    earlier_output(tmp_path / "out")
    with replacing(tmp_path / "out") as draft:
        write_files(draft, {"one": ["new"]})
        write_files(tmp_path, {"beside": ["new"]})
        assert held(tmp_path / "out") == OLD
    assert held(tmp_path) == {"out/one": "new", "beside": "new"}


@pytest.mark.parametrize("step", range(3))
def test_a_folder_that_was_being_replaced_by_a_killed_run_is_put_back(tmp_path, step):
    earlier_output(tmp_path / "out")
    script = f"""
import os, pathlib
from commonwatt.io.atomic import replacing
replace, calls = os.replace, iter(range(9))
os.replace = lambda *paths: os._exit(9) if next(calls) == {step} else replace(*paths)
with replacing(pathlib.Path({str(tmp_path / "out")!r})) as draft:
    draft.mkdir()
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 9
    write_files(tmp_path, {})
    assert held(tmp_path / "out") == OLD


@pytest.mark.parametrize("journal", ["{", "[]", "[" * 5000], ids=["cut", "list", "deep"])
def test_a_damaged_journal_is_named(tmp_path, journal):
    (tmp_path / STAGE).mkdir()
    (tmp_path / STAGE / "journal").write_text(journal)
    with pytest.raises(cw.InputError, match=r"journal: .* is damaged"):
        write_files(tmp_path, {"one": ["new"]})
