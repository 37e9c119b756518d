"""From each interval's cut-off price and fractions to kWh and money by member."""

from typing import NamedTuple

import numpy as np

from commonwatt.model.allocation import Allocation
from commonwatt.model.arrays import DUST_KWH, FloatArray
from commonwatt.model.book import Book
from commonwatt.model.kernels import distinct_rows, kernel, packed, row


class Fill(NamedTuple):
    """How one side of the market is served, by interval. NaN where nothing is traded."""

    cut: FloatArray
    """The limit price of the last order that is served."""
    inside: FloatArray
    """The fraction that orders with a better limit get."""
    at_cut: FloatArray
    """The fraction that orders with just that limit get."""


def allocate(
    book: Book, buyers: Fill, sellers: Fill, buyer_price: FloatArray, seller_price: FloatArray
) -> Allocation:
    """Serve both sides, each at one price an interval."""
    # One allocation, not four: the C allocator then reuses it instead of mapping fresh pages.
    bought, cost, sold, revenue = np.empty((4, *book.demand.shape))
    for quantity, limit, sign, fill, price, kwh, money in (
        (book.demand, book.bid, 1.0, buyers, buyer_price, bought, cost),
        (book.supply, book.ask, -1.0, sellers, seller_price, sold, revenue),
    ):
        cut, inside, at_cut, price = map(packed, (*fill, price))
        _serve(packed(quantity), distinct_rows(limit), sign, cut, inside, at_cut, price, kwh, money)
    return Allocation(bought=bought, sold=sold, cost=cost, revenue=revenue, price=buyer_price)


@kernel
def _serve(
    quantity: FloatArray,
    limit: FloatArray,
    sign: float,
    cuts: FloatArray,
    insides: FloatArray,
    at_cuts: FloatArray,
    prices: FloatArray,
    kwh: FloatArray,
    money: FloatArray,
) -> None:
    """Fill `kwh` and `money`. `sign` is 1 where a higher limit is the better one, else -1."""
    for t in range(len(quantity)):
        cut, inside, at_cut, price = cuts[t], insides[t], at_cuts[t], prices[t]
        if np.isnan(cut):
            for i in range(quantity.shape[1]):
                kwh[t, i] = money[t, i] = 0.0
            continue
        limits = row(limit, t)
        for i in range(quantity.shape[1]):
            lead = sign * (limits[i] - cut)
            fraction = inside if lead > 0 else (at_cut if lead == 0 else 0.0)
            served = quantity[t, i] * fraction if quantity[t, i] >= DUST_KWH else 0.0
            kwh[t, i] = served
            money[t, i] = served * price
