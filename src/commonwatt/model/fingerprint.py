"""One hash for a community's content."""

import hashlib
from typing import Any

import numpy as np

from commonwatt.model.community import Community
from commonwatt.model.stored import row_blocks


def fingerprint(community: Community) -> str:
    """Hash everything that a bill depends on, also where it came from DataFrames."""
    digest = hashlib.sha256(community.members.to_csv(lineterminator="\n").encode())
    prices = (community._buy, community._sell, community._fee)
    arrays: list[Any] = [
        community.times.to_numpy(dtype="datetime64[us]").astype(np.int64),
        community.demand,
        community.supply,
        community._shiftable,
        community._membership.excluded,
        *(part for price in prices for part in (price.table, price.column, price.plus)),
        *vars(community._sharing).values(),
    ]
    for price in filter(None, community._own_limits):
        arrays += [price.table, price.column, price.plus]
    if community._network:
        digest.update(repr((community._network.lines, community._network.zones)).encode())
    for array in arrays:
        digest.update(str(np.shape(array)).encode())
        for part in row_blocks(array) if len(np.shape(array)) == 2 else [array]:
            if part is not None:
                digest.update(np.ascontiguousarray(part).data)
    return digest.hexdigest()
