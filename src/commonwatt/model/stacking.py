"""Joins communities of a few members each into the readings of one that is too large for memory."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from commonwatt.core.arrays import IntArray
from commonwatt.model.community_data import CommunityData
from commonwatt.model.energy import Metered
from commonwatt.model.stored import StoredKwh

_MAX_IMPLAUSIBLE = 6
_MORE_IMPLAUSIBLE = "Yet more members have implausible readings."


def stacked(parts: Iterable[CommunityData], times: pd.DatetimeIndex) -> Metered:
    """Each part goes to disk before the next is made. All have the same intervals."""
    demand, supply = StoredKwh(len(times)), StoredKwh(len(times))
    names: list[str] = []
    warnings: list[str] = []
    shiftable, is_prosumer = [], []
    missing: dict[int, IntArray] = {}
    estimated: dict[int, IntArray] = {}
    for part in parts:
        demand.append(part.demand)
        supply.append(part.supply)
        shiftable.append(part.shiftable)
        is_prosumer.append(part.is_prosumer)
        for whole, own in ((missing, part.missing), (estimated, part.estimated)):
            whole.update({len(names) + member: found for member, found in own.items()})
        names += part.names
        warnings += part.warnings
        del part
    if len(warnings) > _MAX_IMPLAUSIBLE:
        warnings[_MAX_IMPLAUSIBLE:] = [_MORE_IMPLAUSIBLE]
    return Metered(
        outline=pd.DataFrame(np.broadcast_to(0.0, demand.shape), times, names, copy=False),
        demand=demand,
        supply=supply,
        shiftable=np.hstack(shiftable),
        is_prosumer=np.concatenate(is_prosumer),
        missing=missing,
        estimated=estimated,
        warnings=warnings,
    )
