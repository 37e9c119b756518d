"""Members answer the design's prices, and its prices answer them.

Mello et al. (2023), Figure 7 and eq. 25-29. The paper names three aids to convergence and gives no
formula for them: step-length control, learning, and a last-resort stop.
"""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from commonwatt.dispatch.fleet import Fleet
from commonwatt.dispatch.horizons import PlanningOptions
from commonwatt.dispatch.least_cost import plan_each
from commonwatt.dispatch.plans import Plan, Quotes, TryPlan
from commonwatt.dispatch.schedule import Tick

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
        gain = (
            (money - real.money(best_response)).sum(axis=0)
            + plan.discomfort
            - best_response.discomfort
        )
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
