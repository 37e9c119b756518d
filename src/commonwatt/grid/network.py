"""Zones, and the lines that join them as a tree."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from commonwatt.core.arrays import FloatArray, IntArray
from commonwatt.core.kernels import kernel, packed

ROUNDING_KWH = 1e-6
LINES_HINT = "Add [network] to community.toml, or `lines` and `zones` in Python."


class Line(NamedTuple):
    """A flow is positive from `start` to `end`."""

    start: str
    end: str
    limit_kw: float

    @property
    def name(self) -> str:
        return f"{self.start} to {self.end}"


@dataclass(frozen=True, eq=False)
class Network:
    """Zones are numbered outward from the public grid, so each comes after its parent.

    Arrays by zone also describe lines: entry z is the line from zone z to its parent.
    """

    zones: tuple[str, ...]
    parent: IntArray
    """The first zone is its own."""
    zone_of: IntArray
    """By member."""
    lines: tuple[Line, ...]
    """As they were given."""
    notes: tuple[str, ...] = ()

    @cached_property
    def _outer_zones(self) -> IntArray:
        number = {zone: at for at, zone in enumerate(self.zones)}
        return np.array([max(number[line.start], number[line.end]) for line in self.lines])

    def line_limits(self, hours: float) -> FloatArray:
        """Give the kWh that each line may carry in an interval."""
        return np.array([line.limit_kw * hours for line in self.lines])

    def zone_limits(self, hours: float) -> FloatArray:
        """The same by zone. The connection to the public grid has no limit."""
        limits = np.full(len(self.zones), np.inf)
        limits[self._outer_zones] = self.line_limits(hours)
        return limits

    def exports(self, fed_in: FloatArray, drawn: FloatArray) -> FloatArray:
        """Give by interval and zone the kWh that leave it and the zones behind it."""
        return _exports(packed(fed_in), packed(drawn), packed(self.zone_of), packed(self.parent))

    def by_line(self, exports: FloatArray) -> FloatArray:
        """Turn a column a zone into a column a line, in the direction in which it was given."""
        outer = self._outer_zones
        inward = [
            self.zones[zone] == line.start for zone, line in zip(outer, self.lines, strict=True)
        ]
        return exports[:, outer] * np.where(inward, 1.0, -1.0) + 0.0


def excess(flow: FloatArray, limit: FloatArray, rounding_kwh: float = ROUNDING_KWH) -> FloatArray:
    """Give by how much a flow in either direction is over its limit, beyond rounding."""
    over = np.abs(flow) - limit
    return np.where(over > rounding_kwh * (1 + limit / 1000), over, 0.0)


@kernel
def _exports(
    fed_in: FloatArray, drawn: FloatArray, zone_of: IntArray, parent: IntArray
) -> FloatArray:
    exports = np.zeros((len(fed_in), len(parent)))
    for t in range(len(fed_in)):
        for i in range(len(zone_of)):
            exports[t, np.uintp(zone_of[i])] += fed_in[t, i] - drawn[t, i]
        for zone in range(len(parent) - 1, 0, -1):
            exports[t, parent[zone]] += exports[t, zone]
    return exports
