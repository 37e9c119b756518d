"""What the negotiated mechanisms declare and explain alike."""

from collections.abc import Iterator
from functools import partial
from typing import NoReturn

import numpy as np

from commonwatt.mechanisms.explaining import rate
from commonwatt.mechanisms.mechanism import Mechanism
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book
from commonwatt.model.errors import InputError, counted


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


def _refuse_congestion(**_: object) -> NoReturn:
    raise InputError(
        "Its pairs have prices of their own, so there is none for trades that are matched anew. "
        "Leave congestion out: flows are reported all the same."
    )


negotiated = partial(
    Mechanism,
    family="negotiation",
    balanced_budget=True,
    nobody_worse_off=True,
    deterministic=True,
    matching=_refuse_congestion,
)
