"""Batteries that follow a rule, and need no forecast."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from commonwatt.core.arrays import FloatArray, IntArray
from commonwatt.core.kernels import bare_kernel, kernel, packed, row
from commonwatt.dispatch.fleet import Batteries
from commonwatt.dispatch.schedule import Flows, Rule, taking_part
from commonwatt.model.community_data import CommunityData


def _self_consumption(community: CommunityData, spans: Iterable[slice]) -> Iterator[Flows]:
    """Charge from the home's surplus and discharge into its deficit, as far as each allows."""
    batteries = Batteries.of(community)
    soc_kwh = batteries.start.copy()
    for span in spans:
        demand, supply = community.demand[span].copy(), community.supply[span].copy()
        soc_history = np.empty((len(demand), len(soc_kwh)))
        _serve_homes(
            demand, supply, *batteries[:4], 1 / batteries.one_way_efficiency, soc_kwh, soc_history
        )
        yield Flows(span, demand, supply, soc_kwh=soc_history)


@bare_kernel
def _serve_homes(
    demand: FloatArray,
    supply: FloatArray,
    owners: IntArray,
    capacity: FloatArray,
    step_kwh: FloatArray,
    one_way_efficiency: FloatArray,
    inverse: FloatArray,
    soc_kwh: FloatArray,
    soc_history: FloatArray,
) -> None:
    """Change `demand`, `supply` and `soc_kwh` in place, and fill `soc_history`."""
    for t in range(len(demand)):
        for k in range(len(owners)):
            i, held = np.uintp(owners[k]), soc_kwh[k]
            surplus = supply[t, i] - demand[t, i]
            taken = min(max(surplus, 0.0), step_kwh[k], (capacity[k] - held) * inverse[k])
            given = min(max(-surplus, 0.0), step_kwh[k], held * one_way_efficiency[k])
            supply[t, i] -= taken
            demand[t, i] -= given
            held += taken * one_way_efficiency[k] - given * inverse[k]
            soc_history[t, k] = soc_kwh[k] = min(max(held, 0.0), capacity[k])


def _serve_all(community: CommunityData, spans: Iterable[slice]) -> Iterator[Flows]:
    """Charge from the community's surplus and discharge into its deficit, as far as each allows.

    The batteries share that in proportion to what each could take or give. One whose owner does
    not fully take part in the market serves its own home.
    """
    batteries = Batteries.of(community)
    soc_kwh = batteries.start.copy()
    for span in spans:
        demand, supply = community.demand[span].copy(), community.supply[span].copy()
        buys, sells = map(packed, taking_part(community, community.membership.during(span)))
        soc_history = np.empty((len(demand), len(soc_kwh)))
        _serve_community(demand, supply, buys, sells, *batteries[:4], soc_kwh, soc_history)
        yield Flows(span, demand, supply, soc_kwh=soc_history)


@kernel
def _serve_community(
    demand: FloatArray,
    supply: FloatArray,
    buys: FloatArray,
    sells: FloatArray,
    owners: IntArray,
    capacity: FloatArray,
    step_kwh: FloatArray,
    one_way_efficiency: FloatArray,
    soc_kwh: FloatArray,
    soc_history: FloatArray,
) -> None:
    """Change `demand`, `supply` and `soc_kwh` in place, and fill `soc_history`."""
    inverse, is_apart = 1 / one_way_efficiency, np.empty(len(owners), np.bool_)
    room, available, intake = np.empty(len(owners)), np.empty(len(owners)), np.empty(len(owners))
    any_apart = False
    for t in range(len(demand)):
        at = min(t, len(buys) - 1)
        if at == t:  # `buys` has one row only, unless someone joins or leaves
            for k, i in enumerate(owners):
                is_apart[k] = buys[t, i] < 1 or sells[t, i] < 1
            any_apart = bool(is_apart.any())
        surplus = all_room = all_available = 0.0
        for i in range(demand.shape[1]):
            surplus += supply[t, i] * sells[at, i] - demand[t, i] * buys[at, i]
        for k in range(len(owners)):
            room[k] = min(step_kwh[k], (capacity[k] - soc_kwh[k]) * inverse[k])
            available[k] = min(step_kwh[k], soc_kwh[k] * one_way_efficiency[k])
            intake[k] = 0.0
        for k in range(len(owners) if any_apart else 0):
            if is_apart[k]:
                i = owners[k]
                intake[k] = min(max(supply[t, i] - demand[t, i], -available[k]), room[k])
                surplus -= intake[k] * (sells[at, i] if intake[k] > 0 else buys[at, i])
                room[k] = available[k] = 0.0
        for k in range(len(owners)):
            all_room, all_available = all_room + room[k], all_available + available[k]
        filled = min(surplus / all_room, 1.0) if surplus > 0 and all_room > 0 else 0.0
        drawn = min(-surplus / all_available, 1.0) if surplus < 0 and all_available > 0 else 0.0
        for k in range(len(owners)):
            intake[k] += filled * room[k] - drawn * available[k]
            change = max(intake[k], 0.0) * one_way_efficiency[k] + min(intake[k], 0.0) * inverse[k]
            soc_history[t, k] = soc_kwh[k] = min(max(soc_kwh[k] + change, 0.0), capacity[k])
        for k in range(len(owners) if filled or drawn or any_apart else 0):
            owner = np.uintp(owners[k])
            both = min(demand[t, owner], supply[t, owner])
            net = demand[t, owner] - supply[t, owner] + intake[k]
            demand[t, owner], supply[t, owner] = both + max(net, 0.0), both + max(-net, 0.0)


def _offer_charge(community: CommunityData, spans: Iterable[slice]) -> Iterator[Flows]:
    """Offer generation plus charge less load, and ration the offers pro rata to the demand.

    Erdayandi and Mustafa (2024), section 5.5.2. Only the rationed offers go on the market.
    """
    batteries = Batteries.of(community)
    soc_kwh = batteries.start.copy()
    for span in spans:
        demand, supply = community.demand[span].copy(), community.supply[span].copy()
        buys, sells = map(packed, taking_part(community, community.membership.during(span)))
        soc_history = np.empty((len(demand), len(soc_kwh)))
        offered = _offer(demand, supply, buys, sells, *batteries[:4], soc_kwh, soc_history)
        yield Flows(span, demand, supply, offered, soc_history)


@kernel
def _offer(
    demand: FloatArray,
    supply: FloatArray,
    buys: FloatArray,
    sells: FloatArray,
    owners: IntArray,
    capacity: FloatArray,
    step_kwh: FloatArray,
    one_way_efficiency: FloatArray,
    soc_kwh: FloatArray,
    soc_history: FloatArray,
) -> FloatArray:
    """Change `demand`, `supply` and `soc_kwh` in place, fill `soc_history`, and give the offers."""
    offered, to_home = np.empty(supply.shape), np.empty(len(owners))
    for t in range(len(demand)):
        buying, selling = row(buys, t), row(sells, t)
        for i in range(supply.shape[1]):
            offered[t, i] = supply[t, i] * selling[i]
        for k, i in enumerate(owners):
            available = min(step_kwh[k], soc_kwh[k] * one_way_efficiency[k])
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
            taken = min(spare, step_kwh[k], (capacity[k] - soc_kwh[k]) / one_way_efficiency[k])
            supply[t, i] = max(supply[t, i] - taken, offered[t, i])
            change = taken * one_way_efficiency[k] - given / one_way_efficiency[k]
            soc_history[t, k] = soc_kwh[k] = min(max(soc_kwh[k] + change, 0.0), capacity[k])
    return offered


def _curtailing(
    rule: Rule, for_neighbours: bool, community: CommunityData, spans: Iterable[slice]
) -> Iterator[Flows]:
    """Switch off the surplus that is left for the grid where the feed-in price is negative."""
    who = np.flatnonzero(community.traits["may_curtail"])
    for flows in rule(community, spans):
        if not len(who):
            yield flows
            continue
        span, supply = flows.span, flows.supply
        kept = flows.demand if flows.offered is None else np.maximum(flows.demand, flows.offered)
        left = np.minimum(supply - kept, community.supply[span] - community.demand[span])
        curtailed = (np.maximum(left, 0.0) * (community.sell.during(span) < 0))[:, who]
        if for_neighbours:
            buys, sells = taking_part(community, community.membership.during(span))
            unneeded = (supply * sells - flows.demand * buys).sum(axis=1, keepdims=True)
            on_market = (curtailed * sells[:, who]).sum(axis=1, keepdims=True)
            part = np.clip(unneeded, 0.0, on_market) / np.maximum(on_market, 1e-300)
            curtailed *= np.where(sells[:, who] > 0, part, 1.0)
        supply[:, who] -= curtailed
        yield replace(flows, curtailed=curtailed)


RULES: dict[str, Rule] = {
    "self": partial(_curtailing, _self_consumption, False),
    "community": partial(_curtailing, _serve_all, True),
    "offer": partial(_curtailing, _offer_charge, False),
}
