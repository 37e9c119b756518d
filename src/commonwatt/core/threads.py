"""Work on threads whose results come in order, so that their number changes no bit of a sum."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from functools import partial
from threading import Event, Semaphore
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_Tick = Callable[[float], None]
_SECONDS_BETWEEN_TICKS = 0.1
_SLOTS: ContextVar[Semaphore | None] = ContextVar("slots", default=None)
"""Tasks that run side by side share these, so that they work on no more items than one would."""


def map_in_order(
    work: Callable[[_Item], _Result], items: Iterable[_Item], threads: int
) -> Iterator[_Result]:
    """Take only a few items ahead, so that memory does not grow with their number."""
    if threads == 1:
        yield from map(work, items)
        return
    slots = _SLOTS.get() or nullcontext()

    def in_a_slot(item: _Item) -> _Result:
        with slots:
            return work(item)

    executor = ThreadPoolExecutor(threads, thread_name_prefix="commonwatt")
    pending: deque[Future[_Result]] = deque()
    try:
        for item in items:
            pending.append(executor.submit(in_a_slot, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        executor.shutdown(cancel_futures=True)


class _StoppedError(Exception):
    """Unwinds work whose result nobody waits for any more."""


@contextmanager
def working_ahead(
    tasks: Sequence[Callable[[_Tick], _Result]], may_go_ahead: Sequence[bool], threads: int
) -> Iterator[Callable[[int, _Tick], _Result]]:
    """Give a function that gets a task's result, while a second thread takes tasks from the end.

    So the Python of one task overlaps with the kernels of another. Results, errors and progress
    all reach the caller's thread, in the order in which it asks.
    """
    stop, done = Event(), [0.0] * len(tasks)

    def note(at: int, fraction: float) -> None:
        if stop.is_set():
            raise _StoppedError
        done[at] = fraction

    def result_of(at: int, tick: _Tick) -> _Result:
        if (future := futures.pop(at, None)) is None or future.cancel():
            return tasks[at](tick)
        while True:
            is_done = bool(wait([future], _SECONDS_BETWEEN_TICKS).done)
            tick(done[at])
            if is_done:
                return future.result()

    executor = ThreadPoolExecutor(1, thread_name_prefix="commonwatt")
    before = _SLOTS.set(Semaphore(threads))
    try:
        ahead = [at for at in reversed(range(len(tasks))) if may_go_ahead[at]]
        futures = {
            at: executor.submit(copy_context().run, tasks[at], partial(note, at)) for at in ahead
        }
        yield result_of
    finally:
        _SLOTS.reset(before)
        stop.set()
        executor.shutdown(cancel_futures=True)
