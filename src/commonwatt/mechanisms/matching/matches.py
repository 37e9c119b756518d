"""Which lots trade with which, and what every way of matching shares."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from commonwatt.mechanisms.matching.lots import Lots, Positions
from commonwatt.model.arrays import DUST_KWH, FloatArray, IntArray
from commonwatt.model.kernels import kernel


class Matches(NamedTuple):
    """An entry for each pair of lots that trades."""

    first: IntArray
    """For each matched interval its first entry, and then the number of entries."""
    buy: Positions
    sell: Positions
    kwh: FloatArray
    charge: FloatArray
    """Per kWh, for the lines between the two."""


def room_for(intervals: int, entries: int) -> Matches:
    buy, sell = np.empty((2, entries), np.int32)
    kwh, charge = np.empty(entries), np.zeros(entries)
    return Matches(np.zeros(intervals + 1, np.intp), buy, sell, kwh, charge)


def collect(lots: Lots, match: Callable[[Matches], object]) -> Matches:
    """Run a kernel that records matches; again with more room, if it counted more than fit."""
    matches = room_for(len(lots.rows), len(lots.kwh))
    match(matches)
    if (count := matches.first[-1]) > len(matches.kwh):
        matches = room_for(len(lots.rows), count)
        match(matches)
    return Matches(matches.first, *(column[:count] for column in matches[1:]))  # type: ignore[arg-type]


@kernel
def is_dust(left: float, whole: float) -> bool:
    """Tell whether what is left of a quantity is only rounding."""
    return left < DUST_KWH + 1e-14 * whole


@kernel
def first_ask(lots: Lots, r: int) -> int:
    """Find where an interval's asks begin, among lots by price."""
    count = 0
    for lot in range(lots.first[r], lots.first[r + 1]):
        count += lots.side[np.uintp(lot)]
    return int(lots.first[r + 1] - count)
