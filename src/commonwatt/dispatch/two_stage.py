"""The community's least cost, with nobody worse off than on its own.

Mello et al. (2023), Figure 2C. The paper constrains bills at an internal price. A design's prices
move with the plan, so here each plan is cleared under the design, and judged by the real bills.
"""

from dataclasses import dataclass
from functools import partial
from operator import attrgetter

import numpy as np

from commonwatt.core.arrays import BoolArray
from commonwatt.dispatch.horizons import PlanningOptions
from commonwatt.dispatch.least_cost import plan_together
from commonwatt.dispatch.plans import ClearedSchedule, Plan, TryPlan
from commonwatt.dispatch.schedule import Tick, stage

_PASSES = 3
_FIRST_WEIGHT, _WEIGHT_GROWTH = 0.5, 4.0
_FIRST_RETREAT = 0.05
_HALVINGS = 10
_NO_MONEY = 5e-8
"""Rounding, and less than what an outcome counts as a loss."""
_cheaper = partial(min, key=attrgetter("cost"))


def plan_two_stage(
    own: Plan, joint: Plan, try_plan: TryPlan, options: PlanningOptions, tick: Tick
) -> tuple[ClearedSchedule, ClearedSchedule]:
    """Give the cheapest plan found that no flexible member loses by, and the unconstrained one.

    The constraint of each that loses is priced into the program, with a weight that grows.
    """
    guard = _Guard(own, try_plan)
    unconstrained = latest = try_plan(joint)
    best, failed = _cheaper(guard.without_losers(latest), try_plan(own)), latest
    weights = np.zeros(len(own.fleet.members))
    for done in range(_PASSES):
        if not (losers := guard.losers(latest)).any():
            break
        weights[losers] = np.maximum(_WEIGHT_GROWTH * weights[losers], _FIRST_WEIGHT)
        overall = stage(tick, done / _PASSES, (done + 1) / _PASSES)
        failed, quotes = latest, latest.quotes().during
        latest = try_plan(plan_together(own.fleet, options, overall, weights, quotes))
        best = _cheaper(best, guard.without_losers(latest))
    if guard.losers(failed).any():
        best = guard.as_far_toward(best, failed.plan)
    return best, unconstrained


@dataclass(eq=False)
class _Guard:
    """Holds plans against the first stage: each member's own plan, without a market."""

    own: Plan
    try_plan: TryPlan

    def __post_init__(self) -> None:
        fleet, whole = self.own.fleet, slice(0, len(self.own.soc_kwh))
        flows, (buy, sell) = next(self.own.flows(fleet.community, [whole])), fleet.tariffs(whole)
        money = flows.demand[:, fleet.members] * buy - flows.supply[:, fleet.members] * sell
        self._alone = money.sum(axis=0)

    def losers(self, cleared: ClearedSchedule) -> BoolArray:
        """Mark who pays more, with its discomfort or without, and has left its own plan."""
        plan, own = cleared.plan, self.own
        more = cleared.bills[own.fleet.members] - self._alone
        more += np.maximum(plan.discomfort - own.discomfort, 0.0)
        has_left = ((plan.soc_kwh != own.soc_kwh) | (plan.shifted != own.shifted)).any(axis=0)
        return np.asarray((more > _NO_MONEY) & has_left)

    def without_losers(self, cleared: ClearedSchedule) -> ClearedSchedule:
        """Send whoever loses back toward its own plan, further each time, until nobody does."""
        part = np.full(len(self._alone), _FIRST_RETREAT)
        while (losers := self.losers(cleared)).any():
            cleared = self.try_plan(cleared.plan.toward(self.own, part * losers))
            part[losers] = np.minimum(1.5 * part[losers], 1.0)
        return cleared

    def as_far_toward(self, safe: ClearedSchedule, other: Plan) -> ClearedSchedule:
        """Bisect the way to a cheaper plan for the last point at which nobody loses."""
        best, low, high = safe, 0.0, 1.0
        for _ in range(_HALVINGS):
            cleared = self.try_plan(safe.plan.toward(other, middle := (low + high) / 2))
            if self.losers(cleared).any():
                high = middle
            else:
                best, low = _cheaper(best, cleared), middle
        return best
