"""The range of prices at which everyone who takes part gains from trading."""

from dataclasses import dataclass, replace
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
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book

CROSSED = (
    "Some sellers got more from the grid than some buyers would pay, so only the orders that a "
    "pool would accept took part"
)


@dataclass(frozen=True, eq=False)
class Corridor:
    """A Book's prices and totals, with a value an interval. NaN where nobody can trade."""

    book: Book
    ceiling: FloatArray
    """The lowest bid among the buyers that take part."""
    floor: FloatArray
    """The highest ask among the sellers that take part."""
    demand: FloatArray
    """The kWh of those buyers."""
    supply: FloatArray
    """The kWh of those sellers."""
    crossed: BoolArray
    """Where some bid lay under some ask, so that not every order takes part."""
    _division: Division | None = None
    """Each member's kWh under a sharing key; None where the long side shares pro rata."""

    @property
    def width(self) -> FloatArray:
        """Ceiling less floor: the gain that each local kWh leaves to be shared."""
        return self.ceiling - self.floor

    @property
    def ratio(self) -> FloatArray:
        """Supply over demand."""
        return self.supply / self.demand

    @property
    def volume(self) -> FloatArray:
        """The kWh that are traded: the smaller of supply and demand, or less under a key."""
        if self._division is not None:
            return np.asarray(self._division.bought.sum(axis=1))
        volume = np.minimum(self.supply, self.demand)
        return np.where(np.isnan(volume), 0.0, volume)

    def orders(self) -> tuple[FloatArray, FloatArray]:
        """Give the demand and the supply that take part, by interval and member."""
        book = self.book
        buys = (book.demand >= ENERGY_TOLERANCE_KWH) & (book.bid >= self.ceiling[:, np.newaxis])
        sells = (book.supply >= ENERGY_TOLERANCE_KWH) & (book.ask <= self.floor[:, np.newaxis])
        return book.demand * buys, book.supply * sells

    def trade_at(self, price: ArrayLike, seller_price: ArrayLike | None = None) -> Allocation:
        """Trade the volume, which the long side shares pro rata unless there is a key.

        A price is a number or one an interval. If sellers have their own, the community keeps
        the difference.
        """
        volume = self.volume
        paid = received = np.broadcast_to(np.asarray(price, np.float64), volume.shape)
        margin = None
        if seller_price is not None:
            received = np.broadcast_to(np.asarray(seller_price, np.float64), volume.shape)
            margin = volume * np.where(volume > 0, paid - received, 0.0)
        if self._division is not None:
            bought, sold, flags = self._division
            return Allocation(
                bought=bought,
                sold=sold,
                cost=bought * np.where(volume > 0, paid, 0.0)[:, np.newaxis],
                revenue=sold * np.where(volume > 0, received, 0.0)[:, np.newaxis],
                price=paid,
                margin=margin,
                flags={CROSSED: self.crossed, **flags},
            )
        bought, sold = volume / self.demand, volume / self.supply
        buyers, sellers = Fill(self.ceiling, bought, bought), Fill(self.floor, sold, sold)
        return replace(
            allocate(self.book, buyers, sellers, paid, received),
            margin=margin,
            flags={CROSSED: self.crossed},
        )


def find_corridor(book: Book, key: KeyName = "proportional") -> Corridor:
    """Find each interval's ceiling, floor, demand and supply, and divide the supply by a key.

    Where the ceiling is under the floor, only the orders that the pool would accept take part,
    with their full quantities. The grid operator's allocation holds whatever the prices.
    """
    if key not in get_args(KeyName):
        raise InputError(unknown("sharing key", str(key), get_args(KeyName)))
    demand, ceiling = _side(packed(book.demand), distinct_rows(book.bid), 1.0)
    supply, floor = _side(packed(book.supply), distinct_rows(book.ask), -1.0)
    found = np.where((demand > 0) & (supply > 0), [ceiling, floor, demand, supply], np.nan)
    crossed = (found[0] < found[1]) & (key != "given")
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
