"""One battery against its own prices, without a solver.

Going back in time, the value of what is in store is a falling staircase, and each interval adds up
to four steps to it. Going forward, the battery charges or discharges as far as a price beats it.
"""

import numpy as np

from commonwatt.core.arrays import BoolArray, FloatArray
from commonwatt.core.kernels import bare_kernel, packed
from commonwatt.dispatch.fleet import Batteries

TIE_BREAK = 1e-6
"""Of plans that cost the same, take the one that moves least, and soonest. Each kWh that is moved
counts as this fraction of the highest price, and later ones as up to three times that."""

_USES = 4
"""To charge from the grid, to charge from a surplus, to serve the home, and to export."""
_ByUse = tuple[float, float, float, float]
_LEVELS = 32
_DOUBT = 0.1
"""The chance of a day unlike every scenario, on which a kWh is as likely used as exported.
Without it, a battery risks a dear evening for a small gain, and loses to the simple rule."""


def tie_break_cost(buy: FloatArray, sell: FloatArray) -> FloatArray:
    """Give by member what moving a kWh counts as at first."""
    highest = np.maximum(np.abs(buy), np.abs(sell)).max(axis=0)
    return TIE_BREAK * np.where(highest > 0, highest, 1.0)


def closing_value(batteries: Batteries, buy: FloatArray, sell: FloatArray) -> FloatArray:
    """Give by member the worth of a kWh that is in store at a horizon's end.

    It is the best export that storing it forgoes, so a surplus is kept for days that are not yet
    in sight; but never more than the cheapest import that it saves.
    """
    margin, one_way_efficiency = 4 * tie_break_cost(buy, sell), batteries.one_way_efficiency
    forgone = (sell.max(axis=0) + margin) / one_way_efficiency
    saved = (buy.min(axis=0) - batteries.wear_cost - margin) * one_way_efficiency
    return np.asarray(np.maximum(np.minimum(forgone, saved), 0.0))


def plan_batteries(
    batteries: Batteries, net: FloatArray, buy: FloatArray, sell: FloatArray, closing: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """Give the charge by interval and battery, and for which it is the least cost.

    The method fails where prices reward burning energy, or importing and exporting at once.
    """
    soc_kwh, solved = np.empty(net.shape), np.empty(net.shape[1], dtype=bool)
    members = _as_rows(batteries, closing, tie_break_cost(buy, sell))
    uses, stairs = np.empty((len(net), _USES, 2)), np.empty((2, _USES * len(net) + 1))
    _plan_each(packed(net), packed(buy), packed(sell), members, uses, stairs, soc_kwh, solved)
    return soc_kwh, solved


def expected_values(
    batteries: Batteries, nets: FloatArray, buy: FloatArray, sell: FloatArray, rows: int
) -> FloatArray:
    """Give the mean worth of one more kWh in store, over scenarios that each have their own plan.

    The arguments have an axis of scenarios first. The result is by battery, by each of the first
    `rows` intervals' ends, and by `_LEVELS` equal parts of the capacity.
    """
    values = np.zeros((nets.shape[2], rows, _LEVELS))
    stairs = np.empty((2, _USES * nets.shape[1] + 1))
    tie_break = tie_break_cost(buy[0, :rows], sell[0, :rows])
    for net, own_buy, own_sell in zip(nets, buy, sell, strict=True):
        # Running empty costs more than exporting later, so what is left counts as used at home.
        members = _as_rows(batteries, closing_value(batteries, own_buy, own_buy), tie_break)
        _add_values(packed(net), packed(own_buy), packed(own_sell), members, stairs, values)
    used = (buy[0, :rows].mean(axis=0) - batteries.wear_cost) * batteries.one_way_efficiency
    exported = sell[0, :rows].mean(axis=0) / batteries.one_way_efficiency
    unforeseen = ((used + exported) / 2)[:, np.newaxis, np.newaxis]
    return np.asarray((1 - _DOUBT) * values / len(nets) + _DOUBT * unforeseen)


def react(
    batteries: Batteries, net: FloatArray, buy: FloatArray, sell: FloatArray, values: FloatArray
) -> FloatArray:
    """Give the charge by interval and battery, if each takes or gives as far as `values` say."""
    soc_kwh = np.empty(net.shape)
    members = _as_rows(batteries, batteries.start, tie_break_cost(buy, sell))
    net, buy, sell, values = map(packed, (net, buy, sell, values))
    _react(net, buy, sell, values, members, np.empty((_USES, 2)), soc_kwh)
    return soc_kwh


def _as_rows(batteries: Batteries, closing: FloatArray, tie_break: FloatArray) -> FloatArray:
    """Rows: capacity, step, one-way efficiency, start, wear, closing value and tie-break cost."""
    return np.array([*batteries[1:], closing, tie_break])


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
        capacity, level = members[0, k], members[3, k]
        stored_value[0], width[0], steps, solved[k] = members[5, k], capacity, 1, True
        for t in range(rows - 1, -1, -1):
            kwh, prices = _offers(members, k, net[t, k], buy[t, k], sell[t, k], t / rows)
            last = np.inf
            for use in range(_USES):
                above, step = 0.0, 0
                while step < steps and stored_value[step] > prices[use]:
                    above, step = above + width[step], step + 1
                uses[t, use, 0], uses[t, use, 1] = kwh[use], above
                if kwh[use] > 0:
                    solved[k] = solved[k] and prices[use] <= last
                    last = prices[use] + members[6, k] / 1e3
            steps = _step_back(stored_value, width, steps, kwh, prices, capacity)
        for t in range(rows):
            soc_kwh[t, k] = level = min(_step_on(level, uses[t]), capacity)


@bare_kernel
def _add_values(
    net: FloatArray,
    buy: FloatArray,
    sell: FloatArray,
    members: FloatArray,
    stairs: FloatArray,
    values: FloatArray,
) -> None:
    rows, stored_value, width = len(net), stairs[0], stairs[1]
    for k in range(net.shape[1]):
        capacity = members[0, k]
        stored_value[0], width[0], steps = members[5, k], capacity, 1
        for t in range(rows - 1, -1, -1):
            step, top = 0, width[0]
            for level in range(_LEVELS if t < values.shape[1] else 0):
                while top < (level + 0.5) * capacity / _LEVELS and step < steps - 1:
                    step, top = step + 1, top + width[step + 1]
                values[k, t, level] += stored_value[step]
            kwh, prices = _offers(members, k, net[t, k], buy[t, k], sell[t, k], t / rows)
            steps = _step_back(stored_value, width, steps, kwh, prices, capacity)


@bare_kernel
def _react(
    net: FloatArray,
    buy: FloatArray,
    sell: FloatArray,
    values: FloatArray,
    members: FloatArray,
    uses: FloatArray,
    soc_kwh: FloatArray,
) -> None:
    for k in range(net.shape[1]):
        capacity, level = members[0, k], members[3, k]
        for t in range(len(net)):
            kwh, prices = _offers(members, k, net[t, k], buy[t, k], sell[t, k], 0.0)
            for use in range(_USES):
                above = 0
                for part in range(_LEVELS):
                    above += values[k, t, part] > prices[use]
                uses[use, 0], uses[use, 1] = kwh[use], capacity * above / _LEVELS
            soc_kwh[t, k] = level = min(_step_on(level, uses), capacity)


@bare_kernel
def _offers(
    members: FloatArray, k: int, net: float, buy: float, sell: float, lateness: float
) -> tuple[_ByUse, _ByUse]:
    """Give each use's kWh of charge, and what each of those costs or fetches."""
    capacity, step_kwh, one_way, wear = members[0, k], members[1, k], members[2, k], members[4, k]
    max_in, max_out = min(step_kwh, capacity / one_way), min(step_kwh, capacity * one_way)
    spare, needed = min(max(-net, 0.0), max_in), min(max(net, 0.0), max_out)
    tie_break = members[6, k] * (1 + lateness)
    kwh = (
        (max_in - spare) * one_way,
        spare * one_way,
        needed / one_way,
        (max_out - needed) / one_way,
    )
    prices = (
        (buy + tie_break) / one_way,
        (sell + tie_break) / one_way,
        (buy - wear - tie_break) * one_way,
        (sell - wear - tie_break) * one_way,
    )
    return kwh, prices


@bare_kernel
def _step_on(level: float, uses: FloatArray) -> float:
    """Charge, or discharge, as far as each use's kWh and threshold allow."""
    for use in (1, 0):
        level = max(level, min(uses[use, 1], level + uses[use, 0]))
    for use in (2, 3):
        level = min(level, max(uses[use, 1], level - uses[use, 0]))
    return level


@bare_kernel
def _step_back(
    stored_value: FloatArray,
    width: FloatArray,
    steps: int,
    kwh: _ByUse,
    prices: _ByUse,
    capacity: float,
) -> int:
    """Turn the staircase after an interval into that before it, and count its steps."""
    for use in range(_USES):
        if kwh[use] > 0:
            _insert(stored_value, width, steps, prices[use], kwh[use])
            steps += 1
    return _cut(stored_value, width, steps, kwh[0] + kwh[1], capacity)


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
