"""Dispatches and clears one design. A dispatch may try plans first, to see bills and prices."""

from dataclasses import replace
from functools import partial

import numpy as np

from commonwatt.core.arrays import FloatArray, IntArray
from commonwatt.core.progress import Progress
from commonwatt.dispatch.catalogue import Dispatch
from commonwatt.dispatch.plans import ClearedSchedule, Plan, Quotes
from commonwatt.dispatch.schedule import Flows, Schedule, stage
from commonwatt.markets.mechanism import Design
from commonwatt.model.allocation import gains_of
from commonwatt.simulation.baseline import find_baseline
from commonwatt.simulation.blocks import Blocks
from commonwatt.simulation.run import Run, run_design

_PROBE_KWH = 1e-4
"""Who has no order learns its price from one of this size."""
_PLANNING_SHARE = 0.9


def simulate(
    blocks: Blocks, dispatch: Dispatch, design: Design, progress: Progress | None, *, alone: bool
) -> Run:
    """With `alone`, batteries and flexible load run as they would without a market."""
    reached = 0.0

    def tick(done: float) -> None:
        nonlocal reached
        reached = done
        if progress:
            progress(design.label, done)

    planned = _PLANNING_SHARE if dispatch.plans else 0.0
    planning, clearing = stage(tick, 0.0, planned), stage(tick, planned, 1.0)
    try_plan = partial(_try_plan, blocks, design, lambda label, done: tick(reached))
    schedule = dispatch.alone(planning) if alone else dispatch.under(try_plan, planning)
    return run_design(blocks.under(schedule), design, lambda label, done: clearing(done))


def _try_plan(blocks: Blocks, design: Design, still_going: Progress, plan: Plan) -> ClearedSchedule:
    run = run_design(blocks.under(Schedule(plan.flows)), design, still_going)
    bills = find_baseline(run.blocks).bill - run.accounts.saving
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
    book = run.blocks.book(flows)
    gains = np.array([side[:, members] for side in gains_of(book, run.allocate(book))])
    kwh = np.array([flows.demand[:, members], flows.supply[:, members]])
    return np.asarray(gains / np.maximum(kwh, _PROBE_KWH))
