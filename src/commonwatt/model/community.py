"""A community's checked meter data, tariffs and members."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from commonwatt.model.arrays import BoolArray, FloatArray, read_only
from commonwatt.model.energy import EnergyTables, net_in_place
from commonwatt.model.errors import InputError, InputWarning, counted, listing
from commonwatt.model.members import members_table
from commonwatt.model.membership import Membership
from commonwatt.model.tables import member_names, place_of
from commonwatt.model.tariffs import Price, PriceInput, PriceTables, unit_warning
from commonwatt.model.time_axis import TimeAxis, find_zone, in_time_order, regular_axis, show_step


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
        members: A row a member, with columns such as `joined`, `left` and `buys_locally`.
        name: The title of reports.
        currency: The unit of all money.
        timezone: An IANA name. Naive stamps are read as its wall clock; others are moved to it.
        netting: Whether a member's generation first covers its own load. Turn it off when the
            two tables are a meter's import and export registers.
        notes: Sentences about the data, which every outcome repeats.
    """

    name: str
    currency: str
    demand: FloatArray
    """kWh that each member needs from outside its home: intervals x members, read-only."""
    supply: FloatArray
    """kWh that each member has to spare."""
    notes: tuple[str, ...]
    # The rest is the engine's view, and internal.
    doubts: tuple[str, ...]
    """Those of the notes that were also warnings."""
    axis: TimeAxis
    names: tuple[str, ...]
    labels: pd.Index
    traits: Mapping[str, NDArray[Any]]
    membership: Membership
    is_prosumer: BoolArray
    buy: Price
    sell: Price
    fee: Price
    _members: pd.DataFrame

    def __init__(
        self,
        load: pd.DataFrame,
        generation: pd.DataFrame | None = None,
        *,
        buy_price: PriceInput,
        sell_price: PriceInput,
        local_fee: PriceInput = 0.0,
        members: pd.DataFrame | None = None,
        name: str = "Energy community",
        currency: str = "EUR",
        timezone: str | tzinfo | None = None,
        netting: bool = True,
        notes: Iterable[str] = (),
    ) -> None:
        for argument, value, kind, example in (
            ("name", name, str, "Elm Street"),
            ("currency", currency, str, "EUR"),
            ("netting", netting, bool | np.bool_, True),
        ):
            if not isinstance(value, kind):
                raise InputError(f"{argument} is {value!r}. Give something like {example!r}.")
        zone = find_zone(timezone)
        place = place_of(load, "load")
        load = in_time_order(_require_table(load, place), place, zone)
        if load.columns.empty:
            raise InputError(f"{place}: there are no members. Give a column for each.")
        names = member_names(load.columns, place)
        labels = load.columns.to_flat_index().rename("member")
        axis = regular_axis(pd.DatetimeIndex(load.index), place)
        table = members_table(members, names, axis).set_axis(labels)
        membership = Membership.from_table(table, axis)

        energy = EnergyTables(axis, names, membership)
        demand = energy.to_array(load, "load")
        if generation is None or (
            isinstance(generation, pd.DataFrame) and generation.columns.empty
        ):
            supply = np.zeros_like(demand)
        else:
            place = place_of(generation, "generation")
            generation = in_time_order(_require_table(generation, place), place, zone)
            supply = energy.to_array(generation, "generation")
        is_prosumer = supply.max(axis=0) > 0
        if netting:
            net_in_place(demand, supply)

        prices = PriceTables(axis, names, zone)
        buy = prices.to_price(buy_price, "buy_price")
        sell = prices.to_price(sell_price, "sell_price")
        fee = prices.to_price(local_fee, "local_fee")
        doubts = [
            doubt
            for what, price in (("buy price", buy), ("sell price", sell), ("local fee", fee))
            if (doubt := unit_warning(price, what, names, currency))
        ]
        for doubt in doubts:
            warnings.warn(doubt, InputWarning, stacklevel=2)

        own_notes = [notes] if isinstance(notes, str) else notes
        all_notes = [*own_notes, *doubts, *prices.notes, *_period_notes(axis, names, membership)]
        vars(self).update(
            name=name,
            currency=currency,
            demand=read_only(demand),
            supply=read_only(supply),
            notes=tuple(dict.fromkeys(all_notes)),
            doubts=tuple(doubts),
            axis=axis,
            names=names,
            labels=labels,
            traits={column: read_only(table[column].to_numpy()) for column in table},
            membership=membership,
            is_prosumer=read_only(is_prosumer),
            buy=buy,
            sell=sell,
            fee=fee,
            _members=table,
        )

    @property
    def times(self) -> pd.DatetimeIndex:
        """The start of every interval."""
        return self.axis.starts

    @property
    def members(self) -> pd.DataFrame:
        """A copy of the members table, with every member and every column."""
        return self._members.copy()

    def __repr__(self) -> str:
        return (
            f"<Community {self.name!r}: {counted(len(self.names), 'member')}, "
            f"{counted(len(self.axis), 'interval')} of {show_step(self.axis.step)}>"
        )


def _require_table(table: object, place: str) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"{place}: give a pandas DataFrame with a row an interval and a column a member, "
            f"not a {type(table).__name__}."
        )
    return table


def _period_notes(axis: TimeAxis, names: tuple[str, ...], membership: Membership) -> list[str]:
    notes = []
    if len(axis) == 1:
        notes.append("There is only one interval, which is taken to last an hour.")
    part_time = np.flatnonzero(membership.stop - membership.first < len(axis))
    if len(part_time):
        notes.append(
            f"Not in the community for the whole period: {listing([names[i] for i in part_time])}. "
            "Outside its membership a member does not trade, its readings are billed at its own "
            "tariff, and an interval without a reading counts as nothing."
        )
    return notes
