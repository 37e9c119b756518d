"""The rolling horizon: plan a day together with the next, keep the day, and move on."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field

from commonwatt.core.arrays import FloatArray, IntArray
from commonwatt.dispatch.fleet import Fleet
from commonwatt.dispatch.plans import Plan
from commonwatt.dispatch.schedule import Tick, taking_part
from commonwatt.dispatch.thresholds import closing_value, tie_break_cost

Prices = Callable[[slice], tuple[FloatArray, FloatArray]]
"""Gives what the fleet's members pay and get for a kWh in some intervals."""


@dataclass(frozen=True)
class PlanningOptions:
    """The options of every dispatch that plans."""

    days_ahead: Annotated[
        int, Field(ge=1, le=30, description="Days that are planned beyond the one that is kept.")
    ] = 1
    max_integers: Annotated[
        int | None, Field(ge=0, le=100_000, description="The most integer variables in a horizon.")
    ] = None

    def integer_limit(self, fleet: Fleet) -> int:
        """By default, more in each horizon when there are few horizons."""
        horizons = max(len(fleet.day_starts) - 1 - self.days_ahead, 1)
        return max(40, 200 // horizons) if self.max_integers is None else self.max_integers


@dataclass(frozen=True, eq=False)
class Horizon:
    """Whole days. Arrays have a row an interval and a column a member of the fleet."""

    fleet: Fleet
    day: int
    """The position of its first day in the whole period."""
    span: slice
    day_starts: IntArray
    """Its days' first rows."""
    kept: int
    """How many rows become part of the plan."""
    start: FloatArray
    """The charge before its first interval."""
    net: FloatArray
    buy: FloatArray
    sell: FloatArray

    @cached_property
    def day_of_row(self) -> IntArray:
        return np.searchsorted(self.day_starts, np.arange(len(self.net)), side="right") - 1

    @cached_property
    def shift_range(self) -> tuple[FloatArray, FloatArray]:
        """The most load that may leave each interval, and the most that may enter it."""
        community, shiftable = self.fleet.community, np.zeros(self.net.shape)
        shiftable[:, self.fleet.shifters] = community.shiftable[self.span]
        step = community.traits["shift_kw"][self.fleet.members] * community.interval_hours
        down = np.minimum(shiftable, step)
        return down, np.minimum(np.add.reduceat(down, self.day_starts)[self.day_of_row], step)

    @cached_property
    def tie_break_cost(self) -> FloatArray:
        return tie_break_cost(self.buy, self.sell)

    @cached_property
    def closing_value(self) -> FloatArray:
        """By member, the worth of a kWh that is in store at the end. After the data's, nothing."""
        if self.span.stop == len(self.fleet.community.times):
            return np.zeros(len(self.start))
        return closing_value(self.fleet.batteries, self.buy, self.sell)


def roll(plan: Plan, prices: Prices, days_ahead: int, tick: Tick) -> Iterator[Horizon]:
    """Yield each horizon, once the caller has put the kept rows of the last one into the plan."""
    fleet, starts = plan.fleet, plan.fleet.day_starts
    days = len(starts) - 1
    for day in range(max(days - days_ahead, 1)):
        tick(day / days)
        end = min(day + 1 + days_ahead, days)
        span = slice(int(starts[day]), int(starts[end]))
        kept = int(starts[end if end == days else day + 1]) - span.start
        own_starts, start = starts[day:end] - span.start, plan.soc_before(span.start)
        yield Horizon(fleet, day, span, own_starts, kept, start, fleet.net(span), *prices(span))


class Side(NamedTuple):
    """A row an interval, and a column a tariff."""

    kwh: FloatArray
    limit: FloatArray


class Orders(NamedTuple):
    """Arrays have a row an interval."""

    bids: Side
    asks: Side
    bid: FloatArray
    """With a column a member of the fleet, like the rest."""
    ask: FloatArray
    buys: FloatArray
    """The fraction of its demand that may go on the market."""
    sells: FloatArray
    one_meter: bool
    """Whether it costs the same as if all were behind one meter."""

    @classmethod
    def of(cls, horizon: Horizon) -> Self:
        fleet, community, span = horizon.fleet, horizon.fleet.community, horizon.span
        demand, supply = community.demand[span].copy(), community.supply[span].copy()
        both = np.minimum(demand[:, fleet.members], supply[:, fleet.members])
        demand[:, fleet.members] = supply[:, fleet.members] = both
        fee = community.fee.during(span)
        limits = community.buy.during(span) - fee, community.sell.during(span)
        bid, ask, buys, sells = (
            np.broadcast_to(each, demand.shape)
            for each in (*limits, *taking_part(community, community.membership.during(span)))
        )
        buyers, sellers = fleet.fixed_traders
        bids = _by_tariff((demand * buys)[:, buyers], bid[:, buyers])
        asks = _by_tariff((supply * sells)[:, sellers], ask[:, sellers])
        one_tariff = all((each == each[:, :1]).all() for each in (bid, ask)) and (bid >= ask).all()
        one_meter = bool(one_tariff and not fee.any() and (buys * sells == 1).all())
        own = (each[:, fleet.members] for each in (bid, ask, buys, sells))
        return cls(bids, asks, next(own), next(own), next(own), next(own), one_meter)


def _by_tariff(kwh: FloatArray, limit: FloatArray) -> Side:
    tariffs: dict[bytes, list[int]] = {}
    for member, prices in enumerate(limit.T):
        tariffs.setdefault(prices.tobytes(), []).append(member)
    merged = np.array([kwh[:, members].sum(axis=1) for members in tariffs.values()])
    firsts = np.array([members[0] for members in tariffs.values()], dtype=np.intp)
    return Side(merged.reshape(len(firsts), len(kwh)).T, limit[:, firsts])
