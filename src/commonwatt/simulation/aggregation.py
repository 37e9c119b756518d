"""Adds an Allocation up, by member and by interval. All bills come from here."""

from typing import NamedTuple

import numpy as np

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, FloatArray
from commonwatt.core.kernels import distinct_rows, kernel, packed, row
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book


class MemberTotals(NamedTuple):
    """Totals by member."""

    bought: FloatArray
    cost: FloatArray
    avoided_cost: FloatArray
    """What the kWh bought locally were worth at the member's bids."""
    sold: FloatArray
    revenue: FloatArray
    forgone_revenue: FloatArray
    """What the kWh sold locally were worth at the member's asks."""
    fees: FloatArray

    @property
    def saving(self) -> FloatArray:
        return (self.avoided_cost - self.cost) + (self.revenue - self.forgone_revenue)

    @property
    def turnover(self) -> FloatArray:
        """The size of the sums behind a saving, by which its rounding error scales."""
        parts = (self.avoided_cost, self.cost, self.revenue, self.forgone_revenue)
        return np.asarray(np.abs(parts).sum(axis=0))


class SideTotals(NamedTuple):
    """Totals of all buyers or all sellers, by interval."""

    kwh: FloatArray
    money: FloatArray
    turnover: FloatArray
    """The money without its signs."""
    out_of_bounds: FloatArray
    """How many members traded less than nothing, or more than their order."""


def accumulate(book: Book, allocation: Allocation) -> tuple[FloatArray, SideTotals, SideTotals]:
    """Give a block's totals: a row for each field of `MemberTotals`, and those of both sides."""
    accounts = np.zeros((len(MemberTotals._fields), len(book.members)))
    totals = MemberTotals(*accounts)  # views of the rows
    bought, cost = packed(allocation.bought), packed(allocation.cost)
    sold, revenue = packed(allocation.sold), packed(allocation.revenue)
    buying = totals.bought, totals.cost, totals.avoided_cost
    selling = totals.sold, totals.revenue, totals.forgone_revenue
    buyers = _accumulate_side(bought, cost, packed(book.demand), distinct_rows(book.bid), *buying)
    sellers = _accumulate_side(
        sold, revenue, packed(book.supply), distinct_rows(book.ask), *selling
    )
    fee = distinct_rows(book.local_fee)
    totals.fees[:] = totals.bought * fee[0] if len(fee) == 1 else np.einsum("ti,ti->i", bought, fee)
    if allocation.charges is not None:  # like the fee, they lessen what a local kWh is worth
        charges = allocation.charges.sum(axis=0)
        totals.fees[:] += charges
        totals.avoided_cost[:] -= charges
    return accounts, SideTotals(*buyers), SideTotals(*sellers)


def bid_shading_surplus(book: Book, allocation: Allocation, volume: FloatArray) -> float:
    """Give the part of the saving that lies between the tariffs and the orders really placed.

    The rest is the welfare of Regener et al. (2022), eq. 2.
    """
    shaded = 0.0
    for kwh, higher, lower in (
        (allocation.bought, book.bid, allocation.bid),
        (allocation.sold, allocation.ask, book.ask),
    ):
        if higher is not None and lower is not None:
            shaded += _gap(packed(kwh), distinct_rows(higher), distinct_rows(lower), packed(volume))
    return shaded


@kernel
def _gap(kwh: FloatArray, higher: FloatArray, lower: FloatArray, volume: FloatArray) -> float:
    total = 0.0
    for t in range(len(kwh)):
        if volume[t] > 0:
            high, low = row(higher, t), row(lower, t)
            for i in range(kwh.shape[1]):
                total += kwh[t, i] * (high[i] - low[i]) if kwh[t, i] > 0 else 0.0
    return total


def out_of_bounds(kwh: float, order: float) -> bool:
    """Tell whether a trade is negative or larger than its order, beyond rounding."""
    return (kwh < -ENERGY_TOLERANCE_KWH) | (kwh > order * (1 + 1e-12) + ENERGY_TOLERANCE_KWH)


_is_out_of_bounds = kernel(out_of_bounds)


@kernel
def _accumulate_side(
    kwh: FloatArray,
    money: FloatArray,
    order: FloatArray,
    limit: FloatArray,
    member_kwh: FloatArray,
    member_money: FloatArray,
    member_value: FloatArray,
) -> FloatArray:
    """Add to the three arrays by member, and give the rows of `SideTotals`."""
    totals = np.empty((4, len(kwh)))
    for t in range(len(kwh)):
        all_kwh = all_money = turnover = 0.0
        faults = 0
        for i in range(kwh.shape[1]):
            all_kwh += kwh[t, i]
            all_money += money[t, i]
            turnover += abs(money[t, i])
            faults += _is_out_of_bounds(kwh[t, i], order[t, i])
        totals[0, t], totals[1, t], totals[2, t], totals[3, t] = (
            all_kwh,
            all_money,
            turnover,
            faults,
        )
        if all_kwh == 0 and turnover == 0:  # most nights
            continue
        limits = row(limit, t)
        for i in range(kwh.shape[1]):
            traded = kwh[t, i]
            member_kwh[i] += traded
            member_money[i] += money[t, i]
            member_value[i] += traded * limits[i]
    return totals
