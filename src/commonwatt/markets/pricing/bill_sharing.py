"""Buyers share the community's grid bill, and sellers its export revenue.

After Mello et al. (2023), section 3.2.1, but on the bill that the retailers really send: the
paper's eq. 8 nets over the whole period and its eq. 10 takes extreme tariffs, so neither covers it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Annotated, Literal, NoReturn

import numpy as np
from pydantic import Field

from commonwatt.core.arrays import FloatArray, IntArray
from commonwatt.core.errors import InputError
from commonwatt.markets.explaining import explain_corridor, kwh, rate
from commonwatt.markets.mechanism import Mechanism
from commonwatt.markets.pricing.corridor import find_corridor
from commonwatt.markets.pricing.keys import Key
from commonwatt.markets.pricing.rules import metered_disclosure
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book

SELLERS_CAN_LOSE = "Sellers are paid nothing for the energy that neighbours use, so they can lose."

Period = Annotated[
    Literal["interval", "month", "all"],
    Field(description="The stretch of time over which each bill is shared."),
]
PeriodTotals = dict[int, FloatArray]
"""By period: the grid bill, the demand, the export revenue and the supply."""


def total_by_period(books: Iterable[Book], period: Period, key: Key) -> PeriodTotals:
    """Add up what is shared in each month or in all; a single interval needs no look ahead."""
    totals: PeriodTotals = {}
    if period == "interval":
        return totals
    for book in books:
        _, grid_cost, grid_revenue = _trade_for_free(book, key)
        by_interval = _interval_totals(book, grid_cost, grid_revenue)
        periods = _periods(book, period)
        for each in np.unique(periods).tolist():
            totals[each] = totals.get(each, 0.0) + by_interval[periods == each].sum(axis=0)
    return totals


def bill_sharing(
    book: Book, totals: PeriodTotals, *, period: Period = "interval", key: Key = "proportional"
) -> Allocation:
    """Charge all demand one rate and pay all supply another, so that the grid bills are covered.

    Each member still settles with its own retailer. Local money is the difference to its share.
    """
    allocation, grid_cost, grid_revenue = _trade_for_free(book, key)
    bill, demand, earnings, supply = _shared(book, grid_cost, grid_revenue, totals, period).T
    buying_rate, selling_rate = _rate(bill, demand), _rate(earnings, supply)
    cost = book.demand * buying_rate[:, np.newaxis] - grid_cost
    revenue = book.supply * selling_rate[:, np.newaxis] - grid_revenue
    # Over a longer period the community carries money from one interval to another.
    carried = None if period == "interval" else cost.sum(axis=1) - revenue.sum(axis=1)
    return replace(
        allocation, cost=cost, revenue=revenue, margin=carried, notes=(SELLERS_CAN_LOSE,)
    )


def explain_bill_sharing(
    book: Book, member: int | None, totals: PeriodTotals, *, period: Period, key: Key
) -> Iterator[str]:
    yield from explain_corridor(book, member, key, lambda _: ["Local energy itself is free."])
    _, grid_cost, grid_revenue = _trade_for_free(book, key)
    bill, demand, earnings, supply = _shared(book, grid_cost, grid_revenue, totals, period)[0]
    when = {"interval": "In this interval", "month": "In this month", "all": "In the whole period"}
    for who, verb, money, quantity, orders, own in (
        ("buyers", "paid", bill, demand, book.demand, grid_cost),
        ("sellers", "got from", earnings, supply, book.supply, grid_revenue),
    ):
        if not orders.any():
            continue
        yield (
            f"{when[period]}, the {who} {verb} their retailers {rate(money)} in all. Spread over "
            f"their {kwh(quantity)}, that is {rate(money / quantity)} per kWh."
        )
        if member is not None and orders[0, member]:
            due = orders[0, member] * money / quantity
            yield (
                f"The part of {book.members[member]!r} is {rate(due)}, and it {verb} its retailer "
                f"{rate(own[0, member])}. The difference, {rate(due - own[0, member])}, is settled "
                "locally."
            )


def _shared(
    book: Book,
    grid_cost: FloatArray,
    grid_revenue: FloatArray,
    totals: PeriodTotals,
    period: Period,
) -> FloatArray:
    """Give the totals of the period in which each interval lies."""
    if period == "interval":
        return _interval_totals(book, grid_cost, grid_revenue)
    return np.array([totals[each] for each in _periods(book, period).tolist()])


def _trade_for_free(book: Book, key: Key) -> tuple[Allocation, FloatArray, FloatArray]:
    allocation = find_corridor(book, key).trade_at(0.0)
    grid_cost = (book.demand - allocation.bought) * (book.bid + book.local_fee)
    grid_revenue = (book.supply - allocation.sold) * book.ask
    return allocation, grid_cost, grid_revenue


def _interval_totals(book: Book, grid_cost: FloatArray, grid_revenue: FloatArray) -> FloatArray:
    parts = (grid_cost, book.demand, grid_revenue, book.supply)
    return np.stack([part.sum(axis=1) for part in parts], axis=1)


def _periods(book: Book, period: Period) -> IntArray:
    months = book.clock.astype("datetime64[M]").astype(np.intp)
    return months if period == "month" else np.zeros_like(months)


def _rate(money: FloatArray, kwh: FloatArray) -> FloatArray:
    return money / np.where(kwh > 0, kwh, 1.0)


def _refuse_congestion(**_: object) -> NoReturn:
    raise InputError(
        "It shares bills, and has no trades that could be blocked or charged. Leave congestion "
        "out: flows are reported all the same."
    )


MECHANISMS = (
    Mechanism(
        "bill-sharing",
        bill_sharing,
        survey=total_by_period,
        additive=lambda period, **_: period != "all",
        explain=explain_bill_sharing,
        title="Shared bill",
        description="Local energy is free: buyers share the grid bill, sellers the export revenue.",
        family="pricing rule",
        source="Mello et al. (2023), section 3.2.1",
        balanced_budget=True,
        deterministic=True,
        matching=_refuse_congestion,
        disclosure=metered_disclosure("Needs the community's whole grid bill and its kWh."),
    ),
)
