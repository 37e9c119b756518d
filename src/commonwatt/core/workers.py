"""Worker processes, for sweeps and for the web app's jobs.

The standard library's pools import the user's script again. Loky's workers outlive a killed
parent, inherit its standard input, and restart once they have grown by 300 MB.
"""

import _thread
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from multiprocessing import connection
from typing import Any, TypeVar

if sys.platform == "win32":
    from multiprocessing.connection import PipeConnection as Connection
else:
    from multiprocessing.connection import Connection

_Result = TypeVar("_Result")
_UNWIND_SECONDS = 1.0
_EXIT_SECONDS = 5.0
_POLL_SECONDS = 0.5
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "RAYON_NUM_THREADS",
)


class WorkerDiedError(Exception):
    """The worker ended before it answered. The message says how."""


class WorkerStartError(WorkerDiedError):
    """The worker failed while loading, so another one would fail too."""


class Worker:
    """A process that runs one call at a time. It ignores Ctrl-C, and ends with its parent.

    Args:
        preload: Modules to import before the first call.
        threads: A limit for the thread pools of numerical libraries.
        low_priority: Whether other processes come first.
    """

    def __init__(
        self, preload: Sequence[str] = (), threads: int | None = None, low_priority: bool = False
    ) -> None:
        env = os.environ | {"PYTHONPATH": os.pathsep.join(each or os.curdir for each in sys.path)}
        if threads:
            env |= dict.fromkeys(_THREAD_VARIABLES, str(threads))
        self._pipe, pipe = connection.Pipe()
        # Nothing is sent on the lifeline. It closes when we stop the worker, or when we die.
        lifeline, self._lifeline = connection.Pipe(duplex=False)
        with pipe, lifeline:
            handles = [pipe.fileno(), lifeline.fileno()]
            command = [sys.executable, "-P", "-m", __name__, *map(str, handles), *preload]
            self._process = _launch(command, env, handles, low_priority)
        self._caller = ThreadPoolExecutor(1, thread_name_prefix="commonwatt")
        self._stopper: threading.Thread | None = None
        self._has_started = False

    @property
    def is_alive(self) -> bool:
        return self._stopper is None and self._process.poll() is None

    def submit(
        self,
        function: Callable[..., _Result],
        *arguments: Any,
        on_message: Callable[[Any], None] | None = None,
    ) -> Future[_Result]:
        """Call a module's function in the worker. An exception there ends the worker.

        With `on_message`, the function's first argument is a `send(message)`, and a thread here
        passes each message to `on_message`. The future raises WorkerDiedError if the worker ends.
        """
        return self._caller.submit(self._call, function, arguments, on_message)

    def stop(self) -> threading.Thread:
        """Let the current call unwind, then end the worker. The returned thread waits for that."""
        if self._stopper is None:
            self._lifeline.close()
            self._stopper = threading.Thread(target=self._release)
            self._stopper.start()
        return self._stopper

    def kill(self) -> threading.Thread:
        """Like `stop`, with no time to unwind."""
        self._process.kill()
        return self.stop()

    def _call(
        self, function: Any, arguments: tuple[Any, ...], on_message: Callable[[Any], None] | None
    ) -> Any:
        try:
            if not self._has_started:
                self._receive(None)
                self._has_started = True
            self._pipe.send((function, arguments, on_message is not None))
            return self._receive(on_message)
        except (EOFError, OSError):
            code = self._wait_or_kill(_EXIT_SECONDS)
        error = WorkerStartError if code > 0 and not self._has_started else WorkerDiedError
        raise error(f"signal {-code}" if code < 0 else f"exit code {code}")

    def _receive(self, on_message: Callable[[Any], None] | None) -> Any:
        while True:
            has_ended = self._process.poll() is not None
            if self._pipe.poll(0 if has_ended else _POLL_SECONDS):
                is_result, value = self._pipe.recv()
                if is_result:
                    return value
                if on_message:
                    on_message(value)
            elif has_ended:  # a process that it started holds the pipe open
                raise EOFError

    def _wait_or_kill(self, seconds: float) -> int:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)
        self._process.kill()
        return self._process.wait()

    def _release(self) -> None:
        self._wait_or_kill(_UNWIND_SECONDS)
        self._caller.shutdown()
        self._pipe.close()


def _launch(
    command: list[str], env: dict[str, str], handles: list[int], low_priority: bool
) -> "subprocess.Popen[bytes]":
    """Start a process that inherits `handles`, and that Ctrl-C cannot reach even as it starts.

    Its standard input is the null device. On Windows, importing NumPy hangs while any thread waits
    on a piped standard input (https://github.com/numpy/numpy/issues/24290).
    """
    if sys.platform == "win32":
        for handle in handles:
            os.set_handle_inheritable(handle, True)
        flags = subprocess.CREATE_NEW_PROCESS_GROUP
        if low_priority:
            flags |= subprocess.BELOW_NORMAL_PRIORITY_CLASS
        inherited = subprocess.STARTUPINFO(lpAttributeList={"handle_list": handles})
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, env=env, startupinfo=inherited, creationflags=flags
        )
    else:
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, env=env, pass_fds=handles)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        if low_priority:
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, process.pid, os.nice(0) + 10)
    return process


def _serve(pipe: Connection, lifeline: Connection, preload: Sequence[str]) -> None:
    """Answer calls until the lifeline closes. This is the worker's main function."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))  # an import has nothing to take back
    threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()
    with suppress(OSError):
        os.dup2(2, 1)  # what a user's mechanism prints must not land in a command's JSON
    sys.stdout = sys.stderr
    for module in preload:
        import_module(module)
    lock = threading.Lock()

    def send(value: Any, is_result: bool = False) -> None:
        with lock, suppress(ConnectionError):  # without a parent, the lifeline ends us
            pipe.send((is_result, value))

    try:
        signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # unwinding removes unfinished files
        send(None, is_result=True)
        while lifeline not in connection.wait([pipe, lifeline]):
            try:
                function, arguments, sends = pipe.recv()
            except (EOFError, OSError):
                return
            send(function(send, *arguments) if sends else function(*arguments), is_result=True)
    finally:
        signal.signal(signal.SIGTERM, lambda *_: None)  # exit handlers must not be interrupted


def _end_with(lifeline: Connection) -> None:
    connection.wait([lifeline])
    _thread.interrupt_main(signal.SIGTERM)  # Windows cannot send that signal from outside
    time.sleep(_UNWIND_SECONDS)  # a compiled loop does not notice it
    os._exit(0)


if __name__ == "__main__":
    _, _pipe, _lifeline, *_preload = sys.argv
    _serve(Connection(int(_pipe)), Connection(int(_lifeline), writable=False), _preload)
