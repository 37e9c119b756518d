"""`negotiate`: a solved market graph, as figures and tables."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from commonwatt.core.arrays import BoolArray, FloatArray
from commonwatt.core.errors import counted
from commonwatt.core.facade import data_of
from commonwatt.io.atomic import write_file, write_files
from commonwatt.markets.bilateral.admm import Admm, Stopping
from commonwatt.markets.bilateral.feasibility import require_feasible
from commonwatt.markets.bilateral.solvers import audited, find_solver
from commonwatt.model.graph.market import Market, require_market
from commonwatt.model.graph.problem import (
    Problem,
    Solution,
    Solver,
    by_end,
    by_owner,
    partner_counts,
    unsold,
)
from commonwatt.model.graph.topologies import Layout

_NOISE = 1e-6
"""Of the largest set-point. A flow under it is what a solver's tolerance leaves of none."""


@dataclass(frozen=True, eq=False, repr=False)
class Negotiation:
    """Powers are kW for one hour, so prices are per kWh and money is for that hour."""

    market: Market
    """With the fees that applied."""
    solver: str
    tolerance: float | None
    """What ADMM held its primal residual against."""
    dual_tolerance: float | None
    _problem: Problem
    _solution: Solution

    @property
    def converged(self) -> bool:
        return bool(self._solution.converged)

    @property
    def rounds(self) -> int:
        """Of offers; or the iterations of another solver."""
        return int(self._solution.rounds)

    @property
    def welfare(self) -> float:
        """What consumption is worth, less the costs of production, links and fees."""
        problem, solution = self._problem, self._solution
        cost = (
            self._asset_cost.sum()
            + ((problem.first_cost + problem.second_cost) * self._volume).sum()
        )
        if self.converged:  # what the tolerance leaves unbalanced counts at the agent's own price
            cost -= (
                solution.agent_price * unsold(problem, solution.asset_kw, solution.link_kw)
            ).sum()
        return 0.0 - float(cost)

    @property
    def production_kw(self) -> float:
        """The sum of the set-points above zero."""
        return float(np.maximum(self._solution.asset_kw, 0.0).sum())

    @property
    def traded_kw(self) -> float:
        """The sum over the links. Power that passes a manager counts on each link."""
        return float(self._volume.sum())

    @property
    def fees(self) -> float:
        """What both ends of all links pay."""
        return 2 * float((data_of(self.market).link_fees * self._volume).sum())

    @property
    def mean_price(self) -> float:
        """Over the trades, weighted by volume. NaN without one."""
        volume = self._volume * self._is_trade
        return float((self._price * volume).sum() / volume.sum()) if volume.any() else np.nan

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know."""
        if self.converged:
            return self.market.notes
        return (*self.market.notes, self._failure())

    @cached_property
    def agents(self) -> pd.DataFrame:
        """A row an agent or manager: its power, its own price and its money."""
        problem, made, sold = self._problem, self._solution.asset_kw, self._solution.link_kw
        links, volume = data_of(self.market).links, self._volume
        outward, inward = np.maximum(sold, 0.0), np.maximum(-sold, 0.0)
        fee = data_of(self.market).link_fees * volume
        revenue = by_end(problem, self._price * sold, -self._price * sold)
        costs = {
            "asset_cost": by_owner(problem, self._asset_cost),
            "link_cost": by_end(problem, links.first_cost * volume, links.second_cost * volume),
            "fees": by_end(problem, fee, fee),
        }
        columns = {
            "manager": [agent.manager for agent in self.market.agents],
            "production_kw": by_owner(problem, np.maximum(made, 0.0)),
            "consumption_kw": by_owner(problem, np.maximum(-made, 0.0)),
            "net_kw": by_owner(problem, made),
            "sold_kw": by_end(problem, outward, inward),
            "bought_kw": by_end(problem, inward, outward),
            "price": self._own_price,
            "revenue": revenue,
            **costs,
            "surplus": revenue - sum(costs.values()),
        }
        return pd.DataFrame(columns, self._names.rename("agent"))

    @cached_property
    def assets(self) -> pd.DataFrame:
        """A row an asset: its set-point, bounds and costs."""
        problem, kw = self._problem, self._solution.asset_kw
        return pd.DataFrame(
            {
                "agent": self._names[problem.owner],
                "asset": [each.name for agent in self.market.agents for each in agent.assets],
                "kw": kw,
                "min_kw": problem.min_kw,
                "max_kw": problem.max_kw,
                "marginal_cost": problem.a * kw + problem.b,
                "cost": self._asset_cost,
            }
        )

    @cached_property
    def links(self) -> pd.DataFrame:
        """`Market.links`, with each link's flow from `first` to `second` and its prices."""
        return self.market.links.assign(
            kw=self._solution.link_kw, price=self._price, congestion_price=self._congestion_price
        )

    @cached_property
    def trades(self) -> pd.DataFrame:
        """The links that are used, from seller to buyer. The index is that of `links`."""
        used = self.links[self._is_trade]
        forward = used["kw"] > 0
        return pd.DataFrame(
            {
                "seller": used["first"].where(forward, used["second"]),
                "buyer": used["second"].where(forward, used["first"]),
                "kw": used["kw"].abs(),
                **{name: used[name] for name in ("price", "congestion_price", "kind")},
            }
        )

    @cached_property
    def communities(self) -> pd.DataFrame:
        """A row a manager: what its members sell less what they buy, and its own price."""
        inner, problem = data_of(self.market).links.inner.astype(float), self._problem
        within = self._solution.link_kw * inner
        columns = {
            "members": by_end(problem, inner, inner).astype(int),
            "balance_kw": by_end(problem, -within, within),
            "inner_price": self._own_price,
        }
        table = pd.DataFrame(columns, self._names.rename("community"))
        return table[np.array([agent.manager for agent in self.market.agents])]

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """A row a round: the `primal` and `dual` residual, and the `penalty`."""
        rows = np.zeros((0, 3)) if self._solution.residuals is None else self._solution.residuals
        rounds = pd.RangeIndex(1, len(rows) + 1, name="round")
        return pd.DataFrame(rows, rounds, ["primal", "dual", "penalty"])

    @cached_property
    def _names(self) -> pd.Index:
        return pd.Index(self._problem.agents)

    @cached_property
    def _volume(self) -> FloatArray:
        return np.abs(self._solution.link_kw)

    @cached_property
    def _noise_kw(self) -> float:
        return max(_NOISE * float(np.abs(self._solution.asset_kw).max(initial=0.0)), 1e-9)

    @property
    def _is_trade(self) -> BoolArray:
        return self._volume > self._noise_kw

    @property
    def _asset_cost(self) -> FloatArray:
        kw = self._solution.asset_kw
        return (self._problem.a * kw / 2 + self._problem.b) * kw

    @property
    def _own_price(self) -> FloatArray:
        """An agent with neither a link nor a choice has none."""
        problem = self._problem
        choices = partner_counts(problem) + by_owner(problem, problem.max_kw - problem.min_kw)
        return np.where(choices > 0, self._solution.agent_price, np.nan)

    @cached_property
    def _congestion_price(self) -> FloatArray:
        """What one more kW of capacity would add to the welfare."""
        problem, own = self._problem, self._solution.agent_price
        gap = np.abs(own[problem.first] - own[problem.second])
        gain = np.maximum(gap - problem.first_cost - problem.second_cost, 0.0)
        return np.where(self._volume >= problem.capacity_kw - self._noise_kw, gain, 0.0)

    @cached_property
    def _price(self) -> FloatArray:
        """On a full link a range of prices would do. The middle splits its rent evenly."""
        problem, negotiated = self._problem, self._solution.link_price
        first, second = (self._solution.agent_price[end] for end in (problem.first, problem.second))
        low = np.maximum(first - problem.first_cost, second - problem.second_cost)
        high = np.minimum(first + problem.first_cost, second + problem.second_cost)
        middle = (low + high) / 2
        kept = middle if negotiated is None else negotiated
        return np.where(self._congestion_price > 0, middle, kept)

    def _failure(self) -> str:
        held = counted(self.rounds, "round")
        if self.tolerance is None:
            return (
                f"The solver {self.solver!r} did not converge in {held}, so these figures are no "
                "solution. Try the solver 'admm'."
            )
        primal, dual, _ = self.residuals.iloc[-1]
        limits = dict.fromkeys(f"{each:g}" for each in (self.tolerance, self.dual_tolerance))
        return (
            f"The negotiation did not converge in {held}, so these figures are no solution: the "
            f"residuals are {primal:.2g} (primal) and {dual:.2g} (dual), against a tolerance of "
            f"{' and '.join(limits)}. Allow more rounds, leave the penalty to adapt itself, or use "
            "the solver 'central'."
        )

    def to_html(self, path: str | PathLike[str]) -> Path:
        """Write the report: one file that works offline."""
        from commonwatt.reports.negotiation.page import render_negotiation

        return write_file(Path(path), [render_negotiation(self)])

    def to_folder(self, folder: str | PathLike[str]) -> list[Path]:
        """Write report.html, and each table as CSV."""
        from commonwatt.reports.negotiation.page import negotiation_tables, render_negotiation

        contents = {"report.html": [render_negotiation(self)], **negotiation_tables(self)}
        return write_files(Path(folder), contents)

    def __repr__(self) -> str:
        state = f"welfare {self.welfare:,.2f}" if self.converged else "NOT CONVERGED"
        return f"<Negotiation of {self.market.name!r}: {state} after {self.rounds:,} rounds>"


def negotiate(
    market: Market,
    *,
    layout: Layout | None = None,
    fee: float | None = None,
    community_fee: float | None = None,
    solver: str | Solver = "admm",
    penalty: float | None = None,
    stopping: Stopping | None = None,
    tolerance: float | None = None,
    dual_tolerance: float | None = None,
    max_rounds: int | None = None,
    progress: Callable[[int, float], None] | None = None,
) -> Negotiation:
    """Find the set-points, trades and prices of a market graph.

    Args:
        market: Who may trade with whom.
        layout: Lay its agents out anew first, as `Market.laid_out` does.
        fee: What each end of a link between peers pays on a kWh. By default, the market's own.
        community_fee: The same between a manager and its members.
        solver: "admm", "central", an installed solver's name, or a function from a Problem to a
            Solution. The remaining arguments are for "admm".
        penalty: Holds the penalty factor fixed. By default it chooses and adapts itself.
        stopping: "relative", the default, or "published".
        tolerance: For both residuals. By default 1e-7, or 1e-4 under the published rule.
        dual_tolerance: Another for the dual residual.
        max_rounds: By default 50,000.
        progress: Told now and then the rounds so far and the larger residual. It may raise.

    Raises:
        InfeasibleError: Some agents cannot balance.
    """
    require_market(market)
    admm = Admm(penalty, stopping, tolerance, dual_tolerance, max_rounds, progress)
    name, solve = find_solver(solver, admm)
    market = (market if layout is None else market.laid_out(layout)).with_fees(fee, community_fee)
    problem = data_of(market).problem()
    require_feasible(problem)
    if solve is admm:  # its tolerance, which the user sets, says how well agents balance
        return Negotiation(market, name, *admm.limits, problem, solve(problem))
    return Negotiation(market, name, None, None, problem, audited(problem, solve(problem), name))
