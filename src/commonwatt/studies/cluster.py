"""Batches on dask.distributed. All that a worker needs travels with them."""

import pickle
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from typing import Any

from commonwatt.core.errors import InputError
from commonwatt.core.version import VERSION
from commonwatt.studies.bench import Batch, Reply
from commonwatt.studies.pools import WorkerDiedError

_CONNECT_SECONDS = 10
_LOOK_SECONDS = 1.0
_Lane = tuple[str, int]


class Cluster:
    """A lane is one thread of one worker. Workers may come and go."""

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
        self._lanes: list[_Lane] = []
        self._looked = -_LOOK_SECONDS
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

    def lanes(self) -> Sequence[_Lane]:
        if time.monotonic() - self._looked >= _LOOK_SECONDS:
            if self._client.status != "running":
                raise self._lost()
            try:
                threads = self._client.nthreads()
            except (OSError, RuntimeError):
                raise self._lost() from None
            self._lanes = [(worker, nth) for worker in threads for nth in range(threads[worker])]
            self._looked = time.monotonic()
        return self._lanes

    def submit(self, lane: _Lane, batch: Batch) -> Future[Any]:
        executor = self._client.get_executor(
            pure=False, workers=[lane[0]], allow_other_workers=True
        )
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
        reply: Reply = pickle.loads(answer)
        return reply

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
            from commonwatt.studies.bench import work_on
        except ImportError as error:
            return f"no working commonwatt ({error})"
        return work_on(packed)

    return commonwatt_cases
