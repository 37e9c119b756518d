"""Continuous trading: each order trades on arrival with the best ones that rest in the book."""

from typing import NamedTuple

import numpy as np

from commonwatt.mechanisms.matching.lots import BUY, Lots
from commonwatt.mechanisms.matching.matches import Matches, is_dust
from commonwatt.mechanisms.matching.placing import as_price
from commonwatt.mechanisms.matching.routes import Routes, find_room, route, send
from commonwatt.model.arrays import FloatArray, IntArray
from commonwatt.model.book import Book
from commonwatt.model.kernels import distinct_rows, kernel, sortable

_EMPTY = 2**63 - 1


class Adjusting(NamedTuple):
    """How an order that finds no partner follows the last trade."""

    step: float
    """The part of the way to its price that the order moves."""
    highest_bid: FloatArray
    lowest_ask: FloatArray
    placed: FloatArray
    """By lot, the limit after the move. Matching writes it."""


def adjusting(bounds: Book, lots: Lots, step: float) -> Adjusting:
    """No order moves past its limit in `bounds`."""
    placed = lots.limit.copy() if step else lots.limit
    return Adjusting(float(step), distinct_rows(bounds.bid), distinct_rows(bounds.ask), placed)


@kernel
def trade_on_arrival(
    lots: Lots, chosen: IntArray, routes: Routes, moves: Adjusting, matches: Matches
) -> None:
    """Match the `chosen` intervals of lots by arrival. Of equal limits the earlier is the better.

    Resting orders are the leaves of a tournament for each side and zone, whose root is the best.
    Unlike a heap, it is updated without a branch. An entry is the limit, with the order's place
    in the queue in its low bits.
    """
    parent, line_limits, all_charges, all_exports = routes
    step, highest_bid, lowest_ask, placed = moves
    firsts, buys, sells, trades, rates = matches
    first, side_of, zone_of, limit_of, kwh_of = (
        lots.first,
        lots.side,
        lots.zone,
        lots.limit,
        lots.kwh,
    )
    zones, leaves, count = len(parent), 2, 0
    for r in chosen:
        while leaves < first[r + 1] - first[r]:
            leaves *= 2
    places, rests = leaves - 1, np.empty(leaves)
    trees, room = np.empty((2 * zones, 2 * leaves), np.int64), np.empty((2, zones))

    for n in range(len(chosen)):
        start, stop, t = first[chosen[n]], first[chosen[n] + 1], lots.rows[chosen[n]]
        bid_row, ask_row = min(t, len(highest_bid) - 1), min(t, len(lowest_ask) - 1)
        exports, charges, last_price = all_exports[n], all_charges[n], np.nan
        trees.fill(_EMPTY)
        exports.fill(0.0)
        find_room(line_limits, exports, room)
        for lot in range(start, stop):
            at = np.uintp(lot)
            side, zone, limit, left = side_of[at], zone_of[at], limit_of[at], kwh_of[at]
            sign = 1.0 - 2.0 * side  # so that a higher `sign * limit` is keener on both sides
            may_move = (step > 0) & (not np.isnan(last_price))
            while True:
                best, best_zone, best_gap, best_charge, best_room = _EMPTY, 0, 0.0, 0.0, 0.0
                for there in range(zones):
                    winner = trees[np.uintp(2 * there + 1 - side), 1]
                    if winner == _EMPTY:
                        continue
                    other, charge, free = start + (winner & places), 0.0, np.inf
                    if there != zone:
                        seller, buyer = (there, zone) if side == BUY else (zone, there)
                        charge, free = route(parent, charges, room, seller, buyer)
                    gap = sign * (limit - placed[np.uintp(other)]) - charge
                    if ((gap > best_gap) | ((gap == best_gap) & (other < best))) & (free > 0):
                        best, best_zone, best_gap = other, there, gap
                        best_charge, best_room = charge, free
                if best == _EMPTY and may_move:
                    member = np.uintp(lots.order_member[at])
                    bid, ask = highest_bid[bid_row, member], lowest_ask[ask_row, member]
                    moved = sign * as_price(limit + step * (last_price - limit))
                    limit, may_move = sign * min(moved, -ask if side else bid), False
                    continue
                if best == _EMPTY:
                    rests[np.uintp(lot - start)] = left
                    entry = (sortable(0.0 - sign * limit) & ~places) | (lot - start)
                    _enter(trees, np.uintp(2 * zone + side), leaves + lot - start, entry)
                    break
                resting, buy = np.uintp(best - start), lot + side * (best - lot)
                traded, sell = min(left, rests[resting], best_room), lot + best - buy
                if count < len(trades):
                    entry_at = np.uintp(count)
                    buys[entry_at], sells[entry_at] = buy, sell
                    trades[entry_at], rates[entry_at] = traded, best_charge
                count += 1
                last_price, may_move = (limit + placed[np.uintp(best)]) / 2, False
                if best_zone != zone:
                    send(parent, exports, zone_of[sell], zone_of[buy], traded)
                    find_room(line_limits, exports, room)
                rests[resting] -= traded
                left -= traded
                if is_dust(rests[resting], kwh_of[np.uintp(best)]):
                    _enter(trees, np.uintp(2 * best_zone + 1 - side), leaves + best - start, _EMPTY)
                if is_dust(left, kwh_of[at]):
                    break
            placed[at] = limit
        firsts[n + 1] = count


@kernel
def _enter(trees: IntArray, tree: np.uintp, leaf: int, entry: int) -> None:
    """Set a leaf, and play its games again up to the root at position 1."""
    node = np.uintp(leaf)
    while node > 1:
        trees[tree, node] = entry
        entry = min(entry, trees[tree, node ^ np.uintp(1)])
        node >>= np.uintp(1)
    trees[tree, 1] = entry
