"""One design over the whole period: clear and audit each block, and add the blocks up."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, BoolArray, FloatArray
from commonwatt.core.progress import Progress
from commonwatt.core.time_axis import show_time
from commonwatt.dispatch.schedule import Flows
from commonwatt.markets.congestion.management import manage
from commonwatt.markets.mechanism import Design, Rule
from commonwatt.model.allocation import Allocation, Table, add_table
from commonwatt.model.book import Book
from commonwatt.simulation.aggregation import MemberTotals, accumulate, bid_shading_surplus
from commonwatt.simulation.audit import Audit
from commonwatt.simulation.blocks import Blocks
from commonwatt.simulation.fairness import FAIRNESS, fairness_by_interval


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
    line_flows: TradedFlows | None
    tables: Mapping[str, Table]
    uncertainty: FloatArray
    """By member, how far its saving may be off because it was sampled."""

    def allocate(self, book: Book) -> Allocation:
        """Clear a Book again."""
        _, allocation = _allocate(self.rule, Audit(self.blocks.community, self.design), book)
        return allocation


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
    line_flows: FloatArray | None
    tables: Mapping[str, Table]
    squared_uncertainty: FloatArray | float


@dataclass(frozen=True, eq=False)
class AllBooks:
    """What a survey gets. It may go through them any number of times, and can be cancelled."""

    blocks: Blocks
    on_each: Callable[[], None] = lambda: None

    def __iter__(self) -> Iterator[Book]:
        for flows in self.blocks.flows():
            self.on_each()
            yield self.blocks.book(flows)


def run_design(blocks: Blocks, design: Design, progress: Progress | None = None) -> Run:
    """Clear every block. Totals are added in time order, so threads cannot change them."""
    community = blocks.community
    count = len(community.times)
    report = progress or (lambda label, done: None)

    report(design.label, 0.0)
    rule = design.prepare(AllBooks(blocks, lambda: report(design.label, 0.0)))
    audit = Audit(community, design)
    accounts = np.zeros((len(MemberTotals._fields), len(community.names)))
    fairness = np.empty((len(FAIRNESS), count))
    series: dict[str, FloatArray] = defaultdict(lambda: np.full(count, np.nan))
    flags: dict[str, FloatArray] = defaultdict(lambda: np.zeros(count))
    notes: dict[str, None] = {}
    tables: dict[str, dict[str, dict[str, float]]] = {}
    shaded = margin = 0.0
    squared_uncertainty = np.zeros(len(community.names))
    # Unmanaged, the two are the same, and are kept once.
    kinds, network = 2 if design.congestion else 1, community.network
    line_flows = np.empty((kinds, count, len(network.lines))) if network else None
    for block in blocks.map(lambda flows: _clear_block(blocks, rule, audit, flows)):
        accounts += block.accounts
        fairness[:, block.span] = block.fairness
        for whole, parts in ((series, block.series), (flags, block.flags)):
            for name, values in parts.items():
                whole[name][block.span] = values
        if line_flows is not None:
            line_flows[:, block.span] = block.line_flows
        notes |= dict.fromkeys(block.notes)
        for name, table in block.tables.items():
            add_table(tables.setdefault(name, {}), table)
        squared_uncertainty += block.squared_uncertainty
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
        None if line_flows is None else TradedFlows(line_flows[0], line_flows[-1]),
        tables,
        np.sqrt(squared_uncertainty),
    )


def _allocate(rule: Rule, audit: Audit, book: Book) -> tuple[Allocation, Allocation]:
    """Give what the mechanism allocates, and that after any congestion management."""
    allocation, network = audit.well_formed(book, rule(book)), audit.community.network
    if not (rule.design.congestion and network):
        return allocation, allocation
    _, buyers, sellers = accumulate(book, allocation)
    audit.check_block(book, allocation, buyers, sellers)  # no solver may get NaN
    return allocation, manage(book, network, allocation, rule.design)


def _clear_block(blocks: Blocks, rule: Rule, audit: Audit, flows: Flows) -> _Cleared:
    conditions = blocks.conditions(flows.span)
    book = blocks.book(flows, conditions)
    unmanaged, allocation = _allocate(rule, audit, book)
    accounts, buyers, sellers = accumulate(book, allocation)
    audit.check_block(book, allocation, buyers, sellers)

    price, squared = allocation.price, allocation.squared_uncertainty
    if price is None:
        price = buyers.money / np.maximum(buyers.kwh, ENERGY_TOLERANCE_KWH)
    line_flows = None
    if network := blocks.community.network:
        stages = (unmanaged, allocation) if rule.design.congestion else (allocation,)
        exports = (network.exports(each.sold, each.bought) for each in stages)
        line_flows = np.array([network.by_line(each) for each in exports])
    return _Cleared(
        span=flows.span,
        accounts=accounts,
        series={"traded_kwh": buyers.kwh, "price": price, **allocation.series},
        fairness=fairness_by_interval(flows, conditions, allocation, buyers.kwh),
        flags=allocation.flags,
        bid_shading_surplus=bid_shading_surplus(book, allocation, buyers.kwh),
        margin=0.0 if allocation.margin is None else float(allocation.margin.sum()),
        notes=allocation.notes,
        line_flows=line_flows,
        tables=allocation.tables,
        squared_uncertainty=0.0 if squared is None else squared,
    )


def _mean_and_deviation(values: FloatArray) -> tuple[float, float]:
    defined = values[~np.isnan(values)]
    return (float(defined.mean()), float(defined.std())) if len(defined) else (np.nan, np.nan)
