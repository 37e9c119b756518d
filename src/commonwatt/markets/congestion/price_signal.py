"""The search for the least charges that keep every line within its limit.

Regener et al. (2022), section 3.2.3. All intervals are searched at once, a step at a time.
"""

from collections.abc import Callable

import numpy as np

from commonwatt.core.arrays import BoolArray, FloatArray, IntArray
from commonwatt.grid.network import ROUNDING_KWH, excess
from commonwatt.markets.auctions.matches import INWARD, OUTWARD

TICKS_PER_UNIT = 100_000
"""Charges are whole thousandths of a cent."""
_SCAN_STEPS = 16
_PATIENT_RAISES = 2
_MAX_LOWERINGS = 3

Exports = Callable[[IntArray, FloatArray], FloatArray]
"""Gets some intervals and their charges by direction and zone, and gives the flows."""


def least_charges(exports_under: Exports, widest_gaps: FloatArray, limit: FloatArray) -> FloatArray:
    """Charge the most overloaded line, in the direction of its flow, until none is left.

    A charge above an interval's widest gap between bid and ask stops every trade, so that ends.
    """
    search = _Search(exports_under, widest_gaps, limit)
    raises = np.zeros_like(search.ticks)
    pending = np.arange(len(widest_gaps))
    while len(pending):
        over = search.overloads(pending, search.ticks[pending])
        pending, worst = pending[over.any(axis=1)], over[over.any(axis=1)].argmax(axis=1)
        # Lines that keep pushing the flow onto each other would creep up tick by tick.
        impatient = raises[pending, worst] >= _PATIENT_RAISES
        search.lift(pending, worst, search.ticks[pending, worst] * impatient)
        raises[pending, worst] += 1
    pending = np.flatnonzero(raises.sum(axis=1) > 1)
    for _ in range(_MAX_LOWERINGS):
        before = search.ticks[pending]
        for way in np.flatnonzero(before.any(axis=0)).tolist():
            search.lower(pending[search.ticks[pending, way] > 0], way)
        pending = pending[(search.ticks[pending] < before).any(axis=1)]
    return search.as_charges(search.ticks)


class _Search:
    """`ticks` has a row an interval, and a column a way: each line inward, then each outward."""

    def __init__(self, exports_under: Exports, widest_gaps: FloatArray, limit: FloatArray) -> None:
        self._exports_under, self._limit = exports_under, limit
        # The margin keeps it above the gap where that is too large to be exact in ticks.
        self._prohibitive = (widest_gaps * TICKS_PER_UNIT * (1 + 1e-9)).astype(np.intp) + 1
        self.ticks = np.zeros((len(widest_gaps), 2 * len(limit)), np.intp)

    def as_charges(self, ticks: IntArray) -> FloatArray:
        return (ticks / TICKS_PER_UNIT).reshape(len(ticks), 2, len(self._limit))

    def overloads(self, chosen: IntArray, ticks: IntArray) -> FloatArray:
        exports = self._exports_under(chosen, self.as_charges(ticks))
        over = np.empty((len(chosen), 2, len(self._limit)))
        # Stricter than the report, which adds the same trades up in another order.
        over[:, INWARD] = excess(np.maximum(exports, 0.0), self._limit, ROUNDING_KWH / 2)
        over[:, OUTWARD] = excess(np.minimum(exports, 0.0), self._limit, ROUNDING_KWH / 2)
        return over.reshape(ticks.shape)

    def lift(self, chosen: IntArray, ways: IntArray, at_least: IntArray) -> None:
        """Raise one charge in each interval by the least that relieves its own line.

        The flow does not always fall as the charge rises, so a scan comes before the bisection.
        """

        def suffices(some: IntArray, trial: IntArray) -> BoolArray:
            over = self._tried(chosen[some], ways[some], trial)
            return np.asarray(over[np.arange(len(some)), ways[some]] == 0)

        top = self._prohibitive[chosen]
        low = np.minimum(self.ticks[chosen, ways] + at_least, top - 1)
        high, stride, scanning = top.copy(), -(-top // _SCAN_STEPS), np.arange(len(chosen))
        while len(scanning := scanning[(low + stride < top)[scanning]]):
            trial = (low + stride)[scanning]
            enough = suffices(scanning, trial)
            high[scanning[enough]], low[scanning[~enough]] = trial[enough], trial[~enough]
            scanning = scanning[~enough]
        self.ticks[chosen, ways] = _bisect(suffices, low, high)

    def lower(self, chosen: IntArray, way: int) -> None:
        """Take back as much of one charge as the charges that came after it have made needless."""

        def suffices(some: IntArray, trial: IntArray) -> BoolArray:
            return np.asarray(self._tried(chosen[some], np.full(len(some), way), trial).sum(1) == 0)

        every, ticks = np.arange(len(chosen)), self.ticks[chosen, way]
        high = ticks * ~suffices(every, 0 * ticks)
        low = np.where(suffices(every, ticks - 1), 0, high)
        self.ticks[chosen, way] = _bisect(suffices, low, high)

    def _tried(self, chosen: IntArray, ways: IntArray, trial: IntArray) -> FloatArray:
        ticks = self.ticks[chosen]
        ticks[np.arange(len(chosen)), ways] = trial
        return self.overloads(chosen, ticks)


def _bisect(
    suffices: Callable[[IntArray, IntArray], BoolArray], low: IntArray, high: IntArray
) -> IntArray:
    """Narrow each pair of a charge that fails and one that suffices down to neighbours."""
    while len(some := np.flatnonzero(high - low > 1)):
        middle = (low[some] + high[some]) // 2
        enough = suffices(some, middle)
        high[some[enough]], low[some[~enough]] = middle[enough], middle[~enough]
    return high
