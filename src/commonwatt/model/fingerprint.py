"""One hash for a community's content. Stored settlements rely on its value."""

import hashlib
from typing import Any

import numpy as np

from commonwatt.model.community_data import CommunityData
from commonwatt.model.member_columns import DEFAULTS
from commonwatt.model.stored import row_blocks

FINGERPRINT_VERSION = 1
"""Raise it only if an unchanged community must get another hash, and keep the old way too."""

_FIRST_COLUMNS = (
    "buys_locally sells_locally joined left battery_kwh battery_kw battery_efficiency "
    "battery_start_kwh shift_share shift_kw shift_cost share participation zone flex_up_kw "
    "flex_down_kw flex_up_price flex_down_price partners preferences default_preference "
    "capacities_kw willingness_to_pay willingness_slope vat vat_on_sales"
)
"""These are always hashed, in this order. Any other column counts only once a member uses it."""


def fingerprint(community: CommunityData) -> str:
    """Hash everything that a bill depends on, also where it came from DataFrames."""
    members, first = community.members, _FIRST_COLUMNS.split()
    used = [
        name
        for name, column in members.drop(columns=first).items()
        if (column.notna() & (column != DEFAULTS.get(str(name)))).any()
    ]
    table = members[[*first, *sorted(used, key=str)]]
    digest = hashlib.sha256(table.to_csv(lineterminator="\n").encode())
    prices, sharing = (community.buy, community.sell, community.fee), community.sharing
    arrays: list[Any] = [
        community.times.to_numpy(dtype="datetime64[us]").astype(np.int64),
        community.demand,
        community.supply,
        community.shiftable,
        community.membership.excluded,
        *(part for price in prices for part in (price.table, price.column, price.plus)),
        sharing.shares,
        sharing.allocated,
        sharing.allocated_sales,
    ]
    for price in filter(None, community.own_limits):
        arrays += [price.table, price.column, price.plus]
    for pair, shares in (sharing.pair_shares or {}).items():
        arrays += [np.array(pair, np.int64), shares]
    if network := community.network:
        # Spelled out, so that renaming the class Line or a field of it changes no hash.
        lines = [
            f"Line(start={line.start!r}, end={line.end!r}, limit_kw={line.limit_kw!r})"
            for line in network.lines
        ]
        listed = f"{lines[0]}," if len(lines) == 1 else ", ".join(lines)
        digest.update(f"(({listed}), {network.zones!r})".encode())
    for array in arrays:
        digest.update(str(np.shape(array)).encode())
        for part in row_blocks(array) if len(np.shape(array)) == 2 else [array]:
            if part is not None:
                digest.update(np.ascontiguousarray(part).data)
    return digest.hexdigest()
