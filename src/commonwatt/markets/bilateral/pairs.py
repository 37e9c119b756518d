"""What `p2p` and `cadmm` share: each interval of a Book, negotiated as a graph of pairs."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np

from commonwatt.core.arrays import (
    ENERGY_TOLERANCE_KWH,
    BoolArray,
    FloatArray,
    IntArray,
    order_by_name,
)
from commonwatt.core.errors import InputError, counted
from commonwatt.markets.bilateral.rounds import CONVERGED, ROUNDS, AdmmState, hold_rounds, wire
from commonwatt.markets.explaining import rate
from commonwatt.markets.mechanism import Mechanism, refusing_congestion
from commonwatt.model.allocation import Allocation, Trades, runs
from commonwatt.model.book import Book
from commonwatt.model.partnerships import Partnerships

MAX_MEMBERS = 2_000
"""An interval's pairs take some 300 bytes each, on every thread."""
_PAIRS_AT_ONCE = 1 << 14
TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Pairs:
    """Some intervals' orders, and the links between them. The grid is each order's linear asset.

    A member with both demand and supply has two orders, and nobody passes energy on.
    """

    rows: IntArray
    """The intervals."""
    market: IntArray
    """By order, its interval's position in `rows`. The next four are by order too."""
    member: IntArray
    sells: BoolArray
    kwh: FloatArray
    limit: FloatArray
    ends: IntArray
    """A row of sellers' orders and a row of buyers', with a column a link."""
    cost: FloatArray
    """The two ends' preferences, in the same shape."""
    capacity: FloatArray

    @classmethod
    def of(cls, book: Book, rows: IntArray, partnerships: Partnerships | None) -> Self:
        # By name, so that the order of members changes no bit of what follows.
        by_name = order_by_name(book.members)
        quantity = np.stack([book.supply[rows], book.demand[rows]], axis=1)[:, :, by_name]
        market, side, nth = np.nonzero(placed := quantity >= ENERGY_TOLERANCE_KWH)
        member, sells, row = by_name[nth], side == 0, rows[market]
        sellers, buyers = placed.sum(axis=2).T
        first_buyer = np.cumsum(sellers + buyers) - buyers
        seller, nth_buyer = runs(buyers[market] * sells)
        ends = np.array([seller, first_buyer[market[seller]] + nth_buyer])
        cost, capacity = np.zeros(ends.shape), np.full(len(seller), np.inf)
        if partnerships:
            capacity = partnerships.capacity_kw[*member[ends]] * book.interval_hours
            ends, capacity = ends[:, capacity > 0], capacity[capacity > 0]
            cost = partnerships.cost[member[ends], member[ends[::-1]]]
        limit = np.where(sells, book.ask[row, member], book.bid[row, member])
        return cls(rows, market, member, sells, quantity[placed], limit, ends, cost, capacity)

    def negotiate(
        self, price: FloatArray, penalty: FloatArray, rounds: int, adapts: bool
    ) -> "AdmmResult":
        """Start from a price and a penalty for each of `rows`."""
        zero, nothing = np.zeros(len(self.kwh)), np.zeros(len(self.capacity))
        graph, position = wire(
            self.market.searchsorted(np.arange(len(self.rows) + 1)),
            np.arange(len(self.kwh) + 1),
            np.column_stack([zero, self.limit, -self.kwh * ~self.sells, self.kwh * self.sells]),
            self.ends,
            self.cost,
            np.array([nothing, -self.capacity]),
            np.array([self.capacity, nothing]),
        )
        state = AdmmState.opening(graph, penalty, price)
        hold_rounds(graph, state, rounds, TOLERANCE, TOLERANCE, False, adapts, np.empty((0, 3)))
        return AdmmResult(
            matched=np.minimum(state.offer[position[0]], -state.offer[position[1]]),
            price=state.price[position[0]],
            own_price=state.own_price,
            rounds=state.progress[:, ROUNDS],
            agreed=state.progress[:, CONVERGED] > 0,
        )

    def by_order(self, by_link: FloatArray) -> FloatArray:
        sold, bought = (np.bincount(end, by_link, len(self.kwh)) for end in self.ends)
        return np.asarray(sold + bought, float)

    def by_market(self, by_order: FloatArray) -> FloatArray:
        return np.asarray(np.bincount(self.market, by_order, len(self.rows)), float)

    def within(self, max_kwh: FloatArray, kwh: FloatArray) -> FloatArray:
        """Scale trades down so that no order passes its `max_kwh`."""
        total = self.by_order(kwh)
        fraction = np.divide(max_kwh, total, out=np.ones(len(total)), where=total > max_kwh)
        return np.asarray(kwh * np.minimum(*fraction[self.ends]))


@dataclass(frozen=True, eq=False)
class AdmmResult:
    """Where the rounds ended."""

    matched: FloatArray
    """By link, the smaller of the two offers."""
    price: FloatArray
    own_price: FloatArray
    """By order."""
    rounds: FloatArray
    """By interval."""
    agreed: BoolArray


@dataclass(frozen=True, eq=False)
class BilateralTrades:
    pairs: Pairs
    kwh: FloatArray
    """By link."""
    price: FloatArray
    series: Mapping[str, FloatArray]
    """By interval, as are the flags."""
    flags: Mapping[str, BoolArray] = field(default_factory=dict)


def require_few_members(book: Book) -> None:
    if len(book.members) > MAX_MEMBERS:
        raise InputError(
            f"Negotiation between all pairs of {len(book.members):,} members is past the limit of "
            f"{MAX_MEMBERS:,}. Use the mechanism 'equilibrium', whose prices it would reach."
        )


def settle_pairs(
    book: Book,
    rows: IntArray,
    partnerships: Partnerships | None,
    deal: Callable[[Pairs], BilateralTrades],
) -> Allocation:
    """Deal in some intervals at a time, and add up. The pairs are too many to keep."""
    require_few_members(book)

    def all_deals() -> Iterator[BilateralTrades]:
        sellers, buyers = (
            (side[rows] >= ENERGY_TOLERANCE_KWH).sum(axis=1) for side in (book.supply, book.demand)
        )
        batch = np.cumsum(sellers * buyers) // _PAIRS_AT_ONCE
        for some in np.split(rows, np.flatnonzero(np.diff(batch)) + 1):
            yield deal(Pairs.of(book, some, partnerships))

    energy, money = np.zeros((2, 2, *book.demand.shape))
    series: dict[str, FloatArray] = defaultdict(lambda: np.zeros(len(book.demand)))
    flags: dict[str, BoolArray] = defaultdict(lambda: np.zeros(len(book.demand), bool))
    for deals in all_deals():
        pairs = deals.pairs
        cells = pairs.sells.astype(np.intp), pairs.rows[pairs.market], pairs.member
        energy[cells] = pairs.by_order(deals.kwh)
        money[cells] = pairs.by_order(deals.kwh * deals.price)
        for name, values in deals.series.items():
            series[name][pairs.rows] = values
        for sentence, flagged in deals.flags.items():
            flags[sentence][pairs.rows] = flagged
    return Allocation(
        bought=energy[0],
        sold=energy[1],
        cost=money[0],
        revenue=money[1],
        series=dict(series),
        flags=dict(flags),
        trades=lambda: Trades(**_columns(all_deals())),
    )


def _columns(all_deals: Iterator[BilateralTrades]) -> dict[str, Any]:
    parts = []
    for deals in all_deals:
        pairs, used = deals.pairs, deals.kwh > 0
        ends = pairs.ends[:, used]
        interval = pairs.rows[pairs.market[ends[0]]]
        parts.append((interval, *pairs.member[ends], deals.kwh[used], deals.price[used]))
    columns = map(np.concatenate, zip(*parts, strict=True))
    return dict(zip(("interval", "seller", "buyer", "kwh", "price"), columns, strict=True))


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
    matching=refusing_congestion("pairs"),
)
