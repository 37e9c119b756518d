"""What a flexible member can do in one interval, as the corners between which it chooses.

A program has a variable for each corner, and mixes them. Corners lie wherever a cost has a kink:
at each limit, at rest, and where the meter stands still. That is the tightest linear model of a
meter that cannot import and export at once, and of a battery that cannot charge and discharge.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from commonwatt.dispatch.horizons import Horizon
from commonwatt.model.arrays import BoolArray, FloatArray, IntArray

_Corner = tuple[FloatArray, FloatArray, bool]
"""What the battery takes, the load that is moved in, and whether the meter's net is traded."""


class Moves(NamedTuple):
    """An entry a corner, in the order of the intervals."""

    row: IntArray
    member: IntArray
    """Its place in the fleet."""
    battery: FloatArray
    """The kWh that it takes, or as minus gives."""
    shift: FloatArray
    net: FloatArray
    """What the meter then shows. Zero where meters are not told apart."""
    is_local: BoolArray

    @classmethod
    def at_meters(cls, horizon: Horizon, members: IntArray, has_market: bool) -> Self:
        """Give the corners of each meter, whose weights add up to 1."""
        parts = []
        for group, batteries, shifts in _groups(horizon, members):
            net, routes = horizon.net[:, group], (False, True)[: 1 + has_market]
            corners: list[_Corner] = list(product(batteries, shifts, routes))
            if len(batteries) > 1:
                corners += [(_within(-net - each, batteries), each, False) for each in shifts]
            if len(shifts) > 1:
                corners += [(each, _within(-net - each, shifts), False) for each in batteries]
            parts += [_entries(group, *corner, net + corner[0] + corner[1]) for corner in corners]
        moves = cls._of(parts)
        moves.net[np.abs(moves.net) < 1e-12] = 0.0
        return moves

    @classmethod
    def behind_one_meter(cls, horizon: Horizon, members: IntArray) -> Self:
        """Give each device's two limits, each with a weight from 0 to 1."""
        parts = []
        for group, batteries, shifts in _groups(horizon, members):
            rest = batteries[0]
            corners = [(each, rest) for each in batteries[1:]]
            corners += [(rest, each) for each in shifts[1:]]
            parts += [_entries(group, *corner, False, rest) for corner in corners]
        return cls._of(parts)

    @classmethod
    def _of(cls, parts: list[list[NDArray[Any]]]) -> Self:
        return cls(*(np.hstack(each).ravel() for each in zip(*parts, strict=True)))


def _groups(
    horizon: Horizon, members: IntArray
) -> Iterator[tuple[IntArray, list[FloatArray], list[FloatArray]]]:
    """Group members by their devices, and give each device's rest, lowest and highest."""
    fleet, batteries = horizon.fleet, horizon.fleet.batteries
    stores, shifts = np.isin(members, fleet.storers), np.isin(members, fleet.shifters)
    for has_battery, has_shift in ((True, False), (False, True), (True, True)):
        if not len(group := members[(stores == has_battery) & (shifts == has_shift)]):
            continue
        rest = np.zeros((len(horizon.net), len(group)))
        battery, shift = [rest], [rest]
        if has_battery:
            capacity, step, one_way = (each[group] for each in batteries[1:4])
            battery.append(rest - np.minimum(step, capacity * one_way))
            battery.append(rest + np.minimum(step, capacity / one_way))
        if has_shift:
            down, up = horizon.shift_range
            shift += [-down[:, group], up[:, group]]
        yield group, battery, shift


def _within(kwh: FloatArray, limits: list[FloatArray]) -> FloatArray:
    return np.clip(kwh, limits[1], limits[2])


def _entries(
    group: IntArray, battery: FloatArray, shift: FloatArray, is_local: bool, net: FloatArray
) -> list[NDArray[Any]]:
    row = np.arange(len(net))[:, np.newaxis]
    return list(np.broadcast_arrays(row, group, battery, shift, net, is_local))
