"""A Book's orders in the sequence in which they are matched.

Each order becomes one integer: its rank in the high bits, and its member in the low ones. Those
sort several times faster than orders do.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, FloatArray, IntArray
from commonwatt.core.kernels import distinct_rows, kernel, packed, row, sortable
from commonwatt.markets.auctions.draws import Keys, interval_keys, member_keys, scramble
from commonwatt.model.book import Book

Positions: TypeAlias = NDArray[np.int32]

BUY, SELL = 0, 1
_LAST = np.uint64(2**64 - 1)


class OrderLevels(NamedTuple):
    """A level is orders that are served together, pro rata. Arrays run through all `rows`."""

    rows: IntArray
    """The intervals of the Book that are matched."""
    first: IntArray
    """For each of them its first level, and then the number of levels."""
    side: Positions
    zone: Positions
    limit: FloatArray
    kwh: FloatArray
    first_order: IntArray
    """For each of `rows` its first order, and then the number of orders."""
    order_level: Positions
    order_member: Positions
    order_kwh: FloatArray


def two_sided_rows(book: Book) -> IntArray:
    """Find the intervals that have a buyer and a seller."""
    return _two_sided(packed(book.demand), packed(book.supply))


def by_price(book: Book, rows: IntArray, zone_of: IntArray | None = None) -> OrderLevels:
    """Bids and then asks, each from the highest down. A level is one limit in one zone."""
    return _sorted(book, rows, zone_of, None)


def by_arrival(book: Book, rows: IntArray, zone_of: IntArray | None = None) -> OrderLevels:
    """Every order is a level of its own, and they come in random order."""
    return _sorted(book, rows, zone_of, interval_keys(book, "arrival"))


def _sorted(
    book: Book, rows: IntArray, zone_of: IntArray | None, arrivals: Keys | None
) -> OrderLevels:
    count = len(book.members)
    zone_of = np.zeros(count, np.intp) if zone_of is None else zone_of
    # Members are numbered zone by zone, so that equal limits of one zone end up side by side.
    member_at = np.argsort(zone_of, kind="stable")
    seats = np.empty(count, np.uint64)
    seats[member_at] = np.arange(count)
    tag_bits = count.bit_length() + 1
    rows = packed(rows)
    kwh = packed(book.demand), packed(book.supply)
    limits = distinct_rows(book.bid), distinct_rows(book.ask)
    first_order = _count_orders(rows, kwh)
    keys = np.empty((len(rows), np.diff(first_order).max(initial=0) + 1), np.uint64)
    if arrivals is None:
        _price_keys(rows, kwh, limits, seats, tag_bits, keys)
    else:
        _arrival_keys(rows, kwh, member_keys(book.members), arrivals, seats, tag_bits, keys)
    keys.sort(axis=1)

    side, zone, order_level, order_member = np.empty((4, first_order[-1]), np.int32)
    limit, level_kwh, order_kwh = np.empty((3, first_order[-1]))
    level_kwh = level_kwh if arrivals is None else order_kwh
    first = np.zeros_like(first_order)
    levels = OrderLevels(
        rows, first, side, zone, limit, level_kwh, first_order, order_level, order_member, order_kwh
    )
    _gather(keys, tag_bits, member_at, packed(zone_of), kwh, limits, arrivals is None, levels)
    used = slice(first[-1])
    return levels._replace(side=side[used], zone=zone[used], limit=limit[used], kwh=level_kwh[used])


@kernel
def _count(kwh: FloatArray) -> int:
    count = 0
    for i in range(len(kwh)):
        count += kwh[i] >= ENERGY_TOLERANCE_KWH
    return count


@kernel
def _two_sided(demand: FloatArray, supply: FloatArray) -> IntArray:
    rows, found = np.empty(len(demand), np.intp), 0
    for t in range(len(demand)):
        rows[found] = t
        found += _count(supply[t]) > 0 and _count(demand[t]) > 0
    return rows[:found]


@kernel
def _count_orders(rows: IntArray, kwh: tuple[FloatArray, FloatArray]) -> IntArray:
    first = np.zeros(len(rows) + 1, np.intp)
    for r in range(len(rows)):
        first[r + 1] = first[r] + _count(kwh[BUY][rows[r]]) + _count(kwh[SELL][rows[r]])
    return first


@kernel
def _price_keys(
    rows: IntArray,
    kwh: tuple[FloatArray, FloatArray],
    limits: tuple[FloatArray, FloatArray],
    seats: Keys,
    tag_bits: int,
    keys: Keys,
) -> None:
    ranks = np.empty(len(seats), np.uint64)
    for r in range(len(rows)):
        placed = 0
        for side in (BUY, SELL):
            limit, start = row(limits[side], rows[r]), np.uint64(side * 2**62 * 2 + 2**62 - 1)
            for i in range(len(seats)):
                ranks[i] = start - np.uint64(sortable(limit[i]) >> 1)
            placed = _place(kwh[side][rows[r]], ranks, seats, side, tag_bits, keys[r], placed)
        keys[r, placed:] = _LAST


@kernel
def _arrival_keys(
    rows: IntArray,
    kwh: tuple[FloatArray, FloatArray],
    members: Keys,
    intervals: Keys,
    seats: Keys,
    tag_bits: int,
    keys: Keys,
) -> None:
    ranks = np.empty(len(seats), np.uint64)
    for r in range(len(rows)):
        placed, interval = 0, intervals[rows[r]]
        for side in (BUY, SELL):
            interval = scramble(interval)
            for i in range(len(seats)):
                ranks[i] = scramble(members[i] + interval)
            placed = _place(kwh[side][rows[r]], ranks, seats, side, tag_bits, keys[r], placed)
        keys[r, placed:] = _LAST


@kernel
def _place(
    kwh: FloatArray, ranks: Keys, seats: Keys, side: int, tag_bits: int, keys: Keys, placed: int
) -> int:
    """Append one side's keys, without a branch on who has an order."""
    rank_bits = _LAST << np.uint64(tag_bits)
    for i in range(len(seats)):
        keys[np.uintp(placed)] = (ranks[i] & rank_bits) | (seats[i] + seats[i] + np.uint64(side))
        placed += kwh[i] >= ENERGY_TOLERANCE_KWH
    return placed


@kernel
def _gather(
    keys: Keys,
    tag_bits: int,
    member_at: IntArray,
    zone_of: IntArray,
    kwh: tuple[FloatArray, FloatArray],
    limits: tuple[FloatArray, FloatArray],
    are_prices: bool,
    levels: OrderLevels,
) -> None:
    """Fill the arrays of `levels` from the sorted keys."""
    members, tags = len(member_at), np.uint64((1 << tag_bits) - 1)
    kwh_by_tag, limit_by_tag = np.empty(2 * members), np.empty(2 * members)
    level = -1
    for r in range(len(levels.rows)):
        t, start, stop = levels.rows[r], levels.first_order[r], levels.first_order[r + 1]
        for side in (BUY, SELL):
            quantity, limit_of = kwh[side][t], row(limits[side], t)
            for rank in range(members):
                kwh_by_tag[2 * rank + side] = quantity[np.uintp(member_at[rank])]
                limit_by_tag[2 * rank + side] = limit_of[np.uintp(member_at[rank])]
        own = keys[r, : stop - start]
        if are_prices:
            _sort_near_ties(own, tags, limit_by_tag)
        last_side, last_zone, last_limit, total = -1, -1, 0.0, 0.0
        for k in range(len(own)):
            tag = own[k] & tags
            side, member, limit = (
                int(tag & np.uint64(1)),
                member_at[tag >> np.uint64(1)],
                limit_by_tag[tag],
            )
            zone = zone_of[np.uintp(member)]
            joins = are_prices & (side == last_side) & (zone == last_zone) & (limit == last_limit)
            level += 1 - joins
            total = total * joins + kwh_by_tag[tag]
            at, order = np.uintp(level), np.uintp(start + k)
            levels.side[at], levels.zone[at], levels.limit[at], levels.kwh[at] = (
                side,
                zone,
                limit,
                total,
            )
            levels.order_level[order], levels.order_member[order] = level, member
            levels.order_kwh[order] = kwh_by_tag[tag]
            last_side, last_zone, last_limit = side, zone, limit
        levels.first[r + 1] = level + 1


@kernel
def _sort_near_ties(keys: Keys, tags: np.uint64, limit_by_tag: FloatArray) -> None:
    """Order the limits that differ only in the bits that the tag took."""
    for k in range(1, len(keys)):
        key, at = keys[k], k
        while at and (
            ((keys[at - 1] ^ key) <= tags)
            & (limit_by_tag[keys[at - 1] & tags] < limit_by_tag[key & tags])
        ):
            keys[at - 1], keys[at] = key, keys[at - 1]
            at -= 1
