"""A community's checked meter data, tariffs and members."""

from __future__ import annotations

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
from commonwatt.model.sharing import SharingTables
from commonwatt.model.stored import StoredKwh
from commonwatt.model.tariffs import OwnLimits, PriceInput, PriceTables, unit_warning


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Community(Facade[CommunityData]):
    """The members of a community, their energy in every interval, and their tariffs.

    Make one from DataFrames, or from files with `read_community`. A Community checks and
    copies its input, and never changes.

    Parameters
    ----------
    load : pandas.DataFrame
        Consumption in kWh per interval. The index holds the intervals' starts at a regular
        step, and there is a column for each member.
    generation : pandas.DataFrame, optional
        Generation in the same form. It may omit members.
    buy_price : float, pandas.Series, pandas.DataFrame, dict or list
        What members pay for energy from the grid, in currency per kWh. Give one number, a
        Series by member or by time, a DataFrame by time and member, or a dict with a number
        or a Series for each member. Time bands and lists of prices with `since` are written
        as in docs/tariffs.md, for all members or for one in that dict.
    sell_price : same forms as `buy_price`
        What members get for a kWh that they feed into the grid.
    local_fee : same forms as `buy_price`, default 0.0
        What a buyer pays on each local kWh to someone outside, such as the grid operator.
    bid_price, ask_price : same forms as `buy_price`, optional
        The most that a member pays a neighbour for a kWh, and the least that a member
        accepts. Auctions use them under ``bids="own"``. Members who are omitted use their
        tariffs.
    members : pandas.DataFrame, optional
        Settings with a row for each member who has any, such as `joined`, `share` or
        `battery_kwh`. The property `members` lists the columns.
    name : str, default "Energy community"
        The title of reports.
    currency : str, default "EUR"
        The unit of all money. Nothing is converted.
    timezone : str or tzinfo, optional
        An IANA name, such as "Europe/Vienna". Time stamps without a zone are read as its
        wall clock, and other stamps are converted to it.
    netting : bool, default True
        Whether generation first covers the member's own load. Set it to False if the two
        tables are a meter's import and export registers.
    gaps : {"refuse", "zero", "interpolate", "exclude"}, default "refuse"
        What to do about a missing reading. "exclude" counts it as zero, and keeps the
        member out of the market in that interval.
    estimated : pandas.DataFrame, optional
        True where a reading is the grid operator's estimate, in the form of `load`. It may
        omit members. Estimates are counted, and used like other readings.
    shares : pandas.DataFrame, optional
        For sharing keys: the fraction of the supply by time and member. For the key
        "per-pair", each column is a pair instead: "school > bakery".
    allocated : pandas.DataFrame, optional
        For the key "given": the kWh that the grid operator allocated, by time and buyer.
    allocated_sales : pandas.DataFrame, optional
        The kWh that the operator credited, by time and seller. By default, pro rata.
    lines : list of tuple or pandas.DataFrame, optional
        Each line as (from, to, limit_kw), or a table with those columns. The lines must
        join the zones as a tree.
    zones : dict, optional
        A list of members for each zone. Or give `members` a column `zone`.
    grid_zone : str, optional
        The zone where the public grid connects. By default, where the first line starts.
    notes : list of str, default ()
        Sentences about the data, which every outcome repeats.

    Raises
    ------
    InputError
        If the input cannot be used, such as a negative reading or a member without a price.

    Warns
    -----
    InputWarning
        If prices look like cents, or a reading is implausible.

    Examples
    --------
    The school uses 1 kWh an hour of its own generation, and has the rest to spare.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [1, 1]}, times)
    >>> generation = pd.DataFrame({"school": [3, 6]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> community
    <Community 'Energy community': 2 members, 2 intervals of 60 min>
    >>> community.supply
    array([[0., 2.],
           [0., 5.]])
    """

    def __init__(
        self,
        load: pd.DataFrame,
        generation: pd.DataFrame | None = None,
        *,
        buy_price: PriceInput,
        sell_price: PriceInput,
        local_fee: PriceInput = 0.0,
        bid_price: PriceInput | None = None,
        ask_price: PriceInput | None = None,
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
            sharing=keys.checked(shares, allocated, allocated_sales),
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
        """The length of an interval, in hours."""
        return self._data.interval_hours

    @property
    def demand(self) -> FloatArray:
        """The kWh that members need beyond their own generation.

        The array is read-only, with a row for each interval and a column for each member.
        If the community is `on_disk`, take a slice of rows at a time, as in
        ``demand[:96]``.
        """
        return self._data.demand

    @property
    def supply(self) -> FloatArray:
        """The kWh that members have to spare, in the shape of `demand`."""
        return self._data.supply

    @property
    def on_disk(self) -> bool:
        """Whether the readings stay on disk, and are fetched a block at a time."""
        return isinstance(self.demand, StoredKwh)

    @property
    def synthetic(self) -> bool:
        """Whether the readings were generated. Every statement then says so."""
        return self._data.synthetic

    @property
    def sources(self) -> Mapping[str, str]:
        """The SHA-256 of each file that the community was read from, by file name."""
        return self._data.sources

    @property
    def is_prosumer(self) -> BoolArray:
        """For each member, whether the member has any generation."""
        return self._data.is_prosumer

    @property
    def is_flexible(self) -> BoolArray:
        """For each member, whether the member has a battery, shifts load or may curtail."""
        return self._data.is_flexible

    @property
    def members(self) -> pd.DataFrame:
        """A copy of the members table, with defaults filled in.

        docs/community.md explains each column. Prices are per kWh, and shares and rates are
        fractions.

        Returns
        -------
        pandas.DataFrame
            Indexed by `member`.

            - Membership: `joined`, `left`, `buys_locally`, `sells_locally`.
            - Battery: `battery_kwh`, `battery_kw`, `battery_efficiency`,
              `battery_start_kwh`, `battery_wear_cost`.
            - Flexible load: `shift_share`, `shift_kw`, `shift_cost`.
            - Curtailment: `may_curtail`.
            - Sharing keys: `share`, `participation`.
            - Congestion: `zone`, `flex_up_kw`, `flex_down_kw`, `flex_up_price`,
              `flex_down_price`.
            - Peer-to-peer trade: `partners`, `preferences`, `default_preference`,
              `capacities_kw`.
            - Games: `willingness_to_pay`, `willingness_slope`.
            - VAT: `vat`, `vat_on_sales`.
            - Your own: any column whose name starts with ``custom_``. See `member_columns`
              of `Mechanism`.
        """
        return self._data.members.copy()

    @property
    def traits(self) -> Mapping[str, NDArray[Any]]:
        """The columns of `members` by name, as read-only arrays."""
        return self._data.traits

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what you should know about the data."""
        return self._data.notes

    @property
    def data_quality(self) -> pd.DataFrame:
        """How many of each member's readings are missing or estimated.

        Returns
        -------
        pandas.DataFrame
            Indexed by `member`, with the counts `missing_intervals` and
            `estimated_intervals`.
        """
        data = self._data
        counts = {
            f"{kind}_intervals": [len(found.get(member, ())) for member in range(len(data.names))]
            for kind, found in (("missing", data.missing), ("estimated", data.estimated))
        }
        return pd.DataFrame(counts, index=data.labels)

    def between(self, start: Moment | None = None, end: Moment | None = None) -> Self:
        """Give the community for a part of its period.

        Parameters
        ----------
        start, end : str or datetime, optional
            Keep the intervals that start at or after `start` and before `end`. A time
            without a zone is read on the community's wall clock.

        Returns
        -------
        Community
            The same members and tariffs, in those intervals.

        Raises
        ------
        InputError
            If no interval starts in that period.

        Examples
        --------
        This continues the example of `Community`.

        >>> community.between("2025-06-01 13:00").supply
        array([[0., 5.]])
        """
        return facade_of(type(self), self._data.between(start, end))

    def with_lines(
        self,
        lines: LinesInput | None,
        zones: ZonesInput | None = None,
        grid_zone: str | None = None,
    ) -> Self:
        """Give a copy of the community with other lines.

        Parameters
        ----------
        lines : list of tuple, pandas.DataFrame or None
            As for `Community`. None removes all lines.
        zones : dict, optional
            A list of members for each zone. By default, the zones stay as they are.
        grid_zone : str, optional
            The zone where the public grid connects. By default, where the first line
            starts. If you give no `zones`, a `grid_zone` that was set before stays.

        Returns
        -------
        Community
            The same members, readings and tariffs, with the new lines.

        Raises
        ------
        InputError
            If the lines do not join the zones as a tree, or a member has no zone.

        Examples
        --------
        This continues the example of `Community`.

        The school's 5 kW are too much for a line of 4 kW.

        >>> zones = {"town": ["bakery"], "hill": ["school"]}
        >>> wired = community.with_lines([("town", "hill", 4)], zones)
        >>> cw.clear(wired, "mmr").lines["status"].to_dict()
        {'town to hill': 'overloaded'}
        """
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
