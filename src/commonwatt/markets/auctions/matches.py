"""Which order levels trade with which, and over which lines. Every way of matching uses this."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, FloatArray, IntArray
from commonwatt.core.kernels import kernel, packed
from commonwatt.markets.auctions.order_levels import OrderLevels, Positions


class Matches(NamedTuple):
    """An entry for each pair of levels that trades."""

    first: IntArray
    """For each matched interval its first entry, and then the number of entries."""
    buy: Positions
    sell: Positions
    kwh: FloatArray
    charge: FloatArray
    """Per kWh, for the lines between the two."""


def room_for(intervals: int, entries: int) -> Matches:
    buy, sell = np.empty((2, entries), np.int32)
    kwh, charge = np.empty(entries), np.zeros(entries)
    return Matches(np.zeros(intervals + 1, np.intp), buy, sell, kwh, charge)


def collect(levels: OrderLevels, match: Callable[[Matches], object]) -> Matches:
    """Run a kernel that records matches; again with more room, if it counted more than fit."""
    matches = room_for(len(levels.rows), len(levels.kwh))
    match(matches)
    if (count := matches.first[-1]) > len(matches.kwh):
        matches = room_for(len(levels.rows), count)
        match(matches)
    return Matches(matches.first, *(column[:count] for column in matches[1:]))  # type: ignore[arg-type]


@kernel
def is_negligible(left: float, whole: float) -> bool:
    """Tell whether what is left of a quantity is only rounding."""
    return left < ENERGY_TOLERANCE_KWH + 1e-14 * whole


@kernel
def first_ask(levels: OrderLevels, r: int) -> int:
    """Find where an interval's asks begin, among levels by price."""
    count = 0
    for level in range(levels.first[r], levels.first[r + 1]):
        count += levels.side[np.uintp(level)]
    return int(levels.first[r + 1] - count)


INWARD, OUTWARD = 0, 1


class Routes(NamedTuple):
    """Entry z of a zone's axis is the line between that zone and its parent, as in a Network."""

    parent: IntArray
    limit: FloatArray
    """The kWh that a line may carry either way. Infinite where trades are not blocked."""
    charges: FloatArray
    """Per kWh, by matched interval, direction and zone."""
    exports: FloatArray
    """By matched interval and zone, the net kWh that run inward. Matching writes them."""

    @classmethod
    def of(cls, intervals: int, parent: IntArray, limit: FloatArray | None = None) -> Self:
        """Start without charges."""
        zones = len(parent)
        limit = np.full(zones, np.inf) if limit is None else limit
        charges, exports = np.zeros((intervals, 2, zones)), np.zeros((intervals, zones))
        return cls(packed(parent), packed(limit), charges, exports)


@kernel
def route(
    parent: IntArray, charges: FloatArray, room: FloatArray, seller: int, buyer: int
) -> tuple[float, float]:
    """Give the sum of the charges and the least room. Both arrays are by direction and zone."""
    charge, min_room = 0.0, np.inf
    while seller != buyer:
        if seller > buyer:
            charge, min_room = charge + charges[INWARD, seller], min(min_room, room[INWARD, seller])
            seller = parent[seller]
        else:
            charge, min_room = charge + charges[OUTWARD, buyer], min(min_room, room[OUTWARD, buyer])
            buyer = parent[buyer]
    return charge, min_room


@kernel
def send(parent: IntArray, exports: FloatArray, seller: int, buyer: int, kwh: float) -> None:
    """Add a trade to the flow on its lines."""
    while seller != buyer:
        if seller > buyer:
            exports[seller] += kwh
            seller = parent[seller]
        else:
            exports[buyer] -= kwh
            buyer = parent[buyer]


@kernel
def find_room(limit: FloatArray, exports: FloatArray, room: FloatArray) -> None:
    """Fill in what each line can still carry in each direction; 0 if that is only rounding."""
    for zone in range(1, len(limit)):
        flow = abs(exports[zone])
        inward, outward = limit[zone] - exports[zone], limit[zone] + exports[zone]
        room[INWARD, zone] = 0.0 if is_negligible(inward, flow) else inward
        room[OUTWARD, zone] = 0.0 if is_negligible(outward, flow) else outward
