"""Hands tasks to worker processes, follows their progress, and cancels them."""

import asyncio
import multiprocessing
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import monotonic
from typing import Any

from commonwatt.core.errors import InputError
from commonwatt.web.worker import Task, work
from commonwatt.web.workspace import Project

_MAX_IDLE = 2
_UNWINDING_SECONDS = 1.0


class Job:
    """One task. It belongs to the server, so it goes on when a page is reloaded or closed."""

    def __init__(self, title: str, task: Task) -> None:
        self.title, self.task = title, task
        self.doing, self.done, self.remark = "Starting", 0.0, ""
        self.began = monotonic()
        self.result: Any = None
        self.error: str | None = None
        self.is_cancelled = False
        self.ended = asyncio.Event()
        self.worker: _Worker | None = None

    @property
    def succeeded(self) -> bool:
        return self.ended.is_set() and self.error is None and not self.is_cancelled

    def cancel(self) -> None:
        if self.worker and not self.is_cancelled:
            self.is_cancelled, self.doing = True, "Stopping"
            self.worker.stop()


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=work, args=(theirs,), daemon=True)
        self._process.start()
        theirs.close()
        self._courier = ThreadPoolExecutor(1)
        self.is_stopped = False
        self.project: Project | None = None
        """Whose data it may still have in memory."""

    @property
    def is_alive(self) -> bool:
        return not self.is_stopped and self._process.is_alive()

    async def do(self, job: Job, request: tuple[str, Task, tuple[Any, ...]]) -> None:
        await asyncio.wrap_future(self._courier.submit(self._follow, job, request))

    def stop(self) -> None:
        """A compiled loop does not hear a request to stop, so force follows."""
        self.is_stopped = True
        self._process.terminate()
        asyncio.get_running_loop().call_later(_UNWINDING_SECONDS, self._process.kill)

    def end_now(self) -> None:
        self._process.terminate()
        self._process.join(_UNWINDING_SECONDS)
        self._process.kill()

    def _follow(self, job: Job, request: tuple[str, Task, tuple[Any, ...]]) -> None:
        try:
            self._pipe.send(request)
            while (message := self._pipe.recv())[0] in ("progress", "remark"):
                if message[0] == "remark":
                    job.remark = message[1]
                elif not job.is_cancelled:
                    job.doing, job.done = message[1]
        except (EOFError, OSError):
            self.is_stopped = True
            lost = "The work ended abruptly, perhaps for lack of memory. What was saved is intact."
            message = "failed", None if job.is_cancelled else lost
        if message[0] == "done":
            job.result, job.is_cancelled = message[1], False  # a cancel came too late
        else:
            job.error = message[1]


class Jobs:
    def __init__(self) -> None:
        self._idle: list[_Worker] = []
        self._running: dict[Job, asyncio.Task[None]] = {}
        self._latest: dict[Project, Job] = {}

    def warm_up(self) -> None:
        """Have a worker load its libraries before it is needed."""
        if not self._idle:
            self._idle.append(_Worker())

    def latest(self, project: Project) -> Job | None:
        return self._latest.get(project)

    def forget(self, project: Project) -> None:
        if (job := self._latest.get(project)) and job.ended.is_set():
            del self._latest[project]

    def require_none(self, project: Project) -> None:
        if (job := self._latest.get(project)) and not job.ended.is_set():
            raise InputError(f"{job.title} is still under way. Wait for it, or cancel it.")

    def start(self, project: Project, title: str, folder: Path, task: Task, *given: Any) -> Job:
        """Begin work that writes into a project. Its pages all show it; one runs at a time."""
        self.require_none(project)
        self._latest[project] = self.ask(project, title, folder, task, *given)
        return self._latest[project]

    def ask(
        self, project: Project | None, title: str, folder: Path, task: Task, *given: Any
    ) -> Job:
        """Begin work whose result only one page waits for."""
        job = Job(title, task)
        worker = job.worker = self._take(project)
        self._running[job] = asyncio.create_task(self._run(job, worker, (str(folder), task, given)))
        return job

    def close(self) -> None:
        for worker in filter(None, (*self._idle, *(job.worker for job in self._running))):
            worker.end_now()

    def _take(self, project: Project | None) -> _Worker:
        self._idle = [each for each in self._idle if each.is_alive]
        self.warm_up()
        worker = next((each for each in self._idle[::-1] if each.project == project), self._idle[0])
        self._idle.remove(worker)
        worker.project = project or worker.project
        return worker

    async def _run(self, job: Job, worker: _Worker, request: Any) -> None:
        try:
            await worker.do(job, request)
        finally:
            job.worker = None
            job.ended.set()
            del self._running[job]
        if worker.is_stopped:
            self.warm_up()
            return
        self._idle.append(worker)
        if len(self._idle) > _MAX_IDLE:
            self._idle.pop(0).stop()
