"""What the negotiated mechanisms declare and explain alike."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from commonwatt.mechanisms.explaining import rate
from commonwatt.mechanisms.mechanism import Mechanism, refusing_congestion
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book
from commonwatt.model.errors import counted


def explain_prices(book: Book, member: int | None, result: Allocation) -> Iterator[str]:
    assert result.trades is not None
    trades = result.trades()
    low, high = rate(trades.price.min()), rate(trades.price.max())
    mean = rate(result.cost.sum() / result.bought.sum())
    prices = f"at {mean}" if low == high else f"at {low} to {high}, or {mean} on average"
    yield f"{counted(len(trades.kwh), 'pair')} traded {prices}."
    for verb, own in (
        ("bought from", trades.buyer == member),
        ("sold to", trades.seller == member),
    ):
        if member is not None and own.any():
            price = np.average(trades.price[own], weights=trades.kwh[own])
            yield (
                f"{book.members[member]!r} {verb} {counted(int(own.sum()), 'partner')}, at "
                f"{rate(price)} on average."
            )


negotiated = partial(
    Mechanism,
    family="negotiation",
    balanced_budget=True,
    nobody_worse_off=True,
    deterministic=True,
    _matching=refusing_congestion("pairs"),
)
