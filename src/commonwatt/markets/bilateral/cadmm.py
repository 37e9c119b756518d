"""A few rounds of negotiation in each interval, from mid-market."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, FloatArray, IntArray, order_by_name
from commonwatt.core.errors import counted
from commonwatt.core.kernels import bare_kernel, distinct_rows, packed
from commonwatt.markets.bilateral.all_pairs import (
    DUE,
    KWH,
    LIMIT,
    LINK_KWH,
    LINK_PRICE,
    LINK_ROWS,
    MONEY,
    ORDER_ROWS,
    TRADED,
    complete_trades,
    negotiate_all_pairs,
)
from commonwatt.markets.bilateral.pairs import (
    TOLERANCE,
    explain_prices,
    negotiated,
    require_few_members,
)
from commonwatt.markets.explaining import NO_MATCH, has_both_sides, kwh, rate
from commonwatt.markets.mechanism import Disclosure
from commonwatt.markets.pricing.corridor import find_corridor
from commonwatt.markets.pricing.pool import pool
from commonwatt.markets.pricing.rules import intermediate_price
from commonwatt.model.allocation import Allocation, Trades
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
    require_few_members(book)
    optimum, opening = pool(book), intermediate_price(find_corridor(book), 0.5)
    rows = np.flatnonzero(optimum.bought.any(axis=1))
    # By name, so that the order of members changes no bit of what follows.
    by_name = order_by_name(book.members)
    sellers, buyers = (
        (side >= ENERGY_TOLERANCE_KWH)[:, by_name] for side in (book.supply, book.demand)
    )
    most_links = (sellers.sum(axis=1) * buyers.sum(axis=1)).max()
    sides = (
        (packed(book.supply), distinct_rows(book.ask), packed(optimum.sold)),
        (packed(book.demand), distinct_rows(book.bid), packed(optimum.bought)),
    )

    def deal(some: IntArray, totals: FloatArray, series: FloatArray) -> FloatArray:
        """Give the links of the last of these intervals."""
        orders, links = np.empty((ORDER_ROWS, 2 * len(by_name))), np.empty((LINK_ROWS, most_links))
        terms = packed(opening), 2.0 * penalty, rounds
        _deal(packed(some), packed(by_name), sides, *terms, orders, links, totals, series)
        return links

    def trades() -> Trades:
        parts = [(*np.zeros((3, 0), np.intp), *np.zeros((2, 0)))]
        unused = np.empty_like(totals), np.empty_like(series)
        for row in rows:
            selling, buying = by_name[sellers[row]], by_name[buyers[row]]
            links = deal(np.array([row]), *unused)[:, : len(selling) * len(buying)]
            used = np.flatnonzero(links[LINK_KWH] > 0)
            ends = selling[used // len(buying)], buying[used % len(buying)]
            parts.append((np.full(len(used), row), *ends, *links[[LINK_KWH, LINK_PRICE]][:, used]))
        interval, seller, buyer, energy, price = map(np.concatenate, zip(*parts, strict=True))
        return Trades(interval=interval, seller=seller, buyer=buyer, kwh=energy, price=price)

    totals, series = np.zeros((2, 2, *book.demand.shape)), np.zeros((2, len(book.demand)))
    deal(rows, totals, series)
    (sold, revenue), (bought, cost) = totals
    return Allocation(
        bought=bought,
        sold=sold,
        cost=cost,
        revenue=revenue,
        series={"rounds": series[0], "unmatched_kwh": series[1]},
        trades=trades,
    )


@bare_kernel
def _deal(
    rows: IntArray,
    by_name: IntArray,
    sides: tuple[tuple[FloatArray, FloatArray, FloatArray], ...],
    opening: FloatArray,
    penalty: float,
    rounds: int,
    orders: FloatArray,
    links: FloatArray,
    totals: FloatArray,
    series: FloatArray,
) -> None:
    """Fill in the kWh and the money by side. `sides` has the kWh, the limits and the kWh due."""
    for t in rows:
        count = sellers = 0
        for quantity, limit, due in sides:
            sellers = count
            for i in by_name:
                orders[KWH, count], orders[DUE, count] = quantity[t, i], due[t, i]
                orders[LIMIT, count] = limit[min(t, len(limit) - 1), i]
                count += quantity[t, i] >= ENERGY_TOLERANCE_KWH
        series[0, t] = negotiate_all_pairs(
            orders, links, sellers, count - sellers, opening[t], penalty, rounds, TOLERANCE
        )
        series[1, t] = complete_trades(orders, links, sellers, count - sellers)
        count = 0
        for side in range(2):
            quantity = sides[side][0]
            for i in by_name:
                if quantity[t, i] >= ENERGY_TOLERANCE_KWH:
                    totals[side, 0, t, i] = orders[TRADED, count]
                    totals[side, 1, t, i] = orders[MONEY, count]
                    count += 1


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
