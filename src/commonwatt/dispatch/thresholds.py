"""One battery's least cost against its own prices, without a solver.

Going back in time, the value of what is in store is a falling staircase, and each interval adds up
to four steps to it. Going forward, the battery charges or discharges as far as a price beats it.
"""

import numpy as np

from commonwatt.core.arrays import BoolArray, FloatArray
from commonwatt.core.kernels import bare_kernel

_USES = 4
"""To charge from the grid, to charge from a surplus, to serve the home, and to export."""


def plan_batteries(
    net: FloatArray, buy: FloatArray, sell: FloatArray, members: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """Give the charge by interval and member, and for whom it is the least cost.

    `members` has the rows capacity, step, one-way efficiency, start, closing value and tie-break
    cost. The
    method fails where prices reward burning energy, or importing and exporting at once.
    """
    soc_kwh, solved = np.empty(net.shape), np.empty(net.shape[1], dtype=bool)
    uses, stairs = np.empty((len(net), _USES, 2)), np.empty((2, _USES * len(net) + 1))
    _plan_each(net, buy, sell, members, uses, stairs, soc_kwh, solved)
    return soc_kwh, solved


@bare_kernel
def _plan_each(
    net: FloatArray,
    buy: FloatArray,
    sell: FloatArray,
    members: FloatArray,
    uses: FloatArray,
    stairs: FloatArray,
    soc_kwh: FloatArray,
    solved: BoolArray,
) -> None:
    """`uses` gets each use's kWh of charge, and the charge at which its price stops paying."""
    rows, stored_value, width = len(net), stairs[0], stairs[1]
    for k in range(net.shape[1]):
        capacity, step_kwh, one_way_efficiency = members[0, k], members[1, k], members[2, k]
        max_in, max_out = (
            min(step_kwh, capacity / one_way_efficiency),
            min(step_kwh, capacity * one_way_efficiency),
        )
        stored_value[0], width[0], steps, solved[k] = members[4, k], capacity, 1, True
        for t in range(rows - 1, -1, -1):
            spare, needed = min(max(-net[t, k], 0.0), max_in), min(max(net[t, k], 0.0), max_out)
            kwh = (
                (max_in - spare) * one_way_efficiency,
                spare * one_way_efficiency,
                needed / one_way_efficiency,
                (max_out - needed) / one_way_efficiency,
            )
            tie_break_cost, last = members[5, k] * (1 + t / rows), np.inf
            prices = (
                (buy[t, k] + tie_break_cost) / one_way_efficiency,
                (sell[t, k] + tie_break_cost) / one_way_efficiency,
                (buy[t, k] - tie_break_cost) * one_way_efficiency,
                (sell[t, k] - tie_break_cost) * one_way_efficiency,
            )
            for use in range(_USES):
                above, step = 0.0, 0
                while step < steps and stored_value[step] > prices[use]:
                    above, step = above + width[step], step + 1
                uses[t, use, 0], uses[t, use, 1] = kwh[use], above
                if kwh[use] > 0:
                    solved[k], last = (
                        solved[k] and prices[use] <= last,
                        prices[use] + tie_break_cost / 1e3,
                    )
            for use in range(_USES):
                if kwh[use] > 0:
                    _insert(stored_value, width, steps, prices[use], kwh[use])
                    steps += 1
            steps = _cut(stored_value, width, steps, kwh[0] + kwh[1], capacity)

        level = members[3, k]
        for t in range(rows):
            for use in (1, 0):
                level = max(level, min(uses[t, use, 1], level + uses[t, use, 0]))
            for use in (2, 3):
                level = min(level, max(uses[t, use, 1], level - uses[t, use, 0]))
            soc_kwh[t, k] = level = min(level, capacity)


@bare_kernel
def _insert(
    stored_value: FloatArray, width: FloatArray, steps: int, price: float, kwh: float
) -> None:
    while steps > 0 and stored_value[steps - 1] < price:
        stored_value[steps], width[steps] = stored_value[steps - 1], width[steps - 1]
        steps -= 1
    stored_value[steps], width[steps] = price, kwh


@bare_kernel
def _cut(stored_value: FloatArray, width: FloatArray, steps: int, skip: float, room: float) -> int:
    """Keep the `room` kWh that follow the first `skip`, and count their steps."""
    kept = 0
    for step in range(steps):
        skipped = min(skip, width[step])
        own = min(width[step] - skipped, room)
        skip, room = skip - skipped, room - own
        if own > 0:
            stored_value[kept], width[kept] = stored_value[step], own
            kept += 1
    return kept
