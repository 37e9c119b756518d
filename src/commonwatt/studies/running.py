"""Hands jobs to a pool in batches, and stores each batch's records as they come."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from itertools import islice
from time import sleep
from typing import Any

from commonwatt.studies.bench import BATCH_SECONDS, Batch
from commonwatt.studies.inputs import Inputs
from commonwatt.studies.jobs import Job, Record, without_result
from commonwatt.studies.pools import Pool, WorkerDiedError

_MAX_DEATHS = 3
_MAX_BATCH_JOBS = 500
_MAX_PARCEL_BYTES = 32 * 10**6
_PATIENCE_SECONDS = 0.5


@dataclass
class _Lane:
    """Its jobs follow one another by community, so that each is made as seldom as can be."""

    jobs: deque[Job] = field(default_factory=deque)
    batch_size: int = 1
    lacks_parcels: bool = False


class Runner:
    def __init__(self, jobs: Iterable[Job], inputs: Inputs, pool: Pool) -> None:
        by_subject: dict[str, list[Job]] = defaultdict(list)
        for job in jobs:
            by_subject[job.subject.key].append(job)
        waiting = deque(job for own in by_subject.values() for job in own)
        self._inputs, self._pool, self._left = inputs, pool, len(waiting)
        # The lane None is nobody's. It holds all jobs until there is a worker.
        self._lanes: dict[Hashable, _Lane] = defaultdict(_Lane, {None: _Lane(waiting)})
        self._in_hand: dict[Future[Any], tuple[Hashable, list[Job]]] = {}
        self._deaths = Counter[str]()

    def run(self, store: Callable[[dict[str, Record]], None], tick: Callable[[bool], None]) -> None:
        """`tick` is told now and then whether there is any worker. It may raise to cancel."""
        while self._left:
            self._hand_out()
            if not self._in_hand:
                sleep(_PATIENCE_SECONDS)
            finished, _ = wait(self._in_hand, _PATIENCE_SECONDS, FIRST_COMPLETED)
            for future in finished:
                if records := self._take_back(future):
                    store(records)
                    self._left -= len(records)
            tick(not self._left or bool(self._pool.lanes()))

    def _hand_out(self) -> None:
        busy, names = {name for name, _ in self._in_hand.values()}, self._pool.lanes()
        for name in (name for name in names if name not in busy):
            lane = self._lanes[name]
            if not lane.jobs:
                self._take_over(lane, len(names))
            if not lane.jobs:
                return
            # Toward the end, leave some for the others.
            size = min(lane.batch_size, -(-len(lane.jobs) // min(len(names), 2)))
            is_suspect = lane.jobs[0].key in self._deaths
            jobs = [lane.jobs.popleft() for _ in range(1 if is_suspect else size)]
            parcels = self._parcels(jobs) if lane.lacks_parcels else {}
            batch = Batch(jobs, parcels, self._pool.threads)
            self._in_hand[self._pool.submit(name, batch)] = name, jobs

    def _take_over(self, lane: _Lane, lanes: int) -> None:
        """Take the far half of the longest lane, from where a community starts if one does."""
        name, other = max(self._lanes.items(), key=lambda pair: len(pair[1].jobs))
        if name is None or lanes == 1:
            lane.jobs, other.jobs = other.jobs, deque()
            return
        before_the_middle = max(len(other.jobs) // 2 - 1, 0)
        keys = [job.subject.key for job in islice(other.jobs, before_the_middle, None)]
        cut = next((at for at in range(1, len(keys)) if keys[at] != keys[at - 1]), 1)
        for _ in range(len(keys) - cut if len(keys) > 1 else len(keys)):
            lane.jobs.appendleft(other.jobs.pop())

    def _parcels(self, jobs: list[Job]) -> dict[str, bytes]:
        parcels: dict[str, bytes] = {}
        for job in jobs:
            if sum(map(len, parcels.values())) > _MAX_PARCEL_BYTES:
                break
            parcels |= {
                each: self._inputs.packed(each) for each in job.needs if each not in parcels
            }
        return parcels

    def _take_back(self, future: Future[Any]) -> dict[str, Record]:
        name, jobs = self._in_hand.pop(future)
        lane = self._lanes[name]
        try:
            records, seconds = self._pool.reply(future)
        except WorkerDiedError as error:
            # From now on each goes alone, so that only the one at fault is given up.
            self._deaths.update(job.key for job in jobs)
            is_hopeless = len(jobs) == 1 and self._deaths[jobs[0].key] >= _MAX_DEATHS
            fault = f"Its worker died each time that it was run ({error}). It may need more memory."
            records = [without_result("failed", fault)] * is_hopeless
            lane.batch_size = 1
        else:
            lane.lacks_parcels = not records
            if records:
                fitting = int(1.2 * BATCH_SECONDS * len(records) / max(seconds, 1e-6)) + 1
                lane.batch_size = min(fitting, 4 * lane.batch_size, _MAX_BATCH_JOBS)
        lane.jobs.extendleft(reversed(jobs[len(records) :]))
        return {job.key: record for job, record in zip(jobs, records, strict=False)}
