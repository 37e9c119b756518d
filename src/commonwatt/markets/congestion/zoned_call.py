"""A call auction in which lines can be full or can charge. It takes levels by price and zone."""

import numpy as np

from commonwatt.core.arrays import BoolArray, FloatArray, IntArray
from commonwatt.core.kernels import kernel
from commonwatt.markets.auctions.matches import (
    INWARD,
    OUTWARD,
    Matches,
    Routes,
    find_room,
    first_ask,
    is_negligible,
    send,
)
from commonwatt.markets.auctions.order_levels import OrderLevels, Positions

_NONE = -1


@kernel
def match_around_lines(
    levels: OrderLevels, chosen: IntArray, routes: Routes, lowest_first: bool, matches: Matches
) -> None:
    """Serve bids from the highest down, each from the asks that it can reach and afford.

    It takes the lowest of those with the charge, or else the highest. Levels that tie trade at the
    same time and in proportion, in steps that end when a level is used up or a line is full.
    """
    parent, line_limits, all_charges, all_exports = routes
    firsts, buys, sells, trades, rates = matches
    zone_of, limit_of, kwh_of = levels.zone, levels.limit, levels.kwh
    zones, blocks, count = len(parent), line_limits.min() < np.inf, 0
    left, asked = np.empty(len(kwh_of)), np.empty(len(kwh_of))
    next_in_zone = np.empty(len(kwh_of), np.intp)
    # By the buyer's and the seller's zone: the ask in turn, and the charge. Infinite if closed.
    in_turn, costs = np.empty((zones, zones), np.intp), np.empty((zones, zones))
    room, is_open, change = np.empty((2, zones)), np.empty((2, zones), np.bool_), np.empty(zones)
    request_buy, request_sell = np.empty(zones**2, np.uintp), np.empty(zones**2, np.uintp)
    request_kwh = np.empty(zones**2)

    for n in range(len(chosen)):
        r, exports, charges = chosen[n], all_exports[n], all_charges[n]
        buy, asks, stop = levels.first[r], first_ask(levels, r), levels.first[r + 1]
        for each in range(buy, stop):
            left[each], asked[each] = kwh_of[each], 0.0
        _link_asks(zone_of, asks, stop, lowest_first, next_in_zone, in_turn)
        exports.fill(0.0)
        find_room(line_limits, exports, room)
        _update_open(is_open, room, True)
        _price_routes(parent, charges, is_open, costs)
        tied = buy
        while buy < asks:
            if tied == buy:
                while tied < asks and limit_of[tied] == limit_of[buy]:
                    tied += 1
                if blocks and _update_open(is_open, room, True):
                    _price_routes(parent, charges, is_open, costs)

            requests = 0
            for level in range(np.uintp(buy), np.uintp(tied)):
                here, bid = np.uintp(zone_of[level]), limit_of[level]
                own, best, supply = requests, -np.inf, 0.0
                for there in range(zones if left[level] else 0):
                    turn, charge = in_turn[here, there], costs[here, there]
                    if charge == np.inf:
                        continue
                    # Bids only fall, so an ask that is too high for this one is so for the rest.
                    while turn != _NONE and (
                        (left[np.uintp(turn)] == 0)
                        | (not lowest_first) & (bid - limit_of[np.uintp(turn)] < charge)
                    ):
                        turn = next_in_zone[np.uintp(turn)]
                    in_turn[here, there], sell = turn, np.uintp(turn)
                    if turn == _NONE or bid - limit_of[sell] < charge:
                        continue
                    score = -limit_of[sell] - charge if lowest_first else limit_of[sell]
                    if score > best:
                        requests, best, supply = own, score, 0.0
                    request_buy[np.uintp(requests)], request_sell[np.uintp(requests)] = level, sell
                    requests, supply = (
                        requests + (score == best),
                        supply + left[sell] * (score == best),
                    )
                for request in range(np.uintp(own), np.uintp(requests)):
                    request_kwh[request] = left[level] * (left[request_sell[request]] / supply)
                    asked[request_sell[request]] += request_kwh[request]
            if not requests:
                buy = tied
                continue

            part, uses_up = 1.0, False
            for request in range(np.uintp(requests)):
                part = min(part, left[request_sell[request]] / asked[request_sell[request]])
            if blocks:
                change.fill(0.0)
                for request in range(np.uintp(requests)):
                    seller, buyer = zone_of[request_sell[request]], zone_of[request_buy[request]]
                    send(parent, change, seller, buyer, request_kwh[request])
                part = min(part, _part_that_fits(change, room))
            for request in range(np.uintp(requests)):
                level, sell, traded = (
                    request_buy[request],
                    request_sell[request],
                    part * request_kwh[request],
                )
                if count < len(trades):
                    buys[count], sells[count], trades[count] = level, sell, traded
                    rates[count] = costs[zone_of[level], zone_of[sell]]
                count, asked[sell] = count + 1, 0.0
                send(parent, exports, zone_of[sell], zone_of[level], traded)
                for side in (level, sell):
                    is_done = is_negligible(left[side] - traded, kwh_of[side])
                    left[side], uses_up = 0.0 if is_done else left[side] - traded, uses_up | is_done
            if blocks:
                find_room(line_limits, exports, room)
                if _update_open(is_open, room, uses_up):
                    _price_routes(parent, charges, is_open, costs)
        firsts[n + 1] = count


@kernel
def _link_asks(
    zone_of: Positions,
    asks: int,
    stop: int,
    lowest_first: bool,
    next_in_zone: IntArray,
    in_turn: IntArray,
) -> None:
    """Chain each zone's asks in the order in which they are taken, and start all at the head."""
    in_turn.fill(_NONE)
    for k in range(stop - asks):
        sell = asks + k if lowest_first else stop - 1 - k
        next_in_zone[sell], in_turn[0, zone_of[sell]] = in_turn[0, zone_of[sell]], sell
    for here in range(1, len(in_turn)):
        for there in range(len(in_turn)):
            in_turn[here, there] = in_turn[0, there]


@kernel
def _price_routes(
    parent: IntArray, charges: FloatArray, is_open: BoolArray, costs: FloatArray
) -> None:
    """A route is that of the outer zone's parent, and one line more."""
    for outer in range(len(parent)):
        inward = charges[INWARD, outer] if is_open[INWARD, outer] else np.inf
        outward = charges[OUTWARD, outer] if is_open[OUTWARD, outer] else np.inf
        costs[outer, outer] = 0.0
        for inner in range(outer):
            costs[inner, outer] = costs[inner, parent[outer]] + inward
            costs[outer, inner] = costs[parent[outer], inner] + outward


@kernel
def _part_that_fits(change: FloatArray, room: FloatArray) -> float:
    part = 1.0
    for zone in range(1, len(change)):
        if change[zone]:
            way = INWARD if change[zone] > 0 else OUTWARD
            part = min(part, room[way, zone] / abs(change[zone]))
    return part


@kernel
def _update_open(is_open: BoolArray, room: FloatArray, reopens: bool) -> bool:
    """Close the lines that are full, and tell whether anything changed.

    One opens again only once a level is used up. Otherwise trades in opposite directions could free
    it and fill it in endless small steps.
    """
    changed = False
    for way in (INWARD, OUTWARD):
        for zone in range(1, room.shape[1]):
            now = (room[way, zone] > 0) & (reopens | is_open[way, zone])
            changed, is_open[way, zone] = changed | (now != is_open[way, zone]), now
    return changed
