"""Where batches run: in the study's own process, in one process for each core, or on dask."""

import pickle
import time
import warnings
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from typing import Any, NamedTuple, Protocol, cast

from commonwatt.core.errors import InputError
from commonwatt.core.version import VERSION
from commonwatt.core.workers import Worker, WorkerDiedError, WorkerStartError
from commonwatt.studies.jobs import Batch, Reply
from commonwatt.studies.subjects import WorkerState, run_batch

_CONNECT_SECONDS = 10
_POLL_SECONDS = 1.0


class Executor(Protocol):
    threads: int
    """For each job."""

    def workers(self) -> Sequence[Hashable]:
        """Name the present workers. Each takes one batch at a time, and has its own memory."""

    def submit(self, worker: Any, batch: Batch) -> Future[Any]:
        """Start a batch. An executor whose workers can leave also takes None, for any worker."""

    def reply(self, future: Future[Any]) -> Reply:
        """Give the reply to a finished batch, or raise WorkerDiedError."""
        return cast(Reply, future.result())

    def close(self) -> None:
        return None


class OwnProcess(Executor):
    def __init__(self, fetch: Callable[[str], Any], threads: int) -> None:
        self.threads, self._state = threads, WorkerState(fetch)

    def workers(self) -> Sequence[int]:
        return [0]

    def submit(self, worker: int, batch: Batch) -> Future[Reply]:
        future = Future[Reply]()
        future.set_result(self._state.run(batch))
        return future


class Processes(Executor):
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


class _WorkerThread(NamedTuple):
    address: str
    number: int


class Cluster(Executor):
    """Each thread of a dask worker counts as a worker. All that it needs travels with a batch."""

    threads = 1

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "A scheduler needs dask.distributed. In a clone, install it with: "
                "pip install '.[cluster]'"
            ) from None
        self._address, self._killed = address, distributed.KilledWorker
        self._workers: list[_WorkerThread] = []
        self._polled = -_POLL_SECONDS
        try:
            distributed.comm.get_address_host_port(address)  # a Client would hang on a bad one
            self._client = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError, NotImplementedError) as error:
            raise InputError(
                f"No dask scheduler answers at {address} ({error}). Start one with `dask "
                "scheduler`, and give the address that it prints."
            ) from None

    def workers(self) -> Sequence[_WorkerThread]:
        if time.monotonic() - self._polled >= _POLL_SECONDS:
            if self._client.status != "running":
                raise self._lost()
            try:
                threads = self._client.nthreads()
            except (OSError, RuntimeError):
                raise self._lost() from None
            self._workers = [_WorkerThread(at, n) for at in threads for n in range(threads[at])]
            self._polled = time.monotonic()
        return self._workers

    def submit(self, worker: _WorkerThread | None, batch: Batch) -> Future[Any]:
        preferred = {"workers": [worker.address], "allow_other_workers": True} if worker else {}
        executor = self._client.get_executor(pure=False, **preferred)
        try:
            with warnings.catch_warnings():
                # Scattered data would be lost with its worker.
                warnings.filterwarnings("ignore", "Sending large graph")
                future: Future[Any] = executor.submit(_task(), VERSION, pickle.dumps(batch))
        except Exception:
            if self._client.status == "running":
                raise
            raise self._lost() from None
        return future

    def reply(self, future: Future[Any]) -> Reply:
        try:
            answer = future.result()
        except self._killed:
            raise WorkerDiedError("several workers in turn") from None
        except (CancelledError, OSError):
            raise self._lost() from None
        if isinstance(answer, str):
            raise InputError(
                f"A worker of {self._address} has {answer}, and this is commonwatt {VERSION}. "
                "Install the same version there, and run the study again."
            )
        return cast(Reply, pickle.loads(answer))

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=_CONNECT_SECONDS)

    def _lost(self) -> InputError:
        return InputError(
            f"The scheduler at {self._address} no longer answers. Run the study again to go on "
            "from the cases that are stored."
        )


def _task() -> Callable[[str, bytes], bytes | str]:
    """An inner function is sent whole, so it also runs where commonwatt is not installed."""

    def commonwatt_cases(version: str, packed: bytes) -> bytes | str:
        try:
            from commonwatt import __version__

            if __version__ != version:
                return f"commonwatt {__version__}"
            from commonwatt.studies.subjects import run_batch
        except ImportError as error:
            return f"no working commonwatt ({error})"
        return pickle.dumps(run_batch(pickle.loads(packed)))

    return commonwatt_cases
