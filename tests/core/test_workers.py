"""The worker layer, on real processes."""

import importlib
import os
import queue
import subprocess
import sys

import psutil
import pytest

import commonwatt
from commonwatt.core.workers import Worker, WorkerDiedError, WorkerStartError

PATIENCE = 120
CALLS = """
import atexit, os, pathlib, stat, subprocess, sys, time

def origin():
    import commonwatt
    return commonwatt.__file__

def count(send, up_to):
    for number in range(up_to):
        send(number)
    return "counted"

def standard_input():
    return stat.S_ISCHR(os.fstat(0).st_mode), os.read(0, 1), sys.stdin.read()

def shout():
    print("from Python")
    os.write(1, b"from C\\n")

def write_on_exit(file):
    atexit.register(pathlib.Path(file).write_text, "exited")

def loop(send, file):
    try:
        send(os.getpid())
        while True:
            time.sleep(0.01)
    finally:
        pathlib.Path(file).write_text("unwound")

def ignore_requests(send):
    while True:
        try:
            send(os.getpid())
            time.sleep(1000)
        except SystemExit:
            pass

def hold_the_interpreter(send):
    send(os.getpid())
    sum(range(10**15))

def die_and_leave_a_child(send):
    command = [sys.executable, "-c", "import time; time.sleep(1000)"]
    send(subprocess.Popen(command, close_fds=False).pid)
    os._exit(3)
"""
PARENT = """
import os, sys, time
import worker_calls
from commonwatt.core.workers import Worker

def say(text):
    print(text, flush=True)

worker = Worker()
"""


@pytest.fixture
def calls(tmp_path, monkeypatch):
    (tmp_path / "worker_calls.py").write_text(CALLS)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("worker_calls")
    del sys.modules["worker_calls"]


@pytest.fixture
def start(calls):
    workers = []

    def start(*given, **settings):
        workers.append(Worker(*given, **settings))
        return workers[-1]

    yield start
    for worker in workers:
        worker.kill().join()


@pytest.fixture
def start_parent(calls, tmp_path):
    """Runs a script that has a worker, and no `__main__` guard."""
    parents = []

    def start_parent(script, **settings):
        (tmp_path / "parent.py").write_text(PARENT + script)
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        command = [sys.executable, tmp_path / "parent.py"]
        parents.append(subprocess.Popen(command, text=True, **pipes, **settings))
        return parents[-1]

    yield start_parent
    for parent in parents:
        with parent:
            parent.kill()


def begun(worker, function, *arguments):
    messages = queue.SimpleQueue()
    future = worker.submit(function, *arguments, on_message=messages.put)
    return future, messages.get(timeout=PATIENCE)


def test_calls_run_in_one_other_process_and_can_send_messages(start, calls):
    worker, messages = start(threads=3), []
    assert worker.submit(os.getpid).result() == worker.submit(os.getpid).result() != os.getpid()
    assert worker.submit(calls.count, 3, on_message=messages.append).result() == "counted"
    assert messages == [0, 1, 2]
    assert worker.submit(bytes.upper, b"a" * 10**7).result() == b"A" * 10**7
    assert worker.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "3"


def test_a_worker_imports_what_its_parent_does_and_nothing_from_the_current_folder(
    start, calls, tmp_path, monkeypatch
):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "random.py").write_text("raise SystemExit(1)")
    monkeypatch.setattr(sys, "path", [os.path.abspath(each) for each in sys.path])  # noqa: PTH100
    monkeypatch.chdir(tmp_path / "data")
    assert start().submit(calls.origin).result() == commonwatt.__file__


def test_no_thread_of_a_worker_can_block_on_standard_input(start_parent):
    """On Windows, that would hang the import of NumPy. The parent's input stays open and empty."""
    parent = start_parent("say(worker.submit(worker_calls.standard_input).result(60))")
    assert parent.stdout.readline() == "(True, b'', '')\n"


def test_what_a_worker_prints_goes_to_standard_error(start_parent):
    parent = start_parent("worker.submit(worker_calls.shout).result()")
    assert parent.communicate(timeout=PATIENCE) == ("", "from Python\nfrom C\n")


def test_a_worker_of_low_priority_gives_way(start):
    normal, low = (
        psutil.Process(start(low_priority=each).submit(os.getpid).result()).nice()
        for each in (False, True)
    )
    assert low == (psutil.BELOW_NORMAL_PRIORITY_CLASS if psutil.WINDOWS else min(normal + 10, 19))


def test_a_death_is_told_apart_from_a_failure_to_start(start):
    worker = start()
    with pytest.raises(WorkerDiedError, match="exit code 9") as raised:
        worker.submit(os._exit, 9).result(PATIENCE)
    assert (raised.type, worker.is_alive) == (WorkerDiedError, False)
    with pytest.raises(WorkerStartError, match="exit code 1"):
        start(["no_such_module"]).submit(os.getpid).result(PATIENCE)


def test_a_death_is_noticed_while_a_child_of_the_worker_lives(start, calls):
    future, child = begun(start(), calls.die_and_leave_a_child)
    try:
        with pytest.raises(WorkerDiedError, match="exit code 3"):
            future.result(PATIENCE)
    finally:
        psutil.Process(child).kill()


def test_a_stopped_worker_unwinds_its_call_and_runs_its_exit_handlers(start, calls, tmp_path):
    busy, idle = start(), start()
    idle.submit(calls.write_on_exit, tmp_path / "idle").result()
    future, _ = begun(busy, calls.loop, tmp_path / "busy")
    for worker in (busy, idle):
        worker.stop().join()
    assert isinstance(future.exception(), WorkerDiedError)
    assert [(tmp_path / name).read_text() for name in ("busy", "idle")] == ["unwound", "exited"]


@pytest.mark.slow
@pytest.mark.parametrize("call", ["ignore_requests", "hold_the_interpreter"])
def test_a_call_that_does_not_unwind_is_killed(start, calls, call):
    future, pid = begun(worker := start(), getattr(calls, call))
    process = psutil.Process(pid)
    worker.stop()
    assert isinstance(future.exception(PATIENCE), WorkerDiedError)
    worker.stop().join()
    assert psutil.wait_procs([process], PATIENCE)[1] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "script",
    [
        "say('starting')",
        "say(worker.submit(os.getpid).result())",
        "worker.submit(worker_calls.ignore_requests, on_message=say)",
    ],
    ids=["starting", "idle", "busy"],
)
def test_a_worker_ends_quietly_with_a_parent_that_is_killed(start_parent, script):
    parent = start_parent(f"{script}\ntime.sleep(1000)")
    assert parent.stdout.readline()
    parent.kill()
    _, errors = parent.communicate(timeout=PATIENCE)  # the worker holds these pipes while it lives
    assert errors == ""


@pytest.mark.skipif(not hasattr(os, "killpg"), reason="Ctrl-C would reach the test's own console")
def test_ctrl_c_never_reaches_a_worker_from_its_first_moment_on(start_parent):
    script = """
import signal
signal.signal(signal.SIGINT, lambda *_: None)
for future in (worker.submit(time.sleep, each) for each in (0, 0.1)):
    while not future.done():
        os.killpg(0, signal.SIGINT)
        time.sleep(0.002)
    say(future.exception())
"""
    parent = start_parent(script, start_new_session=True)
    assert parent.communicate(timeout=PATIENCE) == ("None\nNone\n", "")
