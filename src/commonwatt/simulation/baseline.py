"""Each member's bill if nothing is traded locally."""

from dataclasses import dataclass, replace

import numpy as np

from commonwatt.core.arrays import FloatArray
from commonwatt.core.kernels import kernel, packed, row
from commonwatt.dispatch.schedule import Flows
from commonwatt.simulation.blocks import Blocks, for_each_member


@dataclass(frozen=True, eq=False)
class Baseline:
    """The totals that no mechanism changes."""

    bill: FloatArray
    member_demand: FloatArray
    member_supply: FloatArray
    interval_demand: FloatArray
    interval_supply: FloatArray
    line_flows: FloatArray
    """The metered kWh by interval and line."""
    interval_soc_kwh: FloatArray
    """What all batteries hold at the end of each interval."""
    final_soc_kwh: FloatArray
    """What each member's holds at the end of the period."""
    member_shifted: FloatArray
    """The load that each member moves."""


def find_baseline(blocks: Blocks) -> Baseline:
    """Buy all demand from the grid and sell all supply to it."""
    community = blocks.community
    by_interval, network = np.empty((2, len(community.times))), community.network
    on_lines = np.empty((len(community.times), len(network.lines) if network else 0))
    start = community.traits["battery_start_kwh"]
    interval_soc_kwh, final_soc_kwh = np.full(len(community.times), start.sum()), start.copy()

    def add_up(flows: Flows) -> tuple[FloatArray, FloatArray]:
        by_member, shifted = np.zeros((2, 2, len(community.names))), np.zeros(len(start))
        for side, (kwh, price) in enumerate(
            ((flows.demand, community.buy), (flows.supply, community.sell))
        ):
            prices = packed(for_each_member(price.during(flows.span), kwh.shape[1]))
            by_interval[side, flows.span] = _value(packed(kwh), prices, *by_member[side])
        if network:
            on_lines[flows.span] = network.by_line(network.exports(flows.supply, flows.demand))
        if flows.soc_kwh is not None:
            interval_soc_kwh[flows.span] = flows.soc_kwh.sum(axis=1)
            if flows.span.stop == len(interval_soc_kwh):
                final_soc_kwh[community.traits["battery_kwh"] > 0] = flows.soc_kwh[-1]
        if flows.shifted is not None:
            shifted[community.traits["shift_share"] > 0] = np.maximum(flows.shifted, 0).sum(axis=0)
        return by_member, shifted

    totals, member_shifted = np.zeros((2, 2, len(start))), np.zeros(len(start))
    # There is so little to do for each cell that larger blocks pay.
    for by_member, shifted in replace(blocks, size=4 * blocks.size).map(add_up):
        totals += by_member
        member_shifted += shifted
    (demand, cost), (supply, revenue) = totals
    return Baseline(
        bill=cost - revenue,
        member_demand=demand,
        member_supply=supply,
        interval_demand=by_interval[0],
        interval_supply=by_interval[1],
        line_flows=on_lines,
        interval_soc_kwh=interval_soc_kwh,
        final_soc_kwh=final_soc_kwh,
        member_shifted=member_shifted,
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
