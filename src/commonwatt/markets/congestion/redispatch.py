"""Settles the congested intervals of a block anew, by one of the four methods."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from commonwatt.core.arrays import REMAINDER_KWH, BoolArray, FloatArray, IntArray
from commonwatt.core.errors import InputError
from commonwatt.grid.network import ROUNDING_KWH, Network, excess
from commonwatt.markets.auctions.call import in_like_order
from commonwatt.markets.auctions.clearing import Matching, outer_limits
from commonwatt.markets.auctions.continuous import Adjusting, adjusting, trade_on_arrival
from commonwatt.markets.auctions.draws import interval_keys
from commonwatt.markets.auctions.matches import INWARD, OUTWARD, Matches, Routes, collect, room_for
from commonwatt.markets.auctions.order_levels import OrderLevels, by_arrival, by_price
from commonwatt.markets.auctions.placing import place_orders
from commonwatt.markets.auctions.settling import (
    PricedMatches,
    Pricing,
    by_interval,
    by_pair,
    with_limits_of,
)
from commonwatt.markets.congestion.program import cheapest_quantities, flexibility_offers
from commonwatt.markets.congestion.zoned_call import match_around_lines
from commonwatt.markets.mechanism import Design
from commonwatt.model.allocation import Allocation, as_placed
from commonwatt.model.book import Book

TICKS_PER_UNIT = 100_000
"""Charges are whole thousandths of a cent."""
_SCAN_STEPS = 16
_PATIENT_RAISES = 2
_MAX_LOWERINGS = 3

Exports = Callable[[IntArray, FloatArray], FloatArray]
"""Gets some intervals and their charges by direction and zone, and gives the flows."""


def least_charges(exports_under: Exports, widest_gaps: FloatArray, limit: FloatArray) -> FloatArray:
    """Charge the most overloaded line, in the direction of its flow, until none is left.

    A charge above an interval's widest gap between bid and ask stops every trade, so that ends.

    Regener et al. (2022), section 3.2.3. All intervals are searched at once, a step at a time.
    """
    search = _Search(exports_under, widest_gaps, limit)
    raises = np.zeros_like(search.ticks)
    pending = np.arange(len(widest_gaps))
    while len(pending):
        over = search.overloads(pending, search.ticks[pending])
        pending, worst = pending[over.any(axis=1)], over[over.any(axis=1)].argmax(axis=1)
        # Lines that keep pushing the flow onto each other would creep up tick by tick.
        impatient = raises[pending, worst] >= _PATIENT_RAISES
        search.lift(pending, worst, search.ticks[pending, worst] * impatient)
        raises[pending, worst] += 1
    pending = np.flatnonzero(raises.sum(axis=1) > 1)
    for _ in range(_MAX_LOWERINGS):
        before = search.ticks[pending]
        for way in np.flatnonzero(before.any(axis=0)).tolist():
            search.lower(pending[search.ticks[pending, way] > 0], way)
        pending = pending[(search.ticks[pending] < before).any(axis=1)]
    return search.as_charges(search.ticks)


class _Search:
    """`ticks` has a row an interval, and a column a way: each line inward, then each outward."""

    def __init__(self, exports_under: Exports, widest_gaps: FloatArray, limit: FloatArray) -> None:
        self._exports_under, self._limit = exports_under, limit
        # The margin keeps it above the gap where that is too large to be exact in ticks.
        self._prohibitive = (widest_gaps * TICKS_PER_UNIT * (1 + 1e-9)).astype(np.intp) + 1
        self.ticks = np.zeros((len(widest_gaps), 2 * len(limit)), np.intp)

    def as_charges(self, ticks: IntArray) -> FloatArray:
        return (ticks / TICKS_PER_UNIT).reshape(len(ticks), 2, len(self._limit))

    def overloads(self, chosen: IntArray, ticks: IntArray) -> FloatArray:
        exports = self._exports_under(chosen, self.as_charges(ticks))
        over = np.empty((len(chosen), 2, len(self._limit)))
        # Stricter than the report, which adds the same trades up in another order.
        over[:, INWARD] = excess(np.maximum(exports, 0.0), self._limit, ROUNDING_KWH / 2)
        over[:, OUTWARD] = excess(np.minimum(exports, 0.0), self._limit, ROUNDING_KWH / 2)
        return over.reshape(ticks.shape)

    def lift(self, chosen: IntArray, ways: IntArray, at_least: IntArray) -> None:
        """Raise one charge in each interval by the least that relieves its own line.

        The flow does not always fall as the charge rises, so a scan comes before the bisection.
        """

        def suffices(some: IntArray, trial: IntArray) -> BoolArray:
            over = self._tried(chosen[some], ways[some], trial)
            return np.asarray(over[np.arange(len(some)), ways[some]] == 0)

        top = self._prohibitive[chosen]
        low = np.minimum(self.ticks[chosen, ways] + at_least, top - 1)
        high, stride, scanning = top.copy(), -(-top // _SCAN_STEPS), np.arange(len(chosen))
        while len(scanning := scanning[(low + stride < top)[scanning]]):
            trial = (low + stride)[scanning]
            enough = suffices(scanning, trial)
            high[scanning[enough]], low[scanning[~enough]] = trial[enough], trial[~enough]
            scanning = scanning[~enough]
        self.ticks[chosen, ways] = _bisect(suffices, low, high)

    def lower(self, chosen: IntArray, way: int) -> None:
        """Take back as much of one charge as the charges that came after it have made needless."""

        def suffices(some: IntArray, trial: IntArray) -> BoolArray:
            return np.asarray(self._tried(chosen[some], np.full(len(some), way), trial).sum(1) == 0)

        every, ticks = np.arange(len(chosen)), self.ticks[chosen, way]
        high = ticks * ~suffices(every, 0 * ticks)
        low = np.where(suffices(every, ticks - 1), 0, high)
        self.ticks[chosen, way] = _bisect(suffices, low, high)

    def _tried(self, chosen: IntArray, ways: IntArray, trial: IntArray) -> FloatArray:
        ticks = self.ticks[chosen]
        ticks[np.arange(len(chosen)), ways] = trial
        return self.overloads(chosen, ticks)


def _bisect(
    suffices: Callable[[IntArray, IntArray], BoolArray], low: IntArray, high: IntArray
) -> IntArray:
    """Narrow each pair of a charge that fails and one that suffices down to neighbours."""
    while len(some := np.flatnonzero(high - low > 1)):
        middle = (low[some] + high[some]) // 2
        enough = suffices(some, middle)
        high[some[enough]], low[some[~enough]] = middle[enough], middle[~enough]
    return high


@dataclass(frozen=True, eq=False)
class Rematching:
    """The orders of some intervals, sorted once so that they can be matched many times."""

    book: Book
    orders: Book
    """The Book with the limits that are placed."""
    rows: IntArray
    network: Network
    matching: Matching

    @cached_property
    def levels(self) -> OrderLevels:
        arrange = by_arrival if self.matching.order == "arrival" else by_price
        return arrange(self.orders, self.rows, self.network.zone_of)

    @cached_property
    def _moves(self) -> Adjusting:
        bounds = outer_limits(self.matching, self.book, self.orders)
        return adjusting(bounds, self.levels, self.matching.adjustment)

    def widest_gaps(self) -> FloatArray:
        """Give by interval a charge that no pair could pay more than."""
        books = (self.orders, outer_limits(self.matching, self.book, self.orders))
        buys, sells = self.orders.demand[self.rows] > 0, self.orders.supply[self.rows] > 0
        highest = np.max([np.where(buys, each.bid[self.rows], -np.inf) for each in books], (0, 2))
        lowest = np.min([np.where(sells, each.ask[self.rows], np.inf) for each in books], (0, 2))
        return np.asarray(np.maximum(highest - lowest, 0.0))

    def exports_under(self, chosen: IntArray, charges: FloatArray) -> FloatArray:
        """Try charges on some of the intervals, and give the flows."""
        routes = Routes.of(len(chosen), self.network.parent)._replace(charges=charges)
        self._match(chosen, routes, room_for(len(chosen), 0))
        return routes.exports

    def match(self, routes: Routes) -> tuple[OrderLevels, Matches]:
        """Match all the intervals. The levels come back with their limits as finally placed."""
        every = np.arange(len(self.rows))
        matches = collect(self.levels, lambda found: self._match(every, routes, found))
        return self.levels._replace(limit=self._moves.placed), matches

    def _match(self, chosen: IntArray, routes: Routes, matches: Matches) -> None:
        if self.matching.order == "arrival":
            trade_on_arrival(self.levels, chosen, routes, self._moves, matches)
        else:
            lowest_first = self.matching.order in ("merit", "pro rata")
            match_around_lines(self.levels, chosen, routes, lowest_first, matches)


_Solution = tuple[OrderLevels, Matches, dict[str, FloatArray]]


@dataclass(frozen=True, eq=False)
class Redispatch:
    book: Book
    network: Network
    limit: FloatArray
    """kWh by zone."""
    unmanaged: Allocation
    design: Design
    rows: IntArray

    def settle(self) -> tuple[Allocation, dict[str, FloatArray]]:
        """Give an Allocation that trades only in `rows`, and the method's own figures for them."""
        matches_again = self.design.congestion in ("zonal", "price-signal")
        levels, matches, figures = self._rematch() if matches_again else self._move()
        moves_limits = self.design.matching.adjustment > 0
        orders = with_limits_of(levels, self._placed) if moves_limits else self._placed
        return PricedMatches(levels, matches, self._pricing()).allocation(orders), figures

    def _rematch(self) -> _Solution:
        """`zonal` blocks what would overload a line, and `price-signal` charges for it."""
        matching, parent = self.design.matching, self.network.parent
        if matching.order == "pro rata":
            orders = self._all_alike
        else:
            orders = place_orders(self.book, matching.bids, self.rows)
        rematching = Rematching(self.book, orders, self.rows, self.network, matching)
        if self.design.congestion == "zonal":
            return *rematching.match(Routes.of(len(self.rows), parent, self.limit)), {}
        charges = least_charges(rematching.exports_under, rematching.widest_gaps(), self.limit)
        routes = Routes.of(len(self.rows), parent)._replace(charges=charges)
        return *rematching.match(routes), {"charge": charges.max(axis=(1, 2))}

    def _move(self) -> _Solution:
        """`flexibility` and `central` find each member's kWh by a linear program, and pair them."""
        book, rows = self.book, self.rows
        orders = self._all_alike if self.design.matching.order == "pro rata" else self._placed
        levels = by_price(orders, rows, self.network.zone_of)
        offers = flexibility_offers(book, self._placed, self.unmanaged, levels)
        is_central = self.design.congestion == "central"
        priced = offers.for_central_dispatch() if is_central else offers
        draws = interval_keys(replace(book, seed=0), "ties")[rows]
        kwh = cheapest_quantities(levels, priced, self.network.parent, self.limit, draws)

        quantities = np.zeros((2, *book.demand.shape))
        interval = np.repeat(rows, np.diff(levels.first_order))
        quantities[levels.side[levels.order_level], interval, levels.order_member] = kwh
        moved = by_price(replace(orders, demand=quantities[0], supply=quantities[1]), rows)
        cost = np.add.reduceat(offers.cost_of(kwh), levels.first_order[:-1])
        return moved, in_like_order(moved), {} if is_central else {"flexibility_cost": cost}

    @property
    def _placed(self) -> Book:
        return as_placed(self.book, self.unmanaged)

    @property
    def _all_alike(self) -> Book:
        """Those who traded, all at the corridor's two ends, so that none comes before another."""
        book, buys, sells = self._placed, self.unmanaged.bought > 0, self.unmanaged.sold > 0
        floor = np.where(sells, book.ask, -np.inf).max(axis=1, keepdims=True)
        ceiling = np.where(buys, book.bid, np.inf).min(axis=1, keepdims=True)
        return replace(
            book,
            demand=book.demand * buys,
            supply=book.supply * sells,
            bid=np.broadcast_to(np.maximum(ceiling, floor), buys.shape),
            ask=np.broadcast_to(floor, buys.shape),
        )

    def _pricing(self) -> Pricing:
        design, before, pays = self.design, self.unmanaged, self.design.charge == "paid"
        if design.matching.weight is not None:
            return by_pair(design.matching.weight, pays)
        buyers = self._one_price(before.bought, before.cost)
        sellers = self._one_price(before.sold, before.revenue)
        keeps_limits = design.matching.order != "pro rata" or design.nobody_worse_off
        return by_interval(buyers, sellers, keeps_limits, pays)

    def _one_price(self, kwh: FloatArray, money: FloatArray) -> FloatArray:
        kwh, money = kwh[self.rows], money[self.rows]
        price = money.sum(axis=1) / kwh.sum(axis=1)
        atol = 1e-9
        if self.design.matching.order == "merit":  # a remainder may trade at its own limit
            placed = self._placed
            atol += REMAINDER_KWH * np.ptp([placed.bid[self.rows], placed.ask[self.rows]])
        if not np.allclose(money, kwh * price[:, np.newaxis], rtol=1e-9, atol=atol):
            raise InputError(
                f"mechanism {self.design.label!r} gives members different prices in one interval, "
                "so there is none for the trades that congestion management would add. Leave "
                "congestion out: flows are reported all the same."
            )
        return np.asarray(price)
