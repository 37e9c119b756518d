"""What a solver is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from commonwatt.core.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Problem 1 of Baroche et al. (2019), as read-only arrays. It is known to be feasible.

    Minimise the assets' a p^2/2 + b p plus the links' (first_cost + second_cost) |t|, so that each
    agent's assets make what it sells.
    """

    agents: tuple[str, ...]
    """The names. The arrays refer to agents by their position here."""
    owner: IntArray
    """By asset, in ascending order. The next four are by asset too."""
    a: FloatArray
    b: FloatArray
    min_kw: FloatArray
    max_kw: FloatArray
    first: IntArray
    """By link, as are the rest."""
    second: IntArray
    first_cost: FloatArray
    """Per kWh in either direction, with the fee."""
    second_cost: FloatArray
    capacity_kw: FloatArray
    """Infinite where there is none."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """A solver's answer, in the order of the Problem's arrays."""

    asset_kw: FloatArray
    link_kw: FloatArray
    """Positive where `first` sells to `second`."""
    agent_price: FloatArray
    """What one more kWh is worth to each agent: the dual of its balance."""
    link_price: FloatArray | None = None
    """By default, the middle of the prices at which both ends would do as they do."""
    rounds: int = 0
    converged: bool = True
    residuals: FloatArray | None = None
    """A row a round: the primal residual, the dual residual and the penalty."""


Solver: TypeAlias = Callable[[Problem], Solution]


def by_owner(problem: Problem, by_asset: FloatArray) -> FloatArray:
    """Add up each agent's assets."""
    return np.bincount(problem.owner, by_asset, len(problem.agents)).astype(float, copy=False)


def by_end(problem: Problem, at_first: FloatArray, at_second: FloatArray) -> FloatArray:
    """Add up each agent's ends of its links."""
    first, second, count = problem.first, problem.second, len(problem.agents)
    sums = np.bincount(first, at_first, count) + np.bincount(second, at_second, count)
    return sums.astype(float, copy=False)


def partner_counts(problem: Problem) -> FloatArray:
    return by_end(problem, *np.ones((2, len(problem.first))))


def unsold(problem: Problem, asset_kw: FloatArray, link_kw: FloatArray) -> FloatArray:
    """Give what each agent makes less what it sells, which a solution leaves at zero."""
    return by_owner(problem, asset_kw) - by_end(problem, link_kw, -link_kw)
