"""What each group of a very small community would pay if it left, and ran its devices anew."""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from commonwatt.core.arrays import BoolArray, FloatArray
from commonwatt.dispatch.catalogue import Dispatch
from commonwatt.dispatch.fleet import Fleet
from commonwatt.markets.catalogue import choose
from commonwatt.markets.pricing.pool import POOL
from commonwatt.simulation.blocks import Blocks
from commonwatt.simulation.run import try_plan

_MAX_MEMBERS, _MAX_INTERVALS = 6, 200


class Leavers(NamedTuple):
    """An entry for each group of several members that has a device. The smallest come first."""

    inside: BoolArray
    """By group and member."""
    cost: FloatArray
    """The group's bills, discomfort and wear."""
    gap: FloatArray
    """How much less a better plan might cost."""


def dispatch_each_group(blocks: Blocks, dispatch: Dispatch) -> Leavers | None:
    """None if there are too many groups, or each would take too long."""
    community = blocks.community
    if len(community.names) > _MAX_MEMBERS or len(community.times) > _MAX_INTERVALS:
        return None
    groups = np.array(sorted(product((True, False), repeat=len(community.names)), key=sum))
    groups = groups[(groups.sum(axis=1) > 1) & (groups @ community.is_flexible)]
    cost, gap = np.zeros((2, len(groups)))
    for at, inside in enumerate(groups):
        trading = {way: community.traits[way] & inside for way in ("buys_locally", "sells_locally")}
        group = replace(community, members=community.members.assign(**trading))
        under_pool = partial(try_plan, replace(blocks, community=group), choose(POOL), None)
        own = Dispatch(dispatch.label, dispatch.name, dispatch.options, Fleet(group), under_pool)
        cleared = own.pooled()
        unbilled = cleared.plan.unbilled_cost @ inside[own.fleet.members]
        cost[at], gap[at] = cleared.bills @ inside + unbilled, cleared.plan.gaps.sum()
    return Leavers(groups, cost, gap)
