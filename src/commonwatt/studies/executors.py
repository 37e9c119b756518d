"""Where batches run on this machine: in the study's own process, or in one for each core."""

from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future
from typing import Any, Protocol

from commonwatt.core.errors import InputError
from commonwatt.core.workers import Worker, WorkerStartError
from commonwatt.studies.batches import Batch, Reply, WorkerState, run_batch


class Executor(Protocol):
    threads: int
    """For each job."""

    def workers(self) -> Sequence[Hashable]:
        """Name the present workers. Each takes one batch at a time, and has its own memory."""

    def submit(self, worker: Any, batch: Batch) -> Future[Any]:
        """Start a batch. An executor whose workers can leave also takes None, for any worker."""

    def reply(self, future: Future[Any]) -> Reply:
        """Give the reply to a finished batch, or raise WorkerDiedError."""

    def close(self) -> None: ...


class OwnProcess:
    def __init__(self, fetch: Callable[[str], Any], threads: int) -> None:
        self.threads, self._state = threads, WorkerState(fetch)

    def workers(self) -> Sequence[int]:
        return [0]

    def submit(self, worker: int, batch: Batch) -> Future[Reply]:
        future = Future[Reply]()
        future.set_result(self._state.run(batch))
        return future

    def reply(self, future: Future[Reply]) -> Reply:
        return future.result()

    def close(self) -> None:
        pass


class Processes:
    """A process starts with its first batch, and again after it has died."""

    def __init__(self, count: int, threads: int) -> None:
        self.threads, self._count = threads, count
        self._processes: dict[int, Worker] = {}

    def workers(self) -> Sequence[int]:
        return range(self._count)

    def submit(self, worker: int, batch: Batch) -> Future[Reply]:
        if worker in self._processes and not self._processes[worker].is_alive:
            self._processes.pop(worker).kill().join()
        if worker not in self._processes:
            self._processes[worker] = Worker([run_batch.__module__], self.threads)
        return self._processes[worker].submit(run_batch, batch)

    def reply(self, future: Future[Reply]) -> Reply:
        try:
            return future.result()
        except WorkerStartError:
            raise InputError(
                "A worker process could not start; its message is above. With --workers 1 "
                "(workers=1 in Python) a study needs none."
            ) from None

    def close(self) -> None:
        for ending in [each.kill() for each in self._processes.values()]:
            ending.join()
