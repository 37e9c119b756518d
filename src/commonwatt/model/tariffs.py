"""Tariffs and limit prices by member and by time, stored no larger than they were given."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from decimal import Decimal
from functools import cache, partial
from numbers import Real
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from commonwatt.core.arrays import LARGEST, FloatArray, IntArray, as_float, read_only
from commonwatt.core.errors import InputError, listing
from commonwatt.core.tables import location_of, member_names, require_known
from commonwatt.core.time_axis import TimeAxis
from commonwatt.model.price_parts import AVERAGED, PricePart, by_interval, price_parts
from commonwatt.model.price_schedule import PriceSchedule, is_schedule
from commonwatt.model.stepwise import values_by_interval

PriceInput: TypeAlias = (
    float | pd.Series | pd.DataFrame | Mapping[Any, Any] | Sequence[Mapping[str, Any]]
)

# A usual price per kWh above this is taken for a slip of the unit. Currencies in which a kWh
# really costs tens of units are not listed, and not checked.
_PLAUSIBLE_UP_TO = {
    **dict.fromkeys(("EUR", "USD", "GBP", "CHF", "CAD", "AUD", "NZD"), 2.0),
    **dict.fromkeys(("EURO", "€", "$", "£"), 2.0),
    **dict.fromkeys(("DKK", "NOK", "SEK", "PLN", "RON", "BRL", "CNY", "ZAR"), 15.0),
}


@dataclass(frozen=True, eq=False)
class Price:
    """A price per kWh for every member and interval."""

    table: FloatArray
    """One row, or one an interval. One column, one a member, or one a series in use."""
    column: IntArray | None = None
    """By member, which series it follows, where members follow different ones."""
    plus: FloatArray | None = None
    """By member, the flat price of those that follow the series of zeros."""
    schedules: Mapping[int, PriceSchedule] = field(default_factory=dict)
    """By column of the table, the bands or dates that it was made from."""

    def during(self, span: slice) -> FloatArray:
        """Give an array that broadcasts to the span's intervals x members."""
        rows = self.table if len(self.table) == 1 else self.table[span]
        if self.column is None or self.plus is None:
            return rows
        by_member = rows.take(self.column, axis=1)
        by_member += self.plus
        return by_member

    def parts(self, axis: TimeAxis, members: int) -> list[list[PricePart]]:
        """Give each member's prices in the period. Members on one tariff share one list."""
        own = np.arange(members) % self.table.shape[1]
        columns = own if self.column is None else self.column
        plus = np.zeros(members) if self.plus is None else self.plus

        @cache
        def by_column(column: int, plus: float) -> list[PricePart]:
            if schedule := self.schedules.get(column):
                return price_parts(schedule, axis)
            prices = self.table[:, column] + plus
            if (prices == prices[0]).all():
                return at_one(float(prices[0]))
            return [PricePart("", None, np.ones(len(axis)), prices)]

        at_one = cache(partial(price_parts, axis=axis))
        return list(map(by_column, columns.tolist(), plus.tolist()))

    def cut_to(self, span: slice) -> "Price":
        return self if len(self.table) == 1 else replace(self, table=self.table[span])

    def typical(self) -> FloatArray:
        """Give the mean over time, for all members at once or for each."""
        means = self.table.mean(axis=0, keepdims=True)
        return replace(self, table=means).during(slice(None)).ravel()


@dataclass(frozen=True, eq=False)
class PriceTables:
    """Lays prices, in any of their forms, over one community's intervals and members."""

    axis: TimeAxis
    names: Sequence[str]
    zone: tzinfo | None
    notes: list[str] = field(default_factory=list)

    def to_price(self, given: PriceInput | PriceSchedule, argument: str) -> Price:
        """Check and copy a price."""
        location = location_of(given, argument)
        if self._is_schedule(given):
            schedule = PriceSchedule.of(given, location)
            return Price(read_only(self.laid(schedule, location)), schedules={0: schedule})
        if isinstance(given, pd.DataFrame):
            order = self._member_order(list(given.columns), location)
            return Price(read_only(self._by_interval(given.iloc[:, order], location)))
        if isinstance(given, pd.Series) and isinstance(given.index, pd.DatetimeIndex):
            return Price(read_only(self._by_interval(given.to_frame("price"), location)))
        if isinstance(given, pd.Series | Mapping):
            labels, values = list(given.keys()), [value for _, value in given.items()]
            return self._by_member(
                [values[i] for i in self._member_order(labels, location)], location
            )
        return Price(read_only(np.full((1, 1), _number(given, location))))

    def to_limits(self, given: "PriceInput | None", argument: str) -> Price | None:
        """The same for members' own limit prices. It is NaN for those that are left out."""
        if given is None:
            return None
        by_time = isinstance(given, pd.Series) and isinstance(given.index, pd.DatetimeIndex)
        by_time = by_time or self._is_schedule(given)
        if by_time or not isinstance(given, pd.DataFrame | pd.Series | Mapping):
            return self.to_price(given, argument)
        location = location_of(given, argument)
        labels, values = list(given.keys()), [value for _, value in given.items()]
        listed = dict(zip(member_names(labels, location), values, strict=True))
        require_known(listed, self.names, location)
        if isinstance(given, pd.DataFrame) and len(listed) == len(self.names):
            return self.to_price(given, argument)
        left_out = np.array([pd.isna(listed.get(name)) is True for name in self.names])
        filled = [
            0.0 if out else listed[name] for name, out in zip(self.names, left_out, strict=True)
        ]
        price, blanks = self._by_member(filled, location), np.where(left_out, np.nan, 0.0)
        if price.plus is None:
            return Price(read_only(price.table + blanks))
        return replace(price, plus=read_only(price.plus + blanks))

    def laid(self, schedule: PriceSchedule, location: str) -> FloatArray:
        """Give a column with each interval's price."""
        return by_interval(schedule, self.axis, location, self.notes)[:, np.newaxis]

    def _is_schedule(self, given: object) -> bool:
        """A member may well be called "bands" or "price"."""
        if isinstance(given, Mapping):
            return is_schedule(dict.fromkeys(given.keys() - set(self.names)))
        return is_schedule(given)

    def _member_order(self, labels: list[Any], location: str) -> list[int]:
        listed = {name: position for position, name in enumerate(member_names(labels, location))}
        hint = " Prices by time need a Series with a DatetimeIndex."
        require_known(
            listed, self.names, location, hint if set(listed).isdisjoint(self.names) else ""
        )
        if missing := [name for name in self.names if name not in listed]:
            raise InputError(
                f"{location}: there is no price for {listing(missing)}. Give every member one."
            )
        return [listed[name] for name in self.names]

    def _by_member(self, values: list[Any], location: str) -> Price:
        plus = np.zeros(len(values))
        column = np.zeros(len(values), dtype=np.intp)
        series = [np.zeros((len(self.axis), 1))]
        seen: dict[int, int] = {}
        schedules = {}
        for member, (name, value) in enumerate(zip(self.names, values, strict=True)):
            own_location = location_of(value, f"{location}, member {name!r}")
            if not (isinstance(value, pd.Series | Mapping) or is_schedule(value)):
                plus[member] = _number(value, own_location)
                continue
            if id(value) not in seen:
                seen[id(value)] = len(series)
                if isinstance(value, pd.Series):
                    series.append(self._by_interval(value.to_frame("price"), own_location))
                else:
                    schedules[len(series)] = schedule = PriceSchedule.of(value, own_location)
                    series.append(self.laid(schedule, own_location))
            column[member] = seen[id(value)]
        if not seen:
            return Price(read_only(plus[np.newaxis]))
        return Price(read_only(np.hstack(series)), read_only(column), read_only(plus), schedules)

    def _by_interval(self, table: pd.DataFrame, location: str) -> FloatArray:
        prices, averaged = values_by_interval(table, self.axis, self.zone, location)
        if averaged:
            self.notes.append(f"{location}: {AVERAGED}")
        return prices


def _number(value: object, location: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise InputError(
            f"{location}: a {type(value).__name__} is not a price. Give a number such as 0.30, "
            "a Series by member or by time, a DataFrame with a column a member, time bands, or a "
            "list of prices with `since`."
        )
    if not abs(price := as_float(value)) <= LARGEST:
        raise InputError(f"{location}: the price is {price:g}. Give a number such as 0.30.")
    return price


def looks_like_cents(typical: float, currency: str) -> bool:
    """Tell whether a usual price per kWh is too high to be in the currency's main unit."""
    return typical > _PLAUSIBLE_UP_TO.get(currency.upper(), np.inf)


def unit_warning(price: Price, what: str, names: Sequence[str], currency: str) -> str | None:
    """Say so if a price looks like cents, or like a price per MWh."""
    typical = np.nan_to_num(price.typical())
    highest = int(typical.argmax())
    if not looks_like_cents(typical[highest], currency):
        return None
    whose = f" of member {names[highest]!r}" if typical.min() < typical.max() else ""
    return (
        f"The {what}{whose} averages {typical[highest]:.4g} {currency} per kWh, which looks like "
        f"cents. Prices are in {currency} per kWh: divide cents by 100, and a price per MWh "
        "by 1,000."
    )


class OwnLimits(NamedTuple):
    """None where nobody has one, and NaN for a member that has none."""

    bid: Price | None
    ask: Price | None

    @classmethod
    def from_table(cls, table: Any, prices: PriceTables) -> Self:
        """Read the option `bids`: a price for both sides, or a row a member with bid and ask."""
        if not isinstance(table, pd.DataFrame) or isinstance(table.index, pd.DatetimeIndex):
            both = prices.to_limits(table, "bids")
            return cls(both, both)
        if table.columns.has_duplicates or not set(table.columns) <= set(cls._fields):
            raise InputError(
                "bids: give a table with a DatetimeIndex and a column a member, or one with a row "
                "a member and the columns 'bid' and 'ask'."
            )
        return cls(*(prices.to_limits(table.get(side), f"bids, {side}") for side in cls._fields))

    def cut_to(self, span: slice) -> "OwnLimits":
        return OwnLimits(*(price and price.cut_to(span) for price in self))

    def warnings(self, names: tuple[str, ...], currency: str) -> Iterator[str]:
        for side, price in zip(self._fields, self, strict=True):
            if price and (warning := unit_warning(price, f"own {side}", names, currency)):
                yield warning
