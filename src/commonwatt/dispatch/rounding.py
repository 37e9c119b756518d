"""Changes to a horizon's program that keep each battery and each meter to one way at a time.

They concern only the kept rows, as the others will be planned again.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from commonwatt.dispatch.horizons import NUDGE
from commonwatt.dispatch.program import HorizonProgram
from commonwatt.model.arrays import BoolArray, FloatArray
from commonwatt.model.linear import Arrays

_NOTHING_KWH = 1e-7
_OUT_OF_TURN = 0.02
"""The fine for a kWh that goes the other way, as a fraction of the highest price. Unlike a ban,
it always leaves a solution, and it yields where the turn would be dear."""


class _Choice(NamedTuple):
    """Between charging and discharging, or between importing and exporting."""

    kwh: FloatArray
    """By move. The rest is by interval and member of the fleet."""
    balance: FloatArray
    both_ways: BoolArray
    tempted: BoolArray


def goes_both_ways(problem: HorizonProgram, values: FloatArray) -> bool:
    return any(each.both_ways[: problem.horizon.kept].any() for each in _choices(problem, values))


def taking_turns(problem: HorizonProgram, arrays: Arrays, values: FloatArray) -> Arrays:
    """Steer what goes down for a third of each interval into going down in every third."""
    horizon, moves, cost = problem.horizon, problem.moves, arrays.cost.copy()
    at = moves.row, moves.member
    fine = _OUT_OF_TURN * horizon.nudge[moves.member] / NUDGE / problem.unit
    for kwh, _, both_ways, _ in _choices(problem, values):
        is_torn = both_ways & (problem.may_burn | problem.may_resell)
        is_torn[horizon.kept :] = False
        up, down = (problem.total(values, (way > 0).astype(float)) for way in (kwh, -kwh))
        owed = (is_torn * down / np.maximum(up + down, 1e-300)).cumsum(axis=0)
        goes_down = np.diff(np.floor(owed + 0.5), axis=0, prepend=0.0) > 0
        cost[: len(kwh)] += is_torn[at] * fine * np.maximum(np.where(goes_down[at], kwh, -kwh), 0.0)
    return arrays._replace(cost=cost)


def one_way_only(problem: HorizonProgram, arrays: Arrays, values: FloatArray) -> Arrays:
    """Close the moves that go against what a solution does on balance, wherever they tempt."""
    moves, upper = problem.moves, arrays.upper.copy()
    at, is_kept = (moves.row, moves.member), moves.row < problem.horizon.kept
    for kwh, balance, both_ways, tempted in _choices(problem, values):
        is_against = np.where(balance[at] < 0, kwh > 0, kwh < 0)
        upper[: len(kwh)][is_kept & (both_ways | tempted)[at] & is_against] = 0.0
    return arrays._replace(upper=upper)


def _choices(problem: HorizonProgram, values: FloatArray) -> tuple[_Choice, _Choice]:
    horizon, moves, total = problem.horizon, problem.moves, partial(problem.total, values)
    one_way = horizon.fleet.batteries.one_way
    taken, given = total(np.maximum(moves.battery, 0.0)), total(np.maximum(-moves.battery, 0.0))
    stored = taken * one_way - given / one_way
    net = horizon.net + np.maximum(stored / one_way, stored * one_way) + total(moves.shift)
    imported, exported = total(np.maximum(moves.net, 0.0)), total(np.maximum(-moves.net, 0.0))
    burns = (np.minimum(taken, given) > _NOTHING_KWH) & (one_way < 1)
    resells = np.minimum(imported, exported) > _NOTHING_KWH
    return (
        _Choice(moves.battery, stored, burns, problem.may_burn),
        _Choice(moves.net, net, resells, problem.may_resell),
    )
