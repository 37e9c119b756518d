"""The limit prices that members set themselves, for auctions."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import pandas as pd

from commonwatt.model.errors import InputError
from commonwatt.model.tariffs import Price, PriceTables, unit_warning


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

    def doubts(self, names: tuple[str, ...], currency: str) -> Iterator[str]:
        for side, price in zip(self._fields, self, strict=True):
            if price and (doubt := unit_warning(price, f"own {side}", names, currency)):
                yield doubt
