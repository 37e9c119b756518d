"""Solvers by name, the central one on Clarabel, and the checks that every solution passes."""

from dataclasses import replace
from importlib.metadata import entry_points
from typing import Any, NoReturn

import numpy as np

from commonwatt.core.arrays import FloatArray
from commonwatt.core.errors import AuditError, InputError, unknown
from commonwatt.core.plugins import name_of, unloadable
from commonwatt.markets.bilateral.admm import Admm
from commonwatt.model.graph.problem import (
    Problem,
    Solution,
    Solver,
    unsold,
)

_REACH = 1e3
"""In typical sizes. A bound that is much further out, and not needed, spoils the solver's steps."""


def solve_centrally(problem: Problem) -> Solution:
    """Solve problem 1 of Baroche et al. (2019) with everybody's data in one place.

    Clarabel gets it in units of a typical power and price. Far bounds are drawn in, and let out
    again if that makes a difference.
    """
    min_kw, max_kw = problem.min_kw, problem.max_kw
    kw = _typical(np.concatenate([min_kw, max_kw]))
    price = _typical(np.concatenate([problem.b, problem.a * kw]))
    reach, rounds = _REACH * kw, 0
    while True:
        low, high = np.minimum(max_kw, 0.0) - reach, np.maximum(min_kw, 0.0) + reach
        near = problem.capacity_kw <= reach
        scaled = replace(
            problem,
            a=problem.a * kw / price,
            b=problem.b / price,
            min_kw=np.maximum(min_kw, low) / kw,
            max_kw=np.minimum(max_kw, high) / kw,
            first_cost=problem.first_cost / price,
            second_cost=problem.second_cost / price,
            capacity_kw=np.where(near, problem.capacity_kw / kw, np.inf),
        )
        found = _solve(scaled)
        made, sold, rounds = found.asset_kw * kw, found.link_kw * kw, rounds + found.rounds
        at_low, at_high = made < low + reach / 1000, made > high - reach / 1000
        is_suspect = (
            ((min_kw < low) & (at_low | (not found.converged))).any()
            or ((max_kw > high) & (at_high | (not found.converged))).any()
            or (~near & (np.abs(sold) > problem.capacity_kw)).any()
        )
        if not is_suspect:
            return Solution(
                asset_kw=made.clip(min_kw, max_kw),
                link_kw=sold.clip(-problem.capacity_kw, problem.capacity_kw),
                agent_price=found.agent_price * price,
                rounds=rounds,
                converged=found.converged,
            )
        reach *= 100


def _typical(values: FloatArray) -> float:
    sizes = np.sort(np.abs(values[values != 0]))
    return float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else 1.0


def _solve(problem: Problem) -> Solution:
    import clarabel

    assets, links, agents = len(problem.a), len(problem.first), len(problem.agents)
    if not assets:
        return Solution(asset_kw=np.zeros(0), link_kw=np.zeros(links), agent_price=np.zeros(agents))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    found = clarabel.DefaultSolver(*quadratic_program(problem), settings).solve()
    x = np.array(found.x)
    link_kw = x[assets : assets + links]
    link_kw[problem.first_cost + problem.second_cost > 0] -= x[assets + links :]
    return Solution(
        asset_kw=x[:assets],
        link_kw=link_kw,
        agent_price=np.array(found.z[:agents]),
        rounds=found.iterations,
        converged=str(found.status) in ("Solved", "AlmostSolved"),
    )


def quadratic_program(problem: Problem) -> tuple[Any, ...]:
    """Give Clarabel's P, q, A, b and cones.

    The variables are the assets, a flow on each link, and a flow back on each link that has a cost.
    """
    import clarabel
    from scipy import sparse

    cost, capacity = problem.first_cost + problem.second_cost, problem.capacity_kw
    costly = cost > 0
    sellers = np.concatenate([problem.first, problem.second[costly]])
    buyers = np.concatenate([problem.second, problem.first[costly]])
    assets, flows = len(problem.a), len(sellers)
    min_kw = np.concatenate(
        [problem.min_kw, np.where(costly, 0, -capacity), np.zeros(costly.sum())]
    )
    max_kw = np.concatenate([problem.max_kw, capacity, capacity[costly]])

    flow = assets + np.arange(flows)
    sales_less_output = sparse.coo_array(
        (
            np.repeat([-1.0, 1.0, -1.0], [assets, flows, flows]),
            (
                np.concatenate([problem.owner, sellers, buyers]),
                np.concatenate([np.arange(assets), flow, flow]),
            ),
        ),
        shape=(len(problem.agents), assets + flows),
    )
    each = sparse.eye_array(assets + flows, format="csr")
    fixed = min_kw == max_kw
    capped, floored = ~fixed & (max_kw < np.inf), ~fixed & (min_kw > -np.inf)
    equalities = len(problem.agents) + int(fixed.sum())
    rows = sparse.vstack([sales_less_output, each[fixed], each[capped], -each[floored]], "csc")
    return (
        sparse.diags_array(np.concatenate([problem.a, np.zeros(flows)]), format="csc"),
        np.concatenate([problem.b, cost, cost[costly]]),
        rows,
        np.concatenate(
            [np.zeros(len(problem.agents)), max_kw[fixed], max_kw[capped], -min_kw[floored]]
        ),
        [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(rows.shape[0] - equalities)],
    )


ENTRY_POINT_GROUP = "commonwatt.solvers"
_ALLOWANCE = 1e-4
"""Of the market's largest power. Solvers' own tolerances are usually far below it."""


def find_solver(choice: str | Solver, admm: Admm) -> tuple[str, Solver]:
    """Give a solver's name and its function. Only ADMM takes the settings in `admm`."""
    if choice == "admm":
        return "admm", admm
    if callable(choice):
        name, solver = name_of(choice), choice
    else:
        name, solver = str(choice), solve_centrally if choice == "central" else _load(str(choice))
    for setting, value in vars(admm).items():
        if value is not None and setting != "progress":
            raise InputError(f"{setting} is for the solver 'admm', not {name!r}. Leave it out.")
    return name, solver


def _load(name: str) -> Solver:
    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name not in installed.names:
        raise InputError(unknown("solver", name, ["admm", "central", *sorted(installed.names)]))
    try:
        solver: Solver = installed[name].load()
    except Exception as error:
        raise unloadable("solver", installed[name], error) from error
    return solver


def audited(problem: Problem, solution: object, name: str) -> Solution:
    """Check the shapes; and bounds, capacities and balances if it claims to have converged."""

    def fail(fault: str) -> NoReturn:
        raise AuditError(f"solver {name!r} failed the audit: {fault}")

    if not isinstance(solution, Solution):
        fail(f"it returned a {type(solution).__name__}, not a Solution.")
    arrays: dict[str, Any] = {}
    for key, shape in (
        ("asset_kw", problem.a.shape),
        ("link_kw", problem.first.shape),
        ("agent_price", (len(problem.agents),)),
        ("link_price", problem.first.shape),
        ("residuals", (solution.rounds, 3)),
    ):
        if (given := getattr(solution, key)) is None and key in ("link_price", "residuals"):
            continue
        try:
            arrays[key] = np.array(given, np.float64)
        except (TypeError, ValueError):
            fail(f"its {key} is not an array of numbers.")
        if arrays[key].shape != shape:
            fail(f"its {key} has the shape {arrays[key].shape}, where {shape} is needed.")
        if solution.converged and key != "residuals" and not np.isfinite(arrays[key]).all():
            fail(f"some of its {key} is NaN or infinite.")
    checked = replace(solution, **arrays)
    if not checked.converged:
        return checked
    made, sold = checked.asset_kw, checked.link_kw
    allowed = _ALLOWANCE * max(np.abs(made).max(initial=0.0), 1e-2)
    for excess, agent, fault in (
        (np.abs(made - made.clip(problem.min_kw, problem.max_kw)), problem.owner, "past a bound"),
        (np.abs(sold) - problem.capacity_kw, problem.first, "past a link's capacity"),
        (np.abs(unsold(problem, made, sold)), None, "out of balance"),
    ):
        if excess.max(initial=0.0) > allowed:
            worst = int(excess.argmax() if agent is None else agent[excess.argmax()])
            fail(f"agent {problem.agents[worst]!r} is {excess.max():.6g} kW {fault}.")
    return checked
