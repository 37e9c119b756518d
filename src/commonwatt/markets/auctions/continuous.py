"""Continuous trading: each order trades on arrival with the best ones that rest in the book."""

from typing import NamedTuple

import numpy as np

from commonwatt.core.arrays import REMAINDER_KWH, FloatArray, IntArray
from commonwatt.core.kernels import distinct_rows, kernel, sortable
from commonwatt.markets.auctions.draws import as_price
from commonwatt.markets.auctions.matches import (
    Matches,
    Routes,
    find_room,
    is_negligible,
    route,
    send,
)
from commonwatt.markets.auctions.order_levels import BUY, OrderLevels
from commonwatt.model.book import Book

_EMPTY = 2**63 - 1


class Adjusting(NamedTuple):
    """How an order that finds no partner follows the last trade."""

    step: float
    """The part of the way to its price that the order moves."""
    highest_bid: FloatArray
    lowest_ask: FloatArray
    placed: FloatArray
    """By level, the limit after the move. Matching writes it."""


def adjusting(bounds: Book, levels: OrderLevels, step: float) -> Adjusting:
    """No order moves past its limit in `bounds`."""
    placed = levels.limit.copy() if step else levels.limit
    return Adjusting(float(step), distinct_rows(bounds.bid), distinct_rows(bounds.ask), placed)


@kernel
def trade_on_arrival(
    levels: OrderLevels, chosen: IntArray, routes: Routes | None, moves: Adjusting, matches: Matches
) -> None:
    """Match the `chosen` intervals of levels by arrival. Of equal limits the earlier is the better.

    Resting orders are the leaves of a tournament for each side and zone, whose root is the best.
    Unlike a heap, it is updated without a branch. An entry is the limit, with the order's place
    in the queue in its low bits. Without `routes`, what concerns lines is compiled away.
    """
    step, highest_bid, lowest_ask, placed = moves
    firsts, buys, sells, trades, rates = matches
    first, zone_of, kwh_of = levels.first, levels.zone, levels.kwh
    zones, leaves, count = 1 if routes is None else len(routes.parent), 2, 0
    for r in chosen:
        while leaves < first[r + 1] - first[r]:
            leaves *= 2
    places, rests = leaves - 1, np.empty(leaves)
    trees, room = np.empty((2 * zones, 2 * leaves), np.int64), np.empty((2, zones))

    for n in range(len(chosen)):
        start, stop, t = first[chosen[n]], first[chosen[n] + 1], levels.rows[chosen[n]]
        bid_row, ask_row = min(t, len(highest_bid) - 1), min(t, len(lowest_ask) - 1)
        last_price = np.nan
        trees.fill(_EMPTY)
        if routes is not None:
            parent, charges, exports = routes.parent, routes.charges[n], routes.exports[n]
            exports.fill(0.0)
            find_room(routes.limit, exports, room)
        for level in range(start, stop):
            at, member = np.uintp(level), np.uintp(levels.order_member[np.uintp(level)])
            side, zone, left = levels.side[at], zone_of[at], kwh_of[at]
            sign, limit = 1.0 - 2.0 * side, levels.limit[at]  # a higher sign * limit is keener
            moved = limit
            if step > 0 and not np.isnan(last_price):
                bound = (1 - side) * highest_bid[bid_row, member] - side * lowest_ask[
                    ask_row, member
                ]
                moved = sign * min(sign * as_price(limit + step * (last_price - limit)), bound)
            while True:
                # The offer is the best resting limit that can be reached, with its charge.
                best, offer, charge, free = stop, np.inf, 0.0, np.inf
                for there in range(zones):
                    winner = trees[np.uintp(2 * there + 1 - side), 1]
                    if winner == _EMPTY:
                        continue
                    other, its_charge, its_room = start + (winner & places), 0.0, np.inf
                    if routes is not None and there != zone:
                        seller, buyer = (there, zone) if side == BUY else (zone, there)
                        its_charge, its_room = route(parent, charges, room, seller, buyer)
                    its_offer = sign * placed[np.uintp(other)] + its_charge
                    is_better = (its_offer < offer) | ((its_offer == offer) & (other < best))
                    if routes is None or (is_better & (its_room > 0)):
                        best, offer, charge, free = other, its_offer, its_charge, its_room
                limit = limit if sign * limit >= offer else moved
                if sign * limit < offer:
                    rests[np.uintp(level - start)] = left
                    entry = (sortable(0.0 - sign * limit) & ~places) | (level - start)
                    _enter(trees, np.uintp(2 * zone + side), leaves + level - start, entry)
                    break
                resting, buy = np.uintp(best - start), level + side * (best - level)
                traded, sell = min(left, rests[resting], free), level + best - buy
                if count < len(trades):
                    entry_at = np.uintp(count)
                    buys[entry_at], sells[entry_at], trades[entry_at] = buy, sell, traded
                    if routes is not None:
                        rates[entry_at] = charge
                count += 1
                if traded >= REMAINDER_KWH:  # less sets no price, and is no partner that was found
                    moved, last_price = limit, (limit + placed[np.uintp(best)]) / 2
                if routes is not None and zone_of[np.uintp(best)] != zone:
                    send(parent, exports, zone_of[sell], zone_of[buy], traded)
                    find_room(routes.limit, exports, room)
                rests[resting] -= traded
                left -= traded
                if is_negligible(rests[resting], kwh_of[np.uintp(best)]):
                    tree = np.uintp(2 * zone_of[np.uintp(best)] + 1 - side)
                    _enter(trees, tree, leaves + best - start, _EMPTY)
                if is_negligible(left, kwh_of[at]):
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
