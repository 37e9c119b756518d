"""The competitive equilibrium of Dynge et al. (2023), section 3.4."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from commonwatt.core.arrays import (
    ENERGY_TOLERANCE_KWH,
    LARGEST,
    PRICE_DECIMALS,
    REMAINDER_KWH,
    FloatArray,
)
from commonwatt.core.errors import InputError
from commonwatt.core.kernels import distinct_rows
from commonwatt.markets.auctions.clearing import Matching
from commonwatt.markets.auctions.order_levels import two_sided_rows
from commonwatt.markets.explaining import NO_MATCH, has_both_sides, kwh, rate
from commonwatt.markets.mechanism import Disclosure, Mechanism
from commonwatt.markets.pricing.keys import in_rounds
from commonwatt.markets.pricing.merit_order import find_crossing, hold_remainders_to_limits
from commonwatt.markets.pricing.pool import explain_price_range, trade_at_crossing
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book

ADMIN_COST = 0.0001
AdminCost = Annotated[
    float,
    Field(
        ge=0, le=LARGEST, description="What a buyer pays on each local kWh for running the market."
    ),
]


def equilibrium(book: Book, *, admin_cost: AdminCost = ADMIN_COST) -> Allocation:
    """Find the price at which nobody would trade otherwise. Those tied at it get equal kWh.

    Dynge et al. (2023), eq. 13-19, are the optimality conditions of the community's least cost,
    which the merit order reaches.
    """
    orders = _less(admin_cost, book)
    crossing = find_crossing(orders)
    traded = trade_at_crossing(orders, crossing)
    for served, quantity, limit, fill in (
        (traded.bought, book.demand, orders.bid, crossing.buyers),
        (traded.sold, book.supply, book.ask, crossing.sellers),
    ):
        rows = np.flatnonzero(fill.at_cut < 1)
        tied = (limit[rows] == fill.cut[rows, np.newaxis]) & (
            quantity[rows] >= ENERGY_TOLERANCE_KWH
        )
        several = tied.sum(axis=1) > 1
        rows, tied = rows[several], tied[several]
        theirs = (served[rows] * tied).sum(axis=1, keepdims=True)
        served[rows] = np.where(tied, in_rounds(quantity[rows], 1.0 * tied, theirs), served[rows])
    at_one_price = Allocation.at_price(
        traded.bought,
        traded.sold,
        crossing.price,
        charges=admin_cost * traded.bought if admin_cost else None,
        series={"largest_violation": largest_violation(orders, traded)},
    )
    return hold_remainders_to_limits(orders, at_one_price, crossing.past_a_limit)


def largest_violation(orders: Book, traded: Allocation) -> FloatArray:
    """Give by interval the most by which one of eq. 13 and 15-19 fails.

    A pair of complementary terms fails by the smaller of the two, or by a negative one. The bids
    are less the administration cost. A remainder under 1 Wh sets no price, so it fails nothing.
    """
    assert traded.price is not None
    rows, worst = two_sided_rows(orders), np.zeros(len(orders.demand))
    bought, sold, ask = traded.bought[rows], traded.sold[rows], orders.ask[rows]
    # Without a trade, the lowest ask is a price at which nobody should want one.
    lowest_ask = np.where(orders.supply[rows] >= ENERGY_TOLERANCE_KWH, ask, np.inf).min(axis=1)
    price = np.where(np.isnan(traded.price[rows]), lowest_ask, traded.price[rows])[:, np.newaxis]
    worst[rows] = np.abs(bought.sum(axis=1) - sold.sum(axis=1))
    for gain, local, with_grid in (
        (orders.bid[rows] - price, bought, orders.demand[rows] - bought),
        (price - ask, sold, orders.supply[rows] - sold),
    ):
        for slack, quantity in (
            (np.maximum(gain, 0.0), with_grid),
            (np.maximum(-gain, 0.0), local),
        ):
            failure = np.where(quantity > REMAINDER_KWH, np.minimum(slack, quantity), -quantity)
            worst[rows] = np.maximum(worst[rows], failure.max(axis=1))
    return worst


def _less(admin_cost: float, book: Book) -> Book:
    bid = np.round(distinct_rows(book.bid) - admin_cost, PRICE_DECIMALS)
    return replace(book, bid=np.broadcast_to(bid, book.bid.shape))


def _explain(book: Book, member: int | None, *, admin_cost: float) -> Iterator[str]:
    if not has_both_sides(book):
        return
    yield (
        "At the equilibrium price, nobody would rather trade more or less. A buyer bids what it "
        f"pays the grid, less any local fee and an administration cost of {admin_cost:g}, and a "
        "seller asks what it gets from the grid."
    )
    orders, traded = _less(admin_cost, book), equilibrium(book, admin_cost=admin_cost)
    if not traded.bought.any():
        yield NO_MATCH
        return
    yield (
        f"{kwh(traded.bought.sum())} could be traded without a loss. Members whose limit is the "
        "price gain nothing either way, and get equal kWh as far as their orders go."
    )
    yield explain_price_range(orders)
    for order, limits, quantities in (
        ("bid", orders.bid, book.demand),
        ("ask", book.ask, book.supply),
    ):
        if member is not None and quantities[0, member] >= ENERGY_TOLERANCE_KWH:
            yield f"The {order} of {book.members[member]!r} was {rate(limits[0, member])}."


def _matching(admin_cost: float) -> Matching:
    if admin_cost:
        raise InputError("Trades that are matched anew bear no admin_cost. Set admin_cost=0.")
    return Matching("merit")


MECHANISMS = (
    Mechanism(
        "equilibrium",
        equilibrium,
        explain=_explain,
        title="Equilibrium price",
        description="The price of perfect competition, at which nobody would trade otherwise.",
        family="equilibrium",
        source="Dynge et al. (2023), eq. 13-19",
        balanced_budget=True,
        nobody_worse_off=True,
        deterministic=True,
        matching=_matching,
        disclosure=Disclosure(
            net_metered_load="manager",
            tariffs="manager",
            trading_volumes="manager",
            preferences="manager",
            asset_specifications="manager",
            asset_demand="manager",
            detail="high",
            complexity="medium",
            price_transparency="Needs everybody's data. The price is mostly one member's tariff.",
        ),
    ),
)
