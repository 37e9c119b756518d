"""What a Community holds. Everything below the public functions works on this."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Self
from warnings import warn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from commonwatt.core.arrays import BoolArray, FloatArray, read_only
from commonwatt.core.errors import InputWarning, listing
from commonwatt.core.options import Option
from commonwatt.core.time_axis import Moment, TimeAxis, show_step
from commonwatt.grid.lines import LinesInput, ZonesInput, zones_and_network
from commonwatt.grid.network import Network
from commonwatt.model.gaps import TREATMENTS, GapRule, Positions, by_member, united, within
from commonwatt.model.members import Membership, as_arrays, with_declared_columns
from commonwatt.model.partnerships import Partnerships
from commonwatt.model.sharing import Sharing
from commonwatt.model.stored import cut_to
from commonwatt.model.tariffs import OwnLimits, Price, PriceTables


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CommunityData:
    """Checked by the Community that made it. Fields that it shares with that mean the same."""

    name: str
    currency: str
    axis: TimeAxis
    names: tuple[str, ...]
    labels: pd.Index
    """The members as the user gave them, who need not be text."""
    members: pd.DataFrame
    membership: Membership
    demand: FloatArray
    supply: FloatArray
    shiftable: FloatArray
    """The kWh of load that may be moved, with a column for each member with a `shift_share`."""
    is_prosumer: BoolArray
    buy: Price
    sell: Price
    fee: Price
    own_limits: OwnLimits
    network: Network | None
    partnerships: Partnerships | None
    sharing: Sharing
    gap_rule: GapRule
    missing: Positions
    estimated: Positions
    steady_notes: tuple[str, ...]
    """The notes that do not depend on the period."""
    warnings: tuple[str, ...]
    """Those of the notes that were also warnings."""
    synthetic: bool = False
    sources: Mapping[str, str] = field(default_factory=dict)

    @property
    def times(self) -> pd.DatetimeIndex:
        return self.axis.starts

    @property
    def interval_hours(self) -> float:
        return self.axis.hours

    @property
    def traits(self) -> Mapping[str, NDArray[Any]]:
        return MappingProxyType(self._arrays)

    @cached_property
    def _arrays(self) -> dict[str, NDArray[Any]]:
        return as_arrays(self.members)

    @property
    def is_flexible(self) -> BoolArray:
        devices = ("battery_kwh", "shift_share", "may_curtail")
        return np.asarray(np.any([self.traits[name] for name in devices], axis=0))

    @property
    def notes(self) -> tuple[str, ...]:
        of_lines = self.network.notes if self.network else ()
        return tuple(dict.fromkeys((*self.steady_notes, *of_lines, *self._period_notes())))

    def between(self, start: Moment | None, end: Moment | None) -> Self:
        span = self.axis.span(start, end)
        return replace(
            self,
            axis=TimeAxis(self.axis.starts[span], self.axis.step),
            demand=cut_to(self.demand, span),
            supply=cut_to(self.supply, span),
            shiftable=self.shiftable[span],
            membership=self.membership.cut_to(span),
            buy=self.buy.cut_to(span),
            sell=self.sell.cut_to(span),
            fee=self.fee.cut_to(span),
            own_limits=self.own_limits.cut_to(span),
            sharing=self.sharing.during(span),
            missing=within(self.missing, span),
            estimated=within(self.estimated, span),
        )

    def zoned(
        self, lines: LinesInput | None, zones: ZonesInput | None, grid_zone: str | None
    ) -> Self:
        """Lay other lines. `zones` add to the members' own."""
        members, network = zones_and_network(self.members, self.names, lines, zones, grid_zone)
        return replace(self, members=members, network=network)

    def with_bids(self, table: object) -> Self:
        """Take the members' own limit prices from the option `bids`."""
        prices = PriceTables(self.axis, self.names, self.axis.starts.tz)
        limits = OwnLimits.from_table(table, prices)
        warnings = list(limits.warnings(self.names, self.currency))[:1]
        for warning in warnings:
            warn(warning, InputWarning, stacklevel=4)
        notes = (*self.steady_notes, *warnings, *prices.notes)
        return replace(self, own_limits=limits, steady_notes=notes)

    def with_columns(self, declared: Mapping[str, Option]) -> Self:
        """Check the custom columns that a mechanism declares, and fill in their defaults."""
        members, notes = with_declared_columns(self.members, declared)
        return replace(self, members=members, steady_notes=(*self.steady_notes, *notes))

    def with_gaps(self, marks: Mapping[str, BoolArray]) -> Self:
        """Count intervals as missing although a part of their energy is known and was kept."""
        if not marks:
            return self
        membership, first, stop = self.membership, self.membership.first, self.membership.stop
        more = {self.names.index(name): np.flatnonzero(marked) for name, marked in marks.items()}
        more = {at: found[(found >= first[at]) & (found < stop[at])] for at, found in more.items()}
        missing = within(united(self.missing, more), slice(0, len(self.axis)))
        if self.gap_rule == "exclude":
            membership = membership.without(missing, len(self.axis))
        return replace(self, missing=missing, membership=membership)

    def with_own_use(self, own_use: Mapping[str, FloatArray]) -> Self:
        """Let load shift that was netted against generation before the community was made."""
        shares, shiftable = self.traits["shift_share"], self.shiftable.copy()
        for column, member in enumerate(np.flatnonzero(shares)):
            shiftable[:, column] += shares[member] * own_use.get(self.names[member], 0.0)
        return replace(self, shiftable=read_only(shiftable))

    def _period_notes(self) -> list[str]:
        axis, names, notes = self.axis, self.names, []
        if len(axis) == 1:
            length = "an hour" if axis.hours == 1 else show_step(axis.step)
            notes.append(f"There is only one interval, which is taken to last {length}.")
        if self.missing:
            notes.append(
                f"Gaps {TREATMENTS[self.gap_rule]}: {by_member(self.missing, names, axis)}."
            )
        if self.estimated:
            notes.append(
                "The grid operator's estimates are used as given: "
                f"{by_member(self.estimated, names, axis)}."
            )
        part_time = np.flatnonzero(self.membership.stop - self.membership.first < len(axis))
        if len(part_time):
            notes.append(
                "Not in the community for the whole period: "
                f"{listing([names[i] for i in part_time])}. Outside its membership a member does "
                "not trade, its readings are billed at its own tariff, and an interval without a "
                "reading counts as nothing."
            )
        return notes
