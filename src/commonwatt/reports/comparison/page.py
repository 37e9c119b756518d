"""Puts findings, tables and charts together as one HTML file that needs no network."""

from typing import Any

import numpy as np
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
from commonwatt.reports.comparison.lineup import Lineup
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
    shortlist_chart,
)
from commonwatt.reports.comparison.notes import rank_notes
from commonwatt.reports.comparison.scorecard import scorecard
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


_MAX_MEMBERS_ON_FIRST_PAGE, _MAX_NOTES_ON_FIRST_PAGE = 45, 3


def render_page(comparison: Comparison, stability: bool) -> str:
    """Give the report's HTML."""
    lineup = Lineup.of(comparison)
    content = _first_page(comparison, lineup) | _appendix(comparison, lineup)
    checks = _stability(lineup.distinct) if stability else {"stability": None}
    return render("report.html.jinja", content | checks)


def report_files(comparison: Comparison, stability: bool) -> dict[str, Content]:
    """Give the report and its tables, by file name."""
    page = render_page(comparison, stability)
    return {"report.html": [page], **csv_files(comparison, stability)}


def _first_page(comparison: Comparison, lineup: Lineup) -> dict[str, Any]:
    community, advice = comparison.community, comparison.recommendation
    members = comparison.outcomes[advice.mechanism].members
    members = members.assign(prosumer=community.is_prosumer).sort_values(
        "saving", ascending=False, kind="stable"
    )
    if len(members) > _MAX_MEMBERS_ON_FIRST_PAGE:
        members = members.iloc[np.linspace(0, len(members) - 1, 15).round().astype(int)]
    notes = rank_notes(comparison)
    charted = list(dict.fromkeys([*lineup.advised, *lineup.foremost(4)]))[:4]
    return {
        "title": community.name,
        "kicker": "Market designs compared",
        "community": community,
        "currency": community.currency,
        "scope": [
            counted(len(community.names), "member"),
            counted(int(community.is_prosumer.sum()), "prosumer"),
            f"{_day(community.times[0])} to {_day(community.times[-1])}",
            counted(len(comparison.outcomes), "design"),
        ],
        "findings": find_findings(comparison),
        "advice": advice,
        "shortlist_chart": shortlist_chart(comparison, charted),
        "gains": members,
        "lines_finding": lines_finding(comparison) if data_of(community).network else [],
        "storage_finding": storage_finding(comparison),
        "first_notes": notes.bearing[:_MAX_NOTES_ON_FIRST_PAGE],
        "notes": [*notes.bearing, *notes.others],
    }


def _appendix(comparison: Comparison, lineup: Lineup) -> dict[str, Any]:
    community, outcomes, distinct = comparison.community, comparison.outcomes, lineup.distinct
    summary, shown = distinct.summary, comparison.recommendation.mechanism
    trading = summary[summary["traded_kwh"] > 0]
    if len(trading) and shown not in trading.index:
        shown = str(trading.index[0])
    return {
        "lineup": lineup,
        "rows": comparison.summary.to_dict("index"),
        "margins": margins_of_error(comparison),
        "seeds": comparison.seeds,
        "outcomes": outcomes,
        "scorecard": list(scorecard(distinct)),
        "corridor": corridor_view(distinct),
        "day": _day,
        "line_views": line_views(comparison) if data_of(community).network else {},
        "storage": storage_view(comparison),
        "games": busiest_games(outcomes),
        "tables": list(shown_tables(comparison)),
        "group_chart": group_savings_chart(distinct),
        "member_charts": member_savings_charts(distinct),
        "members_are_named": len(community.names) <= MAX_NAMED_MEMBERS,
        "member_table": _member_table(distinct),
        "price_charts": price_charts(distinct.outcomes),
        "max_points": MAX_POINTS,
        "shown_day": shown,
        "day_chart": typical_day_chart(outcomes[shown]),
        "fairness": [
            (title, meaning, indicator_chart(trading[name].dropna()))
            for name, (title, meaning) in _FAIRNESS.items()
            if trading[name].notna().any()
        ],
        "disclosed_data": DISCLOSED_DATA,
        "disclosures": _labels_by_disclosure(comparison),
    }


def _stability(comparison: Comparison) -> dict[str, Any]:
    return {
        "stability_finding": stability_finding(comparison),
        "stability": comparison.stability,
        "shapley_chart": shapley_chart(comparison),
        "shapley_is_sampled": len(comparison.community.names) > MAX_EXACT,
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
