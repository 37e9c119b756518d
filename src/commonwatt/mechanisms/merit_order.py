"""Where the curves of bids and asks cross."""

from typing import NamedTuple

import numpy as np

from commonwatt.mechanisms.fills import Fill
from commonwatt.model.arrays import DUST_KWH, FloatArray, IntArray
from commonwatt.model.book import Book
from commonwatt.model.kernels import distinct_rows, kernel, packed


class Crossing(NamedTuple):
    """The result of the merit order, by interval. NaN where nothing is traded."""

    buyers: Fill
    sellers: Fill
    price: FloatArray
    demand: FloatArray
    """The full quantity of all bids that are accepted wholly or partly."""
    supply: FloatArray
    """The same for asks."""


def find_crossing(book: Book) -> Crossing:
    """Serve the highest bids from the lowest asks for as long as bid >= ask.

    The price is the middle of the range in which nobody would want to trade more or less.
    """
    bid, ask = distinct_rows(book.bid), distinct_rows(book.ask)
    last_bid, bid_fraction, demand, last_ask, ask_fraction, supply, price = _cross(
        packed(book.demand), bid, _order(-bid), packed(book.supply), ask, _order(ask)
    )
    whole = np.ones_like(price)
    buyers, sellers = Fill(last_bid, whole, bid_fraction), Fill(last_ask, whole, ask_fraction)
    return Crossing(buyers, sellers, price, demand, supply)


def _order(limit: FloatArray) -> IntArray:
    """Sort each row; only the first where that order fits all, as under one spot price."""
    order = np.argsort(limit[:1], axis=1)
    return order if _sorts_all(packed(limit), order[0]) else np.argsort(limit, axis=1)


@kernel
def _sorts_all(limit: FloatArray, order: IntArray) -> bool:
    for t in range(1, len(limit)):
        for k in range(1, len(order)):
            if limit[t, order[k]] < limit[t, order[k - 1]]:
                return False
    return True


@kernel
def _curve(
    quantity: FloatArray, limit: FloatArray, order: IntArray, price: FloatArray, total: FloatArray
) -> int:
    """Write a step for each distinct limit, with the kWh up to it, and count the steps.

    Steps are numbered from 1. The loop has no branch, as who has an order is unpredictable.
    """
    steps, running, previous = 0, 0.0, np.inf
    total[0] = 0.0
    for position in order:
        i = np.uintp(position)
        kwh, own = quantity[i], limit[i]
        counts = kwh >= DUST_KWH
        steps += counts & (own != previous)
        previous = own if counts else previous
        running += kwh * counts
        price[np.uintp(steps)], total[np.uintp(steps)] = previous, running
    return steps


@kernel
def _cross(
    demand: FloatArray,
    bid: FloatArray,
    bid_order: IntArray,
    supply: FloatArray,
    ask: FloatArray,
    ask_order: IntArray,
) -> FloatArray:
    intervals, members = demand.shape
    result = np.full((7, intervals), np.nan)
    bids, wanted = np.empty(members + 1), np.empty(members + 1)
    asks, offered = np.empty(members + 1), np.empty(members + 1)
    for t in range(intervals):
        if supply[t].sum() < DUST_KWH:  # most nights
            continue
        ask_steps = _curve(
            supply[t], ask[t % len(ask)], ask_order[t % len(ask_order)], asks, offered
        )
        bid_steps = _curve(
            demand[t], bid[t % len(bid)], bid_order[t % len(bid_order)], bids, wanted
        )

        # b and a end as the best steps with something unserved; dust does not count as that.
        b, a, last_b, last_a, volume = 1, 1, 0, 0, 0.0
        while b <= bid_steps and a <= ask_steps and bids[b] >= asks[a]:
            volume, last_b, last_a = min(wanted[b], offered[a]), b, a
            dust = max(DUST_KWH, 1e-14 * volume)
            b += wanted[last_b] - volume < dust
            a += offered[last_a] - volume < dust
        if last_b == 0:
            continue

        lowest = max(asks[last_a], bids[b]) if b <= bid_steps else asks[last_a]
        highest = min(bids[last_b], asks[a]) if a <= ask_steps else bids[last_b]
        result[0, t], result[2, t] = bids[last_b], wanted[last_b]
        result[3, t], result[5, t] = asks[last_a], offered[last_a]
        result[1, t] = _fraction(volume, wanted[last_b - 1], wanted[last_b])
        result[4, t] = _fraction(volume, offered[last_a - 1], offered[last_a])
        result[6, t] = (lowest + highest) / 2
    return result


@kernel
def _fraction(volume: float, start: float, end: float) -> float:
    """Tell how much of the step from `start` to `end` kWh the volume covers."""
    return 1.0 if volume >= end else max(0.0, (volume - start) / (end - start))
