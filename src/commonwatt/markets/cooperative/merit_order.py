"""What a group would save as a pool of its own, and how that changes when one member joins.

A pool saves the least, over all prices, of the sum of what each order gains at that price. So one
more order moves the price a few rungs along the sorted limits, and nothing is cleared anew.
"""

from typing import NamedTuple, Self

import numpy as np

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, FloatArray, IntArray
from commonwatt.core.kernels import bare_kernel, distinct_rows, from_sortable, packed, sortable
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
        gains, by_rung = np.zeros(members), np.empty((3, self.prices.shape[1]))
        changes = np.empty((0, members)) if changes is None else changes
        by_member, (movers, rungs) = np.empty((3, members)), np.empty((2, members), np.intp)
        _survey(*self[1:], packed(inside), by_rung, by_member, movers, rungs, gains, changes)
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


_STRIDE = 32
"""So many rungs are added up at once, on the way to the price."""


@bare_kernel
def _survey(
    demand: FloatArray,
    supply: FloatArray,
    all_prices: FloatArray,
    bid_level: IntArray,
    ask_level: IntArray,
    inside: FloatArray,
    by_rung: FloatArray,
    by_member: FloatArray,
    movers: IntArray,
    rungs: IntArray,
    gains: FloatArray,
    changes: FloatArray,
) -> None:
    """Fill `gains` and `changes`. The four arrays before them are scratch."""
    kinks, surplus_at, value_at = by_rung[0], by_rung[1], by_rung[2]
    bid_price, ask_price, pushes = by_member[0], by_member[1], by_member[2]
    members, last = len(inside), len(kinks) - 1
    for t in range(len(demand)):
        own, wants, has = min(t, len(all_prices) - 1), demand[t], supply[t]
        prices, bids, asks = all_prices[own], bid_level[own], ask_level[own]
        for i in range(members if own == t else 0):  # side by side, they vectorise
            bid_price[i], ask_price[i] = prices[bids[i]], prices[asks[i]]
        for level in range(len(kinks)):
            kinks[level] = 0.0
        surplus = 0.0
        for i in range(members):
            wanted, offered = wants[i] * inside[i], has[i] * inside[i]
            kinks[np.uintp(bids[i])] += wanted
            kinks[np.uintp(asks[i])] += offered
            surplus -= wanted
        # As in `pool`, the price is the middle of those at which supply meets demand.
        tolerance, level = max(ENERGY_TOLERANCE_KWH, -1e-14 * surplus), 0
        while level + _STRIDE <= last:
            ahead = 0.0
            for k in range(_STRIDE):
                ahead += kinks[np.uintp(level + k)]
            if surplus + ahead > -tolerance:
                break
            surplus, level = surplus + ahead, level + _STRIDE
        surplus += kinks[level]
        while surplus <= -tolerance and level < last:
            level += 1
            surplus += kinks[np.uintp(level)]
        top, above = level, surplus
        while above < tolerance and top < last:
            top += 1
            above += kinks[top]
        price = (prices[level] + prices[top]) / 2
        for i in range(members):
            gains[i] += _gain(wants[i], bid_price[i], has[i], ask_price[i], price)
        if not len(changes):
            continue

        # Many members leave the price where it is. The rest are listed.
        change, price, largest = changes[min(t, len(changes) - 1)], prices[level], 0
        under = surplus - kinks[level]
        for i in range(members):
            sign, wanted, offered = 1 - 2 * inside[i], wants[i], has[i]
            rises = sign * _net(wanted, bids[i], offered, asks[i], level) < -max(surplus, 0.0)
            falls = sign * _net(wanted, bids[i], offered, asks[i], level - 1) > max(-under, 0.0)
            stays = sign * _gain(wanted, bid_price[i], offered, ask_price[i], price)
            change[i] += 0.0 if rises | falls else stays
            rungs[i] = rises | falls
            largest = max(largest, sortable(wanted + offered))
        count = np.uintp(0)
        for i in range(members):
            movers[count], pushes[count] = i, (1 - 2 * inside[i]) * (wants[i] - has[i])
            count += np.uintp(rungs[i])

        # The group's own surplus and worth, as far as any of them could move the price.
        reach, low, high = from_sortable(largest), level, level
        surplus_at[level], value_at[level], ahead, value = surplus, 0.0, surplus, 0.0
        while high < last and ahead < reach:
            high += 1
            at = np.uintp(high)
            value += ahead * (prices[at] - prices[np.uintp(high - 1)])
            ahead += kinks[at]
            surplus_at[at], value_at[at] = ahead, value
        ahead, value = under, 0.0
        while low > 0 and ahead > -reach:
            low -= 1
            at = np.uintp(low)
            value -= ahead * (prices[np.uintp(low + 1)] - prices[at])
            surplus_at[at], value_at[at] = ahead, value
            ahead -= kinks[at]

        # Bisect for the rung whose surplus makes up for each, without a branch to mispredict.
        length = high - low + 1
        for k in range(count):
            rungs[k] = low
        while length > 1:
            half = length >> 1
            for k in range(count):
                lack = surplus_at[np.uintp(rungs[k] + half - 1)] - pushes[k]
                rungs[k] += half & (np.float64(lack).view(np.int64) >> 63)  # if negative
            length -= half
        for k in range(count):
            who = np.uintp(movers[k])
            sign, bid, ask = 1 - 2 * inside[who], bids[who], asks[who]
            wanted, offered = sign * wants[who], sign * has[who]
            if wanted * offered:  # with two orders, what it pushes by changes on the way
                at_bid, at_ask = kinks[bid], kinks[ask]
                change[who] += join(prices, kinks, level, surplus, bid, wanted, ask, offered)[0]
                kinks[bid], kinks[ask] = at_bid, at_ask
                continue
            # Nobody moves the price past their own limit.
            joins = np.intp(sign > 0)
            lowest, highest = joins * min(ask, level), max(bid, level) + (1 - joins) * last
            at = np.uintp(min(max(rungs[k], lowest), highest))
            gain = _gain(wanted, bid_price[who], offered, ask_price[who], prices[at])
            change[who] += value_at[at] + gain


@bare_kernel
def _gain(demand: float, bid: float, supply: float, ask: float, price: float) -> float:
    return demand * max(bid - price, 0.0) + supply * max(price - ask, 0.0)


@bare_kernel
def _net(demand: float, bid: int, supply: float, ask: int, rung: int) -> float:
    """Give what a member offers less what it wants, at a price just above a rung."""
    return (supply if ask <= rung else 0.0) - (demand if bid > rung else 0.0)
