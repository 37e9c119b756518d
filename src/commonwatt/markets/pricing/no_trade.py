"""The baseline: everyone deals with its own retailer alone."""

import numpy as np

from commonwatt.markets.mechanism import Disclosure, Mechanism
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book


def no_trade(book: Book) -> Allocation:
    """Trade nothing."""
    nothing = np.zeros(book.demand.shape)
    return Allocation(bought=nothing, sold=nothing, cost=nothing, revenue=nothing)


def explain_no_trade(book: Book, member: int | None) -> list[str]:
    return ["This design has no local trade: everyone buys from the grid and sells to it."]


NO_TRADE = Mechanism(
    "none",
    no_trade,
    explain=explain_no_trade,
    title="Everyone alone",
    description="No local trade: everyone deals with their own retailer.",
    family="baseline",
    source="Dynge et al. (2023), business as usual",
    balanced_budget=True,
    nobody_worse_off=True,
    deterministic=True,
    disclosure=Disclosure(
        detail="none", complexity="none", price_transparency="There is no local price."
    ),
)
MECHANISMS = (NO_TRADE,)
