"""The four ways in which Regener et al. (2022) keep trades within the lines' limits.

The mechanism clears first, without regard to lines. Only the intervals in which its trades would
overload one are settled anew.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from commonwatt.congestion.revision import Revision
from commonwatt.mechanisms.matching.market import past_tariffs
from commonwatt.mechanisms.mechanism import Design
from commonwatt.model.allocation import Allocation, Trades, as_placed, list_trades
from commonwatt.model.arrays import DUST_KWH, FloatArray, IntArray
from commonwatt.model.book import Book
from commonwatt.model.network import excess

UNMET = (
    "The members' flexibility was not enough, so the contracted flow stays over a line's limit. "
    "Raise `flex_down_kw` and `flex_up_kw`"
)
_OWN_SERIES = {"flexibility": ("flexibility_cost",), "price-signal": ("charge",)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Managed(Allocation):
    """An Allocation after congestion management."""

    unmanaged_exports: FloatArray
    """The contracted kWh on the lines before it, by interval and zone."""


def manage(book: Book, unmanaged: Allocation, design: Design) -> Managed:
    """Apply the design's `congestion` to what its mechanism allocated."""
    network, result = book._network, unmanaged
    assert network is not None
    limit = network.zone_limits(book.interval_hours)
    exports = network.exports(unmanaged.sold, unmanaged.bought)
    over = still_over = excess(exports, limit).sum(axis=1)
    rows = np.flatnonzero(over)
    if design.congestion == "zonal" and design.matching.order == "arrival":
        # Trades are checked as they happen, before later ones may cancel their flow.
        rows = np.flatnonzero(unmanaged.bought.sum(axis=1) > limit.min() + DUST_KWH)

    names = (
        "lost_kwh",
        "lost_welfare",
        "relieved_kwh",
        *_OWN_SERIES.get(str(design.congestion), ()),
    )
    series = {name: np.zeros(len(book.demand)) for name in names}
    if len(rows):
        anew, figures = Revision(book, network, limit, unmanaged, design, rows).settle()
        result = _merged(unmanaged, anew, rows)
        still_over = excess(network.exports(result.sold, result.bought), limit).sum(axis=1)
        figures |= {
            "lost_kwh": (unmanaged.bought[rows] - anew.bought[rows]).sum(axis=1),
            "lost_welfare": _welfare(book, unmanaged, rows) - _welfare(book, anew, rows),
            "relieved_kwh": (over - still_over)[rows],
        }
        for name, values in figures.items():
            series[name][rows] = values
    flags = {**result.flags, UNMET: still_over > 0}
    if design.matching.bids == "own":
        flags |= past_tariffs(book, result)
    extras: dict[str, Any] = {"series": {**result.series, **series}, "flags": flags}
    return Managed(**vars(result) | extras, unmanaged_exports=exports)


def _merged(before: Allocation, anew: Allocation, rows: IntArray) -> Allocation:
    """Put the intervals that were settled anew in the place of the mechanism's own."""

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
    return replace(
        before, bid=anew.bid, ask=anew.ask, trades=lambda: _joined(before, anew, rows), **fields
    )


def _welfare(book: Book, result: Allocation, rows: IntArray) -> FloatArray:
    """Eq. 2, by interval."""
    orders = as_placed(book, result)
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
