"""The dispatches that try plans under the design: members' best responses, and two stages."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from commonwatt.core.arrays import BoolArray
from commonwatt.dispatch.fleet import Fleet
from commonwatt.dispatch.horizons import PlanningOptions
from commonwatt.dispatch.least_cost import plan_each, plan_together
from commonwatt.dispatch.plans import ClearedSchedule, Plan, Quotes, TryPlan
from commonwatt.dispatch.schedule import Tick, stage

_Part = Annotated[float, Field(gt=0, le=1)]
_SHRINKING = 0.7
"""What is left of the step after a round that overshot."""


@dataclass(frozen=True)
class BestResponseOptions(PlanningOptions):
    """The options of `agents`."""

    max_rounds: Annotated[int, Field(ge=1, le=10_000, description="The last-resort stop.")] = 50
    step: Annotated[_Part, Field(description="How far plans first move toward the best.")] = 0.5
    learning: Annotated[_Part, Field(description="How far expected prices follow real ones.")] = 0.5
    tolerance: Annotated[
        float, Field(ge=0, le=1, description="The regret that counts as settled, as a fraction.")
    ] = 0.002


class Answers(NamedTuple):
    plan: Plan
    settled: bool
    history: tuple[dict[str, float], ...]


def let_agents_answer(
    fleet: Fleet, try_plan: TryPlan, options: BestResponseOptions, tick: Tick
) -> Answers:
    """Go round until the members together could gain next to nothing at the real prices.

    A shrinking step brings any plans to rest, so their change is no proof that they have settled.

    Mello et al. (2023), Figure 7 and eq. 25-29. The paper names three aids to convergence and gives
    no formula for them: step-length control, learning, and a last-resort stop.
    """
    whole = slice(0, len(fleet.community.times))
    middle = np.mean(fleet.tariffs(whole), axis=0)  # eq. 27
    expected, step = Quotes(middle, middle), options.step
    history: list[dict[str, float]] = []

    def answer(prices: Quotes) -> Plan:
        done = len(history) / options.max_rounds
        return plan_each(fleet, prices.during, options, lambda _: tick(done))  # eq. 25 and 26

    plan, before = answer(expected), expected
    while True:
        cleared = try_plan(plan)
        real = cleared.quotes()  # eq. 28
        money, best_response = real.money(plan), answer(real)
        gain = (money - real.money(best_response)).sum(axis=0)
        gain += plan.unbilled_cost - best_response.unbilled_cost
        regret = float(np.maximum(gain, 0.0).sum())
        error = float(np.abs(np.subtract(real, expected)).mean())
        history.append({"cost": cleared.cost, "regret": regret, "price_error": error, "step": step})
        settled = bool(regret <= options.tolerance * np.abs(money).sum() + 1e-9)
        if settled or len(history) == options.max_rounds:
            return Answers(plan, settled, tuple(history))
        if len(history) == 2 and np.allclose(real, before, rtol=0, atol=1e-9):
            plan = best_response  # prices did not answer the first step, so caution may be needless
            continue
        if len(history) > 1 and regret > history[-2]["regret"]:
            step *= _SHRINKING
        learnt = (
            old + options.learning * (new - old) for old, new in zip(expected, real, strict=True)
        )
        expected, before = Quotes(*learnt), real
        plan = plan.toward(answer(expected), step)


_PASSES = 3
_FIRST_WEIGHT, _WEIGHT_GROWTH = 0.5, 4.0
_FIRST_RETREAT = 0.05
_HALVINGS = 10
_FINEST_KWH = 0.005
"""A finer search would only creep up to the Wh at which a pool's price jumps."""
_NO_MONEY = 5e-8
"""Rounding, and less than what an outcome counts as a loss."""


def plan_two_stage(
    own: Plan,
    joint: ClearedSchedule,
    simple: Iterable[Plan],
    try_plan: TryPlan,
    options: PlanningOptions,
    tick: Tick,
) -> tuple[ClearedSchedule, ClearedSchedule]:
    """Give the cheapest plan found that no flexible member loses by, and the unconstrained one.

    `joint` is the unconstrained plan under a pool. The search also tries the `simple` plans, and
    every round of the agents', so that no other dispatch does better without losers.

    Mello et al. (2023), Figure 2C. The paper constrains bills at an internal price. A design's
    prices move with the plan, so here each plan is cleared under the design, and judged by the real
    bills.
    """
    guard = _Guard(own, try_plan)
    unconstrained = guard.clear(joint.plan)
    if guard.best.cost <= joint.cost + _NO_MONEY and not joint.plan.gaps.any():
        return guard.best, unconstrained
    failed = _weigh_losers(guard, unconstrained, options, stage(tick, 0.0, 0.4))
    of_agents = BestResponseOptions(options.days_ahead, options.max_integers)
    answers = let_agents_answer(own.fleet, guard.clear, of_agents, stage(tick, 0.4, 1.0))
    for plan in chain([answers.plan], simple):
        guard.retreat(guard.clear(plan))
    if failed.cost < guard.best.cost:
        guard.advance_toward(failed.plan)
    return guard.best, unconstrained


def _weigh_losers(
    guard: "_Guard", latest: ClearedSchedule, options: PlanningOptions, tick: Tick
) -> ClearedSchedule:
    """Price each loser's cost into the program, more each time. Give the last plan with losers."""
    fleet, failed = latest.plan.fleet, latest
    weights = np.zeros(len(fleet.members))
    guard.retreat(latest)
    for done in range(_PASSES):
        if not (losers := guard.losers(latest)).any():
            break
        weights[losers] = np.maximum(_WEIGHT_GROWTH * weights[losers], _FIRST_WEIGHT)
        overall = stage(tick, done / _PASSES, (done + 1) / _PASSES)
        failed, quotes = latest, latest.quotes().during
        latest = guard.clear(plan_together(fleet, options, overall, weights, quotes))
        guard.retreat(latest)
    return latest if guard.losers(latest).any() else failed


class _Guard:
    """Holds plans against each member's own, and keeps the cheapest by which nobody loses."""

    def __init__(self, own: Plan, try_plan: TryPlan) -> None:
        fleet, whole = own.fleet, slice(0, len(own.soc_kwh))
        flows, (buy, sell) = next(own.flows(fleet.community, [whole])), fleet.tariffs(whole)
        money = flows.demand[:, fleet.members] * buy - flows.supply[:, fleet.members] * sell
        self._own, self._try_plan, self._alone = own, try_plan, money.sum(axis=0)
        self.best = try_plan(own)

    def clear(self, plan: Plan) -> ClearedSchedule:
        cleared = self._try_plan(plan)
        if cleared.cost < self.best.cost and not self.losers(cleared).any():
            self.best = cleared
        return cleared

    def losers(self, cleared: ClearedSchedule) -> BoolArray:
        """Mark who has left its own plan and pays more, with its unbilled cost or without."""
        plan, own = cleared.plan, self._own
        more = cleared.bills[own.fleet.members] - self._alone
        more += np.maximum(plan.unbilled_cost - own.unbilled_cost, 0.0)
        has_left = (plan.soc_kwh != own.soc_kwh) | (plan.shifted != own.shifted)
        has_left |= plan.curtailed != own.curtailed
        return np.asarray((more > _NO_MONEY) & has_left.any(axis=0))

    def retreat(self, cleared: ClearedSchedule) -> None:
        """Send whoever loses back toward its own plan, further each time, while that may pay."""
        part = np.full(len(self._alone), _FIRST_RETREAT)
        while cleared.cost < self.best.cost and (losers := self.losers(cleared)).any():
            cleared = self.clear(cleared.plan.toward(self._own, part * losers))
            part[losers] = np.minimum(1.5 * part[losers], 1.0)

    def advance_toward(self, other: Plan) -> None:
        """Bisect the way to a cheaper plan for the last point at which nobody loses."""
        safe, low, high = self.best.plan, 0.0, 1.0
        whole = slice(0, len(safe.soc_kwh))
        apart_kwh = np.abs(safe.moved(whole) - other.moved(whole)).max()
        for _ in range(_HALVINGS):
            if (high - low) * apart_kwh < _FINEST_KWH:
                return
            if self.losers(self.clear(safe.toward(other, middle := (low + high) / 2))).any():
                high = middle
            else:
                low = middle
