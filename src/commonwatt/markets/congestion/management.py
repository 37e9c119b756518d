"""The four ways in which Regener et al. (2022) keep trades within the lines' limits.

The mechanism clears first, without regard to lines. Only the intervals in which its trades would
overload one are settled anew.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, FloatArray, IntArray
from commonwatt.grid.network import Network, excess
from commonwatt.markets.auctions.clearing import past_tariffs
from commonwatt.markets.congestion.redispatch import Redispatch
from commonwatt.markets.explaining import figure, kwh, rate
from commonwatt.markets.mechanism import Design
from commonwatt.model.allocation import Allocation, Trades, as_placed, list_trades
from commonwatt.model.book import Book

UNMET = (
    "The members' flexibility was not enough, so the contracted flow stays over a line's limit. "
    "Raise `flex_down_kw` and `flex_up_kw`"
)
TABLES_UNMANAGED = (
    "Congestion management changed trades that the mechanism's own tables still count as they were"
)
REPRICED = "Congestion management priced the trades by the mechanism's `matching`, not by its rule"
_OWN_SERIES = {"flexibility": ("flexibility_cost",), "price-signal": ("charge",)}

PAPER_DESIGNS = (
    "continuous-open:congestion=zonal",
    "uniform-auction:congestion=flexibility",
    "correlated-auction:congestion=price-signal",
    "max-volume:congestion=central",
)
"""The four of their Table 4. They join a comparison of the catalogue where there are lines."""


def manage(book: Book, network: Network, unmanaged: Allocation, design: Design) -> Allocation:
    """Apply the design's `congestion` to what its mechanism allocated."""
    result = unmanaged
    limit = network.zone_limits(book.interval_hours)
    exports = network.exports(unmanaged.sold, unmanaged.bought)
    over = still_over = excess(exports, limit).sum(axis=1)
    rows = np.flatnonzero(over)
    if design.congestion == "zonal" and design.matching.order == "arrival":
        # Trades are checked as they happen, before later ones may cancel their flow.
        rows = np.flatnonzero(unmanaged.bought.sum(axis=1) > limit.min() + ENERGY_TOLERANCE_KWH)

    names = (
        "lost_kwh",
        "lost_welfare",
        "relieved_kwh",
        *_OWN_SERIES.get(str(design.congestion), ()),
    )
    series = {name: np.zeros(len(book.demand)) for name in names}
    if len(rows):
        anew, figures = Redispatch(book, network, limit, unmanaged, design, rows).settle()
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
    was_changed = np.isin(np.arange(len(over)), rows)
    if unmanaged.tables:
        flags[TABLES_UNMANAGED] = was_changed
    if design.mechanism.member_columns and design.matching.weight is not None:
        flags[REPRICED] = was_changed  # whatever the rule makes of those columns is lost
    if design.matching.bids == "own":
        flags |= past_tariffs(book, result)
    return replace(result, series={**result.series, **series}, flags=flags)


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
        fields["price"] = merge(before.price, paid / np.maximum(volume, ENERGY_TOLERANCE_KWH))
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


_MAX_NAMED_LINES = 3


def explain_lines(
    network: Network, hours: float, flows: Sequence[FloatArray], result: Allocation, design: Design
) -> Iterator[str]:
    """Tell of one interval. `flows` are its unmanaged, contracted and physical kWh by line."""
    unmanaged, contracted, physical = (_overloaded(network, each, hours) for each in flows)
    if design.congestion:
        if unmanaged:
            yield f"Those trades would put {unmanaged}."
        lost = abs(result.series["lost_welfare"][0]) + abs(result.series["lost_kwh"][0])
        if unmanaged or lost > ENERGY_TOLERANCE_KWH:
            yield from _remedy(result, design)
    if contracted:
        yield f"The trades {'still put' if design.congestion else 'put'} {contracted}."
    if physical:
        yield f"Whoever trades with whom, the meters put {physical}."


def _remedy(managed: Allocation, design: Design) -> Iterator[str]:
    series = {name: float(values[0]) for name, values in managed.series.items()}
    if design.congestion == "zonal":
        yield "So the orders were matched again, each trade cut to what its lines could carry."
    elif design.congestion == "price-signal":
        paid = "Buyers pay it among their fees" if design.charge == "paid" else "Nobody pays it"
        yield (
            "So the orders were matched again, with a charge of up to "
            f"{figure(series['charge'], 5)} a line: the least that keeps the limits. {paid}."
        )
    elif design.congestion == "flexibility":
        yield (
            "So members were moved to trade more or less, the cheapest offers first. Their offers "
            f"came to {rate(series['flexibility_cost'])}, which is on nobody's bill."
        )
    else:
        yield "So the trades were chosen centrally, at the least cost within the limits."
    if abs(lost := series["lost_kwh"]) >= 0.0005:
        yield f"That left {kwh(abs(lost))} {'less' if lost > 0 else 'more'} to be traded."
    if managed.bought.sum() >= ENERGY_TOLERANCE_KWH and design.matching.weight is None:
        yield "Each new trade has the price above, or the nearest one that both its sides accept."


def _overloaded(network: Network, flows: FloatArray, hours: float) -> str:
    over = excess(flows, network.line_limits(hours))[0]
    worst = np.argsort(-over, kind="stable")[: np.count_nonzero(over)]
    parts = [
        f"{figure(abs(flows[0, at]) / hours, 2)} kW on the line from {network.lines[at].name}, "
        f"whose limit is {network.lines[at].limit_kw:g} kW"
        for at in worst[:_MAX_NAMED_LINES]
    ]
    if more := len(worst[_MAX_NAMED_LINES:]):
        parts.append(f"too much on {more:,} more")
    return ", and ".join(parts)
