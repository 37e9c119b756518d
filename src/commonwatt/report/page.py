"""Puts findings, tables and charts together as one HTML file that needs no network."""

from typing import Any

import pandas as pd

from commonwatt.engine.ranking import Ranking
from commonwatt.mechanisms.cooperative.exact_shapley import MOST_EXACT
from commonwatt.mechanisms.disclosure import DISCLOSED_DATA, Disclosure
from commonwatt.model.errors import counted
from commonwatt.report.corridor_chart import corridor_view
from commonwatt.report.findings import (
    find_findings,
    lines_finding,
    margins_of_error,
    stability_finding,
)
from commonwatt.report.frame import render
from commonwatt.report.game_charts import busiest_games
from commonwatt.report.line_charts import line_views
from commonwatt.report.market_charts import MOST_POINTS, price_charts, typical_day_chart
from commonwatt.report.money_charts import (
    MOST_NAMED_MEMBERS,
    group_savings_chart,
    indicator_chart,
    member_savings_charts,
    shapley_chart,
)
from commonwatt.report.storage_view import storage_finding, storage_view
from commonwatt.report.style import values
from commonwatt.report.tables import traffic_by_design

_FAIRNESS = {
    "inequality": (
        "Inequality of savings",
        "Lower is more even. At 0 all members save the same. It can pass 1 when some lose.",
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


def render_page(ranking: Ranking) -> str:
    """Give the report's HTML."""
    return render("report.html.jinja", _content(ranking))


def _content(ranking: Ranking) -> dict[str, Any]:
    community, summary, outcomes = ranking.community, ranking.summary, ranking.outcomes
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
        "findings": find_findings(ranking),
        "rows": summary.to_dict("index"),
        "margins": margins_of_error(ranking),
        "seeds": ranking.seeds,
        "outcomes": outcomes,
        "corridor": corridor_view(ranking),
        "day": _day,
        "lines_finding": lines_finding(ranking) if community._network else [],
        "line_views": line_views(ranking) if community._network else {},
        "storage_finding": storage_finding(ranking),
        "storage": storage_view(ranking),
        "stability_finding": stability_finding(ranking),
        "stability": ranking.stability,
        "shapley_chart": shapley_chart(ranking),
        "shapley_is_sampled": len(community.names) > MOST_EXACT,
        "games": busiest_games(outcomes),
        "traffic": traffic_by_design(ranking),
        "group_chart": group_savings_chart(ranking),
        "member_charts": member_savings_charts(ranking),
        "members_are_named": len(community.names) <= MOST_NAMED_MEMBERS,
        "member_table": _member_table(ranking),
        "price_charts": price_charts(outcomes),
        "most_points": MOST_POINTS,
        "shown_day": shown_day,
        "day_chart": typical_day_chart(outcomes[shown_day]),
        "fairness": [
            (title, meaning, indicator_chart(trading[name].dropna()))
            for name, (title, meaning) in _FAIRNESS.items()
            if trading[name].notna().any()
        ],
        "disclosed_data": DISCLOSED_DATA,
        "disclosures": _labels_by_disclosure(ranking),
        "notes": ranking.notes,
    }


def _day(stamp: pd.Timestamp) -> str:
    return f"{stamp.day} {stamp.month_name()} {stamp.year}"


def _member_table(ranking: Ranking) -> dict[str, Any]:
    """Give the data that the page's script searches, so that no member needs a row of HTML."""
    community, savings = ranking.community, ranking.savings
    alone = next(iter(ranking.outcomes.values())).members["baseline_bill"]
    return {
        "names": community.names,
        "prosumer": community.is_prosumer.astype(int).tolist(),
        "alone": values(alone, 2),
        "savings": [values(savings[label], 2) for label in savings],
    }


def _labels_by_disclosure(ranking: Ranking) -> dict[Disclosure | None, list[str]]:
    grouped: dict[Disclosure | None, list[str]] = {}
    for label, outcome in ranking.outcomes.items():
        grouped.setdefault(outcome.disclosure, []).append(label)
    return grouped
