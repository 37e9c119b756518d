"""Puts findings, tables and charts together as one HTML file that needs no network."""

from typing import Any

import pandas as pd

from commonwatt.analysis.comparison import Comparison
from commonwatt.core.errors import counted
from commonwatt.core.facade import data_of
from commonwatt.io.atomic import Content
from commonwatt.markets.cooperative.shapley import MAX_EXACT
from commonwatt.markets.mechanism import DISCLOSED_DATA, Disclosure
from commonwatt.reports.comparison.findings import (
    find_findings,
    lines_finding,
    margins_of_error,
    stability_finding,
)
from commonwatt.reports.comparison.line_charts import line_views
from commonwatt.reports.comparison.market_charts import (
    MAX_POINTS,
    corridor_view,
    price_charts,
    typical_day_chart,
)
from commonwatt.reports.comparison.money_charts import (
    MAX_NAMED_MEMBERS,
    group_savings_chart,
    indicator_chart,
    member_savings_charts,
    shapley_chart,
)
from commonwatt.reports.comparison.storage_view import storage_finding, storage_view
from commonwatt.reports.frame import render
from commonwatt.reports.games import busiest_games
from commonwatt.reports.style import values
from commonwatt.reports.tables import csv_files, shown_tables

_FAIRNESS = {
    "inequality": (
        "Inequality of savings",
        "Lower is more even. At 0 all members save the same. It can pass 1 when some lose.",
    ),
    "relative_inequality": (
        "Inequality relative to bills",
        "Lower is more even. At 0 all members save the same percentage of their bill alone.",
    ),
    "quality_of_experience": (
        "Quality of experience",
        "Higher is fairer. At 1, a kWh is worth the same to everyone at any one time.",
    ),
    "quality_of_service": (
        "Quality of service",
        "Higher is more even. At 1, all members trade the same amount locally.",
    ),
    "min_max_fairness": (
        "Min-max fairness",
        "Higher is more even. At 1, all who still need the grid need it equally.",
    ),
}


def render_page(comparison: Comparison) -> str:
    """Give the report's HTML."""
    return render("report.html.jinja", _content(comparison))


def report_files(comparison: Comparison) -> dict[str, Content]:
    """Give the report and its tables, by file name."""
    return {"report.html": [render_page(comparison)], **csv_files(comparison)}


def _content(comparison: Comparison) -> dict[str, Any]:
    community, summary, outcomes = comparison.community, comparison.summary, comparison.outcomes
    trading = summary[summary["traded_kwh"] > 0]
    shown_day = str((summary if trading.empty else trading).index[0])
    last_start = community.times[-1]
    return {
        "title": community.name,
        "kicker": "Market designs compared",
        "community": community,
        "currency": community.currency,
        "scope": [
            counted(len(community.names), "member"),
            counted(int(community.is_prosumer.sum()), "prosumer"),
            f"{_day(community.times[0])} to {_day(last_start)}",
            counted(len(outcomes), "design"),
        ],
        "findings": find_findings(comparison),
        "rows": summary.to_dict("index"),
        "margins": margins_of_error(comparison),
        "seeds": comparison.seeds,
        "outcomes": outcomes,
        "corridor": corridor_view(comparison),
        "day": _day,
        "lines_finding": lines_finding(comparison) if data_of(community).network else [],
        "line_views": line_views(comparison) if data_of(community).network else {},
        "storage_finding": storage_finding(comparison),
        "storage": storage_view(comparison),
        "stability_finding": stability_finding(comparison),
        "stability": comparison.stability,
        "shapley_chart": shapley_chart(comparison),
        "shapley_is_sampled": len(community.names) > MAX_EXACT,
        "games": busiest_games(outcomes),
        "tables": list(shown_tables(comparison)),
        "group_chart": group_savings_chart(comparison),
        "member_charts": member_savings_charts(comparison),
        "members_are_named": len(community.names) <= MAX_NAMED_MEMBERS,
        "member_table": _member_table(comparison),
        "price_charts": price_charts(outcomes),
        "max_points": MAX_POINTS,
        "shown_day": shown_day,
        "day_chart": typical_day_chart(outcomes[shown_day]),
        "fairness": [
            (title, meaning, indicator_chart(trading[name].dropna()))
            for name, (title, meaning) in _FAIRNESS.items()
            if trading[name].notna().any()
        ],
        "disclosed_data": DISCLOSED_DATA,
        "disclosures": _labels_by_disclosure(comparison),
        "notes": comparison.notes,
    }


def _day(stamp: pd.Timestamp) -> str:
    return f"{stamp.day} {stamp.month_name()} {stamp.year}"


def _member_table(comparison: Comparison) -> dict[str, Any]:
    """Give the data that the page's script searches, so that no member needs a row of HTML."""
    community, savings = comparison.community, comparison.savings
    alone = next(iter(comparison.outcomes.values())).members["baseline_bill"]
    return {
        "names": community.names,
        "prosumer": community.is_prosumer.astype(int).tolist(),
        "alone": values(alone, 2),
        "savings": [values(savings[label], 2) for label in savings],
    }


def _labels_by_disclosure(comparison: Comparison) -> dict[Disclosure | None, list[str]]:
    grouped: dict[Disclosure | None, list[str]] = {}
    for label, outcome in comparison.outcomes.items():
        grouped.setdefault(outcome.disclosure, []).append(label)
    return grouped
