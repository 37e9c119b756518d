"""Three ways to split what the whole community saves as a pool. Mello et al. (2023), Figure 2A."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, FloatArray
from commonwatt.markets.cooperative.coalitions import Coalitions, find_nucleolus
from commonwatt.markets.cooperative.merit_order import MeritOrder
from commonwatt.markets.cooperative.shapley import MAX_EXACT, exact_shares, sampled_shares
from commonwatt.markets.explaining import NO_MATCH, has_both_sides, kwh, part, rate
from commonwatt.markets.mechanism import Disclosure, Mechanism, refusing_congestion
from commonwatt.markets.pricing.pool import pool
from commonwatt.model.allocation import Allocation, gains_of
from commonwatt.model.book import Book

USUAL_SAMPLES = 32
Samples = Annotated[
    int | None,
    Field(
        ge=4,
        le=1_000_000,
        multiple_of=2,
        description=f"Joining orders to draw in each interval. By default it is exact up to "
        f"{MAX_EXACT} members, and draws {USUAL_SAMPLES} beyond.",
    ),
]


SAMPLED = "The shares are estimated from random orders of joining. More `samples` make them surer."


class Split(NamedTuple):
    """By member, over the whole period."""

    shares: FloatArray
    contributions: FloatArray
    """How much less the community would save without it."""

    @property
    def paid_part(self) -> FloatArray:
        """The part of its contributions that each member gets."""
        return np.clip(self.shares / np.maximum(self.contributions, 1e-300), 0.0, 1.0)


def shapley(book: Book, *, samples: Samples = None) -> Allocation:
    """Give each member the mean, over all orders of joining, of what it adds to those before it.

    Values add up over intervals, and so do these means. Each interval is split by itself.
    """
    merit_order = MeritOrder.of(book)
    if not (drawn := _orders_to_draw(book, samples)):
        return _paying(book, merit_order, exact_shares(merit_order))
    shares, squared = sampled_shares(book, merit_order, drawn)
    return replace(
        _paying(book, merit_order, shares), squared_uncertainty=squared, notes=(SAMPLED,)
    )


def _orders_to_draw(book: Book, samples: int | None) -> int:
    return samples or (USUAL_SAMPLES if len(book.members) > MAX_EXACT else 0)


def scale_contributions(books: Iterable[Book]) -> Split:
    """Scale what the community would lose without each member to the whole saving."""
    contributions, whole = np.zeros(1), 0.0
    for merit_order in map(MeritOrder.of, books):
        changes = np.zeros((1, merit_order.demand.shape[1]))
        whole += merit_order.survey(np.ones(changes.shape[1]), changes).sum()
        contributions = contributions + np.maximum(-changes[0], 0.0)
    return Split(contributions * (whole / max(contributions.sum(), 1e-300)), contributions)


def split_by_nucleolus(books: Iterable[Book]) -> Split:
    groups = Coalitions(books)
    return Split(*map(groups.in_given_order, (find_nucleolus(groups), -groups.of_everyone[1])))


def pay_split(book: Book, split: Split) -> Allocation:
    """Pay each member's share in the intervals in which it contributes, and in proportion.

    So the community carries money from one interval to another.
    """
    merit_order = MeritOrder.of(book)
    paid = _paying(book, merit_order, merit_order.contributions() * split.paid_part)
    return replace(paid, margin=paid.cost.sum(axis=1) - paid.revenue.sum(axis=1))


def _paying(book: Book, merit_order: MeritOrder, shares: FloatArray) -> Allocation:
    """Trade as the pool does, and set each member's money so that it saves its share."""
    traded, rows = pool(book), merit_order.rows
    cost, revenue = traded.bought * book.bid, traded.sold * book.ask
    orders = np.maximum(merit_order.demand + merit_order.supply, ENERGY_TOLERANCE_KWH)
    cost[rows] -= shares * (merit_order.demand / orders)
    revenue[rows] += shares * (merit_order.supply / orders)
    return Allocation(bought=traded.bought, sold=traded.sold, cost=cost, revenue=revenue)


def explain_shapley(book: Book, member: int | None, *, samples: int | None) -> Iterator[str]:
    drawn = _orders_to_draw(book, samples)
    orders = f"{drawn:,} random orders" if drawn else "all orders"
    how = (
        f"Each member gets what it adds to the saving of those before it, averaged over {orders} "
        "in which the members could join."
    )
    return _explained(book, member, shapley(book, samples=samples), how)


def explain_split(book: Book, member: int | None, split: Split) -> Iterator[str]:
    how = (
        "The saving of the whole period is split, and each member's share is paid in the intervals "
        "in which the community would save less without it."
    )
    yield from _explained(book, member, pay_split(book, split), how)
    if member is not None and (added := MeritOrder.of(book).contributions()[:, member].sum()):
        yield (
            f"Without it the community would save {rate(added)} less here, and "
            f"{rate(split.contributions[member])} less in all. Its share of the whole is "
            f"{rate(split.shares[member])}, so it gets {part(split.paid_part[member])} of each."
        )


def _explained(book: Book, member: int | None, paid: Allocation, how: str) -> Iterator[str]:
    if not has_both_sides(book):
        return
    if (volume := paid.bought.sum()) < ENERGY_TOLERANCE_KWH:
        yield NO_MATCH
        return
    value = (paid.bought * book.bid - paid.sold * book.ask).sum()
    yield f"The highest bids meet the lowest asks, as in a pool: {kwh(volume)} save {rate(value)}."
    yield (
        f"{how} Money is set to match, so there is no one price: buyers paid "
        f"{rate(paid.cost.sum() / volume)} per kWh on average."
    )
    if member is not None:
        share = sum(side[0, member] for side in gains_of(book, paid))
        yield f"The share of {book.members[member]!r} in this interval is {rate(share)}."


_DECLARED: dict[str, Any] = {
    "family": "benefit sharing",
    "balanced_budget": True,
    "nobody_worse_off": True,
    "matching": refusing_congestion("members"),
    "disclosure": Disclosure(
        net_metered_load="manager",
        tariffs="manager",
        detail="low",
        complexity="high",
        price_transparency="Needs every member's net load and tariff.",
    ),
}
_SOURCE = "Mello et al. (2023), Figure 2A"

SHAPLEY = Mechanism(
    "shapley",
    shapley,
    explain=explain_shapley,
    title="Shapley shares",
    description="Each member gets what it adds to the saving, averaged over all orders of joining.",
    source=_SOURCE,
    **_DECLARED,
)

MECHANISMS = (
    SHAPLEY,
    Mechanism(
        "marginal-contribution",
        pay_split,
        survey=scale_contributions,
        explain=explain_split,
        title="Contribution shares",
        description="The saving is split by how much less would be saved without each member.",
        source=_SOURCE,
        deterministic=True,
        **_DECLARED,
    ),
    Mechanism(
        "nucleolus",
        pay_split,
        survey=split_by_nucleolus,
        explain=explain_split,
        title="Most stable shares",
        description="The saving is split to leave the group most tempted to go as content as "
        "can be.",
        source="Cooperative game theory, for the sharing of Mello et al. (2023), Figure 2A",
        deterministic=True,
        member_limit=MAX_EXACT,
        **_DECLARED,
    ),
)
