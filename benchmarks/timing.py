"""Both sides of a ratio are timed warm and in turn, so that a busy machine slows both."""

import statistics
import time
from collections.abc import Callable
from typing import NamedTuple

import commonwatt as cw

ROUNDS = 11


class Result(NamedTuple):
    what: str
    measured: str
    target: str = ""
    met: bool = True


def timed(work: Callable[[], object]) -> Callable[[], float]:
    def seconds() -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return seconds


def in_turn(*timers: Callable[[], float], rounds: int = ROUNDS) -> list[float]:
    """Give each timer's median, after one round to warm up."""
    seconds = [[timer() for timer in timers] for _ in range(rounds + 1)]
    return [statistics.median(times) for times in zip(*seconds[1:], strict=True)]


def clearing(community: cw.Community, mechanism: str, **settings: object) -> Callable[[], float]:
    def with_tables() -> object:
        outcome = cw.clear(community, mechanism, **settings)
        return outcome.members, outcome.intervals

    return timed(with_tables)
