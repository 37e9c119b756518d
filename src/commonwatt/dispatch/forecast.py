"""Batteries that plan from past days alone, as a real controller could."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from commonwatt.core.arrays import IntArray
from commonwatt.dispatch.fleet import Fleet
from commonwatt.dispatch.plans import Plan
from commonwatt.dispatch.rules import RULES
from commonwatt.dispatch.schedule import Tick
from commonwatt.dispatch.thresholds import expected_values, react


@dataclass(frozen=True)
class ForecastOptions:
    """The options of `forecast`."""

    past_days: Annotated[
        int, Field(ge=1, le=366, description="The days that the plans are made from.")
    ] = 14


def plan_from_the_past(fleet: Fleet, options: ForecastOptions, tick: Tick) -> Plan:
    """Each midnight, find what a kWh in store will be worth. Then meet each interval as it comes.

    Every past day, with the one after it, is a scenario for the next two. Planning each and taking
    the mean worth hedges against a dull day, which one plan for the mean day does not.
    Today's prices are published, so they are known. Nothing else about the future is.
    """
    plan, starts = Plan.by_rule(fleet, RULES["self"]), fleet.day_starts
    slot, interval_at = _by_time_of_day(fleet)
    first_whole_day, days = int(slot[0] > 0), len(interval_at)
    for day in range(first_whole_day + 1, days):  # until then, the rule stands
        tick(day / days)
        past = np.arange(max(day - options.past_days, first_whole_day), day)
        seen, today = (slice(int(starts[at]), int(starts[day + 1])) for at in (past[0], day))
        net, (buy, sell) = fleet.net(seen), fleet.tariffs(seen)
        sell[:, fleet.curtailers] = np.maximum(sell[:, fleet.curtailers], 0.0)
        first, second = interval_at[past] - seen.start, interval_at[np.roll(past, -1)] - seen.start
        priced = np.hstack([np.broadcast_to(interval_at[day] - seen.start, first.shape), second])
        batteries = fleet.batteries._replace(start=plan.soc_before(today.start))
        scenarios = net[np.hstack([first, second])], buy[priced], sell[priced]
        values = expected_values(batteries, *scenarios, first.shape[1])[:, slot[today]]
        real = (each[today.start - seen.start :] for each in (net, buy, sell))
        plan.soc_kwh[today] = react(batteries, next(real), next(real), next(real), values)
    return plan.curtailing()


def _by_time_of_day(fleet: Fleet) -> tuple[IntArray, IntArray]:
    """Number each interval by the clock, and give the interval for each day and number.

    For a time that a day lacks, as at a clock change or the data's end, it is the nearest before.
    """
    axis, starts = fleet.community.axis, fleet.day_starts
    step, days = axis.step.to_numpy(), np.arange(len(starts) - 1)
    slot = ((axis.clock - axis.clock.astype("datetime64[D]")) // step).astype(np.intp)
    interval_at = np.repeat(starts[:-1, np.newaxis], -(-np.timedelta64(1, "D") // step), axis=1)
    interval_at[np.repeat(days, np.diff(starts)), slot] = np.arange(len(slot))
    return slot, np.maximum.accumulate(interval_at, axis=1)
