"""Hands jobs to an executor in batches, and stores each batch's results as they come."""

import json
import sqlite3
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from math import ceil
from pathlib import Path
from time import sleep
from typing import Any

from commonwatt.core.errors import InputError
from commonwatt.core.workers import WorkerDiedError
from commonwatt.studies.cases import Inputs
from commonwatt.studies.executors import Executor
from commonwatt.studies.jobs import BATCH_SECONDS, Batch, Job, JobResult, without_result

STORE, FORMAT = "cases.sqlite", 1

_APPLICATION = int.from_bytes(b"cwtt")
_KEYS_AT_ONCE = 500
_WAIT_SECONDS = 60


class Store:
    """Finished jobs by their keys, in an SQLite file. A batch is there whole or not at all."""

    def __init__(self, folder: Path | None) -> None:
        """Without a folder, nothing outlasts the process."""
        self._path = folder / STORE if folder else None
        with self._guarded():
            if folder:
                folder.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(self._path or ":memory:", _WAIT_SECONDS)
            try:
                self._prepare()
            except BaseException:
                self.close()
                raise

    def finished(self, keys: Iterable[str]) -> dict[str, JobResult]:
        """Give those that need not run again. A failure may have been the machine's."""
        found, rest = dict[str, JobResult](), iter(keys)
        with self._guarded():
            while some := list(islice(rest, _KEYS_AT_ONCE)):
                marks = ",".join("?" * len(some))
                query = f"SELECT key, record FROM cases WHERE key IN ({marks})"
                found |= {
                    key: json.loads(text) for key, text in self._database.execute(query, some)
                }
        return {key: result for key, result in found.items() if result["status"] != "failed"}

    def add(self, results: Mapping[str, JobResult]) -> None:
        rows = [(key, json.dumps(result)) for key, result in results.items()]
        with self._guarded(), self._database:
            self._database.executemany("INSERT OR REPLACE INTO cases VALUES (?, ?)", rows)

    def close(self) -> None:
        self._database.close()

    def _prepare(self) -> None:
        database = self._database
        with database:
            database.execute("BEGIN IMMEDIATE")
            if not database.execute("SELECT 1 FROM sqlite_master").fetchall():
                database.execute(f"PRAGMA application_id = {_APPLICATION}")
                database.execute(f"PRAGMA user_version = {FORMAT}")
                database.execute("CREATE TABLE cases (key TEXT PRIMARY KEY, record TEXT NOT NULL)")
        (application,) = database.execute("PRAGMA application_id").fetchone()
        (version,) = database.execute("PRAGMA user_version").fetchone()
        if application != _APPLICATION:
            raise InputError(f"{self._path}: this is not commonwatt's. Name another folder.")
        if version != FORMAT:
            raise InputError(
                f"{self._path}: its format is {version}, and this commonwatt reads {FORMAT}. "
                "Upgrade commonwatt, or name another folder."
            )

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, json.JSONDecodeError) as error:
            raise InputError(
                f"{self._path}: cannot keep the cases there ({getattr(error, 'strerror', error)}). "
                "Name a folder that you can write to and that has room; or if the file is damaged, "
                "move it away to start anew."
            ) from None


_MAX_DEATHS = 3
_MAX_BATCH_JOBS = 500
_MAX_PAYLOAD_BYTES = 32 * 10**6
_POLL_SECONDS = 0.5


@dataclass
class WorkerQueue:
    """A worker's jobs, grouped by community so that it can reuse what it has loaded."""

    jobs: deque[Job] = field(default_factory=deque)
    batch_size: int = 1
    lacks_payloads: bool = False


class Runner:
    def __init__(self, jobs: Iterable[Job], inputs: Inputs, executor: Executor) -> None:
        by_subject: dict[str, list[Job]] = defaultdict(list)
        for job in jobs:
            by_subject[job.subject.key].append(job)
        waiting = deque(job for own in by_subject.values() for job in own)
        self._inputs, self._executor, self._left = inputs, executor, len(waiting)
        # The queue None is nobody's. It holds all jobs until there is a worker.
        self._queues: dict[Hashable, WorkerQueue] = defaultdict(WorkerQueue)
        self._queues[None].jobs = waiting
        self._running: dict[Future[Any], tuple[Hashable, Batch]] = {}
        self._deaths = Counter[str]()

    def run(
        self, store: Callable[[dict[str, JobResult]], None], tick: Callable[[bool], None]
    ) -> None:
        """`tick` is told now and then whether there is any worker. It may raise to cancel."""
        while self._left:
            workers = self._executor.workers()
            self._resubmit_stranded(workers)
            self._submit_to_idle(workers)
            if not self._running:
                sleep(_POLL_SECONDS)
            finished, _ = wait(self._running, _POLL_SECONDS, FIRST_COMPLETED)
            for future in finished:
                if results := self._collect(future):
                    store(results)
                    self._left -= len(results)
            tick(not self._left or bool(workers))

    def _resubmit_stranded(self, workers: Sequence[Hashable]) -> None:
        """Free batches from workers that have left: dask offers them to no worker that joins."""
        present = {None, *workers}
        for future, (worker, batch) in list(self._running.items()):
            if worker not in present and future.cancel():
                del self._running[future]
                self._running[self._executor.submit(None, batch)] = None, batch

    def _submit_to_idle(self, workers: Sequence[Hashable]) -> None:
        busy = {worker for worker, _ in self._running.values()}
        for worker in (each for each in workers if each not in busy):
            queue = self._queues[worker]
            if not queue.jobs:
                self._steal(queue, is_alone=len(workers) == 1)
            if not queue.jobs:
                return
            size = min(queue.batch_size, len(queue.jobs))
            if len(workers) > 1:  # toward the end, leave some for the others
                size = min(size, ceil(len(queue.jobs) / 2))
            is_suspect = queue.jobs[0].key in self._deaths
            jobs = [queue.jobs.popleft() for _ in range(1 if is_suspect else size)]
            payloads = self._payloads(jobs) if queue.lacks_payloads else {}
            batch = Batch(jobs, payloads, self._executor.threads)
            self._running[self._executor.submit(worker, batch)] = worker, batch

    def _steal(self, queue: WorkerQueue, is_alone: bool) -> None:
        """Take the far half of the longest queue, from where a community starts if one does."""
        longest = max(self._queues.values(), key=lambda each: len(each.jobs))
        if is_alone or longest is self._queues[None]:
            queue.jobs, longest.jobs = longest.jobs, deque()
            return
        before_the_middle = max(len(longest.jobs) // 2 - 1, 0)
        keys = [job.subject.key for job in islice(longest.jobs, before_the_middle, None)]
        cut = next((at for at in range(1, len(keys)) if keys[at] != keys[at - 1]), 1)
        for _ in range(len(keys) - cut if len(keys) > 1 else len(keys)):
            queue.jobs.appendleft(longest.jobs.pop())

    def _payloads(self, jobs: list[Job]) -> dict[str, bytes]:
        payloads: dict[str, bytes] = {}
        for job in jobs:
            if sum(map(len, payloads.values())) > _MAX_PAYLOAD_BYTES:
                break
            payloads |= {
                each: self._inputs.packed(each) for each in job.needs if each not in payloads
            }
        return payloads

    def _collect(self, future: Future[Any]) -> dict[str, JobResult]:
        worker, batch = self._running.pop(future)
        queue, jobs = self._queues[worker], batch.jobs
        try:
            results, seconds = self._executor.reply(future)
        except WorkerDiedError as error:
            # From now on each goes alone, so that only the one at fault is given up.
            self._deaths.update(job.key for job in jobs)
            is_hopeless = len(jobs) == 1 and self._deaths[jobs[0].key] >= _MAX_DEATHS
            fault = f"Its worker died each time that it was run ({error}). It may need more memory."
            results = [without_result("failed", fault)] if is_hopeless else []
            queue.batch_size = 1
        else:
            queue.lacks_payloads = not results
            if results:
                fitting = int(1.2 * BATCH_SECONDS * len(results) / max(seconds, 1e-6)) + 1
                queue.batch_size = min(fitting, 4 * queue.batch_size, _MAX_BATCH_JOBS)
        queue.jobs.extendleft(reversed(jobs[len(results) :]))
        return {job.key: result for job, result in zip(jobs, results, strict=False)}
