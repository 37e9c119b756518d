"""What a mechanism returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.core.arrays import BoolArray, FloatArray, IntArray
from commonwatt.model.book import Book

Table: TypeAlias = Mapping[str, Mapping[str, float]]
"""Amounts by row and column."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Trades:
    """Who sold to whom: an entry a trade, by position in the Book."""

    interval: IntArray
    seller: IntArray
    buyer: IntArray
    kwh: FloatArray
    price: FloatArray
    charge: FloatArray | None = None
    """Per kWh, what the buyer pays on top of the price, as in `Allocation.charges`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Rounds:
    """How the sellers' prices moved in one interval. Each array has a column a seller."""

    seller: IntArray
    """Its position in the Book."""
    kwh: FloatArray
    price: FloatArray
    """A row a round, and one more for the price that is paid."""
    demand: FloatArray
    """A row a round."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Allocation:
    """Local energy and local money. The four required arrays have the Book's shape."""

    bought: FloatArray
    """kWh bought locally."""
    sold: FloatArray
    """kWh sold locally."""
    cost: FloatArray
    """Money paid into the local market, without the local fee."""
    revenue: FloatArray
    """Money received from the local market."""
    charges: FloatArray | None = None
    """Money that buyers pay to someone outside, beyond the local fee. It counts among the fees."""
    price: FloatArray | None = None
    """By interval, the price to publish. By default, all cost over all kWh bought."""
    margin: FloatArray | None = None
    """By interval, cost less revenue: money that the community keeps. By default none may be."""
    bid: FloatArray | None = None
    """The bids that were placed, if not the Book's. Welfare is measured against them."""
    ask: FloatArray | None = None
    """The asks that were placed, if not the Book's."""
    trades: Callable[[], Trades] | None = None
    """Lists the pairs when asked. By default each seller serves every buyer pro rata."""
    series: Mapping[str, FloatArray] = field(default_factory=dict)
    """Further results by interval. Each becomes a column of `Outcome.intervals`."""
    flags: Mapping[str, BoolArray] = field(default_factory=dict)
    """A sentence, and the intervals of which it is true. The outcome's notes count them."""
    notes: tuple[str, ...] = ()
    """Sentences about the whole run. The outcome's notes hold each of them once."""
    tables: Mapping[str, Table] = field(default_factory=dict)
    """Further results by name, row and column. They add up over the blocks to `Outcome.tables`."""
    squared_uncertainty: FloatArray | None = None
    """By member, the squared half-width of the 95 % interval of a sampled saving."""

    @classmethod
    def at_price(cls, bought: ArrayLike, sold: ArrayLike, price: ArrayLike, **extras: Any) -> Self:
        """Settle local kWh at one price, or one an interval (NaN is fine without a trade)."""
        bought, sold = np.asarray(bought, np.float64), np.asarray(sold, np.float64)
        by_interval = np.broadcast_to(np.asarray(price, np.float64), len(bought))
        paid = np.where(bought.any(axis=1), by_interval, 0.0)[:, np.newaxis]
        return cls(
            bought=bought,
            sold=sold,
            cost=bought * paid,
            revenue=sold * paid,
            price=by_interval,
            **extras,
        )


def gains_of(book: Book, result: Allocation) -> tuple[FloatArray, FloatArray]:
    """Give what each member gains against its tariff, as a buyer and as a seller."""
    charges = 0.0 if result.charges is None else result.charges
    return result.bought * book.bid - result.cost - charges, result.revenue - result.sold * book.ask


def add_table(total: dict[str, dict[str, float]], more: Table) -> None:
    for row, amounts in more.items():
        own = total.setdefault(row, {})
        for column, amount in amounts.items():
            own[column] = own.get(column, 0) + amount


def as_placed(book: Book, result: Allocation) -> Book:
    """Give the Book with the limits under which a result was reached."""
    bid, ask = result.bid, result.ask
    return replace(book, bid=book.bid if bid is None else bid, ask=book.ask if ask is None else ask)


def list_trades(allocation: Allocation) -> Trades:
    """Give its own pairs; or else let each seller serve every buyer by what that buyer takes."""
    if allocation.trades:
        return allocation.trades()
    bought, sold = allocation.bought, allocation.sold
    sale_row, seller = np.nonzero(sold > 0)
    purchase_row, buyer = np.nonzero(bought > 0)
    sale, nth = runs(np.bincount(purchase_row, minlength=len(bought))[sale_row])
    row, seller = sale_row[sale], seller[sale]
    buyer = buyer[np.searchsorted(purchase_row, sale_row)[sale] + nth]
    taken, charges = bought[row, buyer], allocation.charges
    return Trades(
        interval=row,
        seller=seller,
        buyer=buyer,
        kwh=sold[row, seller] * taken / bought.sum(axis=1)[row],
        price=allocation.cost[row, buyer] / taken
        if allocation.price is None
        else allocation.price[row],
        charge=None if charges is None else charges[row, buyer] / taken,
    )


def runs(lengths: IntArray) -> tuple[IntArray, IntArray]:
    """Lay runs end to end. Give each element's run, and its position within that."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]
