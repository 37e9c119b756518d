"""The auctions and the continuous trading of Regener et al. (2022), section 4.1."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial, wraps
from inspect import Parameter, signature
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH
from commonwatt.markets.auctions.clearing import Matching, clear_auction
from commonwatt.markets.auctions.order_levels import by_arrival
from commonwatt.markets.auctions.placing import Bids, place_orders
from commonwatt.markets.explaining import has_both_sides, kwh, part, rate
from commonwatt.markets.mechanism import Disclosure, Mechanism
from commonwatt.markets.pricing.pool import explain_crossing
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book

_Bids = Annotated[
    Bids,
    Field(description="Limit prices: drawn at random, the tariffs, the members' own, or learned."),
]
_Weight = Annotated[
    float, Field(ge=0, le=1, description="0 is the seller's ask, and 1 the buyer's bid.")
]
_Adjustment = Annotated[
    float,
    Field(ge=0, le=1, description="How far an unmatched order moves toward the last price."),
]


def uniform_auction(*, bids: _Bids = "random") -> Matching:
    """UN: the pool's merit order and its one price, on the limits that are placed."""
    return Matching("merit", bids)


def discriminatory_auction(*, bids: _Bids = "random", weight: _Weight = 0.5) -> Matching:
    """DR: the same quantities, but each pair trades at ask + weight x (bid - ask)."""
    return Matching("merit", bids, weight)


def correlated_auction(*, bids: _Bids = "random") -> Matching:
    """DC: both sides from the highest limit down, skipping asks that no bid left covers."""
    return Matching("same_rank", bids, weight=0.5)


def continuous(*, bids: _Bids = "random") -> Matching:
    """CC: orders arrive at random, and trade with the best resting ones that they cross."""
    return Matching("arrival", bids, weight=0.5)


def continuous_open(*, bids: _Bids = "random", adjustment: _Adjustment = 0.5) -> Matching:
    """CO: as CC, but an order that finds no partner moves toward the last price and tries again."""
    return Matching("arrival", bids, weight=0.5, adjustment=adjustment)


def max_volume(*, bids: _Bids = "random") -> Matching:
    """OP: the most kWh with bid >= ask in every pair; of those matchings, the best in welfare."""
    return Matching("volume", bids, weight=0.5)


_PLACING = {
    "random": "Each member drew a limit price at random, between its own sell and buy prices.",
    "tariff": "A buyer bids what it pays the grid, less any local fee, and a seller asks what it "
    "gets from the grid.",
    "own": "Each member placed its own limit price, or its tariff if it has none.",
    "learned": "Each member placed a limit price that had paid at this time of day, in replays "
    "of the market.",
}
_MATCHING = {
    "merit": "The highest bids meet the lowest asks for as long as a bid covers an ask.",
    "same_rank": "From the highest bid down, each meets the highest asks that it covers.",
    "volume": "As many kWh are traded as can be with a bid that covers the ask in every pair. They "
    "go to the highest bids and come from the lowest asks, which are paired in like order.",
    "arrival": "The orders arrived in random order. Each traded with the best waiting orders that "
    "it could, and the rest of it waited.",
}


def explain_auction(
    describe: Callable[..., Matching], book: Book, member: int | None, **options: Any
) -> Iterator[str]:
    if not has_both_sides(book):
        return
    matching = describe(**options)
    orders, traded = place_orders(book, matching.bids, np.arange(1)), clear_auction(book, matching)
    yield f"{_PLACING[matching.bids]} {_MATCHING[matching.order]}"
    if matching.adjustment:
        bound = "own limit" if matching.bids == "own" else "tariff"
        yield (
            f"An order that found no partner moved {part(matching.adjustment)} of the way to the "
            f"last price, but not past the member's {bound}, and tried again."
        )
    if (volume := traded.bought.sum()) < ENERGY_TOLERANCE_KWH:
        yield "No bid covered an ask, so nothing was traded."
    elif matching.weight is None:
        yield from explain_crossing(orders, traded)
    else:
        prices = traded.cost[traded.bought > 0] / traded.bought[traded.bought > 0]
        where = "halfway" if matching.weight == 0.5 else f"{part(matching.weight)} of the way"
        yield (
            f"Each pair's price lies {where} from its ask to its bid. Buyers paid from "
            f"{rate(prices.min())} to {rate(prices.max())} a kWh, and the mean by volume is "
            f"{rate(traded.cost.sum() / volume)}."
        )
    if member is not None:
        yield from _own_orders(orders, matching, traded, member)


def _own_orders(orders: Book, matching: Matching, traded: Allocation, member: int) -> Iterator[str]:
    for side, (order, drawn, placed, quantities, served, money) in enumerate(
        (
            ("bid", orders.bid, traded.bid, orders.demand, traded.bought, traded.cost),
            ("ask", orders.ask, traded.ask, orders.supply, traded.sold, traded.revenue),
        )
    ):
        if placed is None or (quantity := quantities[0, member]) < ENERGY_TOLERANCE_KWH:
            continue
        sentence = f"The {order} of {orders.members[member]!r} was {rate(drawn[0, member])}"
        if matching.order == "arrival":
            queue = by_arrival(orders, np.arange(1))
            place = ((queue.order_member == member) & (queue.side == side)).argmax() + 1
            sentence += f", and came as number {place:,} of {len(queue.side):,}"
        if placed[0, member] != drawn[0, member]:
            sentence += f". It moved to {rate(placed[0, member])}"
        got = served[0, member]
        at = (
            f", at {rate(money[0, member] / got)} on average" if got >= ENERGY_TOLERANCE_KWH else ""
        )
        yield f"{sentence}. Of its {kwh(quantity)}, {part(got / quantity)} was served{at}."


def _rule(describe: Callable[..., Matching]) -> Callable[..., Allocation]:
    """Give the function that clears a Book, with the options of `describe`."""

    @wraps(describe)
    def rule(book: Book, **options: Any) -> Allocation:
        return clear_auction(book, describe(**options))

    options = signature(describe).parameters.values()
    book = Parameter("book", Parameter.POSITIONAL_OR_KEYWORD, annotation=Book)
    rule.__signature__ = signature(describe).replace(  # type: ignore[attr-defined]
        parameters=[book, *options], return_annotation=Allocation
    )
    return rule


_CLOSED_BOOK = Disclosure(
    net_metered_load="manager",
    preferences="manager",
    detail="medium",
    complexity="medium",
    price_transparency="Needs all limit prices and quantities, which only the manager has.",
)
_ON_ARRIVAL = replace(
    _CLOSED_BOOK, complexity="low", price_transparency="Needs the limit of the trade's other side."
)
_OPEN_BOOK = replace(
    _ON_ARRIVAL,
    net_metered_load="manager and members",
    trading_volumes="manager and members",
    preferences="manager and members",
    price_transparency="Every order and every trade is public.",
)

_TITLES = {
    "UN": "One-price auction",
    "DR": "Pair-price auction",
    "DC": "Like-with-like auction",
    "CC": "Continuous trading",
    "CO": "Open order book",
    "OP": "Most-energy auction",
}

MECHANISMS = tuple(
    Mechanism(
        describe.__name__.replace("_", "-"),
        _rule(describe),
        explain=partial(explain_auction, describe),
        title=_TITLES[code],
        description=description,
        family="auction",
        source=f"Regener et al. (2022), {code}",
        balanced_budget=True,
        nobody_worse_off=True,
        may_lose=lambda bids, **_: bids == "own",
        disclosure=disclosure,
        matching=describe,
    )
    for describe, code, disclosure, description in (
        (
            uniform_auction,
            "UN",
            _CLOSED_BOOK,
            "Members name limit prices, and all trade at the one where supply meets demand.",
        ),
        (
            discriminatory_auction,
            "DR",
            _CLOSED_BOOK,
            "The highest bid meets the lowest ask, and each pair has a price of its own.",
        ),
        (
            correlated_auction,
            "DC",
            _CLOSED_BOOK,
            "High bids meet high asks and low bids low ones, so that more orders find a partner.",
        ),
        (
            continuous,
            "CC",
            _ON_ARRIVAL,
            "First come, first served: an order trades at once with the best one waiting.",
        ),
        (
            continuous_open,
            "CO",
            _OPEN_BOOK,
            "First come, first served, and members move their limits toward the last price.",
        ),
        (
            max_volume,
            "OP",
            replace(_CLOSED_BOOK, complexity="high"),
            "As much is traded as the limit prices allow, and each pair splits its gain.",
        ),
    )
)
