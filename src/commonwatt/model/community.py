"""A community's checked meter data, tariffs and members."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any, Self, cast
from warnings import warn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from commonwatt.core.arrays import BoolArray, FloatArray, read_only
from commonwatt.core.errors import InputError, InputWarning, counted
from commonwatt.core.facade import Facade, data_of, facade_of
from commonwatt.core.tables import location_of, member_names, require_table
from commonwatt.core.time_axis import (
    Moment,
    find_zone,
    in_time_order,
    regular_axis,
    show_step,
)
from commonwatt.grid.lines import LinesInput, ZonesInput, zones_and_network
from commonwatt.model.community_data import CommunityData
from commonwatt.model.energy import EnergyTables, Metered
from commonwatt.model.gaps import (
    GapRule,
    check_rule,
    marked_estimates,
)
from commonwatt.model.members import (
    Membership,
    as_arrays,
    members_table,
    shared_batteries,
    shared_battery_note,
)
from commonwatt.model.partnerships import ONLY_P2P, partnerships_of
from commonwatt.model.sharing import Sharing, SharingTables
from commonwatt.model.stored import StoredKwh
from commonwatt.model.tariffs import OwnLimits, PriceInput, PriceTables, unit_warning


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Community(Facade[CommunityData]):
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
        on_disk = load if isinstance(load, Metered) else None  # as our own readers may give it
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
        table, network = zones_and_network(table, names, lines, zones, grid_zone)
        partnerships = partnerships_of(as_arrays(table), names, location_of(members, "members"))
        membership = Membership.from_table(table, axis)

        if isinstance(generation, pd.DataFrame) and generation.columns.empty:
            generation = None
        if generation is not None:
            location = location_of(generation, "generation")
            generation = in_time_order(require_table(generation, location), location, zone)
        metered = on_disk or EnergyTables(axis, names, membership, gaps).metered(
            load, generation, netting, table["shift_share"].to_numpy()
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
        vars(self)["_data"] = CommunityData(
            name=name,
            currency=currency,
            axis=axis,
            names=names,
            labels=labels,
            members=table,
            membership=membership,
            demand=cast(FloatArray, metered.demand),  # on disk, it acts as an array
            supply=cast(FloatArray, metered.supply),
            shiftable=read_only(metered.shiftable),
            is_prosumer=read_only(metered.is_prosumer),
            buy=buy,
            sell=sell,
            fee=fee,
            own_limits=limits,
            network=network,
            partnerships=partnerships,
            sharing=Sharing(
                keys.shares(shares),
                keys.allocation(allocated, "allocated"),
                keys.allocation(allocated_sales, "allocated_sales"),
            ),
            gap_rule=gaps,
            missing=missing,
            estimated=metered.estimated or marked_estimates(estimated, axis, names, zone),
            steady_notes=steady_notes,
            warnings=tuple(warnings),
        )

    @property
    def name(self) -> str:
        """The title of reports."""
        return self._data.name

    @property
    def currency(self) -> str:
        """The unit of all money."""
        return self._data.currency

    @property
    def names(self) -> tuple[str, ...]:
        """The members' names as text, in the order of every array's columns."""
        return self._data.names

    @property
    def times(self) -> pd.DatetimeIndex:
        """The start of every interval."""
        return self._data.times

    @property
    def interval_hours(self) -> float:
        """The length of an interval."""
        return self._data.interval_hours

    @property
    def demand(self) -> FloatArray:
        """kWh that each member needs from outside its home: intervals x members, read-only.

        Of a community `on_disk`, take a slice of intervals at a time.
        """
        return self._data.demand

    @property
    def supply(self) -> FloatArray:
        """kWh that each member has to spare, in the shape of `demand`."""
        return self._data.supply

    @property
    def on_disk(self) -> bool:
        """Whether its readings stay on disk, and are fetched a block at a time."""
        return isinstance(self.demand, StoredKwh)

    @property
    def synthetic(self) -> bool:
        """Whether its readings were generated. Every statement then says so."""
        return self._data.synthetic

    @property
    def sources(self) -> Mapping[str, str]:
        """The SHA-256 of each file that it was read from."""
        return self._data.sources

    @property
    def is_prosumer(self) -> BoolArray:
        """By member, whether it has any generation."""
        return self._data.is_prosumer

    @property
    def is_flexible(self) -> BoolArray:
        """By member, whether it has a battery or load that can shift."""
        return self._data.is_flexible

    @property
    def members(self) -> pd.DataFrame:
        """A copy of the members table, with every member and every column."""
        return self._data.members.copy()

    @property
    def traits(self) -> Mapping[str, NDArray[Any]]:
        """The columns of `members`, as read-only arrays."""
        return self._data.traits

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know about the data."""
        return self._data.notes

    @property
    def data_quality(self) -> pd.DataFrame:
        """A row a member: its `missing_intervals` and its `estimated_intervals`."""
        data = self._data
        counts = {
            f"{kind}_intervals": [len(found.get(member, ())) for member in range(len(data.names))]
            for kind, found in (("missing", data.missing), ("estimated", data.estimated))
        }
        return pd.DataFrame(counts, index=data.labels)

    def between(self, start: Moment | None = None, end: Moment | None = None) -> Self:
        """Give the community in the intervals that start at or after `start` and before `end`."""
        return facade_of(type(self), self._data.between(start, end))

    def with_lines(
        self,
        lines: LinesInput | None,
        zones: ZonesInput | None = None,
        grid_zone: str | None = None,
    ) -> Self:
        """Give the community with other lines. Without `zones`, its zones stay as they are."""
        data = self._data
        if zones is not None:
            data = replace(data, members=data.members.assign(zone=None))
        elif data.network and lines is not None:
            zones = dict.fromkeys(data.network.zones, ())
            grid_zone = grid_zone or (None if data.network.notes else data.network.zones[0])
        return facade_of(type(self), data.zoned(lines, zones, grid_zone))

    def __repr__(self) -> str:
        return (
            f"<Community {self.name!r}: {counted(len(self.names), 'member')}, "
            f"{counted(len(self.times), 'interval')} of {show_step(self._data.axis.step)}>"
        )


def checked_data(community: object) -> CommunityData:
    """Give the data of what a user passed as a community."""
    if not isinstance(community, Community):
        raise InputError(
            f"community: give a Community, not a {type(community).__name__}. "
            "Make one with Community(...) or read_community(path)."
        )
    return data_of(community)
