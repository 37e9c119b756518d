"""What a solver is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from commonwatt.core.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """A market graph as read-only arrays. `negotiate` hands it to a solver.

    The solver chooses each asset's power p and each link's flow t, in kW, to minimise::

        sum(a * p**2 / 2 + b * p) + sum((first_cost + second_cost) * abs(t))

    Each agent must sell just what its assets make, within all bounds and capacities. This
    is problem 1 of [1]_, and it is known to be feasible.

    Attributes
    ----------
    agents : tuple of str
        The agents' names. The arrays refer to agents by their position here.
    owner : numpy.ndarray of int
        The agent of each asset, in ascending order.
    a, b, min_kw, max_kw : numpy.ndarray
        The cost coefficients and the bounds of each asset, as in `Asset`.
    first, second : numpy.ndarray of int
        The two agents of each link.
    first_cost, second_cost : numpy.ndarray
        What a kWh in either direction costs that end of each link, with the fee included.
    capacity_kw : numpy.ndarray
        The capacity of each link. It is infinite where there is no limit.

    References
    ----------
    .. [1] Baroche, T., Moret, F. and Pinson, P. (2019). Prosumer markets: a unified
       formulation. 2019 IEEE Milan PowerTech. doi:10.1109/PTC.2019.8810474

    Examples
    --------
    This solver serves two assets on one link, by making their marginal costs equal.

    >>> import commonwatt as cw
    >>> farm = cw.Agent("farm", [cw.Asset(min_kw=0, max_kw=20, a=0.01, b=0.10)])
    >>> bakery = cw.Agent("bakery", [cw.Asset(min_kw=-20, max_kw=0, a=0.01, b=0.30)])
    >>> def one_link(problem):
    ...     kw = (problem.b[1] - problem.b[0]) / problem.a.sum()
    ...     price = problem.b[0] + problem.a[0] * kw
    ...     return cw.Solution(asset_kw=[kw, -kw], link_kw=[kw], agent_price=[price, price])
    >>> market = cw.Market([farm, bakery], [("farm", "bakery")])
    >>> round(cw.negotiate(market, solver=one_link).traded_kw, 3)
    10.0
    """

    agents: tuple[str, ...]
    owner: IntArray
    a: FloatArray
    b: FloatArray
    min_kw: FloatArray
    max_kw: FloatArray
    first: IntArray
    second: IntArray
    first_cost: FloatArray
    second_cost: FloatArray
    capacity_kw: FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """A solver's answer to a `Problem`, in the order of the Problem's arrays.

    `negotiate` audits the bounds and the balances of a Solution that has `converged`.

    Parameters
    ----------
    asset_kw : array_like
        The power of each asset. Consumption is negative.
    link_kw : array_like
        The flow on each link. It is positive if `first` sells to `second`.
    agent_price : array_like
        What one more kWh is worth to each agent: the dual variable of its balance.
    link_price : array_like, optional
        The price per kWh on each link. By default, the middle of the range that both ends
        accept.
    rounds : int, default 0
        The number of iterations.
    converged : bool, default True
        Whether the solver reached a solution.
    residuals : array_like, optional
        A row for each round, with the primal residual, the dual residual and the penalty.

    Examples
    --------
    At 10 kW, the farm's costs are 1.50 and the energy is worth 2.50 to the bakery.

    >>> import commonwatt as cw
    >>> farm = cw.Agent("farm", [cw.Asset(min_kw=0, max_kw=20, a=0.01, b=0.10)])
    >>> bakery = cw.Agent("bakery", [cw.Asset(min_kw=-20, max_kw=0, a=0.01, b=0.30)])
    >>> market = cw.Market([farm, bakery], [("farm", "bakery")])
    >>> answer = cw.Solution(asset_kw=[10, -10], link_kw=[10], agent_price=[0.2, 0.2])
    >>> round(cw.negotiate(market, solver=lambda problem: answer).welfare, 2)
    1.0
    """

    asset_kw: FloatArray
    link_kw: FloatArray
    agent_price: FloatArray
    link_price: FloatArray | None = None
    rounds: int = 0
    converged: bool = True
    residuals: FloatArray | None = None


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
