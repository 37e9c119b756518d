"""Works through batches of jobs, keeping what the next job is likely to need."""

import pickle
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from commonwatt.core.errors import AuditError, InputError, without_warnings
from commonwatt.studies.jobs import Job, JobResult, Ref, without_result
from commonwatt.studies.subjects import CachedCommunity, CachedMarket, load_subject

BATCH_SECONDS = 0.25
"""After this a worker starts no further job, which bounds what a kill can lose."""

_MAX_SPARE_BYTES = 64 * 10**6
_MAX_SPARE_CELLS = 10**7
_this_thread = threading.local()


class Batch(NamedTuple):
    jobs: Sequence[Job]
    payloads: Mapping[str, bytes]
    """Inputs by their hash, if the worker has said that it lacks some."""
    threads: int


class Reply(NamedTuple):
    results: list[JobResult]
    """Of the batch's first jobs. Empty if the very first needs a payload."""
    seconds: float


class WorkerState:
    def __init__(self, fetch: Callable[[str], Any] | None = None) -> None:
        """In the study's own process, `fetch` gives inputs without any payload."""
        self._fetch = fetch
        self._inputs: dict[str, Any] = {}
        self._sizes: dict[str, int] = {}
        self._key = ""
        self._subject: CachedCommunity | CachedMarket | None = None

    def run(self, batch: Batch) -> Reply:
        self._receive(batch)
        began, results = time.perf_counter(), list[JobResult]()
        with without_warnings():
            for job in batch.jobs:
                is_late = bool(results) and time.perf_counter() - began > BATCH_SECONDS
                if is_late or not (self._fetch or self._inputs.keys() >= set(job.needs)):
                    break
                results.append(self._run_job(job, batch.threads))
        return Reply(results, time.perf_counter() - began)

    def _run_job(self, job: Job, threads: int) -> JobResult:
        try:
            if job.subject.key != self._key or self._subject is None:
                # Freeing a small one first would return its pages to the system, only to ask again.
                if self._subject and self._subject.cells > _MAX_SPARE_CELLS:
                    self._subject = None
                self._subject = load_subject(job.subject.kind, self._resolved(job.subject.settings))
                self._key = job.subject.key
            return self._subject.run(self._resolved(job.options), job.seed, threads)
        except (InputError, AuditError) as error:
            return without_result("failed", str(error))
        except Exception as error:
            return without_result("failed", f"{type(error).__name__}: {error}")

    def _resolved(self, settings: Mapping[str, Any]) -> dict[str, Any]:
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
        if batch.payloads and sum(self._sizes[digest] for digest in spare) > _MAX_SPARE_BYTES:
            for digest in spare:
                del self._inputs[digest], self._sizes[digest]
        for digest, packed in batch.payloads.items():
            self._inputs.setdefault(digest, packed)
            self._sizes[digest] = len(packed)


def run_batch(batch: Batch) -> Reply:
    """Run a batch on this thread's state: a dask worker may have several threads."""
    if not hasattr(_this_thread, "state"):
        _this_thread.state = WorkerState()
    state: WorkerState = _this_thread.state
    return state.run(batch)
