"""Charts of who saves what, and how fair that is."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.analysis.comparison import Comparison
from commonwatt.analysis.outcome import Outcome
from commonwatt.core.formats import number, percent
from commonwatt.model.community import Community
from commonwatt.reports import style
from commonwatt.reports.style import Figure, axis, figure, literal, rows_axis, values

MAX_NAMED_MEMBERS = 40
_ROW_PIXELS = 24
_PERCENTILES = np.linspace(0, 100, 201)


def group_savings_chart(comparison: Comparison) -> Figure:
    """Split each design's saving between consumers and prosumers."""
    summary = comparison.summary
    savings = {"Consumers": summary["consumer_saving"], "Prosumers": summary["prosumer_saving"]}
    parts = {group: (savings[group], colour) for group, colour, _ in _groups(comparison.community)}
    return stacked_by_design(comparison, parts, "Saving")


def shortlist_chart(comparison: Comparison, labels: list[str]) -> Figure:
    """The same for a few designs, under their titles."""
    few = replace(comparison, outcomes={label: comparison.outcomes[label] for label in labels})
    titles = [outcome.title for outcome in few.outcomes.values()]
    names = [
        f"{title} {label.partition('=')[2].partition(',')[0]}" if titles.count(title) > 1 else title
        for title, label in zip(titles, labels, strict=True)
    ]
    chart = group_savings_chart(few)
    chart["layout"] |= {"height": 100 + 40 * len(labels), "yaxis": rows_axis(names)}
    chart["layout"]["xaxis"]["nticks"] = 4
    return chart


def stacked_by_design(
    comparison: Comparison, parts: dict[str, tuple[Any, str]], title: str
) -> Figure:
    """Give each design a bar of money. A part is its amounts by design, and its colour."""
    labels, currency = list(comparison.outcomes), comparison.community.currency
    return figure(
        [
            _bars(labels, amounts, name, colour, currency)
            for name, (amounts, colour) in parts.items()
        ],
        height=90 + _ROW_PIXELS * len(labels),
        barmode="relative",
        showlegend=True,
        xaxis=axis(f"{title} ({currency})", tickformat=",~r"),
        yaxis=rows_axis(labels),
    )


def member_savings_charts(comparison: Comparison) -> dict[str, Figure]:
    """Chart each design's savings on one scale: by name, or by rank in a large community."""
    community, savings = comparison.community, comparison.savings.to_numpy()
    lowest, highest = min(savings.min(), 0.0), max(savings.max(), 0.0)
    padding = 0.04 * (highest - lowest) or 1.0
    scale = axis(
        f"Saving ({community.currency})",
        range=[lowest - padding, highest + padding],
        tickformat=",~r",
    )
    chart = _named_members if len(community.names) <= MAX_NAMED_MEMBERS else _ranked_members
    return {label: chart(outcome, scale) for label, outcome in comparison.outcomes.items()}


def one_member_chart(savings: "pd.Series[float]", currency: str) -> Figure:
    """Show what one member saves under each design."""
    labels, height = list(savings.index), 70 + _ROW_PIXELS * len(savings)
    trace = _bars(labels, savings, "", style.GREEN, currency)
    trace["marker"] = {"color": [style.VERMILION if each < 0 else style.GREEN for each in savings]}
    scale = axis(f"Saving ({currency})", tickformat=",~r")
    return figure([trace], height, xaxis=scale, yaxis=rows_axis(labels))


def indicator_chart(scores: "pd.Series[float]") -> Figure:
    """Show one fairness indicator for each design."""
    labels = list(scores.index)
    trace = _bars(labels, scores, "", style.GREEN, "") | {
        "text": [number(score) for score in scores],
        "textposition": "outside",
        "cliponaxis": False,
    }
    lowest, highest = float(scores.min()), float(scores.max())
    return figure(
        [trace],
        height=40 + _ROW_PIXELS * len(labels),
        xaxis=axis(range=[min(0.0, lowest * 1.2), max(1.0, highest) * 1.14]),
        yaxis=rows_axis(labels, max_letters=28),
    )


def shapley_chart(comparison: Comparison) -> Figure | None:
    """Show each design's distance from the Shapley shares, the nearest first."""
    distances = comparison.stability["shapley_distance"].dropna().sort_values(kind="stable")
    if distances.empty:
        return None
    labels = list(distances.index)
    trace = _bars(labels, 100 * distances, "", style.GREEN, "%") | {
        "text": [percent(distance) for distance in distances],
        "textposition": "outside",
        "cliponaxis": False,
    }
    scale = axis("Of the saving", ticksuffix="%", range=[0, max(10.0, 118 * distances.max())])
    return figure([trace], 70 + _ROW_PIXELS * len(labels), xaxis=scale, yaxis=rows_axis(labels))


def _groups(community: Community) -> list[tuple[str, str, Any]]:
    groups = (
        ("Consumers", style.CONSUMERS, ~community.is_prosumer),
        ("Prosumers", style.PROSUMERS, community.is_prosumer),
    )
    return [group for group in groups if group[2].any()]


def _bars(names: list[str], lengths: Any, group: str, colour: str, unit: str) -> dict[str, Any]:
    return {
        "type": "bar",
        "orientation": "h",
        "name": group,
        "y": list(range(len(names))),
        "x": values(lengths, 2 if unit else 4),
        "hovertext": [literal(name) for name in names],
        "hovertemplate": f"%{{hovertext}}: %{{x:,.2f}} {literal(unit)}<extra>{group}</extra>",
        "marker": {"color": colour},
    }


def _named_members(outcome: Outcome, scale: dict[str, Any]) -> Figure:
    community = outcome.community
    # The same order under every design, so that switching shows what changes.
    order = np.argsort(community.is_prosumer, kind="stable")
    names = [community.names[member] for member in order]
    saving = outcome.members["saving"].to_numpy()
    traces = [
        _bars(names, np.where(chosen, saving, np.nan)[order], group, colour, community.currency)
        for group, colour, chosen in _groups(community)
    ]
    return figure(
        traces,
        height=90 + _ROW_PIXELS * len(names),
        barmode="overlay",
        showlegend=True,
        xaxis=scale,
        yaxis=rows_axis(names),
    )


def _ranked_members(outcome: Outcome, scale: dict[str, Any]) -> Figure:
    community, saving = outcome.community, outcome.members["saving"].to_numpy()
    unit = literal(community.currency)
    traces = [
        {
            "type": "scatter",
            "mode": "lines",
            "name": f"{group} ({chosen.sum():,})",
            "x0": 0,
            "dx": _PERCENTILES[1],
            "y": values(np.percentile(saving[chosen], _PERCENTILES, method="nearest"), 2),
            "line": {"color": colour, "width": 3},
            "hovertemplate": f"%{{x}}% save %{{y:,.2f}} {unit} or less<extra>{group}</extra>",
        }
        for group, colour, chosen in _groups(community)
    ]
    ranks = axis(
        "Members of each group, from the smallest saving to the largest",
        ticksuffix="%",
        range=[0, 100.5],
    )
    return figure(traces, height=380, showlegend=True, xaxis=ranks, yaxis=scale)
