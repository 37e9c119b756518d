"""From a horizon's linear program to a plan that meters and batteries can follow.

Under negative prices the program would charge and discharge at once, to burn energy. Under unequal
tariffs it would import and export at once, to resell. Both are ruled out where they turn up.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from commonwatt.dispatch.plans import Plan
from commonwatt.dispatch.program import HorizonProgram
from commonwatt.model.arrays import BoolArray, FloatArray
from commonwatt.model.linear import Arrays, Solution, Solver

_NOTHING_KWH = 1e-7
_PROVEN_WITHIN = 1e-3
"""In the program's units: a few nudges."""
_MOST_ROUNDINGS = 2

# The nudges make the solver's own perturbation needless, and taking it back doubles the work.
_warm_solver = partial(
    Solver, presolve="off", dual_simplex_cost_perturbation_multiplier=0.0, simplex_scale_strategy=4
)


@dataclass(eq=False)
class Planner:
    """Solves one horizon after another for the same members."""

    most_integers: int
    _solver: Solver = field(default_factory=_warm_solver)

    def extend(self, plan: Plan, problem: HorizonProgram) -> None:
        """Put the horizon's kept rows into the plan. If the solver fails, nothing moves in them."""
        horizon, members = problem.horizon, problem.members
        values, gap = self._solve(problem)
        rows = slice(horizon.span.start, horizon.span.start + horizon.kept)
        for whole, part in zip((plan.charge, plan.shifted), problem.read(values), strict=True):
            whole[rows, members] = part[: horizon.kept, members]
        plan.gaps[horizon.day] += gap * problem.unit if gap > _PROVEN_WITHIN else 0.0

    def _solve(self, problem: HorizonProgram) -> tuple[FloatArray, float]:
        arrays = problem.program.arrays()
        relaxed = self._solver.solve(arrays, self._start(problem))
        best = relaxed and self._rounded(problem, arrays, relaxed)
        if relaxed is None or best is None:
            return np.zeros(len(arrays.cost)), np.inf
        if best.bound - relaxed.bound <= _PROVEN_WITHIN or not self._add_integers(problem):
            return best.values, best.bound - relaxed.bound
        # Presolving pays here, and the kept model stays linear.
        if (exact := Solver().solve(problem.program.arrays())) is None:
            return best.values, best.bound - relaxed.bound
        closed = _closed(problem, exact.values, everywhere=True)
        polished = self._solver.solve(_without(arrays, closed))
        best = polished if polished and polished.bound < best.bound else best
        return best.values, best.bound - max(exact.bound, relaxed.bound)

    def _start(self, problem: HorizonProgram) -> BoolArray:
        """This horizon's first day was the last one's second."""
        program, days = problem.program, problem.horizon.day_of_row
        if (basis := self._solver.basis(program.width + program.height)) is None:
            return program.first_basis()
        return program.moved_on(basis, len(days), int((days == 0).sum()))

    def _rounded(self, problem: HorizonProgram, arrays: Arrays, found: Solution) -> Solution | None:
        """Close the weaker way wherever both are used, and solve again; in the end, everywhere."""
        for rounding in range(_MOST_ROUNDINGS):
            if not _closed(problem, found.values, everywhere=False).any():
                break
            is_last = rounding == _MOST_ROUNDINGS - 1
            arrays = _without(arrays, _closed(problem, found.values, everywhere=is_last))
            if (again := self._solver.solve(arrays)) is None:
                return None
            found = again
        return found

    def _add_integers(self, problem: HorizonProgram) -> bool:
        """Give each choice that prices could spoil a variable of 0 or 1, if they are few enough."""
        moves, program = problem.moves, problem.program
        choices = []
        for kwh, tempted in ((moves.battery, problem.may_burn), (moves.net, problem.may_resell)):
            up, down = (problem.total(np.abs(kwh), np.maximum(way, 0.0)) > 0 for way in (kwh, -kwh))
            choices.append((kwh, tempted & up & down))
        if not 0 < sum(int(is_open.sum()) for _, is_open in choices) <= self.most_integers:
            return False
        for kwh, is_open in choices:
            number = is_open.cumsum().reshape(is_open.shape)[moves.row, moves.member] - 1
            goes_up = program.variables(np.zeros(is_open.sum()), 1.0, whole=True)
            for sign, most in ((1.0, 0.0), (-1.0, 1.0)):
                at = np.flatnonzero((sign * kwh > 0) & is_open[moves.row, moves.member])
                rows = program.rows(-np.inf, np.full(len(goes_up), most))
                program.add(rows[number[at]], at, 1.0)
                program.add(rows, goes_up, -sign)
        return True


def _closed(problem: HorizonProgram, values: FloatArray, everywhere: bool) -> BoolArray:
    """Mark the moves that go against what a solution does on balance, in the kept rows.

    Unless `everywhere`, only where it goes both ways.
    """
    horizon, moves, total = problem.horizon, problem.moves, partial(problem.total, values)
    one_way = horizon.fleet.batteries.one_way
    taken, given = total(np.maximum(moves.battery, 0.0)), total(np.maximum(-moves.battery, 0.0))
    stored = taken * one_way - given / one_way
    net = horizon.net + np.maximum(stored / one_way, stored * one_way) + total(moves.shift)
    imported, exported = total(np.maximum(moves.net, 0.0)), total(np.maximum(-moves.net, 0.0))
    burns = (np.minimum(taken, given) > _NOTHING_KWH) & (one_way < 1)
    resells = np.minimum(imported, exported) > _NOTHING_KWH
    at, closed = (moves.row, moves.member), np.zeros(len(moves.row), dtype=bool)
    for kwh, balance, both_ways, tempted in (
        (moves.battery, stored, burns, problem.may_burn),
        (moves.net, net, resells, problem.may_resell),
    ):
        is_fixed = both_ways | tempted if everywhere else both_ways
        closed |= is_fixed[at] & np.where(balance[at] < 0, kwh > 0, kwh < 0)
    return closed & (moves.row < horizon.kept)


def _without(arrays: Arrays, closed: BoolArray) -> Arrays:
    upper = arrays.upper.copy()
    upper[: len(closed)][closed] = 0.0
    return arrays._replace(upper=upper)
