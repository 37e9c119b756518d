"""Results by interval and member. They are too large to keep, so blocks are cleared again."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from commonwatt.core.arrays import FloatArray, IntArray
from commonwatt.core.errors import AuditError, InputError
from commonwatt.dispatch.schedule import Flows, Schedule
from commonwatt.model.allocation import Allocation, as_placed, gains_of, list_trades
from commonwatt.model.book import Book
from commonwatt.simulation.run import Run

MAX_ROWS = 20_000_000
_PAIRS_AT_ONCE = 4_000_000
_MARKETS = ("day-ahead", "after delivery")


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


def detail_table(run: Run, schedule_alone: Schedule, span: slice) -> pd.DataFrame:
    """Give the columns of `Outcome.members` for each interval and member."""
    community = run.blocks.community
    require_few((span.stop - span.start) * len(community.names), "detail")
    parts = []
    flows_alone = run.blocks.under(schedule_alone).flows_during(span)
    for metered in run.blocks.flows_during(span):
        alone = metered if run.blocks.schedule is schedule_alone else next(flows_alone)
        trading = run.trade(metered)
        flows, book, allocation = trading.positions(metered), trading.book, trading.allocation
        buy, sell = community.buy.during(flows.span), community.sell.during(flows.span)
        charges = 0.0 if allocation.charges is None else allocation.charges
        buyers_gain, sellers_gain = gains_of(book, allocation)
        # What a member gains by running devices otherwise, and loses by deviations.
        grid_gain = (alone.demand - flows.demand) * buy - (alone.supply - flows.supply) * sell
        columns = member_columns(
            demand=flows.demand,
            supply=flows.supply,
            bought=allocation.bought,
            sold=allocation.sold,
            cost=allocation.cost,
            revenue=allocation.revenue,
            fees=allocation.bought * book.local_fee + charges,
            baseline_bill=alone.demand * buy - alone.supply * sell,
            saving=buyers_gain + sellers_gain + grid_gain,
        )
        parts.append(pd.DataFrame({name: values.ravel() for name, values in columns.items()}))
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


def sums_by_period(run: Run, periods: IntArray) -> PeriodSums:
    """Add up local and grid energy. `periods` numbers each interval's day or month, from 0 up."""
    community = run.blocks.community
    sums = np.zeros((len(PeriodSums._fields), periods.max() + 1, len(community.names)))
    for flows, _, allocation in cleared_again(run, slice(0, len(periods))):
        imported = np.maximum(flows.demand - allocation.bought, 0.0)
        exported = np.maximum(flows.supply - allocation.sold, 0.0)
        cost = imported * community.buy.during(flows.span)
        revenue = exported * community.sell.during(flows.span)
        own, firsts = np.unique(periods[flows.span], return_index=True)
        parts = (allocation.bought, imported, allocation.sold, exported, cost, revenue)
        for total, part in zip(sums, parts, strict=True):
            total[own] += np.add.reduceat(part, firsts, axis=0)
    return PeriodSums(*sums)


def trades_table(run: Run, span: slice) -> pd.DataFrame:
    """List who sold how much to whom, at what price, and under which limits."""
    community = run.blocks.community
    parts, count = [], 0
    max_rows = max(1, _PAIRS_AT_ONCE // len(community.names) ** 2)
    sessions = (
        (flows, market, *session)
        for flows in run.blocks.flows_during(span, max_rows)
        for market, session in zip(_MARKETS, run.trade(flows).sessions, strict=False)
    )
    for flows, market, book, allocation in sessions:
        if not allocation.trades:
            pairs = (allocation.bought > 0).sum(axis=1) @ (allocation.sold > 0).sum(axis=1)
            require_few(count + int(pairs), "trades")
        trades, placed = list_trades(allocation), as_placed(book, allocation)
        row, seller, buyer = (
            np.asarray(each, np.intp) for each in (trades.interval, trades.seller, trades.buyer)
        )
        count += len(row)
        require_few(count, "trades")
        part = {
            "time": community.times[flows.span.start + row],
            "seller": community.labels[seller],
            "buyer": community.labels[buyer],
            "kwh": trades.kwh,
            "price": trades.price,
            "bid": placed.bid[row, buyer],
            "ask": placed.ask[row, seller],
        }
        if trades.charge is not None or run.design.charge == "paid":
            part["charge"] = np.zeros(len(row)) if trades.charge is None else trades.charge
        parts.append(pd.DataFrame(part | ({"market": market} if run.design.deviations else {})))
    table = pd.concat(parts, ignore_index=True)
    if run.design.deviations != "pool":
        return table
    table = table.fillna({"charge": 0.0})
    return table.sort_values("time", kind="stable", ignore_index=True)


def rounds_table(run: Run, position: int) -> pd.DataFrame:
    """Give each seller's price in each round of one interval, and the demand that it met."""
    flows = next(run.blocks.flows_during(slice(position, position + 1)))
    rounds = run.rule.rounds(run.blocks.orders(flows))
    seller, price = np.asarray(rounds.seller, np.intp), np.asarray(rounds.price, float)
    count, sellers = len(price), len(seller)
    shapes = np.shape(rounds.kwh), price.shape, np.shape(rounds.demand)
    if shapes != ((sellers,), (count, sellers), (count - 1, sellers)):
        raise AuditError(
            f"mechanism {run.design.label!r} failed the audit: its rounds need a column a seller, "
            "and one more row of prices than of demands."
        )
    columns = {
        "price": price.ravel(),
        "demand_kwh": np.append(rounds.demand, np.full(sellers, np.nan)),
        "supply_kwh": np.tile(rounds.kwh, count),
    }
    levels = (pd.RangeIndex(1, count + 1), run.blocks.community.labels[seller])
    return pd.DataFrame(columns, pd.MultiIndex.from_product(levels, names=["round", "seller"]))


def cleared_again(
    run: Run, span: slice, max_rows: int | None = None
) -> Iterator[tuple[Flows, Book, Allocation]]:
    """Clear the intervals of a span, a block or at most `max_rows` at a time."""
    for flows in run.blocks.flows_during(span, max_rows):
        trading = run.trade(flows)
        yield trading.positions(flows), trading.book, trading.allocation


def require_few(rows: int, what: str) -> None:
    if rows > MAX_ROWS:
        raise InputError(
            f"{what}: the table would have more than {MAX_ROWS:,} rows. Ask for a part of the "
            f"period, as in {what}(start='2025-06-01', end='2025-06-02')."
        )
