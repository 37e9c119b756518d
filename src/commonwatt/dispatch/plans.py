"""A schedule that was worked out in advance, and the same once a design has cleared it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from commonwatt.core.arrays import FloatArray
from commonwatt.dispatch.fleet import Fleet
from commonwatt.dispatch.schedule import Flows
from commonwatt.model.community_data import CommunityData


@dataclass(frozen=True, eq=False)
class Plan:
    """Arrays have a row an interval and a column a member of the fleet.

    What a battery takes or gives follows from its charge alone. So no plan, and no mix of plans,
    can charge and discharge at once.
    """

    fleet: Fleet
    soc_kwh: FloatArray
    """At the end of each interval."""
    shifted: FloatArray
    """Load that is moved into the interval, or as minus out of it."""
    gaps: FloatArray
    """By day, how much less its horizon might have cost. Infinite where the solver failed."""

    @classmethod
    def blank(cls, fleet: Fleet) -> Self:
        shape = len(fleet.community.times), len(fleet.members)
        return cls(fleet, np.zeros(shape), np.zeros(shape), np.zeros(len(fleet.day_starts) - 1))

    def soc_before(self, interval: int) -> FloatArray:
        return np.asarray(self.soc_kwh[interval - 1] if interval else self.fleet.batteries.start)

    def moved(self, span: slice) -> FloatArray:
        """Give what each member draws beyond its own load and generation."""
        before = self.soc_before(span.start)[np.newaxis]
        stored, one_way_efficiency = (
            np.diff(self.soc_kwh[span], 1, 0, before),
            self.fleet.batteries.one_way_efficiency,
        )
        return np.asarray(
            np.maximum(stored / one_way_efficiency, stored * one_way_efficiency)
            + self.shifted[span]
        )

    @property
    def discomfort(self) -> FloatArray:
        """By member of the fleet."""
        return np.asarray(np.maximum(self.shifted, 0.0).sum(axis=0) * self.fleet.shift_cost)

    def toward(self, other: "Plan", part: float | FloatArray) -> Self:
        """Go a part of the way to another plan, each member by its own part if there are several.

        Every limit holds along the way.
        """

        def mixed(own: FloatArray, others: FloatArray) -> FloatArray:
            return np.where(part == 1, others, own + part * (others - own))

        return replace(
            self,
            soc_kwh=mixed(self.soc_kwh, other.soc_kwh),
            shifted=mixed(self.shifted, other.shifted),
        )

    def flows(self, community: CommunityData, spans: Iterable[slice]) -> Iterator[Flows]:
        """Change each meter's net. What it both imports and exports in an interval stays."""
        fleet, members = self.fleet, self.fleet.members
        for span in spans:
            demand, supply = community.demand[span].copy(), community.supply[span].copy()
            both = np.minimum(demand[:, members], supply[:, members])
            net = fleet.net(span) + self.moved(span)
            demand[:, members] = both + np.maximum(net, 0.0)
            supply[:, members] = both + np.maximum(-net, 0.0)
            soc_kwh, shifted = self.soc_kwh[span, fleet.storers], self.shifted[span, fleet.shifters]
            yield Flows(span, demand, supply, soc_kwh=soc_kwh, shifted=shifted)


class Quotes(NamedTuple):
    """What a kWh costs and fetches, locally and from the grid together (Mello's eq. 20).

    Arrays have a row an interval and a column a member of the fleet.
    """

    buy: FloatArray
    sell: FloatArray

    def during(self, span: slice) -> tuple[FloatArray, FloatArray]:
        return self.buy[span], self.sell[span]

    def money(self, plan: Plan) -> FloatArray:
        """Give what each would pay in each interval, if its plan left the prices as they are."""
        whole = slice(0, len(self.buy))
        net = plan.fleet.net(whole) + plan.moved(whole)
        return np.asarray(net * np.where(net > 0, self.buy, self.sell))


@dataclass(frozen=True, eq=False)
class ClearedSchedule:
    """A plan, cleared under the design."""

    plan: Plan
    bills: FloatArray
    """Of every member."""
    margin: float
    quotes: Callable[[], Quotes]

    @property
    def cost(self) -> float:
        """All bills and all discomfort, less what the community keeps."""
        return float(self.bills.sum() + self.plan.discomfort.sum() - self.margin)


TryPlan = Callable[[Plan], ClearedSchedule]
