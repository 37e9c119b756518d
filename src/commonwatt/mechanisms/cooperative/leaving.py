"""The group that would gain most by leaving, to form a pool of its own."""

from typing import NamedTuple

import numpy as np

from commonwatt.mechanisms.cooperative.exact_shapley import MOST_EXACT
from commonwatt.mechanisms.cooperative.groups import Groups
from commonwatt.model.arrays import BoolArray, FloatArray
from commonwatt.model.linear import Program, Solver

_CELLS_TO_SEARCH = 30_000_000
_FEWEST_SURVEYS, _MOST_SURVEYS = 4, 60
_MOST_RESTARTS = 8
_MOST_INTEGERS = 40


class Leavers(NamedTuple):
    inside: BoolArray
    """By member. Nobody, if no group was found that would gain."""
    gain: float
    max_gain: float
    """What no group's gain exceeds."""


def find_leavers(groups: Groups, savings: FloatArray, nothing: float) -> Leavers:
    """Hold each group's worth against its members' savings. A gain under `nothing` is rounding."""
    # Of two groups that gain the same, this picks the smaller, and then the first by name.
    tie_break = 1e-3 * nothing * (1 + np.arange(groups.size) / groups.size) / groups.size
    shares = savings[groups.by_name] + tie_break
    if groups.size <= MOST_EXACT:
        inside, most = groups.inside(groups.shortest(shares, nothing)), -np.inf
        gain = float((groups.survey(inside, with_changes=False)[0] - shares) @ inside)
    else:
        search = _Search(groups, shares, nothing)
        inside, gain, most = search.run()
    gain = gain + float(tie_break @ inside) if inside.any() else 0.0
    most = gain if most <= gain + 2 * nothing else most
    return Leavers(groups.in_given_order(inside) > 0, gain, most)


class _Search:
    """Climbs by letting members join and leave. The prices of each step bound all groups."""

    def __init__(self, groups: Groups, shares: FloatArray, nothing: float) -> None:
        self._groups, self._shares, self._nothing = groups, shares, nothing
        affordable = _CELLS_TO_SEARCH // max(groups.cells, 1)
        self._surveys_left = min(max(affordable, _FEWEST_SURVEYS), _MOST_SURVEYS)
        self._bounds: list[FloatArray] = []
        self._best, self._gain, self._most = np.zeros(groups.size), nothing, np.inf

    def run(self) -> tuple[FloatArray, float, float]:
        """Give the best group found, its gain, and the bound."""
        inside = np.ones(self._groups.size)
        for _ in range(_MOST_RESTARTS):
            self._climb(inside)
            if self._is_proven:
                break
            inside = self._most_promising()
            if self._is_proven or not self._surveys_left:
                break
        return self._best, self._gain, self._most

    @property
    def _is_proven(self) -> bool:
        return self._most <= self._gain + self._nothing

    def _climb(self, inside: FloatArray) -> None:
        """Move the most promising members at once, and fewer after a step that did not pay."""
        gain, rises = self._look_at(inside)
        stride = max(1, int((rises > 0).sum()) // 2)
        while stride and self._surveys_left and not self._is_proven:
            if not (stride := min(stride, int((rises > self._nothing).sum()))):
                return
            moved, trial = np.argsort(-rises, kind="stable")[:stride], inside.copy()
            trial[moved] = 1 - trial[moved]
            if (found := self._look_at(trial))[0] > gain:
                inside, (gain, rises) = trial, found
            else:
                stride //= 2

    def _look_at(self, inside: FloatArray) -> tuple[float, FloatArray]:
        """Give a group's gain, and how that would rise if each member alone joined or left."""
        gains, changes = self._groups.of_everyone if inside.all() else self._groups.survey(inside)
        self._surveys_left -= 1
        self._bounds.append(bound := gains - self._shares)
        self._most = min(self._most, float(np.maximum(bound, 0.0).sum()))
        if (gain := float(bound @ inside)) > self._gain:
            self._best, self._gain = inside, gain
        return gain, changes - (1 - 2 * inside) * self._shares

    def _most_promising(self) -> FloatArray:
        """Find the group that the bounds so far allow most. Of many members, parts may join."""
        size, bounds = self._groups.size, np.array(self._bounds)
        program, unit = Program(), np.abs(bounds).max()
        inside = program.variables(np.zeros(size), 1.0, whole=size <= _MOST_INTEGERS)
        rows = program.rows(np.zeros(len(bounds)), np.inf)
        program.add(rows[:, np.newaxis], inside, bounds / unit)
        program.add(rows, program.variables(-1.0, np.inf), -1.0)
        if (found := Solver().solve(program.arrays())) is None:
            self._surveys_left = 0
            return self._best
        self._most = min(self._most, -found.bound * unit)
        return found.values[inside].round()
