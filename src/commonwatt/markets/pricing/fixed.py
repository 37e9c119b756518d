"""A price that is agreed in advance, as most real communities have."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, WrapValidator

from commonwatt.core.arrays import FloatArray
from commonwatt.core.errors import InputError
from commonwatt.core.options import Price, inline_value
from commonwatt.markets.explaining import explain_corridor, rate
from commonwatt.markets.mechanism import Mechanism
from commonwatt.markets.pricing.corridor import Corridor, find_corridor
from commonwatt.markets.pricing.keys import Key
from commonwatt.markets.pricing.rules import intermediate_price, metered_disclosure, pro_rata
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book
from commonwatt.model.price_schedule import PriceByInterval, PriceSchedule, is_series

OUTSIDE = "The fixed price was worse than the grid's for a buyer or a seller, who traded anyway"
_UNSET = "Nobody has set the local price. It is estimated from the members' tariffs."


def _or_schedule(given: Any, as_number: Callable[[Any], Any]) -> Any:
    if isinstance(given, str) and given.lstrip().startswith(("{", "[")):
        given = inline_value(given)
    by_time = isinstance(given, Mapping | list | tuple | PriceSchedule) or is_series(given)
    return PriceSchedule.of(given, "") if by_time else as_number(given)


_AgreedPrice = Annotated[
    Price | None,
    WrapValidator(_or_schedule, json_schema_input_type=Price | dict[str, Any] | list[Any] | None),
]
OnePrice = Annotated[
    _AgreedPrice,
    Field(description="The price per kWh. Unset, it is the period's mean mid-market rate."),
]
BuyerPrice = Annotated[_AgreedPrice, Field(description="What buyers pay, with seller_price.")]
SellerPrice = Annotated[_AgreedPrice, Field(description="What sellers get, with buyer_price.")]


class Agreed(NamedTuple):
    buyer_price: float | PriceByInterval
    seller_price: float | PriceByInterval
    notes: tuple[str, ...] = ()

    def during(self, book: Book) -> list[FloatArray]:
        """Give what buyers pay and what sellers get, in each interval."""
        return [
            each.during(book)
            if isinstance(each, PriceByInterval)
            else np.full(len(book.starts), each)
            for each in (self.buyer_price, self.seller_price)
        ]


def check_prices(
    price: OnePrice, buyer_price: BuyerPrice, seller_price: SellerPrice, key: Key
) -> None:
    sides = (buyer_price is not None) + (seller_price is not None)
    if sides == 1 or (sides and price is not None):
        raise InputError(
            "mechanism 'fixed': set either price alone, or both buyer_price and seller_price."
        )


def agree_prices(
    books: Iterable[Book],
    price: OnePrice,
    buyer_price: BuyerPrice,
    seller_price: SellerPrice,
    key: Key,
) -> Agreed:
    """Take the given prices, or else the mid-market rate weighted by volume over the period."""
    if buyer_price is not None and seller_price is not None:
        return Agreed(buyer_price, seller_price)
    if price is not None:
        return Agreed(price, price)
    kwh = money = 0.0
    for corridor in (find_corridor(book, key) for book in books):
        kwh += corridor.volume.sum()
        money += np.nansum(corridor.volume * intermediate_price(corridor, 0.5))
    if not kwh:
        return Agreed(0.0, 0.0)
    mean = float(money / kwh)
    note = f"No price was set, so it is the period's mean mid-market rate, {mean:.4f} per kWh."
    return Agreed(mean, mean, (note,))


def fixed_price(
    book: Book,
    agreed: Agreed,
    *,
    price: OnePrice = None,
    buyer_price: BuyerPrice = None,
    seller_price: SellerPrice = None,
    key: Key = "proportional",
) -> Allocation:
    """Trade at the prices that `agree_prices` made of the options."""
    corridor, (paid, received) = find_corridor(book, key), agreed.during(book)
    allocation = corridor.trade_at(paid, received)
    overshoot = np.maximum(paid - corridor.ceiling, corridor.floor - received)
    flags = {**allocation.flags, OUTSIDE: (overshoot > 1e-12) & (corridor.volume > 0)}
    assumptions = (_UNSET,) if price is None and buyer_price is None else ()
    return replace(allocation, flags=flags, notes=agreed.notes, assumptions=assumptions)


def explain_fixed(
    book: Book, member: int | None, agreed: Agreed, *, key: Key, **_: float | None
) -> Iterator[str]:
    def price(corridor: Corridor) -> Iterator[str]:
        paid, received = (float(each[0]) for each in agreed.during(book))
        yield (
            f"The price is fixed at {rate(paid)}, whatever these are."
            if paid == received
            else f"Whatever these are, buyers pay a fixed {rate(paid)} and sellers get "
            f"{rate(received)}. The difference of {rate(paid - received)} is the community's."
        )
        yield from agreed.notes
        if paid > corridor.ceiling[0] or received < corridor.floor[0]:
            yield f"{OUTSIDE}."

    return explain_corridor(book, member, key, price)


MECHANISMS = (
    Mechanism(
        "fixed",
        fixed_price,
        survey=agree_prices,
        additive=lambda price, buyer_price, **_: price is not None or buyer_price is not None,
        check=check_prices,
        explain=explain_fixed,
        title="Fixed price",
        description="One price agreed in advance; or two, and the community keeps the margin.",
        family="pricing rule",
        source="Common practice",
        deterministic=True,
        matching=pro_rata,
        disclosure=metered_disclosure("Known in advance."),
    ),
)
