"""Matches congested intervals again, by the design's own order, with lines that block or charge."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from commonwatt.congestion.zoned_call import match_around_lines
from commonwatt.mechanisms.matching.continuous import Adjusting, adjusting, trade_on_arrival
from commonwatt.mechanisms.matching.lots import Lots, by_arrival, by_price
from commonwatt.mechanisms.matching.market import Matching
from commonwatt.mechanisms.matching.matches import Matches, collect, room_for
from commonwatt.mechanisms.matching.routes import Routes
from commonwatt.model.arrays import FloatArray, IntArray
from commonwatt.model.book import Book
from commonwatt.model.network import Network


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
    def lots(self) -> Lots:
        arrange = by_arrival if self.matching.order == "arrival" else by_price
        return arrange(self.orders, self.rows, self.network.zone_of)

    @cached_property
    def _moves(self) -> Adjusting:
        bounds = self.matching.bounds(self.book, self.orders)
        return adjusting(bounds, self.lots, self.matching.adjustment)

    def widest_gaps(self) -> FloatArray:
        """Give by interval a charge that no pair could pay more than."""
        books = (self.orders, self.matching.bounds(self.book, self.orders))
        buys, sells = self.orders.demand[self.rows] > 0, self.orders.supply[self.rows] > 0
        highest = np.max([np.where(buys, each.bid[self.rows], -np.inf) for each in books], (0, 2))
        lowest = np.min([np.where(sells, each.ask[self.rows], np.inf) for each in books], (0, 2))
        return np.asarray(np.maximum(highest - lowest, 0.0))

    def exports_under(self, chosen: IntArray, charges: FloatArray) -> FloatArray:
        """Try charges on some of the intervals, and give the flows."""
        routes = Routes.of(len(chosen), self.network.parent)._replace(charges=charges)
        self._match(chosen, routes, room_for(len(chosen), 0))
        return routes.exports

    def match(self, routes: Routes) -> tuple[Lots, Matches]:
        """Match all the intervals. The lots come back with their limits as finally placed."""
        every = np.arange(len(self.rows))
        matches = collect(self.lots, lambda found: self._match(every, routes, found))
        return self.lots._replace(limit=self._moves.placed), matches

    def _match(self, chosen: IntArray, routes: Routes, matches: Matches) -> None:
        if self.matching.order == "arrival":
            trade_on_arrival(self.lots, chosen, routes, self._moves, matches)
        else:
            lowest_first = self.matching.order in ("merit", "pro rata")
            match_around_lines(self.lots, chosen, routes, lowest_first, matches)
