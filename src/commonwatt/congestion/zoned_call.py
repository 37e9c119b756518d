"""A call auction in which lines can be full or can charge. It takes lots by price and zone."""

import numpy as np

from commonwatt.mechanisms.matching.lots import Lots
from commonwatt.mechanisms.matching.matches import Matches, first_ask, is_dust
from commonwatt.mechanisms.matching.routes import INWARD, OUTWARD, Routes, find_room, route, send
from commonwatt.model.arrays import FloatArray, IntArray
from commonwatt.model.kernels import kernel

_NONE = -1


@kernel
def match_around_lines(
    lots: Lots, chosen: IntArray, routes: Routes, lowest_first: bool, matches: Matches
) -> None:
    """Serve bids from the highest down, each from the asks that it can reach and afford.

    It takes the lowest of those with the charge, or else the highest. Lots that tie trade at the
    same time and in proportion, in steps that end when a lot is used up or a line is full.
    """
    parent, line_limits, all_charges, all_exports = routes
    firsts, buys, sells, trades, rates = matches
    zone_of, limit_of, kwh_of = lots.zone, lots.limit, lots.kwh
    zones, count = len(parent), 0
    left, next_in_zone = kwh_of.copy(), np.empty(len(kwh_of), np.intp)
    # For each buyer's and each seller's zone: the ask in turn, and its score and charge this step.
    in_turn = np.empty((zones, zones), np.intp)
    scores, costs, wishes = (
        np.empty((zones, zones)),
        np.empty((zones, zones)),
        np.empty((zones, zones)),
    )
    room, open_lines, change = np.empty((2, zones)), np.empty((2, zones)), np.empty(zones)
    asked = np.zeros(len(kwh_of))

    for n in range(len(chosen)):
        r, exports, charges = chosen[n], all_exports[n], all_charges[n]
        buy, asks, stop = lots.first[r], first_ask(lots, r), lots.first[r + 1]
        _link_asks(zone_of, asks, stop, lowest_first, next_in_zone, in_turn)
        exports.fill(0.0)
        find_room(line_limits, exports, room)
        tied = buy
        while buy < asks:
            if tied == buy:
                while tied < asks and limit_of[tied] == limit_of[buy]:
                    tied += 1
                _reopen(open_lines, room)
            change.fill(0.0)
            anyone = False
            for lot in range(buy, tied):
                here, bid, best, supply = zone_of[lot], limit_of[lot], -np.inf, 0.0
                for there in range(zones):
                    sell, charge, free = in_turn[here, there], 0.0, np.inf
                    if there != here:
                        charge, free = route(parent, charges, open_lines, there, here)
                    # Bids only fall, so an ask that is too high for this one is so for the rest.
                    while sell != _NONE and (
                        left[sell] == 0 or not (lowest_first or bid - limit_of[sell] >= charge)
                    ):
                        sell = next_in_zone[sell]
                    in_turn[here, there], score = sell, -np.inf
                    if sell != _NONE and left[lot] and free and bid - limit_of[sell] >= charge:
                        score = -limit_of[sell] - charge if lowest_first else limit_of[sell]
                        supply = supply * (score <= best) + left[sell] * (score >= best)
                        best = max(best, score)
                    scores[here, there], costs[here, there] = score, charge
                for there in range(zones):
                    wishes[here, there] = 0.0
                    if supply and scores[here, there] == best:
                        sell, anyone = in_turn[here, there], True
                        wishes[here, there] = left[lot] * (left[sell] / supply)
                        asked[sell] += wishes[here, there]
                        send(parent, change, there, here, wishes[here, there])
            if not anyone:
                buy = tied
                continue

            part, uses_up = _part_that_fits(change, room), False
            for lot in range(buy, tied):
                for there in range(zones):
                    if wishes[zone_of[lot], there]:
                        sell = in_turn[zone_of[lot], there]
                        part = min(part, left[sell] / asked[sell])
            for lot in range(buy, tied):
                for there in range(zones):
                    traded = part * wishes[zone_of[lot], there]
                    if not wishes[zone_of[lot], there]:
                        continue
                    sell = in_turn[zone_of[lot], there]
                    if count < len(trades):
                        buys[count], sells[count] = lot, sell
                        trades[count], rates[count] = traded, costs[zone_of[lot], there]
                    count, asked[sell] = count + 1, 0.0
                    for each in (lot, sell):
                        left[each] -= traded
                        if is_dust(left[each], kwh_of[each]):
                            left[each], uses_up = 0.0, True
            for zone in range(zones):
                exports[zone] += part * change[zone]
            find_room(line_limits, exports, room)
            if uses_up:
                _reopen(open_lines, room)
            else:
                _close(open_lines, room)
        firsts[n + 1] = count


@kernel
def _link_asks(
    zone_of: IntArray,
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
def _part_that_fits(change: FloatArray, room: FloatArray) -> float:
    part = 1.0
    for zone in range(1, len(change)):
        if change[zone]:
            part = min(
                part, room[INWARD if change[zone] > 0 else OUTWARD, zone] / abs(change[zone])
            )
    return part


@kernel
def _reopen(open_lines: FloatArray, room: FloatArray) -> None:
    for zone in range(1, room.shape[1]):
        open_lines[INWARD, zone], open_lines[OUTWARD, zone] = (
            room[INWARD, zone],
            room[OUTWARD, zone],
        )


@kernel
def _close(open_lines: FloatArray, room: FloatArray) -> None:
    """A line that filled up stays closed until a lot is used up.

    Otherwise trades in opposite directions could free it and fill it in endless small steps.
    """
    for zone in range(1, room.shape[1]):
        for way in (INWARD, OUTWARD):
            open_lines[way, zone] = min(open_lines[way, zone], room[way, zone])
