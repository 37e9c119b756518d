"""The post-delivery pool of Mello et al. (2023)."""

from collections.abc import Iterator

import numpy as np

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH
from commonwatt.markets.auctions.clearing import Matching
from commonwatt.markets.explaining import NO_MATCH, has_both_sides, kwh, part, rate
from commonwatt.markets.mechanism import Disclosure, Mechanism
from commonwatt.markets.pricing.merit_order import (
    Crossing,
    allocate,
    find_crossing,
    hold_remainders_to_limits,
)
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book


def pool(book: Book) -> Allocation:
    """Match the highest bids with the lowest asks, at one price. Ties share pro rata.

    Mello et al. (2023), section 3.1.1. The price is the middle of
    [max(last accepted ask, best unserved bid), min(last accepted bid, best unserved ask)].
    A remainder under 1 Wh counts as neither accepted nor unserved.
    """
    crossing = find_crossing(book)
    return hold_remainders_to_limits(book, trade_at_crossing(book, crossing), crossing.past_a_limit)


def trade_at_crossing(book: Book, crossing: Crossing) -> Allocation:
    return allocate(book, crossing.buyers, crossing.sellers, crossing.price, crossing.price)


def explain_pool(book: Book, member: int | None) -> Iterator[str]:
    if not has_both_sides(book):
        return
    yield (
        "A buyer bids what it pays the grid, less any local fee, and a seller asks what it gets "
        "from the grid. The highest bids meet the lowest asks for as long as a bid covers an ask."
    )
    traded = pool(book)
    if not traded.bought.any():
        yield NO_MATCH
        return
    yield from explain_crossing(book, traded)
    if member is None:
        return
    for order, limits, quantities, served in (
        ("bid", book.bid, book.demand, traded.bought),
        ("ask", book.ask, book.supply, traded.sold),
    ):
        if (quantity := quantities[0, member]) >= ENERGY_TOLERANCE_KWH:
            yield (
                f"The {order} of {book.members[member]!r} was {rate(limits[0, member])}, so "
                f"{part(served[0, member] / quantity)} of its {kwh(quantity)} was served."
            )


def explain_crossing(book: Book, traded: Allocation) -> Iterator[str]:
    """Say where the curves cross, in an interval in which they do."""
    crossing = find_crossing(book)
    last_bid, last_ask = crossing.buyers.cut[0], crossing.sellers.cut[0]
    yield (
        f"That gave {kwh(traded.bought.sum())}. The last bid to be served was {rate(last_bid)}, "
        f"for {part(crossing.buyers.at_cut[0])} of its quantity, and the last ask "
        f"{rate(last_ask)}, for {part(crossing.sellers.at_cut[0])}."
    )
    yield explain_price_range(book)


def explain_price_range(book: Book) -> str:
    crossing = find_crossing(book)
    lowest, highest = crossing.lowest_price[0], crossing.highest_price[0]
    last_bid, last_ask = crossing.buyers.cut[0], crossing.sellers.cut[0]
    asks, bids = book.ask[book.supply > 0], book.bid[book.demand > 0]
    is_ask, is_bid = lowest <= last_ask and lowest in asks, highest >= last_bid and highest in bids
    low = "the last ask served" if is_ask else "the best bid left unserved"
    high = "the last bid served" if is_bid else "the best ask left unserved"
    sentences = (
        f"The price cannot be under {low}, {rate(lowest)}, nor over {high}, {rate(highest)}, or "
        "someone would want to trade more or less. It is the middle of the two: "
        f"{rate(crossing.price[0])}."
    )
    traded = trade_at_crossing(book, crossing)
    left = np.array([book.demand - traded.bought, book.supply - traded.sold])
    would_trade = np.array([book.bid > lowest, book.ask < highest])
    if lowest < last_ask or highest > last_bid or (left[would_trade] > ENERGY_TOLERANCE_KWH).any():
        sentences += " A remainder of less than 1 Wh is left out of this."
    return sentences


POOL = Mechanism(
    "pool",
    pool,
    explain=explain_pool,
    title="Market price",
    description="Those who gain most trade first, at the price where supply meets demand.",
    family="pool",
    source="Mello et al. (2023), section 3.1.1",
    balanced_budget=True,
    nobody_worse_off=True,
    deterministic=True,
    matching=lambda: Matching("merit"),
    disclosure=Disclosure(
        net_metered_load="manager",
        tariffs="manager",
        detail="low",
        complexity="medium",
        price_transparency="Needs the supply and demand curves. The price is often one "
        "member's tariff.",
    ),
)

MECHANISMS = (POOL,)
