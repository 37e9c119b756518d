"""The shares under which the least content group is as content as can be, then the next, and so on.

Each stage is a linear program. It starts with a few groups, and takes in those that turn out to be
less content. The groups that bind are then held, until the shares are all determined.
"""

import numpy as np

from commonwatt.core.arrays import BoolArray, FloatArray
from commonwatt.core.errors import AuditError
from commonwatt.core.linear import Program, Solver
from commonwatt.markets.cooperative.coalitions import Coalitions, group_sums

_ROUNDING = 1e-10
"""As a fraction of the community's value."""


def find_nucleolus(groups: Coalitions) -> FloatArray:
    """Give the shares, in the order of the members' names."""
    gains, changes = groups.of_everyone
    if not (whole := gains.sum()) > 0:
        return np.zeros(groups.size)
    everyone, shares = (1 << groups.size) - 1, gains / whole
    values = {everyone ^ (1 << i): whole + changes[i] for i in range(groups.size)}
    held = np.ones((1, groups.size))
    solver = Solver(primal_feasibility_tolerance=_ROUNDING, dual_feasibility_tolerance=_ROUNDING)
    while (is_free := _undetermined(held)).any():
        while True:
            listed = [group for group in values if is_free[group]]
            inside = np.array([groups.inside(group) for group in listed])
            value = np.array([values[group] for group in listed]) / whole
            shares, excess, prices = _least_excess(solver, held, shares, inside, value)
            worst = groups.shortest(shares * whole, (excess + _ROUNDING) * whole, is_free)
            if not worst or worst in values:
                break
            values |= groups.known
        for binding in inside[prices > 1e-6 * prices.max()]:
            if np.linalg.matrix_rank(more := np.vstack([held, binding])) > len(held):
                held = more
    return np.asarray(shares * whole)


def _undetermined(held: FloatArray) -> BoolArray:
    """Mark the groups whose sum of shares does not follow from those of the held ones."""
    free = np.linalg.svd(held)[2][len(held) :]
    blends = np.random.default_rng(0).normal(size=(2, len(free))) @ free
    return np.asarray(np.maximum(*(np.abs(group_sums(blend)) for blend in blends)) > 1e-9)


def _least_excess(
    solver: Solver, held: FloatArray, before: FloatArray, inside: FloatArray, value: FloatArray
) -> tuple[FloatArray, float, FloatArray]:
    """Give the shares, the largest excess of a worth over them, and each group's dual value."""
    program = Program()
    shares = program.variables(np.zeros(len(before)), np.inf, -np.inf)
    excess = program.variables(1.0, np.inf, -np.inf)
    covered = program.rows(value, np.inf)
    program.add(covered[:, np.newaxis], shares, inside)
    program.add(covered, excess, 1.0)
    program.add(program.rows(held @ before, held @ before)[:, np.newaxis], shares, held)
    if (found := solver.solve(program.arrays())) is None:
        raise AuditError(
            "HiGHS stopped short on the nucleolus, so there is no result. Use shapley."
        )
    return found.values[shares], float(found.values[excess]), solver.row_prices()[covered]
