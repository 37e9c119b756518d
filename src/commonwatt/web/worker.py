"""A process that does the long work, so that neither Python's lock nor a crash stops a page."""

import multiprocessing
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from contextlib import chdir, suppress
from importlib import import_module
from multiprocessing.connection import Connection
from time import monotonic
from typing import Any

from commonwatt.core.errors import AuditError, InputError, LongRunWarning

Progress = Callable[[str, float], None]
Task = Callable[..., Any]
"""A function of a module. It runs in a folder of the workspace, and first gets a Progress."""

_REPORT_SECONDS = 0.1


def work(pipe: Connection) -> None:
    """Answer each task with any number of "progress" and "remark", then "done" or "failed"."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # unwinding takes unfinished files back
    threading.Thread(target=_end_with_the_server, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(10)  # pages and the browser come first
    for kind in ("community", "market", "study"):
        import_module(f"{__package__}.{kind}.tasks")
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(_answer(pipe, *pipe.recv()))


def _end_with_the_server() -> None:
    if server := multiprocessing.parent_process():
        server.join()
        os._exit(0)


def _answer(pipe: Connection, folder: str, task: Task, arguments: Any) -> tuple[str, Any]:
    reported, last, turn = 0.0, "", threading.Lock()

    def tell(kind: str, what: Any) -> None:
        with turn:
            pipe.send((kind, what))

    def progress(doing: str, done: float) -> None:
        nonlocal reported, last
        if doing != last or monotonic() - reported > _REPORT_SECONDS:
            reported, last = monotonic(), doing
            tell("progress", (doing, done))

    try:
        # From within the folder, messages name files as the commands would there.
        with chdir(folder), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # doubts about the input are among a result's notes
            warnings.simplefilter("always", LongRunWarning)
            warnings.showwarning = lambda message, *_, **__: tell("remark", str(message))
            return "done", task(progress, *arguments)
    except (InputError, AuditError) as error:
        return "failed", str(error)
    except MemoryError:
        return "failed", "There is not enough memory for this. Take fewer members or intervals."
    except Exception as error:
        traceback.print_exc()
        return "failed", f"This failed unexpectedly: {error!r}. The terminal has the details."
