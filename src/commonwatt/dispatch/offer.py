"""A prosumer offers its battery's whole charge, and stores what is not sold."""

from collections.abc import Iterable, Iterator

import numpy as np

from commonwatt.dispatch.devices import Batteries
from commonwatt.dispatch.flows import Flows, taking_part
from commonwatt.model.arrays import FloatArray, IntArray
from commonwatt.model.community import Community
from commonwatt.model.kernels import kernel, packed, row


def offer_charge(community: Community, spans: Iterable[slice]) -> Iterator[Flows]:
    """Offer generation plus charge less load, and ration the offers pro rata to the demand.

    Erdayandi and Mustafa (2024), section 5.5.2. Only the rationed offers go on the market.
    """
    batteries = Batteries.of(community)
    charge = batteries.start.copy()
    for span in spans:
        demand, supply = community.demand[span].copy(), community.supply[span].copy()
        buys, sells = map(packed, taking_part(community, community._membership.during(span)))
        charges = np.empty((len(demand), len(charge)))
        offered = _offer(demand, supply, buys, sells, *batteries[:4], charge, charges)
        yield Flows(span, demand, supply, offered, charges)


@kernel
def _offer(
    demand: FloatArray,
    supply: FloatArray,
    buys: FloatArray,
    sells: FloatArray,
    owners: IntArray,
    capacity: FloatArray,
    step_kwh: FloatArray,
    one_way: FloatArray,
    charge: FloatArray,
    charges: FloatArray,
) -> FloatArray:
    """Change `demand`, `supply` and `charge` in place, fill `charges`, and give the offers."""
    offered, to_home = np.empty(supply.shape), np.empty(len(owners))
    for t in range(len(demand)):
        buying, selling = row(buys, t), row(sells, t)
        for i in range(supply.shape[1]):
            offered[t, i] = supply[t, i] * selling[i]
        for k, i in enumerate(owners):
            available = min(step_kwh[k], charge[k] * one_way[k])
            to_home[k] = min(max(demand[t, i] - supply[t, i], 0.0), available)
            demand[t, i] -= to_home[k]
            offered[t, i] += (available - to_home[k]) * selling[i]

        wanted = on_offer = 0.0
        for i in range(supply.shape[1]):
            wanted += demand[t, i] * buying[i]
            on_offer += offered[t, i]
        if on_offer > wanted:
            for i in range(supply.shape[1]):
                offered[t, i] *= wanted / on_offer

        for k, i in enumerate(owners):
            given = to_home[k] + max(offered[t, i] - supply[t, i], 0.0)
            spare = max(supply[t, i] - max(offered[t, i], demand[t, i]), 0.0)
            taken = min(spare, step_kwh[k], (capacity[k] - charge[k]) / one_way[k])
            supply[t, i] = max(supply[t, i] - taken, offered[t, i])
            change = taken * one_way[k] - given / one_way[k]
            charges[t, k] = charge[k] = min(max(charge[k] + change, 0.0), capacity[k])
    return offered
