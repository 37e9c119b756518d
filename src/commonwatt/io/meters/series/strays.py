"""Stamps that do not belong with the others."""

import numpy as np

from commonwatt.core.arrays import BoolArray, IntArray
from commonwatt.core.errors import InputError
from commonwatt.io.files.cells import Table
from commonwatt.io.meters.series.clock import show_second
from commonwatt.io.meters.series.stamps import Stamps
from commonwatt.io.meters.series.time_text import DAY, HOUR
from commonwatt.io.meters.series.timeline import commonest

_FAR = 366 * DAY
_FEW = 4


def refuse_far_stamps(table: Table, stamps: Stamps, may_be_dated: bool) -> None:
    """A clock that was reset would stretch the period over decades of gaps.

    If `may_be_dated`, rows of whole days may lie years apart, as in a list of prices.
    """
    wall = stamps.wall
    if stamps.length is not None and not may_be_dated and stamps.length.max() > _FAR:
        raise InputError(
            f"{table.location(int(stamps.length.argmax()))}: its start and end are over a year "
            "apart. Correct them, or remove the row."
        )
    if wall.max() - wall.min() <= _FAR:
        return
    times = np.unique(wall)
    distances = np.diff(times)
    if may_be_dated and distances.min() >= DAY - HOUR:
        return
    few = min(max(_FEW, len(times) // 100), (len(times) - 1) // 2)
    for cut in np.flatnonzero(distances > _FAR) + 1:
        if min(cut, len(times) - cut) <= few:
            stray, nearest = times[[cut - 1, cut]] if cut <= few else times[[cut, cut - 1]]
            raise InputError(
                f"{table.location(int((wall == stray).argmax()))}: {show_second(stray, None)} is "
                f"over a year from the other rows, the nearest of which is "
                f"{show_second(nearest, None)}. Correct the stamp, or remove the row."
            )


def off_the_step(wall: IntArray, is_blank: BoolArray) -> BoolArray:
    """Find rows without any value that lie between two intervals, and so are no gap."""
    times = np.unique(wall[~is_blank])
    if len(times) < 2:
        return np.zeros(len(wall), dtype=bool)
    step = int(np.gcd(commonest(np.diff(times)), 5 * 60))
    return np.asarray(is_blank & ((wall - times[0]) % step != 0))
