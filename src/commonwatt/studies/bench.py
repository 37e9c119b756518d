"""Works through batches of jobs, keeping what the next job is likely to need."""

import pickle
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from commonwatt.core.errors import AuditError, InputError, without_warnings
from commonwatt.studies.jobs import Job, Record, Ref, without_result
from commonwatt.studies.subjects import CachedCommunity, MarketAtHand, at_hand

BATCH_SECONDS = 0.25
"""After this a worker starts no further job, which bounds what a kill can lose."""

_MAX_SPARE_BYTES = 64 * 10**6
_MAX_SPARE_CELLS = 10**7
_of_this_thread = threading.local()


class Batch(NamedTuple):
    jobs: Sequence[Job]
    parcels: Mapping[str, bytes]
    """Inputs by their hash, if the worker has said that it lacks some."""
    threads: int


class Reply(NamedTuple):
    records: list[Record]
    """Of the batch's first jobs. Empty if the very first needs a parcel."""
    seconds: float


class WorkerState:
    def __init__(self, fetch: Callable[[str], Any] | None = None) -> None:
        """In the study's own process, `fetch` gives inputs without any parcel."""
        self._fetch = fetch
        self._inputs: dict[str, Any] = {}
        self._sizes: dict[str, int] = {}
        self._key = ""
        self._subject: CachedCommunity | MarketAtHand | None = None

    def work(self, batch: Batch) -> Reply:
        self._receive(batch)
        began, records = time.perf_counter(), list[Record]()
        with without_warnings():
            for job in batch.jobs:
                is_late = bool(records) and time.perf_counter() - began > BATCH_SECONDS
                if is_late or not (self._fetch or self._inputs.keys() >= set(job.needs)):
                    break
                records.append(self._run(job, batch.threads))
        return Reply(records, time.perf_counter() - began)

    def _run(self, job: Job, threads: int) -> Record:
        try:
            if job.subject.key != self._key or self._subject is None:
                # Freeing a small one first would return its pages to the system, only to ask again.
                if self._subject and self._subject.cells > _MAX_SPARE_CELLS:
                    self._subject = None
                self._subject = at_hand(job.subject.kind, self._opened(job.subject.settings))
                self._key = job.subject.key
            return self._subject.run(self._opened(job.options), job.seed, threads)
        except (InputError, AuditError) as error:
            return without_result("failed", str(error))
        except Exception as error:
            return without_result("failed", f"{type(error).__name__}: {error}")

    def _opened(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        return {k: self._input(v.digest) if isinstance(v, Ref) else v for k, v in settings.items()}

    def _input(self, digest: str) -> Any:
        if self._fetch:
            return self._fetch(digest)
        if isinstance(packed := self._inputs[digest], bytes):
            self._inputs[digest] = pickle.loads(packed)
        return self._inputs[digest]

    def _receive(self, batch: Batch) -> None:
        needed = {digest for job in batch.jobs for digest in job.needs}
        spare = [digest for digest in self._inputs if digest not in needed]
        if batch.parcels and sum(self._sizes[digest] for digest in spare) > _MAX_SPARE_BYTES:
            for digest in spare:
                del self._inputs[digest], self._sizes[digest]
        for digest, packed in batch.parcels.items():
            self._inputs.setdefault(digest, packed)
            self._sizes[digest] = len(packed)


def work_on(packed: bytes) -> bytes:
    """Answer a pickled Batch with a pickled Reply."""
    if not hasattr(_of_this_thread, "bench"):
        _of_this_thread.bench = WorkerState()
    return pickle.dumps(_of_this_thread.bench.work(pickle.loads(packed)))
