"""The post-delivery pool of Mello et al. (2023)."""

from collections.abc import Iterator

import numpy as np

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH
from commonwatt.markets.auctions.clearing import Matching
from commonwatt.markets.explaining import NO_MATCH, has_both_sides, kwh, part, rate
from commonwatt.markets.mechanism import Disclosure, Mechanism
from commonwatt.markets.pricing.merit_order import Crossing, allocate, find_crossing
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book


def pool(book: Book) -> Allocation:
    """Match the highest bids with the lowest asks, at one price. Ties share pro rata.

    Mello et al. (2023), section 3.1.1. The price is the middle of
    [max(last accepted ask, best unserved bid), min(last accepted bid, best unserved ask)].
    """
    return trade_at_crossing(book, find_crossing(book))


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
    yield explain_price_range(book, traded)


def explain_price_range(book: Book, traded: Allocation) -> str:
    crossing = find_crossing(book)
    last_bid, last_ask = crossing.buyers.cut[0], crossing.sellers.cut[0]
    unserved_bid = book.bid[book.demand - traded.bought >= ENERGY_TOLERANCE_KWH].max(
        initial=-np.inf
    )
    unserved_ask = book.ask[book.supply - traded.sold >= ENERGY_TOLERANCE_KWH].min(initial=np.inf)
    low = "the best bid left unserved" if unserved_bid > last_ask else "the last ask served"
    high = "the best ask left unserved" if unserved_ask < last_bid else "the last bid served"
    return (
        f"The price cannot be under {low}, {rate(max(last_ask, unserved_bid))}, nor over {high}, "
        f"{rate(min(last_bid, unserved_ask))}, or someone would want to trade more or less. It is "
        f"the middle of the two: {rate(crossing.price[0])}."
    )


POOL = Mechanism(
    "pool",
    pool,
    explain=explain_pool,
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
