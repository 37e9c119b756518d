"""The least cost of each member by itself and that of the community, a horizon at a time."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from commonwatt.core.arrays import BoolArray, FloatArray, IntArray
from commonwatt.core.errors import InputError, counted
from commonwatt.core.linear import Arrays, Optimum, Solver
from commonwatt.dispatch.fleet import Fleet
from commonwatt.dispatch.horizons import Horizon, Orders, PlanningOptions, Prices, roll
from commonwatt.dispatch.plans import Plan
from commonwatt.dispatch.program import HorizonProgram, Surcharge
from commonwatt.dispatch.schedule import Tick
from commonwatt.dispatch.thresholds import TIE_BREAK, plan_batteries

_PROVEN_WITHIN = 1e-3
"""In the program's units: a few tie-break costs."""

# Tie-break costs make the solver's own perturbation needless. Taking it back doubles the work.
_warm_solver = partial(
    Solver, presolve="off", dual_simplex_cost_perturbation_multiplier=0.0, simplex_scale_strategy=4
)


@dataclass(eq=False)
class Planner:
    """Solves one horizon after another for the same members.

    Under negative prices the program would charge and discharge at once, to burn energy. Under
    unequal tariffs it would import and export at once, to resell. Both are ruled out where they
    turn up in the kept rows; the others will be planned again.
    """

    integer_limit: int
    _solver: Solver = field(default_factory=_warm_solver)

    def extend(self, plan: Plan, problem: HorizonProgram) -> None:
        """Put the horizon's kept rows into the plan. If the solver fails, nothing moves in them."""
        horizon, members = problem.horizon, problem.members
        values, gap = self._solve(problem)
        rows = slice(horizon.span.start, horizon.span.start + horizon.kept)
        arrays = plan.soc_kwh, plan.shifted, plan.curtailed
        for whole, part in zip(arrays, problem.read(values), strict=True):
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
        polished = self._solver.solve(one_direction_only(problem, arrays, exact.values))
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
        return steered and self._solver.solve(one_direction_only(problem, arrays, steered.values))

    def _add_integers(self, problem: HorizonProgram) -> bool:
        """Give each choice that prices could spoil a variable of 0 or 1, if they are few enough."""
        points, program = problem.points, problem.program
        choices = []
        for kwh, at_risk in ((points.battery, problem.may_cycle), (points.net, problem.may_resell)):
            up, down = (problem.total(np.abs(kwh), np.maximum(way, 0.0)) > 0 for way in (kwh, -kwh))
            choices.append((kwh, at_risk & up & down))
        if not 0 < sum(int(is_open.sum()) for _, is_open in choices) <= self.integer_limit:
            return False
        for kwh, is_open in choices:
            number = is_open.cumsum().reshape(is_open.shape)[points.row, points.member] - 1
            goes_up = program.variables(np.zeros(is_open.sum()), 1.0, whole=True)
            for sign, bound in ((1.0, 0.0), (-1.0, 1.0)):
                at = np.flatnonzero((sign * kwh > 0) & is_open[points.row, points.member])
                rows = program.rows(-np.inf, np.full(len(goes_up), bound))
                program.add(rows[number[at]], at, 1.0)
                program.add(rows, goes_up, -sign)
        return True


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
    at_risk: BoolArray


def goes_both_ways(problem: HorizonProgram, values: FloatArray) -> bool:
    return any(each.both_ways[: problem.horizon.kept].any() for each in _choices(problem, values))


def taking_turns(problem: HorizonProgram, arrays: Arrays, values: FloatArray) -> Arrays:
    """Steer what goes down for a third of each interval into going down in every third."""
    horizon, points, cost = problem.horizon, problem.points, arrays.cost.copy()
    at = points.row, points.member
    fine = _OUT_OF_TURN * horizon.tie_break_cost[points.member] / TIE_BREAK / problem.unit
    for kwh, _, both_ways, _ in _choices(problem, values):
        is_torn = both_ways & (problem.may_cycle | problem.may_resell)
        is_torn[horizon.kept :] = False
        up, down = (problem.total(values, (way > 0).astype(float)) for way in (kwh, -kwh))
        owed = (is_torn * down / np.maximum(up + down, 1e-300)).cumsum(axis=0)
        goes_down = np.diff(np.floor(owed + 0.5), axis=0, prepend=0.0) > 0
        cost[: len(kwh)] += is_torn[at] * fine * np.maximum(np.where(goes_down[at], kwh, -kwh), 0.0)
    return arrays._replace(cost=cost)


def one_direction_only(problem: HorizonProgram, arrays: Arrays, values: FloatArray) -> Arrays:
    """Close the moves that go against what a solution does on balance, wherever they tempt."""
    points, upper = problem.points, arrays.upper.copy()
    at, is_kept = (points.row, points.member), points.row < problem.horizon.kept
    for kwh, balance, both_ways, at_risk in _choices(problem, values):
        is_against = np.where(balance[at] < 0, kwh > 0, kwh < 0)
        upper[: len(kwh)][is_kept & (both_ways | at_risk)[at] & is_against] = 0.0
    return arrays._replace(upper=upper)


def _choices(problem: HorizonProgram, values: FloatArray) -> tuple[_Choice, _Choice]:
    horizon, points, total = problem.horizon, problem.points, partial(problem.total, values)
    one_way_efficiency = horizon.fleet.batteries.one_way_efficiency
    taken, given = total(np.maximum(points.battery, 0.0)), total(np.maximum(-points.battery, 0.0))
    stored = taken * one_way_efficiency - given / one_way_efficiency
    net = (
        horizon.net
        + np.maximum(stored / one_way_efficiency, stored * one_way_efficiency)
        + total(points.shift + points.curtailed)
    )
    imported, exported = total(np.maximum(points.net, 0.0)), total(np.maximum(-points.net, 0.0))
    cycles = (np.minimum(taken, given) > _NOTHING_KWH) & (one_way_efficiency < 1)
    resells = np.minimum(imported, exported) > _NOTHING_KWH
    return (
        _Choice(points.battery, stored, cycles, problem.may_cycle),
        _Choice(points.net, net, resells, problem.may_resell),
    )


MAX_CELLS = 200_000
"""Flexible members times the intervals of a horizon, in one program."""
_MEMBERS_AT_ONCE = 32


def plan_each(fleet: Fleet, prices: Prices, options: PlanningOptions, tick: Tick) -> Plan:
    """Give each member its least cost, with discomfort and wear, at prices that it cannot move."""
    plan = Plan.blank(fleet)
    planners: dict[int, Planner] = defaultdict(lambda: Planner(options.integer_limit(fleet)))
    for horizon in roll(plan, prices, options.days_ahead, tick):
        for number, members in enumerate(_unsolved(plan, horizon)):
            planners[number].extend(plan, HorizonProgram.of(horizon, members))
    return plan


def _unsolved(plan: Plan, horizon: Horizon) -> list[IntArray]:
    """Plan the batteries that need no solver, and group the other members into programs."""
    fleet, batteries = plan.fleet, plan.fleet.batteries
    soc_kwh, is_convex = plan_batteries(
        batteries._replace(start=horizon.start),
        horizon.net,
        horizon.buy,
        horizon.sell,
        horizon.closing_value,
    )
    plan.soc_kwh[horizon.span.start : horizon.span.start + horizon.kept] = soc_kwh[: horizon.kept]
    shifts: BoolArray = np.zeros(len(fleet.members), dtype=bool)
    shifts[fleet.shifters] = True
    if len(fleet.shifters):
        is_convex &= ~shifts | (horizon.sell <= horizon.buy + horizon.tie_break_cost / 1e3).all(
            axis=0
        )
        is_convex &= ~shifts | (horizon.sell >= 0).all(axis=0) | (batteries.one_way_efficiency == 1)
    if len(curtailers := fleet.curtailers):
        # Nothing is worth curtailing unless some price is negative.
        lowest = np.minimum(horizon.buy, horizon.sell).min(axis=0)
        is_convex[curtailers] &= lowest[curtailers] >= 0
    plain = np.flatnonzero(shifts & is_convex)
    together = [plain[at : at + _MEMBERS_AT_ONCE] for at in range(0, len(plain), _MEMBERS_AT_ONCE)]
    # Integers are far quicker to settle for one member at a time.
    return [*together, *np.flatnonzero(~is_convex)[:, np.newaxis]]


def plan_together(
    fleet: Fleet,
    options: PlanningOptions,
    tick: Tick,
    weights: FloatArray | None = None,
    quotes: Prices | None = None,
) -> Plan:
    """Give the least sum of all bills under a pool, with discomfort and wear.

    With `weights`, each member's own cost at the `quotes` counts that much on top.
    """
    plan, planner = Plan.blank(fleet), Planner(options.integer_limit(fleet))
    everyone = np.arange(len(fleet.members))
    for horizon in roll(plan, fleet.tariffs, options.days_ahead, tick):
        _require_small(horizon)
        surcharge: Surcharge | None = None
        if weights is not None and quotes:
            buy, sell = quotes(horizon.span)
            surcharge = weights * buy, weights * sell, weights
        planner.extend(plan, HorizonProgram.of(horizon, everyone, Orders.of(horizon), surcharge))
    return plan


def _require_small(horizon: Horizon) -> None:
    if horizon.net.size > MAX_CELLS:
        intervals, members = horizon.net.shape
        raise InputError(
            f"dispatch: {counted(members, 'flexible member')} times the {intervals:,} intervals "
            f"of a horizon is past the limit of {MAX_CELLS:,}. Use longer intervals or fewer "
            "days_ahead, or the dispatch individual or agents."
        )
