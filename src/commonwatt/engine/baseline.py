"""Each member's bill if nothing is traded locally."""

from dataclasses import dataclass, replace

import numpy as np

from commonwatt.dispatch.flows import Flows
from commonwatt.engine.blocks import Blocks
from commonwatt.engine.terms import for_each_member
from commonwatt.model.arrays import FloatArray
from commonwatt.model.kernels import kernel, packed, row


@dataclass(frozen=True, eq=False)
class Baseline:
    """The totals that no mechanism changes."""

    bill: FloatArray
    member_demand: FloatArray
    member_supply: FloatArray
    interval_demand: FloatArray
    interval_supply: FloatArray
    notes: tuple[str, ...]
    line_flows: FloatArray
    """The metered kWh by interval and line."""
    stored_kwh: float
    """What the batteries hold at the end."""


def find_baseline(blocks: Blocks) -> Baseline:
    """Buy all demand from the grid and sell all supply to it."""
    community = blocks.community
    by_interval, network = np.empty((2, len(community.axis))), community.network
    on_lines = np.empty((len(community.axis), len(network.lines) if network else 0))

    def add_up(flows: Flows) -> tuple[FloatArray, tuple[str, ...], float]:
        by_member = np.zeros((2, 2, len(community.names)))
        for side, (kwh, price) in enumerate(
            ((flows.demand, community.buy), (flows.supply, community.sell))
        ):
            prices = packed(for_each_member(price.during(flows.span), kwh.shape[1]))
            by_interval[side, flows.span] = _value(packed(kwh), prices, *by_member[side])
        if network:
            on_lines[flows.span] = network.by_line(network.exports(flows.supply, flows.demand))
        return by_member, flows.notes, flows.stored_kwh

    totals = np.zeros((2, 2, len(community.names)))
    notes: list[str] = []
    # There is so little to do for each cell that larger blocks pay.
    for by_member, block_notes, stored_kwh in replace(blocks, size=4 * blocks.size).map(add_up):
        totals += by_member
        notes += block_notes
        at_end = stored_kwh
    (demand, cost), (supply, revenue) = totals
    return Baseline(
        cost - revenue,
        demand,
        supply,
        by_interval[0],
        by_interval[1],
        tuple(notes),
        on_lines,
        at_end,
    )


@kernel
def _value(
    kwh: FloatArray, price: FloatArray, member_kwh: FloatArray, member_money: FloatArray
) -> FloatArray:
    """Add to each member's kWh and money, and give each interval's kWh."""
    interval_kwh = np.empty(len(kwh))
    for t in range(len(kwh)):
        prices, total = row(price, t), 0.0
        for i in range(kwh.shape[1]):
            total += kwh[t, i]
            member_kwh[i] += kwh[t, i]
            member_money[i] += kwh[t, i] * prices[i]
        interval_kwh[t] = total
    return interval_kwh
