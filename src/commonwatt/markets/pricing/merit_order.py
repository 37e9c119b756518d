"""Where the curves of bids and asks cross, and the kWh and money by member that follow."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, REMAINDER_KWH, FloatArray, IntArray
from commonwatt.core.kernels import bare_kernel, distinct_rows, kernel, packed, row
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book


class Fill(NamedTuple):
    """How one side of the market is served, by interval. NaN where nothing is traded."""

    cut: FloatArray
    """The limit price of the last order that is served."""
    inside: FloatArray
    """The fraction that orders with a better limit get."""
    at_cut: FloatArray
    """The fraction that orders with just that limit get."""


def allocate(
    book: Book, buyers: Fill, sellers: Fill, buyer_price: FloatArray, seller_price: FloatArray
) -> Allocation:
    """Serve both sides, each at one price an interval."""
    # One allocation, not four: the C allocator then reuses it instead of mapping fresh pages.
    bought, cost, sold, revenue = np.empty((4, *book.demand.shape))
    for quantity, limit, sign, fill, price, kwh, money in (
        (book.demand, book.bid, 1.0, buyers, buyer_price, bought, cost),
        (book.supply, book.ask, -1.0, sellers, seller_price, sold, revenue),
    ):
        cut, inside, at_cut, price = map(packed, (*fill, price))
        _serve(packed(quantity), distinct_rows(limit), sign, cut, inside, at_cut, price, kwh, money)
    return Allocation(bought=bought, sold=sold, cost=cost, revenue=revenue, price=buyer_price)


@kernel
def _serve(
    quantity: FloatArray,
    limit: FloatArray,
    sign: float,
    cuts: FloatArray,
    insides: FloatArray,
    at_cuts: FloatArray,
    prices: FloatArray,
    kwh: FloatArray,
    money: FloatArray,
) -> None:
    """Fill `kwh` and `money`. `sign` is 1 where a higher limit is the better one, else -1."""
    for t in range(len(quantity)):
        cut, inside, at_cut, price = cuts[t], insides[t], at_cuts[t], prices[t]
        if np.isnan(cut):
            for i in range(quantity.shape[1]):
                kwh[t, i] = money[t, i] = 0.0
            continue
        limits = row(limit, t)
        for i in range(quantity.shape[1]):
            lead = sign * (limits[i] - cut)
            fraction = inside if lead > 0 else (at_cut if lead == 0 else 0.0)
            served = quantity[t, i] * fraction if quantity[t, i] >= ENERGY_TOLERANCE_KWH else 0.0
            kwh[t, i] = served
            money[t, i] = served * price


class Crossing(NamedTuple):
    """The result of the merit order, by interval. NaN where nothing is traded."""

    buyers: Fill
    sellers: Fill
    lowest_price: FloatArray
    highest_price: FloatArray
    demand: FloatArray
    """The full quantity of all bids that are accepted wholly or partly."""
    supply: FloatArray
    """The same for asks."""

    @property
    def price(self) -> FloatArray:
        return (self.lowest_price + self.highest_price) / 2

    @property
    def past_a_limit(self) -> IntArray:
        """The intervals whose price is past the limit of a remainder that is served."""
        return np.flatnonzero((self.price > self.buyers.cut) | (self.price < self.sellers.cut))


def find_crossing(book: Book) -> Crossing:
    """Serve the highest bids from the lowest asks for as long as bid >= ask.

    The price is the middle of the range in which nobody would want to trade 1 Wh more or less.
    """
    # Bids are negated, so that on both sides the best order is the lowest.
    bids, asks = _in_merit_order(-distinct_rows(book.bid)), _in_merit_order(distinct_rows(book.ask))
    found, totals = np.full((8, len(book.demand)), np.nan), np.zeros((2, len(book.members) + 1))
    _cross(packed(book.demand), *bids, packed(book.supply), *asks, totals[0], totals[1], found)
    last_bid, bid_fraction, demand, last_ask, ask_fraction, supply, low, high = found
    whole = np.ones(len(low))
    buyers, sellers = Fill(last_bid, whole, bid_fraction), Fill(last_ask, whole, ask_fraction)
    return Crossing(buyers, sellers, low, high, demand, supply)


def hold_remainders_to_limits(orders: Book, traded: Allocation, rows: IntArray) -> Allocation:
    """Let a remainder trade at its own limit. The other side shares the difference.

    `traded` has one price an interval, and its money is changed in place.
    """
    if len(rows):
        bought, sold = traded.bought[rows], traded.sold[rows]
        spared = np.maximum(traded.cost[rows] - bought * orders.bid[rows], 0.0)
        added = np.maximum(sold * orders.ask[rows] - traded.revenue[rows], 0.0)
        volume = bought.sum(axis=1, keepdims=True)
        traded.cost[rows] += bought * added.sum(axis=1, keepdims=True) / volume - spared
        traded.revenue[rows] += added - sold * spared.sum(axis=1, keepdims=True) / volume
    return traded


def _in_merit_order(limits: FloatArray) -> tuple[FloatArray, IntArray]:
    """Give the sorted rows and their order; one order if it fits all, as under one spot price."""
    order = _order_of_row(limits[0].astype(float).tobytes())
    ranked = limits.take(order[0], axis=1)
    if len(limits) > 1 and (ranked[:, 1:] < ranked[:, :-1]).any():
        order = np.argsort(limits, axis=1)
        ranked = np.take_along_axis(limits, order, axis=1)
    return packed(ranked), packed(order)


@lru_cache(maxsize=4)
def _order_of_row(limits: bytes) -> IntArray:
    """Flat tariffs are the same in every block, and a large community has many blocks."""
    return packed(np.argsort(np.frombuffer(limits))[np.newaxis])


@bare_kernel
def _cross(
    demand: FloatArray,
    negated_bids: FloatArray,
    bid_order: IntArray,
    supply: FloatArray,
    ranked_asks: FloatArray,
    ask_order: IntArray,
    wanted: FloatArray,
    offered: FloatArray,
    result: FloatArray,
) -> None:
    """Fill `result`. `wanted` and `offered` are room for the kWh of the k best orders."""
    for t in range(len(demand)):
        # Most nights end here. Reading a row in order also brings it into the cache sooner.
        if _sum(supply[t]) < ENERGY_TOLERANCE_KWH or _sum(demand[t]) < ENERGY_TOLERANCE_KWH:
            continue
        _accumulate(demand[t], bid_order[min(t, len(bid_order) - 1)], wanted)
        _accumulate(supply[t], ask_order[min(t, len(ask_order) - 1)], offered)
        bids = negated_bids[min(t, len(negated_bids) - 1)]  # `row` would count references
        asks = ranked_asks[min(t, len(ranked_asks) - 1)]
        volume = _largest_volume(bids, wanted, asks, offered)
        if volume < ENERGY_TOLERANCE_KWH:
            continue
        last_bid, result[1, t], result[2, t] = _margin(bids, wanted, volume)
        result[3, t], result[4, t], result[5, t] = _margin(asks, offered, volume)
        less, more = max(volume - REMAINDER_KWH, 0.0), volume + REMAINDER_KWH
        result[0, t] = -last_bid
        result[6, t] = max(_limit_at(asks, offered, less), -_limit_at(bids, wanted, more))
        result[7, t] = min(-_limit_at(bids, wanted, less), _limit_at(asks, offered, more))


@bare_kernel
def _sum(kwh: FloatArray) -> float:
    total = 0.0
    for i in range(len(kwh)):
        total += kwh[i]
    return total


@bare_kernel
def _accumulate(kwh: FloatArray, order: IntArray, total: FloatArray) -> None:
    running = 0.0
    for k in range(len(order)):
        own = kwh[np.uintp(order[k])]
        running += own * (own >= ENERGY_TOLERANCE_KWH)
        total[k + 1] = running


@bare_kernel
def _largest_volume(
    negated_bids: FloatArray, wanted: FloatArray, asks: FloatArray, offered: FloatArray
) -> float:
    """Bisect for the first bid that the asks at or under it cannot serve in full."""
    low, high, volume = 0, len(asks), 0.0
    while low < high:
        middle = (low + high) // 2
        available = offered[_count_up_to(asks, -negated_bids[middle])]
        volume = max(volume, min(available, wanted[middle + 1]))
        served = wanted[middle + 1] < available
        low, high = (middle + 1 if served else low), (high if served else middle)
    return volume


@bare_kernel
def _margin(limits: FloatArray, total: FloatArray, volume: float) -> tuple[float, float, float]:
    """Describe one side's margin; a rounding error is not accepted.

    Gives the last accepted limit, the fraction that orders at that limit get, and the kWh of all
    orders up to it.
    """
    last = _limit_at(limits, total, volume - max(ENERGY_TOLERANCE_KWH, 1e-14 * volume))
    before = total[_count_up_to(limits, np.nextafter(last, -np.inf))]
    through = total[_count_up_to(limits, last)]
    return last, min(1.0, (volume - before) / (through - before)), through


@bare_kernel
def _limit_at(limits: FloatArray, total: FloatArray, kwh: float) -> float:
    """Give the limit of what follows the best `kwh`, or infinity if nothing does."""
    order = _count_up_to(total, kwh) - 1
    return float(limits[order]) if order < len(limits) else np.inf


@bare_kernel
def _count_up_to(ascending: FloatArray, value: float) -> int:
    """Count the entries <= value, by a bisection that has no branch to mispredict."""
    start, length = 0, len(ascending)
    while length > 1:
        half = length >> 1
        start += half * (ascending[np.uintp(start + half - 1)] <= value)
        length -= half
    return start + int(ascending[np.uintp(start)] <= value)
