"""One description of how a design matches and prices, and the market that follows from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal, get_args

import numpy as np

from commonwatt.core.arrays import BoolArray, IntArray
from commonwatt.core.errors import InputError, unknown
from commonwatt.markets.auctions import call
from commonwatt.markets.auctions.continuous import adjusting, trade_on_arrival
from commonwatt.markets.auctions.matches import collect
from commonwatt.markets.auctions.order_levels import by_arrival, by_price, two_sided_rows
from commonwatt.markets.auctions.placing import MADE_UP, Bids, place_orders
from commonwatt.markets.auctions.settling import PricedMatches, by_interval, by_pair, with_limits_of
from commonwatt.markets.pricing.merit_order import hold_remainders_to_limits
from commonwatt.model.allocation import Allocation, as_placed
from commonwatt.model.book import Book

DRAWN = (
    "Limit prices are drawn at random between each member's tariffs, to stand in for real bidding. "
    "For real bills, set bids=tariff or bids=own."
)
_NOBODYS_BIDS = "The bids were drawn at random. No member placed them."
_SIMULATED_BIDS = "The bids were learned in a simulation. No member placed them."
PAST_TARIFF = "Someone traded under a limit price of its own that is worse for it than the grid"
Order = Literal["merit", "same_rank", "volume", "arrival", "pro rata"]


@dataclass(frozen=True)
class Matching:
    """How a mechanism pairs orders, so that congestion management can pair them again.

    The function `matching` of a `Mechanism` makes it. It is used only in intervals in which
    the mechanism's trades would overload a line.

    Parameters
    ----------
    order : str
        Who trades with whom. The auctions are those of [1]_.

        - "merit": the highest bid with the lowest ask, and so on.
        - "same_rank": both sides from the highest price down.
        - "volume": the pairs that trade the most kWh.
        - "arrival": orders arrive at random, and each takes the best that are waiting.
        - "pro rata": all who traded share the volume, at the mechanism's own prices.
    bids : {"tariff", "own", "random", "learned"}, default "tariff"
        The limit prices: the members' tariffs, their own limits, draws between their two
        tariffs, or learned limits. Only the built-in auctions can learn.
    weight : float, optional
        Where a pair's price lies, from the ask (0) to the bid (1). By default, there is one
        price for all.
    adjustment : float, default 0.0
        Under "arrival", how far an order without a partner moves toward the last price,
        from 0 to 1.

    Raises
    ------
    InputError
        If a word is unknown, or a number lies outside 0 to 1.

    References
    ----------
    .. [1] Regener, V., Römmelt, G., Zeiselmair, A., Wasmeier, L. and Bogensperger, A.
       (2022). Design choices in peer-to-peer energy markets with active network management.
       IET Smart Grid 5(4), 281-296. doi:10.1049/stg2.12067

    Examples
    --------
    The line carries 1 kW, so 1 kWh is traded in each hour, halfway between ask and bid.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> zones = {"town": ["bakery"], "hill": ["school"]}
    >>> wired = community.with_lines([("town", "hill", 1)], zones)
    >>> auction = cw.catalogue()["discriminatory-auction"]
    >>> own = cw.Mechanism(
    ...     "own",
    ...     lambda book: auction.rule(book, bids="tariff"),
    ...     matching=lambda: cw.Matching("merit", weight=0.5),
    ... )
    >>> cw.clear(wired, own, congestion="zonal").trades()[["kwh", "price"]].round(2)
       kwh  price
    0  1.0    0.2
    1  1.0    0.2
    """

    order: Order
    bids: Bids = "tariff"
    weight: float | None = None
    adjustment: float = 0.0

    def __post_init__(self) -> None:
        for name, words in (("order", Order), ("bids", Bids)):
            if (word := getattr(self, name)) not in get_args(words):
                raise InputError(f"Matching: {unknown(name, str(word), get_args(words))}")
        for name, share in (("weight", self.weight or 0.0), ("adjustment", self.adjustment)):
            if not (isinstance(share, Real) and 0 <= float(share) <= 1):
                raise InputError(f"Matching: {name} is {share!r}. Give a number from 0 to 1.")


def outer_limits(matching: Matching, book: Book, orders: Book) -> Book:
    """Give the limits that no order moves past: a member's own, or else its tariffs."""
    return orders if matching.bids == "own" else book


def clear_auction(book: Book, matching: Matching) -> Allocation:
    """Place the orders, match them without regard to lines, and settle."""
    rows = two_sided_rows(book)
    allocation = match_orders(book, place_orders(book, matching.bids, rows), rows, matching)
    if matching.bids == "own":
        return replace(allocation, flags=past_tariffs(book, allocation))
    if matching.bids == "random":
        return replace(allocation, notes=(DRAWN,), assumptions=(_NOBODYS_BIDS,))
    if matching.bids == "learned":
        return replace(allocation, assumptions=(_SIMULATED_BIDS,))
    return allocation


def match_orders(book: Book, orders: Book, rows: IntArray, matching: Matching) -> Allocation:
    """Match and settle in `rows`. `orders` is the Book with the limits that are placed."""
    levels = by_arrival(orders, rows) if matching.order == "arrival" else by_price(orders, rows)
    price, past_a_limit = np.full(len(book.demand), np.nan), rows[:0]
    if matching.order == "merit":
        matches, price[rows], past_a_limit = call.in_merit_order(levels)
    elif matching.order == "same_rank":
        matches = call.in_like_order(levels)
    elif matching.order == "volume":
        matches = call.for_most_volume(levels)
    else:
        every = np.arange(len(rows))
        moves = adjusting(outer_limits(matching, book, orders), levels, matching.adjustment)
        matches = collect(levels, lambda found: trade_on_arrival(levels, every, None, moves, found))
        if matching.adjustment:
            levels = levels._replace(limit=moves.placed)
            orders = with_limits_of(levels, orders, in_place=matching.bids in MADE_UP)

    if matching.weight is None:
        one_price = by_interval(price[rows], price[rows], keeps_limits=False)
        allocation = PricedMatches(levels, matches, one_price).allocation(orders)
        allocation = hold_remainders_to_limits(orders, allocation, past_a_limit)
        return replace(allocation, price=price, trades=None)
    return PricedMatches(levels, matches, by_pair(matching.weight)).allocation(orders)


def past_tariffs(book: Book, result: Allocation) -> dict[str, BoolArray]:
    """Flag the intervals in which a member traded under a limit beyond its tariff."""
    placed = as_placed(book, result)
    buys_dear = (result.bought > 0) & (placed.bid > book.bid)
    sells_cheap = (result.sold > 0) & (placed.ask < book.ask)
    return {PAST_TARIFF: np.asarray((buys_dear | sells_cheap).any(axis=1))}
