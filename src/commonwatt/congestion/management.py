"""The four ways in which Regener et al. (2022) keep trades within the lines' limits.

The mechanism clears first, without regard to lines. Only the intervals in which its trades would
overload one are settled anew.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from commonwatt.congestion.offers import flexibility_offers
from commonwatt.congestion.price_signal import least_charges
from commonwatt.congestion.program import cheapest_quantities
from commonwatt.congestion.rematching import Rematching
from commonwatt.mechanisms.matching.call import in_like_order
from commonwatt.mechanisms.matching.draws import interval_keys
from commonwatt.mechanisms.matching.lots import Lots, by_price
from commonwatt.mechanisms.matching.market import past_tariffs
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
from commonwatt.model.allocation import Allocation, Trades, list_trades
from commonwatt.model.arrays import DUST_KWH, FloatArray, IntArray
from commonwatt.model.book import Book
from commonwatt.model.errors import InputError
from commonwatt.model.network import Network, excess

UNMET = (
    "The members' flexibility was not enough, so the contracted flow stays over a line's limit. "
    "Raise `flex_down_kw` and `flex_up_kw`"
)
_Solution = tuple[Lots, Matches, dict[str, FloatArray]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Managed(Allocation):
    """An Allocation after congestion management."""

    unmanaged_exports: FloatArray
    """The contracted kWh on the lines before it, by interval and zone."""


def manage(book: Book, unmanaged: Allocation, design: Design) -> Managed:
    """Apply the design's `congestion` to what its mechanism allocated."""
    assert book.network is not None
    return _Management(book, book.network, unmanaged, design).result()


@dataclass(frozen=True, eq=False)
class _Management:
    book: Book
    network: Network
    unmanaged: Allocation
    design: Design

    @cached_property
    def limit(self) -> FloatArray:
        return self.network.limit_kw * self.book.interval_hours

    @cached_property
    def exports(self) -> FloatArray:
        return self.network.exports(self.unmanaged.sold, self.unmanaged.bought)

    @cached_property
    def rows(self) -> IntArray:
        """The intervals to settle anew."""
        if self.design.congestion == "zonal" and self.design.matching.order == "arrival":
            # Trades are checked as they happen, before later ones may cancel their flow.
            return np.flatnonzero(self.unmanaged.bought.sum(axis=1) > self.limit.min() + DUST_KWH)
        return np.flatnonzero(excess(self.exports, self.limit).any(axis=1))

    def result(self) -> Managed:
        book, rows, method = self.book, self.rows, str(self.design.congestion)
        own = {"flexibility": ["flexibility_cost"], "price-signal": ["charge"]}.get(method, [])
        names = ("lost_kwh", "lost_welfare", "relieved_kwh", *own)
        series = {name: np.zeros(len(book.demand)) for name in names}
        result, unmet = self.unmanaged, np.zeros(len(book.demand), bool)
        if len(rows):
            lots, matches, more = (
                self._rematch if method in ("zonal", "price-signal") else self._move
            )()
            orders = (
                with_limits_of(lots, self._placed) if self._has_limits_of_its_own else self._placed
            )
            anew = Deals(lots, matches, self._pricing()).allocation(orders)
            result = self._merged(anew)
            over = excess(self.network.exports(anew.sold[rows], anew.bought[rows]), self.limit)
            unmet[rows] = over.any(axis=1)
            more |= {
                "lost_kwh": (self.unmanaged.bought[rows] - anew.bought[rows]).sum(axis=1),
                "lost_welfare": _welfare(self._placed, self.unmanaged, rows)
                - _welfare(orders, anew, rows),
                "relieved_kwh": (excess(self.exports[rows], self.limit) - over).sum(axis=1),
            }
            for name, values in more.items():
                series[name][rows] = values
        flags = {**result.flags, UNMET: unmet}
        if self.design.matching.bids == "own":
            flags |= past_tariffs(book, result)
        extras: dict[str, Any] = {"series": {**result.series, **series}, "flags": flags}
        return Managed(**vars(result) | extras, unmanaged_exports=self.exports)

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
    def _has_limits_of_its_own(self) -> bool:
        """Whether matching again may have moved the limits to other places than before."""
        return self.design.matching.adjustment > 0

    @cached_property
    def _placed(self) -> Book:
        """The Book with the limits that the mechanism placed."""
        book, bid, ask = self.book, self.unmanaged.bid, self.unmanaged.ask
        return replace(
            book, bid=book.bid if bid is None else bid, ask=book.ask if ask is None else ask
        )

    @cached_property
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

    def _merged(self, anew: Allocation) -> Allocation:
        """Put the intervals that were settled anew in the place of the mechanism's own."""
        before, rows = self.unmanaged, self.rows

        def merge(old: FloatArray | None, new: FloatArray | None) -> FloatArray | None:
            if new is None:
                return old
            whole = np.zeros_like(new) if old is None else old.copy()
            whole[rows] = new[rows]
            return whole

        paid, volume = anew.cost.sum(axis=1), anew.bought.sum(axis=1)
        fields: dict[str, Any] = {
            name: merge(getattr(before, name), getattr(anew, name))
            for name in ("bought", "sold", "cost", "revenue", "charges")
        }
        if before.price is not None:
            fields["price"] = merge(before.price, paid / np.maximum(volume, DUST_KWH))
        if before.margin is not None:
            fields["margin"] = merge(before.margin, paid - anew.revenue.sum(axis=1))
        if self._has_limits_of_its_own:
            fields |= {"bid": anew.bid, "ask": anew.ask}
        return replace(before, trades=lambda: _joined(before, anew, rows), **fields)


def _welfare(orders: Book, result: Allocation, rows: IntArray) -> FloatArray:
    """Eq. 2, by interval."""
    buyers = result.bought[rows] * orders.bid[rows] - result.cost[rows]
    sellers = result.revenue[rows] - result.sold[rows] * orders.ask[rows]
    charges = 0.0 if result.charges is None else result.charges[rows]
    return np.asarray((buyers + sellers - charges).sum(axis=1))


def _joined(before: Allocation, anew: Allocation, rows: IntArray) -> Trades:
    old, new = list_trades(before), list_trades(anew)
    kept = ~np.isin(old.interval, rows)
    order = np.argsort(
        np.concatenate([np.asarray(old.interval)[kept], new.interval]), kind="stable"
    )

    def column(name: str) -> Any:
        parts = [getattr(trades, name) for trades in (old, new)]
        if parts[0] is None and parts[1] is None:
            return None
        earlier, later = (
            np.zeros(len(trades.kwh)) if part is None else np.asarray(part)
            for trades, part in zip((old, new), parts, strict=True)
        )
        return np.concatenate([earlier[kept], later])[order]

    return Trades(**{name: column(name) for name in vars(new)})
