"""The members' batteries and flexible load, as the arrays that a dispatch works on."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple, Self

import numpy as np

from commonwatt.core.arrays import FloatArray, IntArray, order_by_name
from commonwatt.model.community_data import CommunityData
from commonwatt.model.stored import member_totals, row_blocks

_BLOCK_CELLS = 1 << 18


class Batteries(NamedTuple):
    """A value for each of some members. Who has no battery has a capacity of zero."""

    owners: IntArray
    capacity: FloatArray
    step_kwh: FloatArray
    """The most that goes in or out in one interval."""
    one_way_efficiency: FloatArray
    """The efficiency of charging, and that of discharging."""
    start: FloatArray
    wear_cost: FloatArray
    """Of each kWh that goes out."""

    @classmethod
    def of(cls, community: CommunityData, owners: IntArray | None = None) -> Self:
        """By default, those of the members that have one."""
        traits = community.traits
        owners = np.flatnonzero(traits["battery_kwh"]) if owners is None else owners
        return cls(
            owners,
            traits["battery_kwh"][owners],
            traits["battery_kw"][owners] * community.interval_hours,
            np.sqrt(traits["battery_efficiency"][owners]),
            traits["battery_start_kwh"][owners],
            traits["battery_wear_cost"][owners],
        )


@dataclass(frozen=True, eq=False)
class Fleet:
    """The flexible members. They are in the order of their names, so no other order matters."""

    community: CommunityData

    @cached_property
    def by_name(self) -> IntArray:
        """The positions of all members."""
        return order_by_name(self.community.names)

    @cached_property
    def members(self) -> IntArray:
        return self.by_name[self.community.is_flexible[self.by_name]]

    @cached_property
    def fixed_traders(self) -> tuple[IntArray, IntArray]:
        """Who ever has demand that no device changes, and who has such supply."""
        community = self.community
        demand, supply = member_totals(community.demand) > 0, member_totals(community.supply) > 0
        blocks = zip(row_blocks(community.demand), row_blocks(community.supply), strict=True)
        both = (np.minimum(*(kwh[:, self.members] for kwh in pair)).any(axis=0) for pair in blocks)
        demand[self.members] = supply[self.members] = reduce(np.logical_or, both)
        return self.by_name[demand[self.by_name]], self.by_name[supply[self.by_name]]

    @cached_property
    def batteries(self) -> Batteries:
        return Batteries.of(self.community, self.members)

    @cached_property
    def shift_cost(self) -> FloatArray:
        return np.asarray(self.community.traits["shift_cost"][self.members])

    @cached_property
    def shifters(self) -> IntArray:
        """The place in the fleet of each column of `Community.shiftable`."""
        return self._places("shift_share")

    @cached_property
    def storers(self) -> IntArray:
        """The place in the fleet of each battery, in the community's order."""
        return self._places("battery_kwh")

    @cached_property
    def curtailers(self) -> IntArray:
        """The place in the fleet of each member who may curtail, in the community's order."""
        return self._places("may_curtail")

    def spans(self) -> list[slice]:
        """Cut the period into blocks that keep the memory small."""
        count, size = len(self.community.times), max(_BLOCK_CELLS // len(self.community.names), 1)
        return [slice(at, min(at + size, count)) for at in range(0, count, size)]

    @cached_property
    def day_starts(self) -> IntArray:
        """The first interval of each calendar day, and then the number of intervals."""
        days = np.maximum.accumulate(self.community.axis.clock.astype("datetime64[D]"))
        return np.flatnonzero(np.concatenate([[True], days[1:] != days[:-1], [True]]))

    def net(self, span: slice) -> FloatArray:
        """Give demand less supply, before anything is moved."""
        demand, supply = self.community.demand[span], self.community.supply[span]
        return demand.take(self.members, axis=1) - supply.take(self.members, axis=1)

    def tariffs(self, span: slice) -> tuple[FloatArray, FloatArray]:
        """Give the buy and the sell price, by interval and member of the fleet."""
        shape = span.stop - span.start, len(self.community.names)
        buy, sell = (
            np.broadcast_to(price.during(span), shape)[:, self.members]
            for price in (self.community.buy, self.community.sell)
        )
        return buy, sell

    def _places(self, trait: str) -> IntArray:
        values = self.community.traits[trait]
        places = np.flatnonzero(values[self.members])
        return places[np.argsort(self.members[places])]
