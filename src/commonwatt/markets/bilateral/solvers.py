"""Solvers by name, and the checks that every solution passes, whoever wrote its solver."""

from dataclasses import replace
from importlib.metadata import entry_points
from typing import Any, NoReturn

import numpy as np

from commonwatt.core.errors import AuditError, InputError, unknown
from commonwatt.core.plugins import name_of, unloadable
from commonwatt.markets.bilateral.admm import Admm
from commonwatt.markets.bilateral.central import solve_centrally
from commonwatt.model.graph.problem import (
    Problem,
    Solution,
    Solver,
    unsold,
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
