"""`negotiate`: a solved market graph, as figures and tables."""

from __future__ import annotations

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
    """The set-points, trades and prices of a market graph. `negotiate` makes it.

    Powers are in kW and last one hour. So prices are per kWh, and money is for that hour.
    Check `converged` before you use the figures.

    Attributes
    ----------
    market : Market
        The market as it was negotiated, with the layout and the fees that applied.
    solver : str
        The solver's name.
    tolerance, dual_tolerance : float or None
        The limits of the primal and the dual residual. None unless the solver is "admm".

    Examples
    --------
    At 10 kW, the farm's marginal cost has risen to 0.20, and the worth of a kWh to the
    bakery has fallen to 0.20.

    >>> import commonwatt as cw
    >>> farm = cw.Agent("farm", [cw.Asset(min_kw=0, max_kw=20, a=0.01, b=0.10)])
    >>> bakery = cw.Agent("bakery", [cw.Asset(min_kw=-20, max_kw=0, a=0.01, b=0.30)])
    >>> result = cw.negotiate(cw.Market([farm, bakery], [("farm", "bakery")]))
    >>> result.agents[["net_kw", "price", "surplus"]].round(3)
            net_kw  price  surplus
    agent
    farm      10.0    0.2      0.5
    bakery   -10.0    0.2      0.5
    """

    market: Market
    solver: str
    tolerance: float | None
    dual_tolerance: float | None
    _problem: Problem
    _solution: Solution

    @property
    def converged(self) -> bool:
        """Whether the solver reached a solution. If not, the last of the `notes` says more."""
        return bool(self._solution.converged)

    @property
    def rounds(self) -> int:
        """The number of rounds of offers, or of another solver's iterations."""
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
        """The total power of all assets that produce."""
        return float(np.maximum(self._solution.asset_kw, 0.0).sum())

    @property
    def traded_kw(self) -> float:
        """The total power on all links. Power that passes a manager counts on each link."""
        return float(self._volume.sum())

    @property
    def delivered_kw(self) -> float:
        """The power that agents get from other agents, counted once whatever its route."""
        net_kw = by_owner(self._problem, self._solution.asset_kw)
        return float(np.maximum(-net_kw, 0.0).sum())

    @property
    def fees(self) -> float:
        """The money that all agents pay in fees."""
        return 2 * float((data_of(self.market).link_fees * self._volume).sum())

    @property
    def mean_price(self) -> float:
        """The trades' mean price per kWh, weighted by volume. NaN without a trade."""
        volume = self._volume * self._is_trade
        return float((self._price * volume).sum() / volume.sum()) if volume.any() else np.nan

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what you should know about the market and about this result."""
        if self.converged:
            return self.market.notes
        return (*self.market.notes, self._failure())

    @cached_property
    def agents(self) -> pd.DataFrame:
        """The power, the price and the money of each agent and manager.

        Returns
        -------
        pandas.DataFrame
            Indexed by `agent`.

            - `manager`: whether the agent is a community's manager.
            - `production_kw`, `consumption_kw`: the totals of the agent's assets.
            - `net_kw`: production less consumption.
            - `sold_kw`, `bought_kw`: the totals on the agent's links.
            - `price`: what one more kWh is worth to the agent. NaN for an agent without
              links whose power is fixed.
            - `revenue`: money from sales less money for purchases.
            - `asset_cost`, `link_cost`, `fees`: the agent's costs. The worth of consumption
              is a negative `asset_cost`.
            - `surplus`: `revenue` less those three.
        """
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
        """The set-point and the cost of each asset.

        Returns
        -------
        pandas.DataFrame
            A numbered row for each asset.

            - `agent`, `asset`: the names of the owner and of the asset.
            - `kw`: the set-point. Consumption is negative.
            - `min_kw`, `max_kw`: the bounds.
            - `marginal_cost`: the cost per kWh at the set-point.
            - `cost`: the cost for the hour.
        """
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
        """The flow and the price on each link.

        Returns
        -------
        pandas.DataFrame
            A numbered row for each link.

            - `first`, `second`, `first_cost`, `second_cost`, `capacity_kw`, `kind`: as in
              `Link`.
            - `kw`: the flow, which is positive if `first` sells to `second`.
            - `price`: what the buyer pays the seller per kWh.
            - `congestion_price`: the welfare that one more kW of capacity would add.
        """
        return self.market.links.assign(
            kw=self._solution.link_kw, price=self._price, congestion_price=self._congestion_price
        )

    @cached_property
    def trades(self) -> pd.DataFrame:
        """The links that carry power, each from seller to buyer.

        Returns
        -------
        pandas.DataFrame
            Rows are numbered as in `links`. The columns are `seller`, `buyer`, the positive
            `kw`, and the link's `price`, `congestion_price` and `kind`.
        """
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
        """The balance and the inner price of each community.

        Returns
        -------
        pandas.DataFrame
            Indexed by `community`, the manager's name.

            - `members`: the number of members.
            - `balance_kw`: what the members sell to the manager, less what they buy.
            - `inner_price`: the manager's own price per kWh.
        """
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
        """How the negotiation converged. The table is empty if the solver reports no residuals.

        Returns
        -------
        pandas.DataFrame
            Indexed by `round`. The scale of the residuals depends on the stopping rule.

            - `primal`: how far the partners' offers are apart.
            - `dual`: how much the trades changed in that round.
            - `penalty`: the penalty factor.
        """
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
        """Write the report as one HTML file that works offline.

        Parameters
        ----------
        path : str or path
            The file to write. An existing file is replaced.

        Returns
        -------
        pathlib.Path
            The file that was written.

        Raises
        ------
        InputError
            If the file cannot be written.

        Examples
        --------
        This continues the example of `Negotiation`.

        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     result.to_html(f"{folder}/report.html").name
        'report.html'
        """
        from commonwatt.reports.negotiation.page import render_negotiation

        return write_file(Path(path), [render_negotiation(self)])

    def to_folder(self, folder: str | PathLike[str]) -> list[Path]:
        """Write the report, and the tables as CSV.

        Parameters
        ----------
        folder : str or path
            Where to write. The folder is made if need be.

        Returns
        -------
        list of pathlib.Path
            The files that were written.

        Raises
        ------
        InputError
            If the files cannot be written.

        Examples
        --------
        This continues the example of `Negotiation`.

        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     print(*sorted(file.name for file in result.to_folder(folder)))
        agents.csv assets.csv communities.csv links.csv report.html residuals.csv trades.csv
        """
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

    The result has the least total cost at which every agent sells just what its assets
    make. By default, the agents reach it by exchanging offers in rounds: consensus ADMM,
    algorithm 3 of [1]_.

    Parameters
    ----------
    market : Market
        The agents, and who may trade with whom.
    layout : {"pool", "p2p", "community", "isolated"}, optional
        Link the agents anew first, as `Market.laid_out` does.
    fee, community_fee : float, optional
        Fees per kWh that replace those of the `Market`.
    solver : str or callable, default "admm"
        "admm" negotiates in rounds, and "central" solves the problem as a whole. You may
        also give an installed solver's name, or your own function from a `Problem` to a
        `Solution`. The remaining parameters are only for "admm".
    penalty : float, optional
        A fixed penalty factor. By default, the factor adapts to the market.
    stopping : {"relative", "published"}, optional
        How residuals are measured. "relative", the default, scales them by the size of
        offers and prices. "published" takes sums of squares, and reproduces the round
        counts of [1]_.
    tolerance : float, optional
        The rounds stop when both residuals are within it. By default 1e-7, or 1e-4 under
        "published".
    dual_tolerance : float, optional
        A separate tolerance for the dual residual.
    max_rounds : int, optional
        By default 50,000. After that many rounds, the result has `converged` False.
    progress : callable, optional
        Called now and then with the rounds so far and the larger residual. It may raise an
        exception to cancel.

    Returns
    -------
    Negotiation
        The set-points, trades, prices and welfare.

    Raises
    ------
    InfeasibleError
        If some agents cannot balance at any price.
    InputError
        If an argument cannot be used.
    AuditError
        If another solver's answer breaks a bound or a balance.

    References
    ----------
    .. [1] Baroche, T., Moret, F. and Pinson, P. (2019). Prosumer markets: a unified
       formulation. 2019 IEEE Milan PowerTech. doi:10.1109/PTC.2019.8810474

    Examples
    --------
    At p kW, a kWh costs the farm 0.10 + 0.01 p and is worth 0.30 - 0.01 p to the bakery. A
    fee of 0.01 at each end needs a gap of 0.02, so p is 9.

    >>> import commonwatt as cw
    >>> farm = cw.Agent("farm", [cw.Asset(min_kw=0, max_kw=20, a=0.01, b=0.10)])
    >>> bakery = cw.Agent("bakery", [cw.Asset(min_kw=-20, max_kw=0, a=0.01, b=0.30)])
    >>> market = cw.Market([farm, bakery], [("farm", "bakery")])
    >>> cw.negotiate(market, fee=0.01).trades[["seller", "buyer", "kw", "price"]].round(3)
      seller   buyer   kw  price
    0   farm  bakery  9.0    0.2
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
