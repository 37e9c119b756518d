"""The lines between a seller's and a buyer's zone: what they charge, and what they still carry."""

from typing import NamedTuple, Self

import numpy as np

from commonwatt.mechanisms.matching.matches import is_dust
from commonwatt.model.arrays import FloatArray, IntArray
from commonwatt.model.kernels import kernel, packed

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
    charge, least = 0.0, np.inf
    while seller != buyer:
        if seller > buyer:
            charge, least = charge + charges[INWARD, seller], min(least, room[INWARD, seller])
            seller = parent[seller]
        else:
            charge, least = charge + charges[OUTWARD, buyer], min(least, room[OUTWARD, buyer])
            buyer = parent[buyer]
    return charge, least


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
        room[INWARD, zone] = 0.0 if is_dust(inward, flow) else inward
        room[OUTWARD, zone] = 0.0 if is_dust(outward, flow) else outward
