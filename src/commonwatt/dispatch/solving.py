"""From a horizon's linear program to a plan that meters and batteries can follow.

Under negative prices the program would charge and discharge at once, to burn energy. Under unequal
tariffs it would import and export at once, to resell. Both are ruled out where they turn up.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from commonwatt.dispatch.plans import Plan
from commonwatt.dispatch.program import HorizonProgram
from commonwatt.dispatch.rounding import goes_both_ways, one_way_only, taking_turns
from commonwatt.model.arrays import BoolArray, FloatArray
from commonwatt.model.linear import Arrays, Optimum, Solver

_PROVEN_WITHIN = 1e-3
"""In the program's units: a few nudges."""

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
        polished = self._solver.solve(one_way_only(problem, arrays, exact.values))
        best = polished if polished and polished.bound < best.bound else best
        return best.values, best.bound - max(exact.bound, relaxed.bound)

    def _start(self, problem: HorizonProgram) -> BoolArray:
        """This horizon's first day was the last one's second."""
        program, days = problem.program, problem.horizon.day_of_row
        if (basis := self._solver.basis(program.width + program.height)) is None:
            return program.first_basis()
        return program.moved_on(basis, len(days), int((days == 0).sum()))

    def _rounded(self, problem: HorizonProgram, arrays: Arrays, found: Optimum) -> Optimum | None:
        """Where both ways are used, steer them into taking turns, and then close the weaker."""
        if not goes_both_ways(problem, found.values):
            return found
        steered = self._solver.solve(taking_turns(problem, arrays, found.values))
        return steered and self._solver.solve(one_way_only(problem, arrays, steered.values))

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
