"""A schedule that was worked out in advance, and the same once a design has cleared it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from commonwatt.core.arrays import FloatArray
from commonwatt.dispatch.fleet import Fleet
from commonwatt.dispatch.schedule import Flows, Rule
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
    curtailed: FloatArray
    gaps: FloatArray
    """By day, how much less its horizon might have cost. Infinite where the solver failed."""
    notes: tuple[str, ...] = ()

    @classmethod
    def blank(cls, fleet: Fleet) -> Self:
        shape = len(fleet.community.times), len(fleet.members)
        gaps = np.zeros(len(fleet.day_starts) - 1)
        return cls(fleet, np.zeros(shape), np.zeros(shape), np.zeros(shape), gaps)

    @classmethod
    def by_rule(cls, fleet: Fleet, rule: Rule) -> Self:
        """Write down what a rule does, so that it can be held against other plans."""
        plan = cls.blank(fleet)
        for flows in rule(fleet.community, fleet.spans()):
            plan.soc_kwh[flows.span, fleet.storers] = flows.soc_kwh
            if flows.curtailed is not None:
                plan.curtailed[flows.span, fleet.curtailers] = flows.curtailed
        return plan

    def soc_before(self, interval: int) -> FloatArray:
        return np.asarray(self.soc_kwh[interval - 1] if interval else self.fleet.batteries.start)

    def moved(self, span: slice) -> FloatArray:
        """Give what each member draws beyond its own load and generation."""
        stored, one_way_efficiency = self._stored(span), self.fleet.batteries.one_way_efficiency
        moved = np.maximum(stored / one_way_efficiency, stored * one_way_efficiency)
        if len(self.fleet.shifters) or len(self.fleet.curtailers):
            moved += self.shifted[span] + self.curtailed[span]
        return np.asarray(moved)

    def _stored(self, span: slice) -> FloatArray:
        return np.diff(self.soc_kwh[span], 1, 0, self.soc_before(span.start)[np.newaxis])

    @property
    def unbilled_cost(self) -> FloatArray:
        """Discomfort and the battery's wear, by member of the fleet."""
        fleet, batteries = self.fleet, self.fleet.batteries
        cost = np.zeros(len(fleet.members))
        for span in fleet.spans() if len(fleet.shifters) or batteries.wear_cost.any() else ():
            given = np.maximum(-self._stored(span), 0.0).sum(axis=0) * batteries.one_way_efficiency
            cost += given * batteries.wear_cost
            cost += np.maximum(self.shifted[span], 0.0).sum(axis=0) * fleet.shift_cost
        return cost

    @property
    def cost_alone(self) -> FloatArray:
        """Each member's unbilled cost, and what the net of its meter costs without a market."""
        cost = self.unbilled_cost
        for span in self.fleet.spans():
            net, (buy, sell) = self.fleet.net(span) + self.moved(span), self.fleet.tariffs(span)
            cost += (net * np.where(net > 0, buy, sell)).sum(axis=0)
        return cost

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
            curtailed=mixed(self.curtailed, other.curtailed),
        )

    def curtailing(self) -> Self:
        """Let those who may curtail switch off just what they would export at a negative price."""
        fleet, plan = self.fleet, replace(self, curtailed=np.zeros(self.curtailed.shape))
        for span in fleet.spans() if len(fleet.curtailers) else ():
            net, sell = fleet.net(span), fleet.tariffs(span)[1]
            surplus = np.maximum(-np.maximum(net, net + plan.moved(span)), 0.0)
            plan.curtailed[span, fleet.curtailers] = (surplus * (sell < 0))[:, fleet.curtailers]
        return plan

    def flows(self, community: CommunityData, spans: Iterable[slice]) -> Iterator[Flows]:
        """Change each meter's net. What it both imports and exports in an interval stays."""
        fleet, members = self.fleet, self.fleet.members
        for span in spans:
            demand, supply = community.demand[span].copy(), community.supply[span].copy()
            both = np.minimum(demand[:, members], supply[:, members])
            net = fleet.net(span) + self.moved(span)
            demand[:, members] = both + np.maximum(net, 0.0)
            supply[:, members] = both + np.maximum(-net, 0.0)
            yield Flows(
                span,
                demand,
                supply,
                soc_kwh=self.soc_kwh[span, fleet.storers],
                shifted=self.shifted[span, fleet.shifters],
                curtailed=self.curtailed[span, fleet.curtailers],
            )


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
        """All bills, discomfort and wear, less what the community keeps."""
        return float(self.bills.sum() + self.plan.unbilled_cost.sum() - self.margin)


TryPlan = Callable[[Plan], ClearedSchedule]
