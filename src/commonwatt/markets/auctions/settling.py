"""From matched levels to prices, to each member's kWh and money, and to the list of trades."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from commonwatt.core.arrays import FloatArray
from commonwatt.core.kernels import kernel, packed
from commonwatt.markets.auctions.matches import Matches
from commonwatt.markets.auctions.order_levels import BUY, SELL, OrderLevels
from commonwatt.model.allocation import Allocation, Trades, runs
from commonwatt.model.book import Book


class Pricing(NamedTuple):
    """How a pair's price is found. Make it with `by_pair` or `by_interval`."""

    weight: float
    """Where the price lies, from the ask (0) to the bid (1). NaN if `posted` holds."""
    posted: FloatArray
    """By side and matched interval."""
    keeps_limits: bool
    """Whether a posted price gives way where one of the two would not accept it."""
    pays_charges: bool


def by_pair(weight: float, pays_charges: bool = False) -> Pricing:
    return Pricing(float(weight), packed(np.empty((2, 0))), True, pays_charges)


def by_interval(
    buyers: FloatArray, sellers: FloatArray, keeps_limits: bool = True, pays_charges: bool = False
) -> Pricing:
    return Pricing(np.nan, packed(np.array([buyers, sellers])), keeps_limits, pays_charges)


@dataclass(frozen=True, eq=False)
class PricedMatches:
    """Matches with their prices. `levels` has the limits as they were finally placed."""

    levels: OrderLevels
    matches: Matches
    pricing: Pricing

    def allocation(self, orders: Book) -> Allocation:
        """Nothing is traded outside the levels' rows. `orders` has the limits that were placed."""
        kwh, money = np.empty((2, 2, *orders.demand.shape))
        _serve(
            self.levels,
            self.matches,
            _pair_prices(self.levels, self.matches, self.pricing),
            kwh,
            money,
        )
        charges = None
        if self.pricing.pays_charges:
            charges, rates = np.empty_like(money), np.tile(self.matches.charge, (2, 1))
            _serve(self.levels, self.matches, rates, kwh, charges)
        return Allocation(
            bought=kwh[BUY],
            sold=kwh[SELL],
            cost=money[BUY],
            revenue=money[SELL],
            charges=None if charges is None else charges[BUY],
            bid=orders.bid,
            ask=orders.ask,
            trades=self.trades,
        )

    def trades(self) -> Trades:
        """Each order of the one level trades with each of the other, in proportion to both."""
        levels, matches = self.levels, self.matches
        first = np.searchsorted(levels.order_level, np.arange(len(levels.kwh) + 1))
        sellers, buyers = np.diff(first)[matches.sell], np.diff(first)[matches.buy]
        match, nth = runs(sellers * buyers)
        sale = first[matches.sell[match]] + nth // buyers[match]
        purchase = first[matches.buy[match]] + nth % buyers[match]
        share = levels.order_kwh / levels.kwh[levels.order_level]
        return Trades(
            interval=np.repeat(levels.rows, np.diff(matches.first))[match],
            seller=levels.order_member[sale],
            buyer=levels.order_member[purchase],
            kwh=matches.kwh[match] * share[sale] * share[purchase],
            price=_pair_prices(levels, matches, self.pricing)[BUY, match],
            charge=matches.charge[match] if self.pricing.pays_charges else None,
        )


def with_limits_of(levels: OrderLevels, orders: Book, in_place: bool = False) -> Book:
    """Give a Book in which the levels' limits stand in the place of their orders' own."""
    bid, ask = (limits if in_place else limits.copy() for limits in (orders.bid, orders.ask))
    _write_limits(levels, bid, ask)
    return replace(orders, bid=bid, ask=ask)


@kernel
def _pair_prices(levels: OrderLevels, matches: Matches, pricing: Pricing) -> FloatArray:
    """Give each match's price for its buyers and its sellers. A paid charge comes on top."""
    weight, posted, keeps_limits, pays_charges = pricing
    prices, limit = np.empty((2, len(matches.kwh))), levels.limit
    for r in range(len(levels.rows)):
        for entry in range(np.uintp(matches.first[r]), np.uintp(matches.first[r + 1])):
            lowest, highest = (
                limit[np.uintp(matches.sell[entry])],
                limit[np.uintp(matches.buy[entry])],
            )
            if pays_charges:
                highest = max(lowest, highest - matches.charge[entry])
            if np.isnan(weight):
                paid, received = posted[BUY, r], posted[SELL, r]
            else:
                paid = received = lowest + weight * (highest - lowest)
            if keeps_limits:
                paid, received = (
                    min(max(paid, lowest), highest),
                    min(max(received, lowest), highest),
                )
            prices[BUY, entry], prices[SELL, entry] = paid, received
    return prices


@kernel
def _serve(
    levels: OrderLevels, matches: Matches, prices: FloatArray, kwh: FloatArray, money: FloatArray
) -> None:
    """Fill `kwh` and `money`, which are by side, interval and member."""
    sums = np.empty((2 * kwh.shape[2], 2))
    blank = 0
    for r in range(len(levels.rows)):
        start, t = levels.first[r], np.uintp(levels.rows[r])
        # Row by row, so that each is still in the cache when it is filled.
        _clear_rows(kwh, money, blank, levels.rows[r] + 1)
        blank = levels.rows[r] + 1
        for each in range(np.uintp(levels.first[r + 1] - start)):
            sums[each, 0] = sums[each, 1] = 0.0
        for entry in range(np.uintp(matches.first[r]), np.uintp(matches.first[r + 1])):
            buy, sell = np.uintp(matches.buy[entry] - start), np.uintp(matches.sell[entry] - start)
            traded = matches.kwh[entry]
            sums[buy, 0] += traded
            sums[buy, 1] += traded * prices[BUY, entry]
            sums[sell, 0] += traded
            sums[sell, 1] += traded * prices[SELL, entry]
        for order in range(np.uintp(levels.first_order[r]), np.uintp(levels.first_order[r + 1])):
            level, member = (
                np.uintp(levels.order_level[order]),
                np.uintp(levels.order_member[order]),
            )
            side, own = np.uintp(levels.side[level]), np.uintp(levels.order_level[order] - start)
            share = levels.order_kwh[order] / levels.kwh[level]
            kwh[side, t, member] = share * sums[own, 0]
            money[side, t, member] = share * sums[own, 1]
    _clear_rows(kwh, money, blank, kwh.shape[1])


@kernel
def _clear_rows(kwh: FloatArray, money: FloatArray, start: int, stop: int) -> None:
    for side in (BUY, SELL):
        kwh[side, start:stop].fill(0.0)
        money[side, start:stop].fill(0.0)


@kernel
def _write_limits(levels: OrderLevels, bid: FloatArray, ask: FloatArray) -> None:
    limits = np.empty((2, bid.shape[1]))  # one array for both, so that no branch picks the side
    for r in range(len(levels.rows)):
        bids, asks = bid[levels.rows[r]], ask[levels.rows[r]]
        for i in range(len(bids)):
            limits[BUY, i], limits[SELL, i] = bids[i], asks[i]
        for order in range(np.uintp(levels.first_order[r]), np.uintp(levels.first_order[r + 1])):
            level, member = (
                np.uintp(levels.order_level[order]),
                np.uintp(levels.order_member[order]),
            )
            limits[np.uintp(levels.side[level]), member] = levels.limit[level]
        for i in range(len(bids)):
            bids[i], asks[i] = limits[BUY, i], limits[SELL, i]
