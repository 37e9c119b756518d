"""Runs long tasks in worker processes, so that neither Python's lock nor a crash stops a page."""

import asyncio
import traceback
import warnings
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

from commonwatt.core.errors import AuditError, InputError, LongRunWarning
from commonwatt.core.workers import Worker, WorkerDiedError
from commonwatt.web.workspace import Project

Task = Callable[..., Any]
"""A function of a module. It runs in a folder of the workspace, and first gets a Progress."""

_TASK_MODULES = [f"commonwatt.web.{kind}.tasks" for kind in ("community", "market", "study")]
_MAX_IDLE = 2
_REPORT_SECONDS = 0.1
_DIED = "The work ended abruptly, perhaps for lack of memory. What was saved is intact."


class _Status(NamedTuple):
    doing: str = "Starting"
    done: float = 0.0
    warning: str = ""


class BackgroundJob:
    """One task. It belongs to the server, so it goes on when a page is reloaded or closed."""

    def __init__(self, title: str, task: Task, worker: Worker) -> None:
        self.title, self.task, self.worker = title, task, worker
        self.doing, self.done, self.warning = _Status()
        self.began = monotonic()
        self.result: Any = None
        self.error: str | None = None
        self.is_cancelled = False
        self.ended = asyncio.Event()

    @property
    def succeeded(self) -> bool:
        return self.ended.is_set() and self.error is None and not self.is_cancelled

    def cancel(self) -> None:
        if not self.ended.is_set():
            self.is_cancelled, self.doing = True, "Stopping"
            self.worker.stop()

    def update(self, status: _Status) -> None:
        if not self.is_cancelled:
            self.doing, self.done, self.warning = status


class Jobs:
    def __init__(self) -> None:
        self._idle: dict[Worker, Project | None] = {}
        """Each with the project whose data it may still have in memory."""
        self._running: dict[BackgroundJob, asyncio.Task[None]] = {}
        self._latest: dict[Project, BackgroundJob] = {}
        self._is_closed = False

    def warm_up(self) -> None:
        """Keep one to `_MAX_IDLE` live workers waiting, with their libraries loaded."""
        alive = [each for each in self._idle if each.is_alive]
        for worker in self._idle.keys() - alive[-_MAX_IDLE:]:
            worker.stop()
            del self._idle[worker]
        if not self._idle:
            self._idle[Worker(_TASK_MODULES, low_priority=True)] = None

    def latest(self, project: Project) -> BackgroundJob | None:
        return self._latest.get(project)

    def forget(self, project: Project) -> None:
        if (job := self._latest.get(project)) and job.ended.is_set():
            del self._latest[project]

    def require_none(self, project: Project) -> None:
        if (job := self._latest.get(project)) and not job.ended.is_set():
            raise InputError(f"{job.title} is still under way. Wait for it, or cancel it.")

    def start(
        self, project: Project, title: str, folder: Path, task: Task, *given: Any
    ) -> BackgroundJob:
        """Begin work that writes into a project. Its pages all show it; one runs at a time."""
        self.require_none(project)
        self._latest[project] = self.ask(project, title, folder, task, *given)
        return self._latest[project]

    def ask(
        self, project: Project | None, title: str, folder: Path, task: Task, *given: Any
    ) -> BackgroundJob:
        """Begin work whose result only one page waits for."""
        self.warm_up()
        served = (each for each in reversed(self._idle) if self._idle[each] == project)
        worker = next(served, next(iter(self._idle)))  # or else the one idle for longest
        cached = self._idle.pop(worker)
        job = BackgroundJob(title, task, worker)
        call = worker.submit(_run_task, folder, task, given, on_message=job.update)
        following = self._follow(job, asyncio.wrap_future(call), project or cached)
        self._running[job] = asyncio.create_task(following)
        return job

    def close(self) -> None:
        self._is_closed = True
        workers = [*self._idle, *(job.worker for job in self._running)]
        for ending in [each.stop() for each in workers]:
            ending.join()

    async def _follow(
        self, job: BackgroundJob, call: asyncio.Future[Any], project: Project | None
    ) -> None:
        try:
            job.result, job.error = await call
            if job.error is None:
                job.is_cancelled = False  # a cancel came too late
        except WorkerDiedError:
            job.error = None if job.is_cancelled else _DIED
        finally:
            job.ended.set()
            del self._running[job]
        if not self._is_closed:
            self._idle[job.worker] = project
            self.warm_up()


def _run_task(
    send: Callable[[_Status], None], folder: Path, task: Task, arguments: tuple[Any, ...]
) -> tuple[Any, str | None]:
    """In the worker: give the task's result and None, or None and what went wrong."""
    status, reported = _Status(), 0.0

    def report(**changes: Any) -> None:
        nonlocal status, reported
        status, reported = status._replace(**changes), monotonic()
        send(status)

    def progress(doing: str, done: float) -> None:
        if doing != status.doing or monotonic() - reported > _REPORT_SECONDS:
            report(doing=doing, done=done)

    try:
        # From within the folder, messages name files as the commands would there.
        with chdir(folder), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # those about the input are among a result's notes
            warnings.simplefilter("always", LongRunWarning)
            warnings.showwarning = lambda message, *_, **__: report(warning=str(message))
            return task(progress, *arguments), None
    except (InputError, AuditError) as error:
        return None, str(error)
    except MemoryError:
        return None, "There is not enough memory for this. Take fewer members or intervals."
    except Exception as error:
        traceback.print_exc()
        return None, f"This failed unexpectedly: {error!r}. The terminal has the details."
