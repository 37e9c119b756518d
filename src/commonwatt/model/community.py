"""A community's checked meter data, tariffs and members."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import tzinfo
from types import MappingProxyType
from typing import Any, Self
from warnings import warn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from commonwatt.core.arrays import BoolArray, FloatArray, read_only
from commonwatt.core.errors import InputError, InputWarning, counted, listing
from commonwatt.core.tables import location_of, member_names, require_table
from commonwatt.core.time_axis import (
    Moment,
    TimeAxis,
    find_zone,
    in_time_order,
    regular_axis,
    show_step,
)
from commonwatt.grid.lines import LinesInput, ZonesInput, zone_attributes
from commonwatt.grid.network import Network
from commonwatt.model.energy import EnergyTables, Metered
from commonwatt.model.gaps import (
    TREATMENTS,
    GapRule,
    Positions,
    by_member,
    check_rule,
    marked_estimates,
    united,
    within,
)
from commonwatt.model.members import (
    Membership,
    members_table,
    shared_batteries,
    shared_battery_note,
)
from commonwatt.model.partnerships import ONLY_P2P, Partnerships, partnerships_of
from commonwatt.model.sharing import Sharing, SharingTables
from commonwatt.model.stored import StoredKwh, cut_to
from commonwatt.model.tariffs import OwnLimits, Price, PriceInput, PriceTables, unit_warning


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Community:
    """Members, their demand and supply in every interval, and their tariffs.

    It is checked when made, copies what it is given, and never changes.

    Args:
        load: kWh per interval, with a DatetimeIndex of interval starts and a column a member.
        generation: The same for generation. It may omit members.
        buy_price: What members pay their retailers, in currency per kWh: a number, a Series by
            member or by time, a DataFrame, or a dict of a number or a Series for each member.
        sell_price: What members get for a kWh fed into the grid, in the same forms.
        local_fee: What a buyer pays on each local kWh to someone outside, in the same forms.
        bid_price: For auctions with `bids="own"`, the most that members pay a neighbour for a
            kWh, in the same forms. It may omit members, which then bid their tariff.
        ask_price: The least that they take from one.
        members: A row a member, with columns such as `joined`, `left` and `buys_locally`.
        name: The title of reports.
        currency: The unit of all money.
        timezone: An IANA name. Naive stamps are read as its wall clock; others are moved to it.
        netting: Whether a member's generation first covers its own load. Turn it off when the
            two tables are a meter's import and export registers.
        gaps: What to do where a member has no reading: "refuse", "zero", "interpolate", or
            "exclude", which keeps that member out of the market in those intervals.
        estimated: True where a reading is the grid operator's estimate, in the shape of `load`.
            It may omit members. Estimates are used like other readings, and counted.
        shares: For sharing keys, each member's fraction of the supply, with a row an interval.
        allocated: For the key `given`, the kWh that the grid operator allocated to each buyer.
        allocated_sales: The kWh that it credited to each seller. By default, pro rata.
        lines: Each as (from, to, limit_kw), or a DataFrame of those columns. They must join the
            zones as a tree.
        zones: Each zone's members, unless `members` has a column `zone`.
        grid_zone: Where the public grid connects. By default, where the first line starts.
        notes: Sentences about the data, which every outcome repeats.
    """

    name: str
    currency: str
    demand: FloatArray
    """kWh that each member needs from outside its home: intervals x members, read-only.

    Of a community `on_disk`, take a slice of intervals at a time."""
    supply: FloatArray
    """kWh that each member has to spare."""
    synthetic: bool
    """Whether its readings were generated. Every statement then says so."""
    names: tuple[str, ...]
    """The members' names as text, in the order of every array's columns."""
    is_prosumer: BoolArray
    """By member, whether it has any generation."""
    sources: Mapping[str, str]
    """The SHA-256 of each file that it was read from."""
    _traits: Mapping[str, NDArray[Any]]
    _axis: TimeAxis
    _labels: pd.Index
    """The members as the user gave them, who need not be text."""
    _shiftable: FloatArray
    """The kWh of load that may be moved, with a column for each member with a `shift_share`."""
    _warnings: tuple[str, ...]
    """Those of the notes that were also warnings."""
    _membership: Membership
    _buy: Price
    _sell: Price
    _fee: Price
    _own_limits: OwnLimits
    _network: Network | None
    _partnerships: Partnerships | None
    _sharing: Sharing
    _gap_rule: GapRule
    _missing: Positions
    _estimated: Positions
    _members: pd.DataFrame
    _steady_notes: tuple[str, ...]
    """The notes that do not depend on the period."""

    def __init__(
        self,
        load: pd.DataFrame,
        generation: pd.DataFrame | None = None,
        *,
        buy_price: PriceInput,
        sell_price: PriceInput,
        local_fee: PriceInput = 0.0,
        bid_price: "PriceInput | None" = None,
        ask_price: "PriceInput | None" = None,
        members: pd.DataFrame | None = None,
        name: str = "Energy community",
        currency: str = "EUR",
        timezone: str | tzinfo | None = None,
        netting: bool = True,
        gaps: GapRule = "refuse",
        estimated: pd.DataFrame | None = None,
        shares: pd.DataFrame | None = None,
        allocated: pd.DataFrame | None = None,
        allocated_sales: pd.DataFrame | None = None,
        lines: LinesInput | None = None,
        zones: ZonesInput | None = None,
        grid_zone: str | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        for argument, value, kind, example in (
            ("name", name, str, "Elm Street"),
            ("currency", currency, str, "EUR"),
            ("netting", netting, bool | np.bool_, True),
        ):
            if not isinstance(value, kind):
                raise InputError(f"{argument} is {value!r}. Give something like {example!r}.")
        check_rule(gaps)
        zone = find_zone(timezone)
        on_disk = load if isinstance(load, Metered) else None
        load = on_disk.outline if on_disk else load
        location = location_of(load, "load")
        load = in_time_order(require_table(load, location), location, zone)
        if load.columns.empty:
            raise InputError(f"{location}: there are no members. Give a column for each.")
        shared = shared_batteries(members, member_names(load.columns, location))
        if shared:
            load = load.assign(**dict.fromkeys(shared, 0.0))
        names = member_names(load.columns, location)
        labels = load.columns.to_flat_index().rename("member")
        axis = regular_axis(pd.DatetimeIndex(load.index), location, span_gaps=gaps != "refuse")
        table = members_table(members, names, axis).set_axis(labels)
        zoned = zone_attributes(table, names, lines, zones, grid_zone)
        partnerships = partnerships_of(zoned["_traits"], names, location_of(members, "members"))
        membership = Membership.from_table(table, axis)

        if isinstance(generation, pd.DataFrame) and generation.columns.empty:
            generation = None
        if generation is not None:
            location = location_of(generation, "generation")
            generation = in_time_order(require_table(generation, location), location, zone)
        metered = on_disk or EnergyTables(axis, names, membership, gaps).metered(
            load, generation, netting, zoned["_traits"]["shift_share"]
        )
        missing = metered.missing
        if missing and gaps == "exclude":
            membership = membership.without(missing, len(axis))
        keys = SharingTables(axis, names, zone)

        prices = PriceTables(axis, names, zone)
        buy = prices.to_price(buy_price, "buy_price")
        sell = prices.to_price(sell_price, "sell_price")
        fee = prices.to_price(local_fee, "local_fee")
        warnings = [
            warning
            for what, price in (("buy price", buy), ("sell price", sell), ("local fee", fee))
            if (warning := unit_warning(price, what, names, currency))
        ]
        limits = OwnLimits(
            prices.to_limits(bid_price, "bid_price"), prices.to_limits(ask_price, "ask_price")
        )
        warnings += [*limits.warnings(names, currency), *metered.warnings]
        for warning in warnings:
            warn(warning, InputWarning, stacklevel=2)

        own_notes = [notes] if isinstance(notes, str) else list(notes)
        own_notes += map(shared_battery_note, shared)
        steady_notes = (*own_notes, *warnings, *prices.notes, *([ONLY_P2P] if partnerships else []))
        vars(self).update(
            name=name,
            currency=currency,
            demand=metered.demand,
            supply=metered.supply,
            _shiftable=read_only(metered.shiftable),
            synthetic=False,
            _warnings=tuple(warnings),
            sources={},
            _axis=axis,
            names=names,
            _labels=labels,
            _membership=membership,
            is_prosumer=read_only(metered.is_prosumer),
            _buy=buy,
            _sell=sell,
            _fee=fee,
            _own_limits=limits,
            _partnerships=partnerships,
            _sharing=Sharing(
                keys.shares(shares),
                keys.allocation(allocated, "allocated"),
                keys.allocation(allocated_sales, "allocated_sales"),
            ),
            _gap_rule=gaps,
            _missing=missing,
            _estimated=metered.estimated or marked_estimates(estimated, axis, names, zone),
            _steady_notes=steady_notes,
            **zoned,
        )

    @property
    def times(self) -> pd.DatetimeIndex:
        """The start of every interval."""
        return self._axis.starts

    @property
    def interval_hours(self) -> float:
        """The length of an interval."""
        return self._axis.hours

    @property
    def on_disk(self) -> bool:
        """Whether its readings stay on disk, and are fetched a block at a time."""
        return isinstance(self.demand, StoredKwh)

    @property
    def is_flexible(self) -> BoolArray:
        """By member, whether it has a battery or load that can shift."""
        return np.asarray((self.traits["battery_kwh"] > 0) | (self.traits["shift_share"] > 0))

    @property
    def members(self) -> pd.DataFrame:
        """A copy of the members table, with every member and every column."""
        return self._members.copy()

    @property
    def traits(self) -> Mapping[str, NDArray[Any]]:
        """The columns of `members`, as read-only arrays."""
        return MappingProxyType(self._traits)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know about the data."""
        of_lines = self._network.notes if self._network else ()
        return tuple(dict.fromkeys((*self._steady_notes, *of_lines, *_period_notes(self))))

    @property
    def data_quality(self) -> pd.DataFrame:
        """A row a member: its `missing_intervals` and its `estimated_intervals`."""
        counts = {
            column: [len(found.get(member, ())) for member in range(len(self.names))]
            for column, found in (
                ("missing_intervals", self._missing),
                ("estimated_intervals", self._estimated),
            )
        }
        return pd.DataFrame(counts, index=self._labels)

    def between(self, start: Moment | None = None, end: Moment | None = None) -> Self:
        """Give the community in the intervals that start at or after `start` and before `end`."""
        span = self._axis.span(start, end)
        return self._with(
            _axis=TimeAxis(self._axis.starts[span], self._axis.step),
            demand=cut_to(self.demand, span),
            supply=cut_to(self.supply, span),
            _shiftable=self._shiftable[span],
            _membership=self._membership.cut_to(span),
            _buy=self._buy.cut_to(span),
            _sell=self._sell.cut_to(span),
            _fee=self._fee.cut_to(span),
            _own_limits=self._own_limits.cut_to(span),
            _sharing=self._sharing.during(span),
            _missing=within(self._missing, span),
            _estimated=within(self._estimated, span),
        )

    def with_lines(
        self,
        lines: LinesInput | None,
        zones: ZonesInput | None = None,
        grid_zone: str | None = None,
    ) -> Self:
        """Give the community with other lines. Without `zones`, its zones stay as they are."""
        if zones is not None:
            return self._with(_members=self._members.assign(zone=None))._zoned(
                lines, zones, grid_zone
            )
        if self._network and lines is not None:
            zones = dict.fromkeys(self._network.zones, ())
            grid_zone = grid_zone or (None if self._network.notes else self._network.zones[0])
        return self._zoned(lines, zones, grid_zone)

    def _zoned(
        self, lines: LinesInput | None, zones: ZonesInput | None, grid_zone: str | None
    ) -> Self:
        return self._with(**zone_attributes(self._members, self.names, lines, zones, grid_zone))

    def _with_bids(self, table: object) -> Self:
        """Take the members' own limit prices from the option `bids`."""
        prices = PriceTables(self._axis, self.names, self._axis.starts.tz)
        limits = OwnLimits.from_table(table, prices)
        warnings = list(limits.warnings(self.names, self.currency))[:1]
        for warning in warnings:
            warn(warning, InputWarning, stacklevel=4)
        return self._with(
            _own_limits=limits, _steady_notes=(*self._steady_notes, *warnings, *prices.notes)
        )

    def _with_gaps(self, marks: Mapping[str, BoolArray]) -> Self:
        """Count intervals as missing although a part of their energy is known and was kept."""
        if not marks:
            return self
        first, stop = self._membership.first, self._membership.stop
        more = {self.names.index(name): np.flatnonzero(marked) for name, marked in marks.items()}
        more = {at: found[(found >= first[at]) & (found < stop[at])] for at, found in more.items()}
        missing = within(united(self._missing, more), slice(0, len(self._axis)))
        if self._gap_rule != "exclude":
            return self._with(_missing=missing)
        return self._with(
            _missing=missing, _membership=self._membership.without(missing, len(self._axis))
        )

    def _with_own_use(self, own_use: Mapping[str, FloatArray]) -> Self:
        """Let load shift that was netted against generation before the community was made."""
        shares, shiftable = self.traits["shift_share"], self._shiftable.copy()
        for column, member in enumerate(np.flatnonzero(shares)):
            shiftable[:, column] += shares[member] * own_use.get(self.names[member], 0.0)
        return self._with(_shiftable=read_only(shiftable))

    def _with(self, **changes: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    def __repr__(self) -> str:
        return (
            f"<Community {self.name!r}: {counted(len(self.names), 'member')}, "
            f"{counted(len(self._axis), 'interval')} of {show_step(self._axis.step)}>"
        )


def _period_notes(community: Community) -> list[str]:
    axis, names, membership = community._axis, community.names, community._membership
    notes = []
    if len(axis) == 1:
        length = "an hour" if axis.hours == 1 else show_step(axis.step)
        notes.append(f"There is only one interval, which is taken to last {length}.")
    if community._missing:
        notes.append(
            f"Gaps {TREATMENTS[community._gap_rule]}: {by_member(community._missing, names, axis)}."
        )
    if community._estimated:
        notes.append(
            "The grid operator's estimates are used as given: "
            f"{by_member(community._estimated, names, axis)}."
        )
    part_time = np.flatnonzero(membership.stop - membership.first < len(axis))
    if len(part_time):
        notes.append(
            f"Not in the community for the whole period: {listing([names[i] for i in part_time])}. "
            "Outside its membership a member does not trade, its readings are billed at its own "
            "tariff, and an interval without a reading counts as nothing."
        )
    return notes
