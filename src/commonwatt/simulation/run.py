"""One design over the whole period: dispatch, clear and audit each block, and add them up."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, BoolArray, FloatArray, IntArray
from commonwatt.core.progress import Progress
from commonwatt.core.time_axis import show_time
from commonwatt.dispatch.catalogue import Dispatch
from commonwatt.dispatch.plans import ClearedSchedule, Plan, Quotes
from commonwatt.dispatch.schedule import Flows, Schedule, stage
from commonwatt.markets.mechanism import Design, Rule
from commonwatt.model.allocation import Table, add_table, gains_of
from commonwatt.model.book import Book
from commonwatt.simulation.aggregation import (
    Baseline,
    BaselineTally,
    MemberTotals,
    accumulate,
    bid_shading_surplus,
)
from commonwatt.simulation.audit import Audit
from commonwatt.simulation.blocks import Blocks, with_prices_by_interval
from commonwatt.simulation.double_counts import battery_trades, self_matched_kwh
from commonwatt.simulation.fairness import FAIRNESS, fairness_by_interval
from commonwatt.simulation.trading import Trading, trade


class TradedFlows(NamedTuple):
    """kWh by interval and line."""

    unmanaged: FloatArray
    """What the mechanism's trades would carry without congestion management."""
    contracted: FloatArray


@dataclass(frozen=True, eq=False)
class Run:
    """What is kept of a design's blocks."""

    blocks: Blocks
    design: Design
    rule: Rule
    accounts: MemberTotals
    series: dict[str, FloatArray]
    """By interval: `traded_kwh`, `price`, and whatever the mechanism adds."""
    fairness: dict[str, tuple[float, float]]
    """The mean and the deviation of each indicator."""
    welfare: float
    margin: float
    notes: tuple[str, ...]
    assumptions: tuple[str, ...]
    line_flows: TradedFlows | None
    tables: Mapping[str, Table]
    uncertainty: FloatArray
    """By member, how far its saving may be off because it was sampled."""
    self_matched_kwh: float
    resold_kwh: float
    """What batteries bought locally and sold locally again."""
    metered: Baseline | None
    """The totals of its flows, if they were asked for."""

    def trade(self, flows: Flows) -> Trading:
        """Clear a block again."""
        blocks, audit = self.blocks, Audit(self.blocks.community, self.design)
        return trade(self.rule, audit, blocks.book(flows), blocks.forecast(flows))


@dataclass(frozen=True, eq=False)
class _Cleared:
    span: slice
    accounts: FloatArray
    series: dict[str, FloatArray]
    fairness: FloatArray
    flags: Mapping[str, BoolArray]
    bid_shading_surplus: float
    margin: float
    notes: tuple[str, ...]
    assumptions: tuple[str, ...]
    line_flows: FloatArray | None
    tables: Mapping[str, Table]
    squared_uncertainty: FloatArray | float
    self_matched_kwh: float
    battery_trades: FloatArray


@dataclass(frozen=True, eq=False)
class AllBooks:
    """What a survey gets. It may go through them any number of times, and can be cancelled."""

    blocks: Blocks
    on_each: Callable[[], None] = lambda: None

    def __iter__(self) -> Iterator[Book]:
        for flows in self.blocks.flows():
            self.on_each()
            yield self.blocks.orders(flows)


def run_design(
    blocks: Blocks, design: Design, progress: Progress | None = None, *, with_metered: bool = False
) -> Run:
    """Clear every block. Totals are added in time order, so threads cannot change them.

    `with_metered` adds up the flows too, which saves dispatching and reading them once more.
    """
    community = blocks.community
    count = len(community.times)
    report = progress or (lambda label, done: None)

    report(design.label, 0.0)
    laid, price_notes = with_prices_by_interval(design, community.axis)
    rule = laid.prepare(AllBooks(blocks, lambda: report(design.label, 0.0)))
    audit = Audit(community, design)
    accounts = np.zeros((len(MemberTotals._fields), len(community.names)))
    fairness = np.empty((len(FAIRNESS), count))
    series: dict[str, FloatArray] = defaultdict(lambda: np.full(count, np.nan))
    flags: dict[str, FloatArray] = defaultdict(lambda: np.zeros(count))
    notes = dict.fromkeys([*price_notes, *([rule.learned.note] if rule.learned else [])])
    assumptions: dict[str, None] = {}
    tables: dict[str, dict[str, dict[str, float]]] = {}
    shaded = margin = self_matched = 0.0
    squared_uncertainty = np.zeros(len(community.names))
    by_battery = np.zeros((2, len(community.names)))
    # Unmanaged, the two are the same, and are kept once.
    kinds, network = 2 if design.congestion else 1, community.network
    line_flows = np.empty((kinds, count, len(network.lines))) if network else None
    tally = BaselineTally(community) if with_metered else None

    def work(flows: Flows) -> tuple[FloatArray | float, _Cleared]:
        return tally.measure(flows) if tally else 0.0, _clear_block(blocks, rule, audit, flows)

    for metered, block in blocks.map(work):
        if tally:
            tally.by_member += metered
        accounts += block.accounts
        fairness[:, block.span] = block.fairness
        for whole, parts in ((series, block.series), (flags, block.flags)):
            for name, values in parts.items():
                whole[name][block.span] = values
        if line_flows is not None:
            line_flows[:, block.span] = block.line_flows
        notes |= dict.fromkeys(block.notes)
        assumptions |= dict.fromkeys(block.assumptions)
        for name, table in block.tables.items():
            add_table(tables.setdefault(name, {}), table)
        squared_uncertainty += block.squared_uncertainty
        self_matched += block.self_matched_kwh
        by_battery += block.battery_trades
        shaded += block.bid_shading_surplus
        margin += block.margin
        report(design.label, block.span.stop / count)
    series["price"][series["traded_kwh"] < ENERGY_TOLERANCE_KWH] = np.nan
    totals = MemberTotals(*accounts)
    audit.check_promises(totals, margin)

    for sentence, flagged in flags.items():
        if len(found := np.flatnonzero(flagged)):
            first = show_time(community.times[int(found[0])])
            notes[f"{sentence} ({len(found):,} of {count:,} intervals, first at {first})."] = None
    moments = dict(zip(FAIRNESS, map(_mean_and_deviation, fairness), strict=True))
    welfare = float(totals.saving.sum()) - shaded
    return Run(
        blocks,
        design,
        rule,
        totals,
        dict(series),
        moments,
        welfare,
        margin,
        tuple(notes),
        tuple(assumptions),
        None if line_flows is None else TradedFlows(line_flows[0], line_flows[-1]),
        tables,
        np.sqrt(squared_uncertainty),
        self_matched,
        float(by_battery.min(axis=0).sum()),
        tally.baseline() if tally else None,
    )


def _clear_block(blocks: Blocks, rule: Rule, audit: Audit, flows: Flows) -> _Cleared:
    conditions = blocks.conditions(flows.span)
    metered = blocks.book(flows, conditions)
    trading = trade(rule, audit, metered, blocks.forecast(flows))
    book, allocation, contracts = trading.book, trading.allocation, trading.sessions[0].allocation
    accounts, buyers, sellers = accumulate(book, allocation)
    audit.check_block(book, allocation, buyers, sellers)
    delivered = allocation
    if trading.undelivered is not None:
        totals = MemberTotals(*accounts)
        totals.undelivered[:] = trading.undelivered.sum(axis=0)
        totals.deviation_cost[:] = trading.deviation_cost.sum(axis=0)
        bought, sold = (
            np.minimum(allocation.bought, metered.demand),
            np.minimum(allocation.sold, metered.supply),
        )
        delivered = replace(allocation, bought=bought, sold=sold)

    price, squared = allocation.price, allocation.squared_uncertainty
    if price is None:
        price = buyers.money / np.maximum(buyers.kwh, ENERGY_TOLERANCE_KWH)
    line_flows = None
    if network := blocks.community.network:
        stages = (trading.unmanaged, contracts) if rule.design.congestion else (contracts,)
        exports = (network.exports(each.sold, each.bought) for each in stages)
        line_flows = np.array([network.by_line(each) for each in exports])
    return _Cleared(
        span=flows.span,
        accounts=accounts,
        series={"traded_kwh": buyers.kwh, "price": price, **allocation.series},
        fairness=fairness_by_interval(trading.positions(flows), conditions, allocation, buyers.kwh),
        flags=allocation.flags,
        bid_shading_surplus=bid_shading_surplus(book, contracts, buyers.kwh),
        margin=0.0 if allocation.margin is None else float(allocation.margin.sum()),
        notes=allocation.notes,
        assumptions=allocation.assumptions,
        line_flows=line_flows,
        tables=allocation.tables,
        squared_uncertainty=0.0 if squared is None else squared,
        self_matched_kwh=sum(self_matched_kwh(each, buyers.kwh) for _, each in trading.sessions),
        battery_trades=battery_trades(blocks.community, flows, delivered),
    )


def _mean_and_deviation(values: FloatArray) -> tuple[float, float]:
    defined = values[~np.isnan(values)]
    return (float(defined.mean()), float(defined.std())) if len(defined) else (np.nan, np.nan)


_PROBE_KWH = 1e-4
"""Who has no order learns its price from one of this size."""
_PLANNING_SHARE = 0.9


def simulate(
    blocks: Blocks,
    dispatch: Dispatch,
    design: Design,
    progress: Progress | None,
    *,
    alone: bool,
    is_metered: Callable[[Schedule], bool],
) -> Run:
    """With `alone`, batteries and flexible load run as they would without a market.

    `is_metered` tells whether the totals of a schedule's flows are known already.
    """
    reached = 0.0

    def tick(done: float) -> None:
        nonlocal reached
        reached = done
        if progress:
            progress(design.label, done)

    planned = _PLANNING_SHARE if dispatch.plans else 0.0
    planning, clearing = stage(tick, 0.0, planned), stage(tick, planned, 1.0)
    trying = partial(try_plan, blocks, design, lambda label, done: tick(reached))
    schedule = dispatch.alone(planning) if alone else dispatch.under(trying, planning)
    # A slow design's blocks are single intervals, whose sum would round otherwise.
    with_metered = not (blocks.in_turn or is_metered(schedule))
    return run_design(
        blocks.under(schedule), design, lambda _, done: clearing(done), with_metered=with_metered
    )


def try_plan(
    blocks: Blocks, design: Design, still_going: Progress | None, plan: Plan
) -> ClearedSchedule:
    run = run_design(blocks.under(Schedule(plan.flows)), design, still_going, with_metered=True)
    assert run.metered is not None
    bills = run.metered.bill - run.accounts.saving
    return ClearedSchedule(plan, bills, run.margin, partial(_quotes, run, plan))


def _quotes(run: Run, plan: Plan) -> Quotes:
    members = plan.fleet.members
    buy_price, sell_price = plan.fleet.tariffs(slice(0, len(plan.soc_kwh)))
    as_buyer, as_seller = np.concatenate(list(run.blocks.map(partial(_gains, run, members))), 1)
    buy, sell = buy_price - as_buyer, sell_price + as_seller
    # A local price above a member's own buy price would have it plan to resell at its meter.
    return Quotes(buy, np.where(sell_price > buy_price, sell, np.minimum(sell, buy)))


def _gains(run: Run, members: IntArray, flows: Flows) -> FloatArray:
    """Give by side, interval and member what the market adds to each of its kWh."""
    gains = _gain_per_kwh(run, members, flows)
    # One side at a time, or the probes would trade with each other.
    for side, name in enumerate(("demand", "supply")):
        kwh = getattr(flows, name).copy()
        is_absent = kwh[:, members] < _PROBE_KWH
        kwh[:, members] = np.maximum(kwh[:, members], _PROBE_KWH)
        probed = _gain_per_kwh(run, members, replace(flows, **{name: kwh}))
        gains[side, is_absent] = probed[side, is_absent]
    return gains


def _gain_per_kwh(run: Run, members: IntArray, flows: Flows) -> FloatArray:
    trading = run.trade(flows)
    gains = np.array([side[:, members] for side in gains_of(trading.book, trading.allocation)])
    flows = trading.positions(flows)
    kwh = np.array([flows.demand[:, members], flows.supply[:, members]])
    return np.asarray(gains / np.maximum(kwh, _PROBE_KWH))
