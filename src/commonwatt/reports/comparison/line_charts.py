"""What the report shows of the lines: contracted and physical flow, side by side."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.analysis.comparison import Comparison
from commonwatt.analysis.outcome import Outcome
from commonwatt.core.facade import data_of
from commonwatt.reports import style
from commonwatt.reports.comparison.market_charts import MAX_POINTS, duration_curve
from commonwatt.reports.style import Figure, axis, figure, values

MAX_CHARTED_LINES = 4
_CURVES = {
    "physical": ("Physical", {"color": style.VERMILION, "width": 2.5}),
    "unmanaged": ("Contracted, if unmanaged", {"color": style.GREY, "width": 2, "dash": "dot"}),
    "contracted": ("Contracted", {"color": style.BLUE, "width": 2.5}),
}


@dataclass(frozen=True)
class LineView:
    """One design's table of lines, and charts of the most loaded."""

    rows: list[dict[Any, Any]]
    charts: dict[str, Figure]
    is_managed: bool


def line_views(comparison: Comparison) -> dict[str, LineView]:
    """Chart the same lines on the same scales under every design."""
    tables = {label: outcome.lines for label, outcome in comparison.outcomes.items()}
    worst = pd.concat(tables.values()).groupby(level=0, sort=False).max(numeric_only=True)
    peak = worst.filter(like="peak_kw").max(axis=1)
    loading = (peak / worst["limit_kw"]).fillna(0.0)
    charted = loading.sort_values(ascending=False, kind="stable").index[:MAX_CHARTED_LINES]
    views = {}
    for label, outcome in comparison.outcomes.items():
        flows, is_managed = outcome.flows(), data_of(outcome).run.design.congestion is not None
        charts = {
            name: _duration_chart(
                outcome,
                flows.xs(name, level="line"),
                worst["limit_kw"][name],
                peak[name],
                is_managed,
            )
            for name in charted
        }
        views[label] = LineView(tables[label].to_dict("records"), charts, is_managed)
    return views


def _duration_chart(
    outcome: Outcome, flows: Any, limit_kw: float, peak_kw: float, is_managed: bool
) -> Figure:
    count = len(flows)
    total = count * outcome.community.interval_hours
    traces: list[dict[str, Any]] = []
    for flow, (name, line) in _CURVES.items():
        if flow == "unmanaged" and not is_managed:
            continue
        descending = duration_curve(np.abs(flows[f"{flow}_kw"].to_numpy()), MAX_POINTS // 2)
        traces.append(
            {
                "type": "scatter",
                "mode": "lines",
                "name": name,
                "x0": 0,
                "dx": total / len(descending),
                "y": values([*descending, descending[-1]], 2),
                "line": line | {"shape": "hv" if count == len(descending) else "linear"},
                "hovertemplate": f"%{{y:,.1f}} kW or more for %{{x:,.0f}} h<extra>{name}</extra>",
            }
        )
    top = peak_kw
    if limit_kw < np.inf:
        top = max(top, min(limit_kw, 3 * peak_kw))
        traces.append(
            {
                "type": "scatter",
                "mode": "lines",
                "name": f"Limit, {limit_kw:g} kW",
                "x": [0, total],
                "y": [limit_kw, limit_kw],
                "line": {"color": style.INK, "width": 1, "dash": "dash"},
                "hoverinfo": "skip",
            }
        )
    return figure(
        traces,
        height=300,
        showlegend=True,
        xaxis=axis("Hours", range=[0, total], tickformat=",~r"),
        yaxis=axis("kW, in either direction", range=[0, 1.06 * top or 1], tickformat=",~r"),
    )
