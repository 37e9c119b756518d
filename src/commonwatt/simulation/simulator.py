"""Clears a dispatch's plans under a design, so that it can see bills and prices."""

from dataclasses import replace
from functools import partial

import numpy as np

from commonwatt.core.arrays import FloatArray, IntArray
from commonwatt.dispatch.plans import ClearedSchedule, Plan, Quotes
from commonwatt.dispatch.schedule import Flows, Schedule
from commonwatt.markets.mechanism import Design
from commonwatt.model.allocation import gains_of
from commonwatt.simulation.baseline import find_baseline
from commonwatt.simulation.blocks import Blocks
from commonwatt.simulation.run import Progress, Run, run_design

_PROBE_KWH = 1e-4
"""Who has no order learns its price from one of this size."""


def try_plan(blocks: Blocks, design: Design, still_going: Progress, plan: Plan) -> ClearedSchedule:
    run = run_design(blocks.under(Schedule(plan.flows)), design, still_going)
    bills = find_baseline(run.blocks).bill - run.accounts.saving
    return ClearedSchedule(plan, bills, run.margin, partial(_quotes, run, plan))


def _quotes(run: Run, plan: Plan) -> Quotes:
    members = plan.fleet.members
    tariffs = plan.fleet.tariffs(slice(0, len(plan.soc_kwh)))
    gains = np.concatenate(list(run.blocks.map(partial(_gains, run, members))), axis=1)
    buy, sell = tariffs[0] - gains[0], tariffs[1] + gains[1]
    # A local price above a member's own buy price would have it plan to resell at its meter.
    return Quotes(buy, np.where(tariffs[1] > tariffs[0], sell, np.minimum(sell, buy)))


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
