"""What `negotiate` does and prints."""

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
from commonwatt.core.facade import data_of
from commonwatt.io.files.sources import usable_path
from commonwatt.markets.bilateral.admm import Admm
from commonwatt.reports.negotiation.page import headline, key_figures, negotiation_facts

_MAX_PRINTED_AGENTS = 60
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
    nearness = Admm(**admm).nearness
    with progress_bar() as progress:
        progress("Reading", 0.0)
        market = cw.read_market(path).with_fees(*fees)
        market = market if layout is None else market.laid_out(layout)
        market = market if thin is None else market.thinned(thin, seed)
        if save and usable_path(save).exists() and save.samefile(path):
            raise cw.InputError(
                f"{save}: this is the market that is read. Save under another name."
            )
        if save:
            cw.write_market(market, save)

        def report(rounds: int, residual: float) -> None:
            progress(f"Round {rounds:,}", 0.9 * nearness(residual))

        progress("Negotiating", 0.0)
        result = cw.negotiate(market, solver=solver, progress=report, **admm)
        progress("Writing the report", 0.9)
        written = result.to_folder(out) if out else []
    if as_json:
        print_json(negotiation_facts(result))
    else:
        _print_result(result)
    print_notes(market.notes, ())
    print_written(written)
    if not result.converged:
        print(f"Error: {result.notes[-1]}", file=sys.stderr)
        raise typer.Exit(1)


def _print_result(result: cw.Negotiation) -> None:
    market, agents = result.market, result.agents[~result.agents["manager"]]
    print_facts(f"{market.name}: {', '.join(data_of(market).scope())}", {})
    print_facts(headline(result), key_figures(result))
    if len(result.communities):
        print_frame(result.communities, _COMMUNITY_HEADINGS)
    if len(agents) <= _MAX_PRINTED_AGENTS:
        print_frame(agents, _AGENT_HEADINGS)
    else:
        print("For each agent's figures, add --out DIR or --json.", file=sys.stderr)
