"""Results by interval and member. They are too large to keep, so blocks are cleared again."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from commonwatt.dispatch.flows import Flows
from commonwatt.engine.audit import Audit
from commonwatt.engine.blocks import Blocks
from commonwatt.engine.run import Run
from commonwatt.model.allocation import Allocation, Trades
from commonwatt.model.arrays import FloatArray, IntArray
from commonwatt.model.book import Book
from commonwatt.model.errors import InputError

MOST_ROWS = 20_000_000


def member_columns(
    *,
    demand: FloatArray,
    supply: FloatArray,
    bought: FloatArray,
    sold: FloatArray,
    cost: FloatArray,
    revenue: FloatArray,
    fees: FloatArray,
    baseline_bill: FloatArray,
    saving: FloatArray,
) -> dict[str, FloatArray]:
    """Name the figures of a member, whether for one interval or for the period."""
    return {
        "local_bought_kwh": bought,
        "local_sold_kwh": sold,
        "grid_import_kwh": np.maximum(demand - bought, 0.0),
        "grid_export_kwh": np.maximum(supply - sold, 0.0),
        "local_cost": cost,
        "local_revenue": revenue,
        "fees": fees,
        "bill": baseline_bill - saving,
        "baseline_bill": baseline_bill,
        "saving": saving,
    }


def detail_table(blocks: Blocks, run: Run, span: slice) -> pd.DataFrame:
    """Give the columns of `Outcome.members` for each interval and member."""
    community = blocks.community
    _require_few((span.stop - span.start) * len(community.names), "detail")
    parts = []
    for flows, book, allocation, rows in cleared_again(blocks, run, span):
        buy, sell = community.buy.during(flows.span), community.sell.during(flows.span)
        buyers_gain = allocation.bought * book.bid - allocation.cost
        sellers_gain = allocation.revenue - allocation.sold * book.ask
        columns = member_columns(
            demand=flows.demand,
            supply=flows.supply,
            bought=allocation.bought,
            sold=allocation.sold,
            cost=allocation.cost,
            revenue=allocation.revenue,
            fees=allocation.bought * book.fee,
            baseline_bill=flows.demand * buy - flows.supply * sell,
            saving=buyers_gain + sellers_gain,
        )
        parts.append(pd.DataFrame({name: values[rows].ravel() for name, values in columns.items()}))
    return pd.concat(parts).set_axis(
        pd.MultiIndex.from_product([community.times[span], community.labels])
    )


class PeriodSums(NamedTuple):
    """A row for each part of the period, and a column a member."""

    bought: FloatArray
    imported: FloatArray
    sold: FloatArray
    exported: FloatArray
    grid_cost: FloatArray
    grid_revenue: FloatArray


def sums_by_period(blocks: Blocks, run: Run, periods: IntArray) -> PeriodSums:
    """Add up local and grid energy. `periods` numbers each interval's day or month, from 0 up."""
    community = blocks.community
    sums = np.zeros((len(PeriodSums._fields), periods.max() + 1, len(community.names)))
    for flows, _, allocation, _ in cleared_again(blocks, run, slice(0, len(periods))):
        imported = np.maximum(flows.demand - allocation.bought, 0.0)
        exported = np.maximum(flows.supply - allocation.sold, 0.0)
        cost = imported * community.buy.during(flows.span)
        revenue = exported * community.sell.during(flows.span)
        own, firsts = np.unique(periods[flows.span], return_index=True)
        parts = (allocation.bought, imported, allocation.sold, exported, cost, revenue)
        for total, part in zip(sums, parts, strict=True):
            total[own] += np.add.reduceat(part, firsts, axis=0)
    return PeriodSums(*sums)


def trades_table(blocks: Blocks, run: Run, span: slice) -> pd.DataFrame:
    """List who sold how much to whom, and at what price."""
    community = blocks.community
    parts, count = [], 0
    for flows, _, allocation, rows in cleared_again(blocks, run, span):
        if allocation.trades:
            trades = allocation.trades()
        else:
            pairs = (allocation.bought[rows] > 0).sum(axis=1) @ (allocation.sold[rows] > 0).sum(1)
            _require_few(count + int(pairs), "trades")
            trades = _pro_rata_trades(allocation, rows)
        interval = np.asarray(trades.interval)
        keep = (interval >= rows.start) & (interval < rows.stop)
        count += int(keep.sum())
        _require_few(count, "trades")
        part = {
            "time": community.times[flows.span.start + interval[keep]],
            "seller": community.labels[np.asarray(trades.seller)[keep]],
            "buyer": community.labels[np.asarray(trades.buyer)[keep]],
            "kwh": np.asarray(trades.kwh)[keep],
            "price": np.asarray(trades.price)[keep],
        }
        parts.append(pd.DataFrame(part))
    return pd.concat(parts, ignore_index=True)


def _pro_rata_trades(allocation: Allocation, rows: slice) -> Trades:
    """Let each seller serve every buyer in proportion to what that buyer takes."""
    bought, sold = allocation.bought[rows], allocation.sold[rows]
    sale_row, seller = np.nonzero(sold > 0)
    purchase_row, buyer = np.nonzero(bought > 0)
    # Repeat each sale once for each purchase of its interval, and walk through those purchases.
    buyers = np.bincount(purchase_row, minlength=len(bought))[sale_row]
    nth = np.arange(buyers.sum()) - np.repeat(np.cumsum(buyers) - buyers, buyers)
    buyer = buyer[np.repeat(np.searchsorted(purchase_row, sale_row), buyers) + nth]
    row, seller = np.repeat(sale_row, buyers), np.repeat(seller, buyers)
    if allocation.price is None:
        price = allocation.cost[rows][row, buyer] / bought[row, buyer]
    else:
        price = allocation.price[rows][row]
    kwh = sold[row, seller] * bought[row, buyer] / bought.sum(axis=1)[row]
    return Trades(interval=row + rows.start, seller=seller, buyer=buyer, kwh=kwh, price=price)


def cleared_again(
    blocks: Blocks, run: Run, span: slice
) -> Iterator[tuple[Flows, Book, Allocation, slice]]:
    """Clear the blocks that overlap a span, and give the rows of each that lie in it."""
    audit = Audit(blocks.community, run.design)
    for flows in blocks.flows():
        first, stop = flows.span.start, flows.span.stop
        if first >= span.stop:
            return
        if stop > span.start:
            book = blocks.book(flows)
            rows = slice(max(span.start, first) - first, min(span.stop, stop) - first)
            yield flows, book, audit.well_formed(book, run.rule(book)), rows


def _require_few(rows: int, what: str) -> None:
    if rows > MOST_ROWS:
        raise InputError(
            f"{what}: the table would have more than {MOST_ROWS:,} rows. Ask for a part of the "
            f"period, as in {what}(start='2025-06-01', end='2025-06-02')."
        )
