"""`negotiate` and `write_market`: market graphs, joined to the files that sit floors above them."""

import warnings
from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path

from commonwatt.model.errors import InputError, InputWarning
from commonwatt.negotiation.admm import Admm, Stopping
from commonwatt.negotiation.feasibility import require_feasible
from commonwatt.negotiation.formats.native import json_pieces
from commonwatt.negotiation.formats.table import csv_text, lost_in_csv
from commonwatt.negotiation.layouts import Layout
from commonwatt.negotiation.market import Market
from commonwatt.negotiation.problem import Solver
from commonwatt.negotiation.result import Result
from commonwatt.negotiation.solvers import audited, find_solver
from commonwatt.report.files import write_file, write_files
from commonwatt.report.negotiation_page import negotiation_tables, render_negotiation


class Negotiation(Result):
    """A solved market graph: `welfare`, `agents`, `trades` and more. Check `converged`."""

    def to_html(self, path: str | PathLike[str]) -> Path:
        """Write the report: one file that works offline."""
        return write_file(Path(path), [render_negotiation(self)])

    def to_folder(self, folder: str | PathLike[str]) -> list[Path]:
        """Write report.html, and each table as CSV."""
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
    _require_market(market)
    admm = Admm(penalty, stopping, tolerance, dual_tolerance, max_rounds, progress)
    name, solve = find_solver(solver, admm)
    market = (market if layout is None else market.laid_out(layout)).with_fees(fee, community_fee)
    problem = market._problem()
    require_feasible(problem)
    if solve is admm:  # its tolerance, which the user sets, says how well agents balance
        return Negotiation(market, name, *admm.limits, problem, solve(problem))
    return Negotiation(market, name, None, None, problem, audited(problem, solve(problem), name))


def write_market(market: Market, path: str | PathLike[str]) -> Path:
    """Write a market whole as .json, or its agents and assets as the .csv of Baroche et al. (2019).

    If a CSV would not give the same market back, an InputWarning says what it lacks.
    """
    _require_market(market)
    path = Path(path)
    pieces, lost = market_content(market, path)
    if lost:
        warnings.warn(f"{path}: a CSV cannot hold {lost}. JSON does.", InputWarning, stacklevel=2)
    return write_file(path, pieces)


def market_content(market: Market, path: Path) -> tuple[Iterable[str], str]:
    """Give the text for a file of that name, and what it cannot hold."""
    if path.suffix.lower() not in (".json", ".csv"):
        raise InputError(f"{path}: end the name with .json or .csv.")
    if path.suffix.lower() == ".csv":
        return [csv_text(market)], lost_in_csv(market)
    return json_pieces(market), ""


def _require_market(market: object) -> None:
    if not isinstance(market, Market):
        raise InputError(
            f"market: give a Market, not a {type(market).__name__}. "
            "Make one with Market(...) or read_market(path)."
        )
