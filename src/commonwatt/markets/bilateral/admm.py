"""The decentralised solver: from a Problem, through rounds of offers, to a Solution."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, get_args

import numpy as np

from commonwatt.core.arrays import LARGEST, FloatArray, as_float
from commonwatt.core.errors import InputError, brief, unknown
from commonwatt.markets.bilateral.rounds import (
    CONVERGED,
    ROUNDS,
    AdmmState,
    Graph,
    hold_rounds,
    wire,
)
from commonwatt.model.graph.problem import (
    Problem,
    Solution,
    by_owner,
)

Stopping = Literal["relative", "published"]
TOLERANCES = {"relative": 1e-7, "published": 1e-4}
MAX_ROUNDS = 50_000

_ENDS_BETWEEN_REPORTS = 50_000_000
_ROUNDS_BETWEEN_REPORTS = 4096
_NEARLY_LINEAR = 1e-9


@dataclass(frozen=True)
class Admm:
    """Consensus ADMM with checked settings. None stands for a default."""

    penalty: float | None = None
    stopping: Stopping | None = None
    tolerance: float | None = None
    dual_tolerance: float | None = None
    max_rounds: int | None = None
    progress: Callable[[int, float], None] | None = None

    def __post_init__(self) -> None:
        if self.stopping is not None and self.stopping not in get_args(Stopping):
            raise InputError(f"stopping: {unknown('rule', str(self.stopping), get_args(Stopping))}")
        for name in ("penalty", "tolerance", "dual_tolerance", "max_rounds"):
            value, kind = getattr(self, name), Integral if name == "max_rounds" else Real
            if value is not None and not (
                isinstance(value, kind) and 1e-100 < as_float(value) < 1e100
            ):
                wanted = "a whole number" if kind is Integral else "a number"
                raise InputError(
                    f"{name} is {brief(value)}. Give {wanted} above 0 and below 1e100, or leave "
                    "it out."
                )

    @property
    def limits(self) -> tuple[float, float]:
        """What the primal and the dual residual are held against."""
        primal = float(self.tolerance or TOLERANCES[self.stopping or "relative"])
        return primal, float(self.dual_tolerance or primal)

    def nearness(self, residual: float) -> float:
        """For a progress bar: the share of the digits to the tolerance that are reached."""
        digits = max(-math.log10(min(self.limits)), 1.0)
        return min(max(-math.log10(residual + 1e-300) / digits, 0.0), 1.0)

    def __call__(self, problem: Problem) -> Solution:
        capacity = np.array([problem.capacity_kw, problem.capacity_kw])
        graph, (end, _) = wire(
            np.array([0, len(problem.agents)]),
            problem.owner.searchsorted(np.arange(len(problem.agents) + 1)),
            _assets(problem),
            np.array([problem.first, problem.second]),
            np.array([problem.first_cost, problem.second_cost]),
            -capacity,
            capacity,
        )
        penalty = self.penalty or opening_penalty(problem)
        state = AdmmState.opening(graph, np.array([penalty], float), np.zeros(1))
        residuals = self._negotiate(graph, state)
        return Solution(
            asset_kw=_set_points(problem, graph, state),
            link_kw=state.agreed[end],
            agent_price=state.own_price,
            link_price=state.price[end],
            rounds=len(residuals),
            converged=bool(state.progress[0, CONVERGED]),
            residuals=residuals,
        )

    def _negotiate(self, graph: Graph, state: AdmmState) -> FloatArray:
        """Come back to Python now and then, so that a long run can be watched and stopped."""
        progress, max_rounds, parts = state.progress[0], int(self.max_rounds or MAX_ROUNDS), []
        step = min(_ENDS_BETWEEN_REPORTS // (len(graph.cost) + 1) + 1, _ROUNDS_BETWEEN_REPORTS)
        published, adapts = self.stopping == "published", self.penalty is None
        while (held := int(progress[ROUNDS])) < max_rounds and not progress[CONVERGED]:
            history = np.empty((min(step, max_rounds - held), 3))
            hold_rounds(graph, state, len(history), *self.limits, published, adapts, history)
            parts.append(history[: int(progress[ROUNDS]) - held])
            if self.progress:
                self.progress(int(progress[ROUNDS]), float(parts[-1][-1, :2].max()))
        return np.concatenate(parts)


def opening_penalty(problem: Problem) -> float:
    """Take a typical slope of price over power, times the mean number of partners.

    An agent that shifts all its trades at once feels its own slope once for each of them.
    """
    a, b, min_kw, max_kw = problem.a, problem.b, problem.min_kw, problem.max_kw
    if not (flexible := min_kw < max_kw).any():
        return 1.0
    prices = np.sort(np.concatenate([(b + a * min_kw)[flexible], (b + a * max_kw)[flexible]]))
    ranges = np.sort((max_kw - min_kw)[flexible])
    quarter = len(prices) // 4
    # Where most prices tie, rounding would be all the spread there is.
    level = max(np.abs(b).max(), (problem.first_cost + problem.second_cost).max(initial=0.0))
    spread = max(prices[-1 - quarter] - prices[quarter], level / 1000) or 1.0
    partners = max(1.0, 2 * len(problem.first) / len(problem.agents))
    return float(spread / ranges[(len(ranges) - 1) // 2] * partners / 2)


def _assets(problem: Problem) -> FloatArray:
    """A slope that floating point cannot resolve beside its b counts as none."""
    a, b, min_kw, max_kw = problem.a, problem.b, problem.min_kw, problem.max_kw
    resolved = a * np.maximum(-min_kw, max_kw) > _NEARLY_LINEAR * np.abs(b)
    return np.array([a * resolved, b, min_kw, max_kw]).T


def _set_points(problem: Problem, graph: Graph, state: AdmmState) -> FloatArray:
    """Give each asset's kW. Linear ones at their owner's price share what is left to make."""
    a, b, min_kw, max_kw = graph.assets.T
    lead = state.own_price[problem.owner] - b
    kw = np.divide(lead, a, out=np.sign(lead) * LARGEST, where=a > 0).clip(min_kw, max_kw)
    if not (undecided := (a == 0) & (lead == 0)).any():
        return np.asarray(kw)
    agents = len(problem.agents)
    sales = np.bincount(np.arange(agents).repeat(np.diff(graph.first_end)), state.offer, agents)
    left = (sales - by_owner(problem, kw))[problem.owner]
    room = np.where(left > 0, max_kw - kw, kw - min_kw) * undecided
    all_room = np.maximum(by_owner(problem, room)[problem.owner], 1e-300)
    return np.asarray(kw + np.clip(left, -all_room, all_room) * (room / all_room))
