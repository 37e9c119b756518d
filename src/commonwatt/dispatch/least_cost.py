"""The least cost of each member by itself, and that of the community."""

from collections import defaultdict

import numpy as np

from commonwatt.core.arrays import BoolArray, FloatArray, IntArray
from commonwatt.core.errors import InputError, counted
from commonwatt.core.kernels import packed
from commonwatt.dispatch.fleet import Fleet
from commonwatt.dispatch.horizons import Horizon, Orders, PlanningOptions, Prices, roll
from commonwatt.dispatch.plans import Plan
from commonwatt.dispatch.program import HorizonProgram, Surcharge
from commonwatt.dispatch.schedule import Tick
from commonwatt.dispatch.solving import Planner
from commonwatt.dispatch.thresholds import plan_batteries

MAX_CELLS = 200_000
"""Flexible members times the intervals of a horizon, in one program."""
_MEMBERS_AT_ONCE = 32


def plan_each(fleet: Fleet, prices: Prices, options: PlanningOptions, tick: Tick) -> Plan:
    """Give each member its least cost, with discomfort, against prices that it takes as given."""
    plan = Plan.blank(fleet)
    planners: dict[int, Planner] = defaultdict(lambda: Planner(options.integer_limit(fleet)))
    for horizon in roll(plan, prices, options.days_ahead, tick):
        for number, members in enumerate(_unsolved(plan, horizon)):
            planners[number].extend(plan, HorizonProgram.of(horizon, members))
    return plan


def _unsolved(plan: Plan, horizon: Horizon) -> list[IntArray]:
    """Plan the batteries that need no solver, and group the other members into programs."""
    fleet, batteries = plan.fleet, plan.fleet.batteries
    members = np.array(
        [*batteries[1:4], horizon.start, horizon.closing_value, horizon.tie_break_cost]
    )
    soc_kwh, is_convex = plan_batteries(
        *map(packed, (horizon.net, horizon.buy, horizon.sell, members))
    )
    plan.soc_kwh[horizon.span.start : horizon.span.start + horizon.kept] = soc_kwh[: horizon.kept]
    shifts: BoolArray = np.zeros(len(fleet.members), dtype=bool)
    shifts[fleet.shifters] = True
    if len(fleet.shifters):
        is_convex &= ~shifts | (horizon.sell <= horizon.buy + horizon.tie_break_cost / 1e3).all(
            axis=0
        )
        is_convex &= ~shifts | (horizon.sell >= 0).all(axis=0) | (batteries.one_way_efficiency == 1)
    plain = np.flatnonzero(shifts & is_convex)
    together = [plain[at : at + _MEMBERS_AT_ONCE] for at in range(0, len(plain), _MEMBERS_AT_ONCE)]
    # Integers are far quicker to settle for one member at a time.
    return [*together, *np.flatnonzero(~is_convex)[:, np.newaxis]]


def plan_together(
    fleet: Fleet,
    options: PlanningOptions,
    tick: Tick,
    weights: FloatArray | None = None,
    quotes: Prices | None = None,
) -> Plan:
    """Give the least sum of all bills under a pool, with discomfort.

    With `weights`, each member's own cost at the `quotes` counts that much on top.
    """
    plan, planner = Plan.blank(fleet), Planner(options.integer_limit(fleet))
    everyone = np.arange(len(fleet.members))
    for horizon in roll(plan, fleet.tariffs, options.days_ahead, tick):
        _require_small(horizon)
        surcharge: Surcharge | None = None
        if weights is not None and quotes:
            buy, sell = quotes(horizon.span)
            surcharge = weights * buy, weights * sell, weights * fleet.shift_cost
        planner.extend(plan, HorizonProgram.of(horizon, everyone, Orders.of(horizon), surcharge))
    return plan


def _require_small(horizon: Horizon) -> None:
    if horizon.net.size > MAX_CELLS:
        intervals, members = horizon.net.shape
        raise InputError(
            f"dispatch: {counted(members, 'flexible member')} times the {intervals:,} intervals "
            f"of a horizon is past the limit of {MAX_CELLS:,}. Use longer intervals or fewer "
            "days_ahead, or the dispatch individual or agents."
        )
