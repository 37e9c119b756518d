"""Finds the traded kWh that do not pass between neighbours, or that do so twice."""

import numpy as np

from commonwatt.core.arrays import FloatArray, IntArray
from commonwatt.core.kernels import kernel, packed
from commonwatt.dispatch.schedule import Flows
from commonwatt.model.allocation import Allocation
from commonwatt.model.community_data import CommunityData


def self_matched_kwh(traded: Allocation, volume: FloatArray) -> float:
    """Add up what members both buy and sell in one interval. `volume` is each interval's."""
    return _least_of_both(packed(traded.bought), packed(traded.sold), packed(volume))


def battery_trades(community: CommunityData, flows: Flows, traded: Allocation) -> FloatArray:
    """Give two rows by member: the kWh bought for its battery, and those sold from it."""
    counts = np.zeros((2, len(community.names)))
    owners = np.flatnonzero(community.traits["battery_kwh"])
    if flows.soc_kwh is not None and len(owners):
        demand, supply = community.demand[flows.span], community.supply[flows.span]
        if flows.shifted is not None and flows.shifted.size:
            both, net = np.minimum(demand, supply), demand - supply
            net[:, community.traits["shift_share"] > 0] += flows.shifted
            demand, supply = both + np.maximum(net, 0.0), both + np.maximum(-net, 0.0)
        _add_beyond(packed(traded.bought), packed(demand), owners, counts[0])
        _add_beyond(packed(traded.sold), packed(supply), owners, counts[1])
    return counts


@kernel
def _least_of_both(bought: FloatArray, sold: FloatArray, volume: FloatArray) -> float:
    total = 0.0
    for t in range(len(bought)):
        both = 0  # a count vectorises, and is nearly always zero
        for i in range(bought.shape[1] if volume[t] > 0 else 0):
            both += (bought[t, i] > 0) & (sold[t, i] > 0)
        for i in range(bought.shape[1] if both else 0):
            total += min(bought[t, i], sold[t, i])
    return total


@kernel
def _add_beyond(traded: FloatArray, own: FloatArray, owners: IntArray, total: FloatArray) -> None:
    """Add up what each owner trades beyond its home's own demand or supply."""
    for t in range(len(traded)):
        for owner in owners:
            i = np.uintp(owner)
            total[i] += max(traded[t, i] - own[t, i], 0.0)
