"""A few rounds of negotiation in each interval, from mid-market."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from commonwatt.core.arrays import FloatArray
from commonwatt.core.errors import counted
from commonwatt.markets.bilateral.pairs import (
    BilateralTrades,
    Pairs,
    explain_prices,
    negotiated,
    settle_pairs,
)
from commonwatt.markets.explaining import NO_MATCH, has_both_sides, kwh, rate
from commonwatt.markets.mechanism import Disclosure
from commonwatt.markets.pricing.corridor import find_corridor
from commonwatt.markets.pricing.pool import pool
from commonwatt.markets.pricing.rules import intermediate_price
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book

Rounds = Annotated[
    int, Field(ge=0, le=10**9, description="The rounds in an interval, unless all agree sooner.")
]
Penalty = Annotated[
    float,
    Field(ge=1e-9, le=1e9, description="The paper's gamma, in currency per kWh squared."),
]


def consensus(book: Book, *, rounds: Rounds = 5, penalty: Penalty = 0.0015) -> Allocation:
    """Negotiate for some rounds from mid-market, and share what is left at the prices reached.

    Dynge et al. (2023), section 3.3. Its penalty of 0.15 is in cents, and half that of ADMM.
    """
    optimum, opening = pool(book), intermediate_price(find_corridor(book), 0.5)

    def deal(pairs: Pairs) -> BilateralTrades:
        penalties = np.full(len(pairs.rows), 2 * penalty)
        negotiated = pairs.negotiate(opening[pairs.rows], penalties, rounds, adapts=False)
        cells = pairs.rows[pairs.market], pairs.member
        due = np.where(pairs.sells, optimum.sold[cells], optimum.bought[cells])
        traded, unmatched = _completed(pairs, negotiated.matched, due)
        price = negotiated.price.clip(*pairs.limit[pairs.ends])
        return BilateralTrades(
            pairs, traded, price, {"rounds": negotiated.rounds, "unmatched_kwh": unmatched}
        )

    return settle_pairs(book, np.flatnonzero(optimum.bought.any(axis=1)), None, deal)


def _completed(pairs: Pairs, matched: FloatArray, due: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Give trades that cost what the optimum does, and by interval the kWh that had to be added.

    The optimum serves an order fully or not at all, but for those tied at the margin. Only their
    sum is fixed, so each of them keeps what it has matched.
    """
    max_kwh, tied = np.where(due > 0, pairs.kwh, 0.0), (due > 0) & (due < pairs.kwh)
    side = 2 * pairs.market + pairs.sells

    def of_the_tied(kwh: FloatArray) -> FloatArray:
        return np.asarray(np.bincount(side, kwh * tied)[side], float)

    def tied_cut_to(total: FloatArray, kwh: FloatArray) -> FloatArray:
        together = of_the_tied(kwh)
        return kwh * np.divide(
            total, together, out=np.ones(len(kwh)), where=together * tied > total
        )

    matched = pairs.within(max_kwh, matched)
    matched = pairs.within(tied_cut_to(of_the_tied(due), pairs.by_order(matched)), matched)
    had = pairs.by_order(matched)
    left = tied_cut_to(np.maximum(of_the_tied(due - had), 0.0), np.maximum(max_kwh - had, 0.0))
    unmatched = pairs.by_market(left * pairs.sells)
    offered, wanted = left[pairs.ends]
    return matched + wanted * offered / (unmatched + 1e-300)[pairs.market[pairs.ends[0]]], unmatched


def _explain(book: Book, member: int | None, *, rounds: int, penalty: float) -> Iterator[str]:
    if not has_both_sides(book):
        return
    result = consensus(book, rounds=rounds, penalty=penalty)
    if not result.bought.any():
        yield NO_MATCH
        return
    yield (
        f"Every pair of a seller and a buyer opened at the mid-market price of "
        f"{rate(intermediate_price(find_corridor(book), 0.5)[0])}. In each of "
        f"{counted(int(result.series['rounds'][0]), 'round')} both made an offer, and their price "
        f"moved by {penalty:g} for each kWh between the two."
    )
    yield (
        f"Of the {kwh(result.bought.sum())} that give the lowest total cost, "
        f"{kwh(result.series['unmatched_kwh'][0])} were then still unmatched, and were shared "
        "among the pairs at the prices reached."
    )
    yield from explain_prices(book, member, result)


MECHANISMS = (
    negotiated(
        "cadmm",
        consensus,
        explain=_explain,
        title="Short negotiation",
        description="A few rounds of offers, which move each pair's price a little from "
        "mid-market.",
        source="Dynge et al. (2023), section 3.3",
        comparison_limit=200,
        disclosure=Disclosure(
            tariffs="manager",
            trading_volumes="manager and members",
            detail="medium",
            complexity="high",
            price_transparency="Needs every round's offers, and depends on the penalty and on "
            "when the rounds stop.",
        ),
    ),
)
