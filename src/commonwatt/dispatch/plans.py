"""A schedule that was worked out in advance."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from commonwatt.dispatch.devices import Fleet
from commonwatt.dispatch.flows import Flows
from commonwatt.model.arrays import FloatArray
from commonwatt.model.community import Community


@dataclass(frozen=True, eq=False)
class Plan:
    """Arrays have a row an interval and a column a member of the fleet.

    What a battery takes or gives follows from its charge alone. So no plan, and no mix of plans,
    can charge and discharge at once.
    """

    fleet: Fleet
    charge: FloatArray
    """At the end of each interval."""
    shifted: FloatArray
    """Load that is moved into the interval, or as minus out of it."""
    gaps: FloatArray
    """By day, how much less its horizon might have cost. Infinite where the solver failed."""

    @classmethod
    def blank(cls, fleet: Fleet) -> Self:
        shape = len(fleet.community.times), len(fleet.members)
        return cls(fleet, np.zeros(shape), np.zeros(shape), np.zeros(len(fleet.day_starts) - 1))

    def charge_before(self, interval: int) -> FloatArray:
        return np.asarray(self.charge[interval - 1] if interval else self.fleet.batteries.start)

    def moved(self, span: slice) -> FloatArray:
        """Give what each member draws beyond its own load and generation."""
        before = self.charge_before(span.start)[np.newaxis]
        stored, one_way = np.diff(self.charge[span], 1, 0, before), self.fleet.batteries.one_way
        return np.asarray(np.maximum(stored / one_way, stored * one_way) + self.shifted[span])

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
            charge=mixed(self.charge, other.charge),
            shifted=mixed(self.shifted, other.shifted),
        )

    def flows(self, community: Community, spans: Iterable[slice]) -> Iterator[Flows]:
        """Change each meter's net. What it both imports and exports in an interval stays."""
        fleet, members = self.fleet, self.fleet.members
        for span in spans:
            demand, supply = community.demand[span].copy(), community.supply[span].copy()
            both = np.minimum(demand[:, members], supply[:, members])
            net = fleet.net(span) + self.moved(span)
            demand[:, members] = both + np.maximum(net, 0.0)
            supply[:, members] = both + np.maximum(-net, 0.0)
            charge, shifted = self.charge[span, fleet.storers], self.shifted[span, fleet.shifters]
            yield Flows(span, demand, supply, charge=charge, shifted=shifted)
