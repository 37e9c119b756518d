"""All the trading of one Book: the mechanism, any congestion management, and any deviations."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from commonwatt.core.arrays import FloatArray
from commonwatt.dispatch.schedule import Flows
from commonwatt.markets.congestion.management import manage
from commonwatt.markets.day_ahead import both_markets, pool_deviations, undelivered_kwh
from commonwatt.markets.mechanism import Rule
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book
from commonwatt.simulation.aggregation import accumulate
from commonwatt.simulation.audit import Audit


class Session(NamedTuple):
    """One market's orders, and what it allocated."""

    book: Book
    allocation: Allocation


@dataclass(frozen=True, eq=False)
class Trading:
    """Bills come from `book` and `allocation`, and from what `undelivered` costs."""

    book: Book
    """The metered orders, with `undelivered` added to both sides."""
    allocation: Allocation
    """That of all sessions together."""
    sessions: tuple[Session, ...]
    """The mechanism's, and then any pool after delivery."""
    unmanaged: Allocation
    """The mechanism's, before any congestion management."""
    undelivered: FloatArray | None = None
    """By interval and member, the kWh that were contracted but not metered."""

    @property
    def deviation_cost(self) -> FloatArray:
        """Each such kWh is both bought and sold at the member's tariffs, unless a pool takes it."""
        book, kwh = self.book, self.undelivered
        return (
            np.zeros(book.bid.shape)
            if kwh is None
            else kwh * (book.bid + book.local_fee - book.ask)
        )

    def positions(self, flows: Flows) -> Flows:
        """Give all that members must buy and sell, locally or at the grid."""
        if (kwh := self.undelivered) is None:
            return flows
        return replace(flows, demand=flows.demand + kwh, supply=flows.supply + kwh)


def trade(rule: Rule, audit: Audit, book: Book, forecast: Book | None) -> Trading:
    """Clear the `forecast` if there is one, and else the metered `book`."""
    orders = forecast or book
    contracts = unmanaged = audit.well_formed(orders, rule(orders))
    if rule.design.congestion and (network := audit.community.network):
        _check(audit, orders, unmanaged)  # no solver may get NaN
        contracts = manage(rule.with_strategies(orders), network, unmanaged, rule.design)
    sessions = [Session(orders, contracts)]
    if forecast is None:
        return Trading(book, contracts, tuple(sessions), unmanaged)

    _check(audit, forecast, contracts)
    undelivered = undelivered_kwh(book, contracts)
    book = replace(book, demand=book.demand + undelivered, supply=book.supply + undelivered)
    pooled = None
    if rule.design.deviations == "pool":
        deviations, pooled = pool_deviations(book, contracts)
        sessions.append(Session(deviations, pooled))
    allocation = both_markets(contracts, pooled, undelivered)
    return Trading(book, allocation, tuple(sessions), unmanaged, undelivered)


def _check(audit: Audit, book: Book, allocation: Allocation) -> None:
    _, buyers, sellers = accumulate(book, allocation)
    audit.check_block(book, allocation, buyers, sellers)
