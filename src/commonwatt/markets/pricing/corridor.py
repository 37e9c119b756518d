"""The range of prices at which everyone who takes part gains from trading."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, BoolArray, FloatArray
from commonwatt.core.errors import InputError, unknown
from commonwatt.core.kernels import (
    HIGHEST,
    distinct_rows,
    from_sortable,
    kernel,
    packed,
    row,
    sortable,
)
from commonwatt.markets.pricing.keys import Division, KeyName, divide
from commonwatt.markets.pricing.merit_order import Fill, allocate, find_crossing
from commonwatt.model.allocation import Allocation, Trades, for_each_interval
from commonwatt.model.book import Book

CROSSED = (
    "Some sellers got more from the grid than some buyers would pay, so only the orders that a "
    "pool would accept took part. A grid operator serves all, as key=dynamic does"
)
AT_A_LOSS = (
    "The sharing key served a buyer whose tariff was under a seller's price at the grid, so no "
    "local price could spare both a loss"
)


@dataclass(frozen=True, eq=False)
class Corridor:
    """The range of prices at which buyers and sellers both gain. `find_corridor` makes it.

    Each array has one value for each interval. Prices, demand and supply are NaN where
    nobody can trade.

    Attributes
    ----------
    book : Book
        The orders.
    ceiling : numpy.ndarray
        The lowest bid per kWh among the buyers who take part.
    floor : numpy.ndarray
        The highest ask per kWh among the sellers who take part.
    demand, supply : numpy.ndarray
        The total kWh of those buyers, and of those sellers.
    crossed : numpy.ndarray of bool
        True where some bid lies under some ask, and some orders were left out for that.

    Examples
    --------
    This mechanism keeps its Corridor so that we can look at it. A real one must keep no
    state.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> corridors = []
    >>> def keep(book):
    ...     corridors.append(cw.find_corridor(book))
    ...     return corridors[-1].trade_at(0.20)
    >>> outcome = cw.clear(community, keep)
    >>> corridor = corridors[0]
    >>> corridor.floor.tolist(), corridor.ceiling.tolist(), corridor.volume.tolist()
    ([0.1, 0.1], [0.3, 0.3], [2.0, 3.0])
    """

    book: Book
    ceiling: FloatArray
    floor: FloatArray
    demand: FloatArray
    supply: FloatArray
    crossed: BoolArray
    _division: Division | None = None
    """Each member's kWh under a sharing key; None where the long side shares pro rata."""

    @property
    def width(self) -> FloatArray:
        """The ceiling less the floor: the gain on each local kWh that the price divides."""
        return self.ceiling - self.floor

    @property
    def ratio(self) -> FloatArray:
        """The supply divided by the demand."""
        return self.supply / self.demand

    @property
    def volume(self) -> FloatArray:
        """The kWh to trade: the smaller of supply and demand, or less under a sharing key."""
        if self._division is not None:
            return np.asarray(self._division.bought.sum(axis=1))
        volume = np.minimum(self.supply, self.demand)
        return np.where(np.isnan(volume), 0.0, volume)

    def orders(self) -> tuple[FloatArray, FloatArray]:
        """Give the orders that take part, with zero in place of the others.

        Returns
        -------
        demand, supply : numpy.ndarray
            kWh, with a row for each interval and a column for each member.

        Examples
        --------
        This continues the example of `Corridor`.

        >>> demand, supply = corridor.orders()
        >>> demand.tolist()
        [[3.0, 0.0], [3.0, 0.0]]
        """
        book = self.book
        buys = (book.demand >= ENERGY_TOLERANCE_KWH) & (book.bid >= self.ceiling[:, np.newaxis])
        sells = (book.supply >= ENERGY_TOLERANCE_KWH) & (book.ask <= self.floor[:, np.newaxis])
        return book.demand * buys, book.supply * sells

    def trade_at(self, price: ArrayLike, seller_price: ArrayLike | None = None) -> Allocation:
        """Trade the `volume` at a given price.

        The side with more kWh shares the volume pro rata, unless `find_corridor` was given
        another sharing key.

        Parameters
        ----------
        price : float or array_like
            What buyers pay per kWh, or one such price for each interval.
        seller_price : float or array_like, optional
            What sellers get per kWh, if it differs. The community keeps the difference.

        Returns
        -------
        Allocation
            The result that a mechanism returns.

        Examples
        --------
        This continues the example of `Corridor`.

        The community keeps 0.05 on each of 2 kWh, and then of 3 kWh.

        >>> corridor.trade_at(0.20, seller_price=0.15).margin.round(2).tolist()
        [0.1, 0.15]
        """
        volume = self.volume
        paid = received = for_each_interval(price, len(volume))
        margin = None
        if seller_price is not None:
            received = for_each_interval(seller_price, len(volume))
            margin = volume * np.where(volume > 0, paid - received, 0.0)
        if self._division is not None:
            bought, sold, flags, by_pair = self._division
            return Allocation(
                bought=bought,
                sold=sold,
                cost=bought * np.where(volume > 0, paid, 0.0)[:, np.newaxis],
                revenue=sold * np.where(volume > 0, received, 0.0)[:, np.newaxis],
                price=paid,
                margin=margin,
                flags={AT_A_LOSS: _at_a_loss(self.book, bought, sold), **flags},
                trades=None if by_pair is None else partial(_listed, by_pair, paid),
            )
        bought, sold = volume / self.demand, volume / self.supply
        buyers, sellers = Fill(self.ceiling, bought, bought), Fill(self.floor, sold, sold)
        return replace(
            allocate(self.book, buyers, sellers, paid, received),
            margin=margin,
            flags={CROSSED: self.crossed},
        )


def find_corridor(book: Book, key: KeyName = "proportional") -> Corridor:
    """Find the range of prices at which buyers and sellers both gain, in each interval.

    A pricing rule picks a price in this range, and passes it to `Corridor.trade_at`. Where
    some bid lies under some ask, the default key serves only the orders that a pool would
    accept. Every other key ignores tariffs, so its ceiling can lie under its floor.

    Parameters
    ----------
    book : Book
        The orders.
    key : str, default "proportional"
        The sharing key, which divides the supply among the buyers. Nobody gets more than
        their demand. See docs/sharing-keys.md.

        - "proportional": by demand, among those who can gain from a trade.
        - "dynamic": by demand, as grid operators do.
        - "static": by each member's `share`. What a member does not use goes to the grid.
        - "equal": as "static", with equal shares for the interval's buyers.
        - "multi-round": as "static", and the rest is offered again by share.
        - "czech": as "static", and then the same shares of the rest, in up to five rounds.
        - "hybrid": as "static", and the rest goes by the demand that is left.
        - "per-interval": as "static", with the community's table of `shares`.
        - "per-pair": by the table's share of each producer for each consumer.
        - "given": as the grid operator allocated it.

    Returns
    -------
    Corridor
        The ceiling, the floor, the demand and the supply.

    Raises
    ------
    InputError
        If the key is unknown, or the community lacks the shares or the allocation for it.

    Examples
    --------
    This price lies a quarter of the way from the floor of 0.10 to the ceiling of 0.30.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> def quarter(book):
    ...     corridor = cw.find_corridor(book)
    ...     return corridor.trade_at(corridor.floor + 0.25 * corridor.width)
    >>> cw.clear(community, quarter).intervals["price"].round(2).tolist()
    [0.15, 0.15]
    """
    if key not in get_args(KeyName):
        raise InputError(unknown("sharing key", str(key), get_args(KeyName)))
    demand, ceiling = _side(packed(book.demand), distinct_rows(book.bid), 1.0)
    supply, floor = _side(packed(book.supply), distinct_rows(book.ask), -1.0)
    found = np.where((demand > 0) & (supply > 0), [ceiling, floor, demand, supply], np.nan)
    crossed = (found[0] < found[1]) & (key == "proportional")
    if crossed.any():
        pool = find_crossing(book)
        found = np.where(
            crossed, [pool.buyers.cut, pool.sellers.cut, pool.demand, pool.supply], found
        )
    corridor = Corridor(book, found[0], found[1], found[2], found[3], crossed)
    if key == "proportional":
        return corridor
    orders = (book.demand, book.supply) if key == "given" else corridor.orders()
    return replace(corridor, _division=divide(book, key, *orders))


def _at_a_loss(book: Book, bought: FloatArray, sold: FloatArray) -> BoolArray:
    lowest_bid = book.bid.min(axis=1, where=bought > 0, initial=np.inf)
    return np.asarray(lowest_bid < book.ask.max(axis=1, where=sold > 0, initial=-np.inf))


def _listed(by_pair: dict[tuple[int, int], FloatArray], price: FloatArray) -> Trades:
    (seller, buyer), kwh = np.array(list(by_pair)).T, np.stack(list(by_pair.values()), axis=1)
    interval, pair = np.nonzero(kwh)
    return Trades(
        interval=interval,
        seller=seller[pair],
        buyer=buyer[pair],
        kwh=kwh[interval, pair],
        price=price[interval],
    )


@kernel
def _side(quantity: FloatArray, limit: FloatArray, sign: float) -> FloatArray:
    """Give each interval's kWh and its worst limit: the lowest if `sign` is 1, else the highest."""
    result = np.empty((2, len(quantity)))
    for t in range(len(quantity)):
        limits = row(limit, t)
        total, worst = 0.0, HIGHEST
        for i in range(quantity.shape[1]):
            counts, key = quantity[t, i] >= ENERGY_TOLERANCE_KWH, sortable(sign * limits[i])
            total += quantity[t, i] * counts
            worst = min(worst, key if counts else HIGHEST)
        result[0, t], result[1, t] = total, sign * from_sortable(worst)
    return result
