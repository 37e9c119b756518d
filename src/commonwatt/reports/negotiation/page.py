"""The report and the CSV tables of a negotiated market graph."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from commonwatt.analysis.negotiation import Negotiation
from commonwatt.core.errors import counted
from commonwatt.core.facade import data_of
from commonwatt.core.formats import number
from commonwatt.io.tables import as_text, csv_pieces
from commonwatt.reports.frame import render
from commonwatt.reports.negotiation.charts import convergence_charts, graph_view

TABLES = ("agents", "assets", "trades", "links", "communities", "residuals")
MAX_AGENT_ROWS = 100
MAX_TRADE_ROWS = 25
_NAMES = ("agent", "asset", "community", "seller", "buyer", "first", "second")


def headline(result: Negotiation) -> str:
    held = counted(result.rounds, "round")
    if not result.converged:
        return f"No agreement after {held}"
    how = f"Agreed in {held}" if result.solver == "admm" else f"Solved by {result.solver!r}"
    if pd.isna(result.mean_price):
        return f"{how}: nothing is traded"
    return f"{how}, at a mean price of {number(result.mean_price, 4)}{_unit(result)} per kWh"


def key_figures(result: Negotiation) -> dict[str, str]:
    return {
        "Welfare": f"{number(result.welfare)}{_unit(result)}",
        "Production": f"{number(result.production_kw)} kW",
        "Delivered": f"{number(result.delivered_kw)} kW",
        "Fees paid": f"{number(result.fees)}{_unit(result)}",
    }


def render_negotiation(result: Negotiation) -> str:
    """Give the report's HTML."""
    agents = result.agents[~result.agents["manager"]]
    largest = agents["net_kw"].abs().nlargest(MAX_AGENT_ROWS).index
    limits = result.tolerance, result.dual_tolerance
    content = {
        "title": result.market.name,
        "kicker": "Market graph negotiated",
        "scope": data_of(result.market).scope(),
        "result": result,
        "headline": headline(result),
        "figures": key_figures(result),
        "graph": graph_view(result),
        "convergence": convergence_charts(result.residuals, *limits)
        if len(result.residuals)
        else None,
        "agents": agents[agents.index.isin(largest)],
        "agent_count": len(agents),
        "trades": result.trades.nlargest(MAX_TRADE_ROWS, "kw"),
        "has_capacities": (data_of(result.market).links.capacity_kw < float("inf")).any(),
    }
    return render("negotiation.html.jinja", content)


def negotiation_tables(result: Negotiation) -> dict[str, Iterator[str]]:
    files = {}
    for name in TABLES:
        table = getattr(result, name)
        table = table.reset_index(drop=table.index.name is None)
        texts = {key: table[key].map(as_text) for key in _NAMES if key in table}
        # Residuals and penalties may be far smaller than any power or price that matters.
        decimals = 30 if name == "residuals" else 9
        files[f"{name}.csv"] = csv_pieces(
            [table.assign(**texts).set_index(table.columns[0])], decimals
        )
    return files


def negotiation_facts(result: Negotiation) -> dict[str, Any]:
    """Give what `negotiate --json` prints."""
    powers = ("production_kw", "delivered_kw", "traded_kw")
    figures = ("welfare", "mean_price", *powers, "fees", "rounds", "converged")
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


def _unit(result: Negotiation) -> str:
    return f" {result.market.currency}" if result.market.currency else ""
