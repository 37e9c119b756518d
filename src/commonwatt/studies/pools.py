"""Where batches run on this machine: in the study's own process, or in one for each core."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Protocol

from commonwatt.core.errors import InputError
from commonwatt.studies.bench import Batch, Reply, WorkerState

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "RAYON_NUM_THREADS",
)


class WorkerDiedError(Exception):
    """The batch in hand is lost, but the pool goes on."""


class Pool(Protocol):
    threads: int
    """For each job."""

    def lanes(self) -> Sequence[Hashable]:
        """Name those that can take a batch each. A lane is one worker, with its memory."""

    def submit(self, lane: Any, batch: Batch) -> Future[Any]: ...

    def reply(self, future: Future[Any]) -> Reply:
        """Give what a finished batch brought, or raise WorkerDiedError."""

    def close(self) -> None: ...


class OwnProcess:
    def __init__(self, fetch: Callable[[str], Any], threads: int) -> None:
        self.threads, self._bench = threads, WorkerState(fetch)

    def lanes(self) -> Sequence[int]:
        return [0]

    def submit(self, lane: int, batch: Batch) -> Future[Reply]:
        future = Future[Reply]()
        future.set_result(self._bench.work(batch))
        return future

    def reply(self, future: Future[Reply]) -> Reply:
        return future.result()

    def close(self) -> None:
        pass


class Processes:
    """The standard library's pools import the user's script again, and break with one worker."""

    def __init__(self, count: int, threads: int) -> None:
        self.threads = threads
        self._workers: list[subprocess.Popen[bytes] | None] = [None] * count
        self._couriers = ThreadPoolExecutor(count, thread_name_prefix="commonwatt")

    def lanes(self) -> Sequence[int]:
        return range(len(self._workers))

    def submit(self, lane: int, batch: Batch) -> Future[bytes]:
        is_new = self._workers[lane] is None
        worker = self._workers[lane] = self._workers[lane] or self._start()
        return self._couriers.submit(self._ask, lane, worker, is_new, pickle.dumps(batch))

    def reply(self, future: Future[bytes]) -> Reply:
        reply: Reply = pickle.loads(future.result())
        return reply

    def close(self) -> None:
        workers = list(filter(None, self._workers))
        for worker in workers:
            worker.kill()
        self._couriers.shutdown(cancel_futures=True)
        for worker in workers:
            _bury(worker)

    def _start(self) -> "subprocess.Popen[bytes]":
        limits = dict.fromkeys(_THREAD_VARIABLES, str(self.threads))
        path = {"PYTHONPATH": os.pathsep.join(each or os.curdir for each in sys.path)}
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "commonwatt.studies.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **limits, **path},
        )

    def _ask(self, lane: int, worker: Any, is_new: bool, packed: bytes) -> bytes:
        has_started = not is_new
        try:
            if is_new:
                pickle.load(worker.stdout)
                has_started = True
            pickle.dump(packed, worker.stdin)
            worker.stdin.flush()
            return bytes(pickle.load(worker.stdout))
        except (EOFError, OSError, pickle.UnpicklingError):
            self._workers[lane], code = None, _bury(worker)
        if not has_started and code > 0:
            raise InputError(
                "A worker process could not start; its message is above. With --workers 1 "
                "(workers=1 in Python) a study needs none."
            )
        raise WorkerDiedError(f"signal {-code}" if code < 0 else f"exit code {code}")


def _bury(worker: "subprocess.Popen[bytes]") -> int:
    with suppress(subprocess.TimeoutExpired):
        worker.wait(5)
    worker.kill()
    for pipe in filter(None, (worker.stdin, worker.stdout)):
        with suppress(OSError):
            pipe.close()
    return worker.wait()
