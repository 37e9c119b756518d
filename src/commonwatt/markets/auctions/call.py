"""Call auctions: all orders are known before any is matched. They take levels by price."""

import numpy as np

from commonwatt.core.arrays import REMAINDER_KWH, BoolArray, FloatArray, IntArray
from commonwatt.core.kernels import kernel
from commonwatt.markets.auctions.matches import Matches, collect, first_ask, is_negligible
from commonwatt.markets.auctions.order_levels import OrderLevels


def in_merit_order(levels: OrderLevels) -> tuple[Matches, FloatArray, IntArray]:
    """Match the highest bid with the lowest ask.

    Also give each interval's price in a pool, and where it is past the limit of a served remainder.
    """
    prices, is_past = np.full(len(levels.rows), np.nan), np.zeros(len(levels.rows), dtype=bool)
    matches = collect(levels, lambda matches: _merit(levels, matches, prices, is_past))
    return matches, prices, levels.rows[is_past]


def in_like_order(levels: OrderLevels) -> Matches:
    """Match the highest bid with the highest ask that it covers. No matching trades more."""
    return collect(levels, lambda matches: _alike(levels, matches))


def for_most_volume(levels: OrderLevels) -> Matches:
    """Trade the same kWh, but from the lowest asks: of all largest matchings, the best in welfare.

    Matching in like order already serves the highest bids, and a cheaper ask fits wherever a
    dearer one did.
    """
    return in_like_order(levels._replace(kwh=_cheapest_supply(levels, in_like_order(levels))))


@kernel
def _merit(levels: OrderLevels, matches: Matches, prices: FloatArray, is_past: BoolArray) -> None:
    count, limit, kwh = 0, levels.limit, levels.kwh
    buys, sells, trades = matches.buy, matches.sell, matches.kwh
    for r in range(len(levels.rows)):
        asks, buy, sell = first_ask(levels, r), levels.first[r], levels.first[r + 1] - 1
        bought = sold = 0.0
        last_bid = last_ask = np.nan
        while buy < asks <= sell and limit[np.uintp(buy)] >= limit[np.uintp(sell)]:
            last_bid, last_ask = limit[np.uintp(buy)], limit[np.uintp(sell)]
            traded, bought, sold = _trade(kwh[np.uintp(buy)], bought, kwh[np.uintp(sell)], sold)
            buys[count], sells[count], trades[count] = buy, sell, traded
            count += 1
            buy, sell = buy + (bought == 0), sell - (sold == 0)
        matches.first[r + 1] = count
        if count == matches.first[r]:
            continue
        last, skipped = count - 1, trades[count - 1]
        while skipped < REMAINDER_KWH and last > matches.first[r]:
            last, skipped = last - 1, skipped + trades[last - 1]
        while buy < asks and (bought := bought - kwh[buy]) >= -REMAINDER_KWH:
            buy += 1
        while sell >= asks and (sold := sold - kwh[sell]) >= -REMAINDER_KWH:
            sell -= 1
        lowest = max(limit[sells[last]], limit[buy] if buy < asks else -np.inf)
        highest = min(limit[buys[last]], limit[sell] if sell >= asks else np.inf)
        prices[r] = (lowest + highest) / 2
        is_past[r] = not last_ask <= prices[r] <= last_bid


@kernel
def _alike(levels: OrderLevels, matches: Matches) -> None:
    count, limit, kwh = 0, levels.limit, levels.kwh
    buys, sells, trades = matches.buy, matches.sell, matches.kwh
    for r in range(len(levels.rows)):
        asks, end = first_ask(levels, r), levels.first[r + 1]
        buy, sell = levels.first[r], asks
        bought = sold = 0.0
        while buy < asks and sell < end:
            offered = kwh[np.uintp(sell)]
            if (limit[np.uintp(sell)] > limit[np.uintp(buy)]) | (offered == 0):
                sell, sold = sell + 1, 0.0
                continue
            traded, bought, sold = _trade(kwh[np.uintp(buy)], bought, offered, sold)
            buys[count], sells[count], trades[count] = buy, sell, traded
            count += 1
            buy, sell = buy + (bought == 0), sell + (sold == 0)
        matches.first[r + 1] = count


@kernel
def _trade(wanted: float, bought: float, offered: float, sold: float) -> tuple[float, float, float]:
    """Give the kWh that two levels trade, and how far each is then served: 0 if it is done."""
    need, stock = wanted - bought, offered - sold
    traded = need if need < stock else stock
    bought = 0.0 if is_negligible(need - traded, wanted) else bought + traded
    sold = 0.0 if is_negligible(stock - traded, offered) else sold + traded
    return traded, bought, sold


@kernel
def _cheapest_supply(levels: OrderLevels, matches: Matches) -> FloatArray:
    """Cut each interval's asks down to the lowest ones that make up the matched kWh."""
    kwh = levels.kwh.copy()
    for r in range(len(levels.rows)):
        volume = 0.0
        for entry in range(matches.first[r], matches.first[r + 1]):
            volume += matches.kwh[np.uintp(entry)]
        left = volume
        for sell in range(levels.first[r + 1] - 1, first_ask(levels, r) - 1, -1):
            kwh[sell] = 0.0 if is_negligible(left, volume) else min(kwh[sell], left)
            left -= kwh[sell]
    return kwh
