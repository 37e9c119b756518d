"""What `negotiate` does and prints."""

import math
import sys
from pathlib import Path
from typing import Any

import typer

import commonwatt as cw
from commonwatt.cli.terminal import (
    print_facts,
    print_frame,
    print_json,
    print_notes,
    print_written,
    progress_bar,
)
from commonwatt.negotiation.admm import Admm
from commonwatt.report.negotiation_page import headline, key_figures

_MOST_PRINTED_AGENTS = 60
_AGENT_HEADINGS = {
    "net_kw": ("Net kW", 2),
    "price": ("Own price", 4),
    "revenue": ("Revenue", 2),
    "surplus": ("Surplus", 2),
}
_COMMUNITY_HEADINGS = {
    "members": ("Members", 0),
    "balance_kw": ("Balance kW", 2),
    "inner_price": ("Inner price", 4),
}


def negotiate_and_show(
    path: Path,
    *,
    layout: Any,
    fees: tuple[float | None, float | None],
    thin: float | None,
    seed: int,
    solver: str,
    admm: dict[str, Any],
    save: Path | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Exit with 1 if it does not converge, once all is printed and written."""
    digits = -math.log10(Admm(**admm).limit)
    with progress_bar() as progress:
        progress("Reading", 0.0)
        market = cw.read_market(path).with_fees(*fees)
        market = market if layout is None else market.laid_out(layout)
        market = market if thin is None else market.thinned(thin, seed)
        if save and save.exists() and save.samefile(path):
            raise cw.InputError(
                f"{save}: this is the market that is read. Save under another name."
            )
        if save:
            cw.write_market(market, save)

        def report(rounds: int, residual: float) -> None:
            reached = -math.log10(residual + 1e-300) / max(digits, 1.0)
            progress(f"Round {rounds:,}", 0.9 * min(max(reached, 0.0), 1.0))

        progress("Negotiating", 0.0)
        result = cw.negotiate(market, solver=solver, progress=report, **admm)
        progress("Writing the report", 0.9)
        written = result.to_folder(out) if out else []
    if as_json:
        print_json(_as_dict(result))
    else:
        _print_result(result)
    print_notes(market.notes, ())
    print_written(written)
    if not result.converged:
        print(f"Error: {result.notes[-1]}", file=sys.stderr)
        raise typer.Exit(1)


def _print_result(result: cw.Negotiation) -> None:
    market, agents = result.market, result.agents[~result.agents["manager"]]
    print_facts(f"{market.name}: {', '.join(market._scope())}", {})
    print_facts(headline(result), key_figures(result))
    if len(result.communities):
        print_frame(result.communities, _COMMUNITY_HEADINGS)
    if len(agents) <= _MOST_PRINTED_AGENTS:
        print_frame(agents, _AGENT_HEADINGS)
    else:
        print("For each agent's figures, add --out DIR or --json.", file=sys.stderr)


def _as_dict(result: cw.Negotiation) -> dict[str, Any]:
    figures = ("welfare", "mean_price", "production_kw", "traded_kw", "fees", "rounds", "converged")
    return {
        "market": result.market.name,
        "currency": result.market.currency,
        "solver": result.solver,
        **{name: getattr(result, name) for name in figures},
        "communities": result.communities.to_dict("index"),
        "agents": result.agents.to_dict("index"),
        "assets": result.assets.to_dict("records"),
        "trades": result.trades.to_dict("records"),
        "residuals": result.residuals.to_dict("list"),
        "notes": result.notes,
    }
