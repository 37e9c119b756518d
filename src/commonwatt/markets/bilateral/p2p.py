"""Negotiation between partners in each interval, until they agree."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH
from commonwatt.core.errors import counted
from commonwatt.markets.auctions.order_levels import two_sided_rows
from commonwatt.markets.bilateral.pairs import (
    BilateralTrades,
    Pairs,
    explain_prices,
    negotiated,
    settle_pairs,
)
from commonwatt.markets.explaining import has_both_sides
from commonwatt.markets.mechanism import Disclosure
from commonwatt.markets.pricing.pool import explain_pool, pool
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book

AS_THE_POOL = (
    "No member has partners, preferences or capacities, so negotiation would end at the pool's "
    "bills. Those are computed directly; shortcut=false holds the rounds."
)
NO_CONSENSUS = (
    "The negotiation did not converge within max_rounds, so each pair traded only what both had "
    "offered. Raise max_rounds"
)

MaxRounds = Annotated[int, Field(ge=1, le=10**9, description="The most rounds in one interval.")]
Shortcut = Annotated[
    bool, Field(description="Clear as the pool if nobody has partners, preferences or capacities.")
]


def peer_to_peer(
    book: Book, *, max_rounds: MaxRounds = 50_000, shortcut: Shortcut = True
) -> Allocation:
    """Let partners negotiate until they agree, with the grid as everybody's outside option.

    Baroche et al. (2019), algorithm 3, with the capacities of Mello et al. (2023), section 4.1.
    """
    if shortcut and not book.partnerships:
        return replace(pool(book), notes=(AS_THE_POOL,))

    def deal(pairs: Pairs) -> BilateralTrades:
        ask, bid = (
            pairs.by_market(pairs.limit * side) / pairs.by_market(side.astype(float))
            for side in (pairs.sells, ~pairs.sells)
        )
        # A typical gain over a typical order, times the mean number of partners.
        partners = np.maximum(pairs.by_market(pairs.by_order(np.ones(len(pairs.capacity)))), 1.0)
        penalty = np.maximum(np.abs(bid - ask), 1e-6) * partners / pairs.by_market(pairs.kwh) / 2
        negotiated = pairs.negotiate((ask + bid) / 2, penalty, max_rounds, adapts=True)

        toward = pairs.cost * [[1.0], [-1.0]]
        lowest, highest = pairs.limit[pairs.ends] + toward
        counts = (negotiated.matched >= ENERGY_TOLERANCE_KWH) & (lowest <= highest + 1e-12)
        traded = pairs.within(pairs.kwh, negotiated.matched * counts)
        # Halfway between the two own prices is the link's price, and splits a full link's rent.
        price = (negotiated.own_price[pairs.ends] + toward).mean(axis=0).clip(lowest, highest)
        series = {
            "rounds": negotiated.rounds,
            "preference_cost": pairs.by_market(pairs.by_order(traded * pairs.cost.sum(axis=0))) / 2,
        }
        return BilateralTrades(pairs, traded, price, series, {NO_CONSENSUS: ~negotiated.agreed})

    result = settle_pairs(book, two_sided_rows(book), book.partnerships, deal)
    return replace(result, notes=book.partnerships.notes if book.partnerships else ())


def _explain(book: Book, member: int | None, *, max_rounds: int, shortcut: bool) -> Iterator[str]:
    if not has_both_sides(book):
        return
    if shortcut and not book.partnerships:
        yield AS_THE_POOL
        yield from explain_pool(book, member)
        return
    result = peer_to_peer(book, max_rounds=max_rounds, shortcut=shortcut)
    yield (
        "Each seller and each buyer sent its partners offers, and a pair's price fell while the "
        "seller offered more than the buyer wanted, and rose while it offered less. Nobody takes a "
        "price that is worse than the grid's once its preferences are counted. This went on for "
        f"{counted(int(result.series['rounds'][0]), 'round')}."
    )
    if result.flags[NO_CONSENSUS][0]:
        yield f"{NO_CONSENSUS}."
    if not result.bought.any():
        yield "No two partners could both gain from a trade, so nothing was traded."
        return
    yield from explain_prices(book, member, result)


MECHANISMS = (
    negotiated(
        "p2p",
        peer_to_peer,
        explain=_explain,
        title="Negotiated deals",
        description="Partners exchange offers until they agree, each by its own preferences.",
        source="Baroche et al. (2019), algorithm 3",
        disclosure=Disclosure(
            tariffs="manager",
            trading_volumes="manager and members",
            detail="medium",
            complexity="high",
            price_transparency="A pair's price follows from its own offers, over many rounds.",
        ),
    ),
)
