"""Settles the congested intervals of a block anew, by one of the four methods."""

from dataclasses import dataclass, replace

import numpy as np

from commonwatt.congestion.offers import flexibility_offers
from commonwatt.congestion.price_signal import least_charges
from commonwatt.congestion.program import cheapest_quantities
from commonwatt.congestion.rematching import Rematching
from commonwatt.mechanisms.matching.call import in_like_order
from commonwatt.mechanisms.matching.draws import interval_keys
from commonwatt.mechanisms.matching.lots import Lots, by_price
from commonwatt.mechanisms.matching.matches import Matches
from commonwatt.mechanisms.matching.placing import place_orders
from commonwatt.mechanisms.matching.routes import Routes
from commonwatt.mechanisms.matching.settling import (
    Deals,
    Pricing,
    by_interval,
    by_pair,
    with_limits_of,
)
from commonwatt.mechanisms.mechanism import Design
from commonwatt.model.allocation import Allocation, as_placed
from commonwatt.model.arrays import FloatArray, IntArray
from commonwatt.model.book import Book
from commonwatt.model.errors import InputError
from commonwatt.model.network import Network

_Solution = tuple[Lots, Matches, dict[str, FloatArray]]


@dataclass(frozen=True, eq=False)
class Revision:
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
        lots, matches, figures = self._rematch() if matches_again else self._move()
        moves_limits = self.design.matching.adjustment > 0
        orders = with_limits_of(lots, self._placed) if moves_limits else self._placed
        return Deals(lots, matches, self._pricing()).allocation(orders), figures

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
        lots = by_price(orders, rows, self.network.zone_of)
        offers = flexibility_offers(book, self._placed, self.unmanaged, lots)
        is_central = self.design.congestion == "central"
        priced = offers.for_central_dispatch() if is_central else offers
        draws = interval_keys(replace(book, seed=0), "ties")[rows]
        kwh = cheapest_quantities(lots, priced, self.network.parent, self.limit, draws)

        quantities = np.zeros((2, *book.demand.shape))
        interval = np.repeat(rows, np.diff(lots.first_order))
        quantities[lots.side[lots.order_lot], interval, lots.order_member] = kwh
        moved = by_price(replace(orders, demand=quantities[0], supply=quantities[1]), rows)
        cost = np.add.reduceat(offers.cost_of(kwh), lots.first_order[:-1])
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
        if not np.allclose(money, kwh * price[:, np.newaxis], rtol=1e-9, atol=1e-9):
            raise InputError(
                f"mechanism {self.design.label!r} gives members different prices in one interval, "
                "so there is none for the trades that congestion management would add. Leave "
                "congestion out: flows are reported all the same."
            )
        return np.asarray(price)
