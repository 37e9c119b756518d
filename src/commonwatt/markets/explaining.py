"""Sentences that the explanations of several mechanisms share. Each Book here has one interval.

No sentence names a member other than the one that asks.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH
from commonwatt.markets.pricing.corridor import Corridor, find_corridor
from commonwatt.markets.pricing.keys import KeyName, shares_of
from commonwatt.model.book import Book

NO_MATCH = "No buyer would pay what any seller gets from the grid, so nothing was traded."

_KEYS = {
    "dynamic": "The supply is divided in proportion to demand, whatever the tariffs.",
    "czech": "Each buyer is offered its fixed share of what is left, in up to five rounds.",
    "per-pair": "Each buyer is offered its own share of each seller's supply.",
    "static": "Each buyer got its agreed share of the supply, but no more than it needed.",
    "per-interval": "Each buyer got this interval's share of the supply, but no more than it "
    "needed.",
    "equal": "The supply was cut into equal parts, and no buyer got more than it needed.",
    "multi-round": "The supply was offered by share, and what was left was offered again and "
    "again to those who still needed some.",
    "hybrid": "The supply was offered by share, and what was left was divided in proportion to "
    "what each buyer still needed.",
    "given": "The quantities are the grid operator's own allocation.",
}

_BY_MEMBER = ("given", "per-pair")
"""Keys under which sellers need not all sell the same part of their offers."""


def figure(value: float, decimals: int) -> str:
    """Round, with more digits where too few would show a small number as zero."""
    return f"{value:.2g}" if 1e-9 < abs(value) < 10.0**-decimals else f"{value:z,.{decimals}f}"


def kwh(value: float) -> str:
    return f"{figure(value, 3)} kWh"


def rate(value: float) -> str:
    """Write a price per kWh."""
    return figure(value, 4)


def term(value: float) -> str:
    """Write a price for a formula."""
    return f"({rate(value)})" if value < 0 else rate(value)


def part(fraction: float) -> str:
    return f"{100 * fraction:.1f} %"


def has_both_sides(book: Book) -> bool:
    return bool(
        book.demand.max() >= ENERGY_TOLERANCE_KWH and book.supply.max() >= ENERGY_TOLERANCE_KWH
    )


def explain_corridor(
    book: Book, member: int | None, key: KeyName, price: Callable[[Corridor], Iterable[str]]
) -> Iterator[str]:
    """Say who took part and how much was traded, and then let the rule explain its price."""
    if not has_both_sides(book):
        return
    corridor = find_corridor(book, key)
    if np.isnan(corridor.ceiling[0]):
        yield NO_MATCH
        return
    if corridor.crossed[0]:
        yield (
            "Some sellers get more from the grid than some buyers would pay, so only the orders "
            f"that a pool would accept took part: {kwh(corridor.demand[0])} of demand and "
            f"{kwh(corridor.supply[0])} of supply."
        )
    yield _volume(corridor, key)
    if member is not None:
        yield from _own_quantity(corridor, key, member)
    if corridor.volume[0] >= ENERGY_TOLERANCE_KWH:
        yield (
            f"The ceiling is {rate(corridor.ceiling[0])}: the lowest price that a buyer pays the "
            f"grid, less any local fee. The floor is {rate(corridor.floor[0])}: the highest price "
            "that a seller gets from the grid."
        )
        if corridor.width[0] < 0:
            yield "The ceiling lies under the floor, but the sharing key ignores tariffs."
        yield from price(corridor)


def _volume(corridor: Corridor, key: KeyName) -> str:
    volume, demand, supply = corridor.volume[0], corridor.demand[0], corridor.supply[0]
    if key != "proportional":
        return f"{_KEYS[key]} That came to {kwh(volume)}, for which every seller gave " + (
            "its part." if key in _BY_MEMBER else f"{part(volume / supply)} of its offer."
        )
    served = (
        f"Every buyer got {part(volume / demand)} of its need, and sellers sold all."
        if supply < demand
        else f"Every buyer was served in full, and every seller sold {part(volume / supply)}."
    )
    return f"The smaller of supply and demand is traded: {kwh(volume)}. {served}"


def _own_quantity(corridor: Corridor, key: KeyName, member: int) -> Iterator[str]:
    book, name = corridor.book, repr(corridor.book.members[member])
    demand, supply = corridor.orders()
    traded = corridor.trade_at(0.0)
    bought, sold = traded.bought[0, member], traded.sold[0, member]
    need, offer = book.demand[0, member], book.supply[0, member]
    if need >= ENERGY_TOLERANCE_KWH and not demand[0, member]:
        yield f"{name} did not buy: its bid of {rate(book.bid[0, member])} is too low."
    elif need >= ENERGY_TOLERANCE_KWH and key == "proportional":
        yield f"{name} got {part(bought / need)} of {kwh(need)}, which is {kwh(bought)}."
    elif need >= ENERGY_TOLERANCE_KWH and key not in _BY_MEMBER:
        share = shares_of(book, key, demand)[0, member]
        due = share * corridor.supply[0]
        more = bought - min(due, need)
        yield (
            f"The share of {name} is {part(share)} of {kwh(corridor.supply[0])}, which is "
            f"{kwh(due)}, and it needed {kwh(need)}."
            + (
                f" It got {kwh(more)} more of what others left."
                if more >= ENERGY_TOLERANCE_KWH
                else ""
            )
        )
    if offer >= ENERGY_TOLERANCE_KWH and not supply[0, member]:
        yield f"{name} did not sell: its ask of {rate(book.ask[0, member])} is too high."
    elif offer >= ENERGY_TOLERANCE_KWH:
        yield f"{name} sold {part(sold / offer)} of {kwh(offer)}, which is {kwh(sold)}."
