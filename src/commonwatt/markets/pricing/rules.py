"""Rules that place one price between each interval's floor and ceiling."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from commonwatt.core.arrays import FloatArray
from commonwatt.core.errors import InputError
from commonwatt.markets.auctions.clearing import Matching
from commonwatt.markets.explaining import explain_corridor, figure, part, rate, term
from commonwatt.markets.mechanism import Disclosure, Mechanism
from commonwatt.markets.pricing.corridor import Corridor, find_corridor
from commonwatt.markets.pricing.keys import Key
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book

LINEAR_FALLBACK = (
    "The floor was zero or less, where the supply-demand ratio's curve breaks down, so the price "
    "followed the straight line of sdr-linear"
)

Weight = Annotated[
    float, Field(ge=0, le=1, description="Where the price lies: 0 is the floor, 1 the ceiling.")
]
Compensation = Annotated[
    float, Field(ge=0, le=1, description="How far the floor is raised towards the ceiling.")
]


def intermediate_price(corridor: Corridor, weight: float) -> FloatArray:
    """Lie a set part of the way from floor to ceiling.

    Mello et al. (2023), eq. 13; eq. 12 is a weight of 0.5. Prices are per kWh.
    """
    return corridor.floor + weight * corridor.width


def linear_ratio_price(corridor: Corridor) -> FloatArray:
    """Fall in a straight line from ceiling to floor as supply comes to cover demand.

    Dynge et al. (2023), eq. 7. Prices are per kWh.
    """
    return corridor.ceiling - np.minimum(corridor.ratio, 1.0) * corridor.width


def inverse_ratio_price(corridor: Corridor) -> FloatArray:
    """Fall along a hyperbola from ceiling to floor as supply comes to cover demand.

    Mello et al. (2023), eq. 21. Prices are per kWh, and NaN for a floor of zero or less.
    """
    # A key that ignores tariffs can leave the ceiling under the floor.
    floor = np.where((corridor.floor > 0) & (corridor.ceiling > 0), corridor.floor, np.nan)
    return corridor.ceiling * floor / (corridor.width * np.minimum(corridor.ratio, 1.0) + floor)


def intermediate_market_rate(
    book: Book, *, weight: Weight = 0.5, key: Key = "proportional"
) -> Allocation:
    corridor = find_corridor(book, key)
    return corridor.trade_at(intermediate_price(corridor, weight))


def mid_market_rate(book: Book, *, key: Key = "proportional") -> Allocation:
    return intermediate_market_rate(book, weight=0.5, key=key)


def linear_ratio(book: Book, *, key: Key = "proportional") -> Allocation:
    corridor = find_corridor(book, key)
    return corridor.trade_at(linear_ratio_price(corridor))


def compensated_ratio(
    book: Book, *, compensation: Compensation = 0.5, key: Key = "proportional"
) -> Allocation:
    """Mello et al. (2023), eq. 22: the inverse ratio price over a raised floor."""
    corridor = find_corridor(book, key)
    raised = replace(corridor, floor=intermediate_price(corridor, compensation))
    degenerate = np.isnan(inverse := inverse_ratio_price(raised)) & ~np.isnan(raised.floor)
    allocation = corridor.trade_at(np.where(degenerate, linear_ratio_price(raised), inverse))
    return replace(allocation, flags={**allocation.flags, LINEAR_FALLBACK: degenerate})


def inverse_ratio(book: Book, *, key: Key = "proportional") -> Allocation:
    return compensated_ratio(book, compensation=0.0, key=key)


def _explaining(price: Callable[..., Iterable[str]]) -> Callable[..., Iterable[str]]:
    """Make a rule's whole explanation from that of its price."""
    return lambda book, member, *, key, **options: explain_corridor(
        book, member, key, partial(price, **options)
    )


def _explain_intermediate(corridor: Corridor, weight: float = 0.5) -> Iterator[str]:
    ceiling, floor = term(corridor.ceiling[0]), term(corridor.floor[0])
    way = "halfway" if weight == 0.5 else f"{part(weight)} of the way"
    yield (
        f"The price lies {way} from floor to ceiling: {floor} + {weight:g} x ({ceiling} - {floor})"
        f" = {rate(intermediate_price(corridor, weight)[0])}."
    )


def _explain_ratio(corridor: Corridor) -> tuple[str, str]:
    """Give the sentence on supply over demand, and that ratio as it enters the formula."""
    ratio = corridor.ratio[0]
    capped = ", which counts as 1" if ratio > 1 else ""
    return f"Supply over demand is {figure(ratio, 4)}{capped}.", figure(min(ratio, 1.0), 4)


def _explain_linear(corridor: Corridor) -> Iterator[str]:
    ceiling, floor = term(corridor.ceiling[0]), term(corridor.floor[0])
    sentence, ratio = _explain_ratio(corridor)
    yield (
        f"{sentence} The price falls that part of the way from ceiling to floor: {ceiling} - "
        f"{ratio} x ({ceiling} - {floor}) = {rate(linear_ratio_price(corridor)[0])}."
    )


def _explain_inverse(corridor: Corridor, compensation: float = 0.0) -> Iterator[str]:
    if compensation:
        corridor = replace(corridor, floor=intermediate_price(corridor, compensation))
        yield (
            f"To reward sellers, the floor is raised {part(compensation)} of the way to the "
            f"ceiling, to {rate(corridor.floor[0])}."
        )
    if np.isnan(price := inverse_ratio_price(corridor)[0]):
        yield f"{LINEAR_FALLBACK}."
        yield from _explain_linear(corridor)
        return
    ceiling, floor = term(corridor.ceiling[0]), term(corridor.floor[0])
    sentence, ratio = _explain_ratio(corridor)
    yield (
        f"{sentence} The price falls along a curve from ceiling to floor as that grows: "
        f"{ceiling} x {floor} / (({ceiling} - {floor}) x {ratio} + {floor}) = {rate(price)}."
    )


def metered_disclosure(price_transparency: str) -> Disclosure:
    """Declare what all pricing rules share: the manager sees net meters and tariffs."""
    return Disclosure(
        net_metered_load="manager",
        tariffs="manager",
        detail="low",
        complexity="low",
        price_transparency=price_transparency,
    )


def pro_rata(key: Key, **_: object) -> Matching:
    """Say how a pricing rule shares around a line that is full."""
    if key != "proportional":
        raise InputError(
            f"The key {key!r} fixes who gets what, and leaves nothing to rearrange. Use the key "
            "'proportional', or leave congestion out: flows are reported all the same."
        )
    return Matching("pro rata")


_FROM_TARIFFS = metered_disclosure("Needs only the lowest bid and the highest ask.")
_FROM_TOTALS = metered_disclosure(
    "Needs the lowest bid, the highest ask, and total supply and demand."
)
_pricing_rule = partial(
    Mechanism,
    family="pricing rule",
    balanced_budget=True,
    nobody_worse_off=True,
    may_lose=lambda key, **_: key != "proportional",
    deterministic=True,
    matching=pro_rata,
)

MECHANISMS = (
    _pricing_rule(
        "mmr",
        mid_market_rate,
        explain=_explaining(_explain_intermediate),
        title="Halfway price",
        description="Mid-market rate: halfway between the grid's buy and sell prices.",
        source="Mello et al. (2023), eq. 12",
        disclosure=_FROM_TARIFFS,
    ),
    _pricing_rule(
        "imr",
        intermediate_market_rate,
        explain=_explaining(_explain_intermediate),
        title="Part-way price",
        description="Intermediate rate: an agreed part of the way from the sell to the buy price.",
        source="Mello et al. (2023), eq. 13",
        disclosure=_FROM_TARIFFS,
    ),
    _pricing_rule(
        "sdr",
        inverse_ratio,
        explain=_explaining(_explain_inverse),
        title="Scarcity price",
        description="Supply-demand ratio: the price drops steeply as local supply grows.",
        source="Mello et al. (2023), eq. 21",
        disclosure=_FROM_TOTALS,
    ),
    _pricing_rule(
        "sdr-linear",
        linear_ratio,
        explain=_explaining(_explain_linear),
        title="Linear scarcity price",
        description="The price falls in a straight line as local supply comes to cover demand.",
        source="Dynge et al. (2023), eq. 7",
        disclosure=_FROM_TOTALS,
    ),
    _pricing_rule(
        "sdr-compensated",
        compensated_ratio,
        explain=_explaining(_explain_inverse),
        title="Scarcity with premium",
        description="Supply-demand ratio with a premium, so that sellers gain even in a glut.",
        source="Mello et al. (2023), eq. 22",
        disclosure=_FROM_TOTALS,
    ),
)
