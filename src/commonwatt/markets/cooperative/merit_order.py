"""What a group would save as a pool of its own, and how that changes when one member joins.

A pool saves the least, over all prices, of the sum of what each order gains at that price. So one
more order moves the price a few rungs along the sorted limits, and nothing is cleared anew.
"""

from typing import NamedTuple, Self

import numpy as np

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, FloatArray, IntArray
from commonwatt.core.kernels import bare_kernel, distinct_rows, packed
from commonwatt.model.book import Book


class MeritOrder(NamedTuple):
    """The intervals of a Book that have both sides. The last three have one row, or one each."""

    rows: IntArray
    demand: FloatArray
    supply: FloatArray
    prices: FloatArray
    """The limits, in ascending order."""
    bid_level: IntArray
    ask_level: IntArray

    @classmethod
    def of(cls, book: Book) -> Self:
        sides = book.demand, book.supply
        rows = np.flatnonzero(
            np.minimum(*(side.max(axis=1) for side in sides)) >= ENERGY_TOLERANCE_KWH
        )
        demand, supply = (
            kwh * (kwh >= ENERGY_TOLERANCE_KWH) for kwh in (side[rows] for side in sides)
        )
        limits = np.hstack(np.broadcast_arrays(distinct_rows(book.bid), distinct_rows(book.ask)))
        limits = limits[rows] if len(limits) > 1 and len(rows) else limits[:1]
        _, first, tariff = np.unique(limits[0], return_index=True, return_inverse=True)
        if not (limits == limits[:, first[tariff]]).all():
            first = tariff = np.arange(limits.shape[1])
        order = np.argsort(limits[:, first], axis=1)
        prices = np.take_along_axis(limits[:, first], order, axis=1)
        levels = np.hsplit(np.argsort(order, axis=1)[:, tariff], 2)
        return cls(*map(packed, (rows, demand, supply, prices, *levels)))

    def survey(self, inside: FloatArray, changes: FloatArray | None = None) -> FloatArray:
        """Give what each member would gain at the prices of a group, given as 1 for who is in it.

        `changes` has one row, or one an interval. To it is added how the group's worth would
        change if that member alone joined it, or left.
        """
        members = self.demand.shape[1]
        gains, kinks = np.zeros(members), np.empty(self.prices.shape[1])
        changes = np.empty((0, members)) if changes is None else changes
        _survey(*self[1:], packed(inside), kinks, np.empty((2, members)), gains, changes)
        return gains

    def contributions(self) -> FloatArray:
        """Give, by interval and member, how much less the whole community would save without it."""
        changes = np.zeros(self.demand.shape)
        self.survey(np.ones(self.demand.shape[1]), changes)
        return np.maximum(-changes, 0.0)


@bare_kernel
def join(
    prices: FloatArray,
    kinks: FloatArray,
    level: int,
    surplus: float,
    bid: int,
    demand: float,
    ask: int,
    supply: float,
) -> tuple[float, int, float]:
    """Add a member's orders to a pool, and give the rise in its value, its level and its surplus.

    `kinks` holds the kWh of the orders at each rung, and `surplus` is the supply less the demand
    at a price just above the pool's rung.
    """
    kinks[bid] += demand
    kinks[ask] += supply
    buys, sells = demand * (bid > level), supply * (ask <= level)
    gain = buys * (prices[bid] - prices[level]) + sells * (prices[level] - prices[ask])
    surplus += sells - buys
    while surplus < 0 and level < len(prices) - 1:
        gain += surplus * (prices[level + 1] - prices[level])
        level += 1
        surplus += kinks[level]
    while surplus > kinks[level] and level > 0:
        surplus -= kinks[level]
        gain -= surplus * (prices[level] - prices[level - 1])
        level -= 1
    return gain, level, surplus


@bare_kernel
def _survey(
    demand: FloatArray,
    supply: FloatArray,
    all_prices: FloatArray,
    bid_level: IntArray,
    ask_level: IntArray,
    inside: FloatArray,
    kinks: FloatArray,
    limits: FloatArray,
    gains: FloatArray,
    changes: FloatArray,
) -> None:
    for t in range(len(demand)):
        own = min(t, len(all_prices) - 1)
        prices, bids, asks = all_prices[own], bid_level[own], ask_level[own]
        for i in range(len(inside) if own == t else 0):  # side by side, they vectorise
            limits[0, i], limits[1, i] = prices[bids[i]], prices[asks[i]]
        for level in range(len(kinks)):
            kinks[level] = 0.0
        surplus = 0.0
        for i in range(len(inside)):
            wanted, offered = demand[t, i] * inside[i], supply[t, i] * inside[i]
            kinks[np.uintp(bids[i])] += wanted
            kinks[np.uintp(asks[i])] += offered
            surplus -= wanted
        # As in `pool`, the price is the middle of those at which supply meets demand.
        tolerance, level = max(ENERGY_TOLERANCE_KWH, -1e-14 * surplus), 0
        surplus += kinks[0]
        while surplus <= -tolerance and level < len(kinks) - 1:
            level += 1
            surplus += kinks[np.uintp(level)]
        top, above = level, surplus
        while above < tolerance and top < len(kinks) - 1:
            top += 1
            above += kinks[top]
        price = (prices[level] + prices[top]) / 2
        for i in range(len(inside)):
            as_buyer, as_seller = max(limits[0, i] - price, 0.0), max(price - limits[1, i], 0.0)
            gains[i] += demand[t, i] * as_buyer + supply[t, i] * as_seller
        for i in range(len(inside) if len(changes) else 0):
            bid, ask, sign = bids[i], asks[i], 1 - 2 * inside[i]
            at_bid, at_ask = kinks[bid], kinks[ask]
            wanted, offered = sign * demand[t, i], sign * supply[t, i]
            if wanted or offered:
                change = join(prices, kinks, level, surplus, bid, wanted, ask, offered)[0]
                changes[min(t, len(changes) - 1), i] += change
                kinks[bid], kinks[ask] = at_bid, at_ask
