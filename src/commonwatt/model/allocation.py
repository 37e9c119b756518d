"""What a mechanism returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.core.arrays import BoolArray, FloatArray, IntArray
from commonwatt.core.errors import InputError
from commonwatt.model.book import Book

Table: TypeAlias = Mapping[str, Mapping[str, float]]
"""Amounts by row and column."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Trades:
    """Who sold to whom in one `Book`. A mechanism makes it, for `Allocation.trades`.

    Each array has one value for each trade. `Outcome.trades` lists them as given, without
    an audit.

    Parameters
    ----------
    interval : numpy.ndarray of int
        The trade's row in the Book.
    seller, buyer : numpy.ndarray of int
        The two members' columns in the Book.
    kwh : numpy.ndarray
        The energy traded.
    price : numpy.ndarray
        What the buyer pays per kWh.
    charge : numpy.ndarray, optional
        What the buyer pays per kWh on top of the price, as in `Allocation.charges`.

    Examples
    --------
    In the Book's first interval, member 2 sells 3 kWh to member 0 and 1 kWh to member 1.

    >>> import numpy as np
    >>> import commonwatt as cw
    >>> trades = cw.Trades(
    ...     interval=np.array([0, 0]),
    ...     seller=np.array([2, 2]),
    ...     buyer=np.array([0, 1]),
    ...     kwh=np.array([3.0, 1.0]),
    ...     price=np.array([0.20, 0.25]),
    ... )
    >>> (trades.kwh * trades.price).round(2).tolist()
    [0.6, 0.25]
    """

    interval: IntArray
    seller: IntArray
    buyer: IntArray
    kwh: FloatArray
    price: FloatArray
    charge: FloatArray | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Rounds:
    """How the sellers' prices moved in one interval of a game.

    The function `rounds` of a `Mechanism` makes it, and `Outcome.rounds` shows it.

    Parameters
    ----------
    seller : numpy.ndarray of int
        Each seller's column in the Book.
    kwh : numpy.ndarray
        The energy that each seller has to sell.
    price : numpy.ndarray
        Prices per kWh, with a row for each round and a column for each seller. One more row
        at the end holds the prices that are paid.
    demand : numpy.ndarray
        The kWh that buyers asked for, with a row for each round and a column for each
        seller.

    Examples
    --------
    The school opens at 0.30, meets a demand of 1 kWh, and is paid 0.20 in the end.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> def rule(book):
    ...     return cw.find_corridor(book).trade_at(0.20)
    >>> def rounds(book):
    ...     kwh = book.supply[0, [1]]
    ...     return cw.Rounds(seller=[1], kwh=kwh, price=[[0.30], [0.20]], demand=[[1]])
    >>> outcome = cw.clear(community, cw.Mechanism("haggle", rule, rounds=rounds))
    >>> outcome.rounds("2025-06-01 12:00")
                  price  demand_kwh  supply_kwh
    round seller
    1     school    0.3         1.0         2.0
    2     school    0.2         NaN         2.0
    """

    seller: IntArray
    kwh: FloatArray
    price: FloatArray
    demand: FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Allocation:
    """The local energy and the local money of one `Book`. A mechanism returns it.

    `Allocation.at_price` and `Corridor.trade_at` are shorter ways to make one. Arrays have
    the shape of `Book.demand`, unless stated otherwise.

    `clear` audits every interval. Nobody may trade more than their order, the kWh bought
    must equal the kWh sold, and cost must equal revenue plus `margin`.

    Parameters
    ----------
    bought, sold : numpy.ndarray
        The kWh that each member buys and sells locally.
    cost : numpy.ndarray
        The money that each member pays into the local market, without the local fee.
    revenue : numpy.ndarray
        The money that each member receives from the local market.
    charges : numpy.ndarray, optional
        Money that buyers pay to someone outside, beyond the local fee. It counts among
        their fees.
    price : numpy.ndarray, optional
        The price per kWh to publish, one for each interval. By default, all cost over all
        kWh bought.
    margin : numpy.ndarray, optional
        The money that the community keeps, one amount for each interval. By default, none.
    bid, ask : numpy.ndarray, optional
        The limit prices that were placed, if they are not the Book's. The indicator
        `welfare` is measured against them.
    trades : callable, optional
        A function without arguments that returns the `Trades`. By default, each seller
        serves every buyer pro rata.
    series : dict of str to numpy.ndarray, optional
        Further results with one value for each interval. Each becomes a column of
        `Outcome.intervals`.
    flags : dict of str to numpy.ndarray, optional
        Sentences, each with a mask of the intervals in which it is true. `Outcome.notes`
        gives each sentence with a count of those intervals.
    notes : tuple of str, default ()
        Sentences about the whole run, for `Outcome.notes`.
    assumptions : tuple of str, default ()
        What the mechanism made up because nobody gave it, in sentences for a member. Every
        statement then shows them at its top, and says that it is not a bill.
    tables : dict, optional
        Further numbers, as ``{table: {row: {column: number}}}``. They are added up over all
        Books, and become `Outcome.tables`.
    squared_uncertainty : numpy.ndarray, optional
        For a mechanism that samples: the square of the half-width of the 95 % interval of
        each member's saving. The squares are added up over all Books, for
        `Outcome.confidence`.

    Examples
    --------
    This mechanism trades pro rata. Buyers pay 0.22 and sellers get 0.18, so the community
    keeps 0.04 on each of 5 kWh.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> def with_margin(book):
    ...     traded = cw.find_corridor(book).trade_at(0.20)
    ...     bought, sold = traded.bought, traded.sold
    ...     return cw.Allocation(
    ...         bought=bought,
    ...         sold=sold,
    ...         cost=0.22 * bought,
    ...         revenue=0.18 * sold,
    ...         margin=0.04 * bought.sum(axis=1),
    ...         tables={"volume": {"all": {"kwh": bought.sum()}}},
    ...     )
    >>> outcome = cw.clear(community, with_margin)
    >>> print(outcome.indicators["community_margin"].round(2))
    0.2
    >>> outcome.tables["volume"].to_dict("index")
    {'all': {'kwh': 5.0}}
    """

    bought: FloatArray
    sold: FloatArray
    cost: FloatArray
    revenue: FloatArray
    charges: FloatArray | None = None
    price: FloatArray | None = None
    margin: FloatArray | None = None
    bid: FloatArray | None = None
    ask: FloatArray | None = None
    trades: Callable[[], Trades] | None = None
    series: Mapping[str, FloatArray] = field(default_factory=dict)
    flags: Mapping[str, BoolArray] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    tables: Mapping[str, Table] = field(default_factory=dict)
    squared_uncertainty: FloatArray | None = None

    @classmethod
    def at_price(cls, bought: ArrayLike, sold: ArrayLike, price: ArrayLike, **extras: Any) -> Self:
        """Make an Allocation in which buyers and sellers have the same price.

        Parameters
        ----------
        bought, sold : array_like
            The kWh that each member buys and sells locally, in the shape of `Book.demand`.
        price : float or array_like
            The price per kWh, or one for each interval. It may be NaN where nothing is
            traded.
        **extras
            Further parameters of `Allocation`, such as `notes`.

        Returns
        -------
        Allocation
            Its `cost` and `revenue` are the kWh times the price.

        Examples
        --------
        >>> import commonwatt as cw
        >>> allocation = cw.Allocation.at_price(bought=[[2, 0]], sold=[[0, 2]], price=0.20)
        >>> allocation.cost.tolist(), allocation.revenue.tolist()
        ([[0.4, 0.0]], [[0.0, 0.4]])
        """
        bought, sold = np.asarray(bought, np.float64), np.asarray(sold, np.float64)
        by_interval = for_each_interval(price, len(bought))
        paid = np.where(bought.any(axis=1), by_interval, 0.0)[:, np.newaxis]
        return cls(
            bought=bought,
            sold=sold,
            cost=bought * paid,
            revenue=sold * paid,
            price=by_interval,
            **extras,
        )


def for_each_interval(price: ArrayLike, intervals: int) -> FloatArray:
    prices = np.asarray(price, np.float64)
    if prices.shape not in ((), (1,), (intervals,)):
        raise InputError(
            f"The price has the shape {prices.shape}. Give one number, or one for each of the "
            f"{intervals:,} intervals. For prices by member, set an Allocation's `cost` and "
            "`revenue` yourself."
        )
    return np.broadcast_to(prices, intervals)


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
