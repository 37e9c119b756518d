"""The trading corridor with the price in it, as in Figure 5 of Regener et al. (2022)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.analysis.comparison import Comparison
from commonwatt.analysis.outcome import Outcome
from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, FloatArray
from commonwatt.core.facade import data_of
from commonwatt.core.time_axis import TimeAxis
from commonwatt.reports import style
from commonwatt.reports.style import Figure, axis, figure, literal, values

_WEEK_HOURS, _MAX_INTERVALS = 168, 672


@dataclass(frozen=True)
class CorridorView:
    times: pd.DatetimeIndex
    charts: dict[str, Figure]
    tariffs_differ: bool


def corridor_view(comparison: Comparison) -> CorridorView | None:
    """Chart each design that trades in the week with the most trade. None if none does."""
    tables = {label: outcome.intervals for label, outcome in comparison.outcomes.items()}
    tables = {label: table for label, table in tables.items() if table["price"].notna().any()}
    if not tables:
        return None
    community, first = comparison.community, next(iter(tables))
    week = busiest_week(tables[first]["traded_kwh"].to_numpy(), data_of(community).axis)
    edges = corridor_edges(comparison.outcomes[first], week)
    prices = {label: table["price"].to_numpy()[week] for label, table in tables.items()}

    start = pd.Timestamp(data_of(community).axis.clock[week.start])
    end = start + (week.stop - week.start) * data_of(community).axis.step
    step_ms = community.interval_hours * 3_600_000
    steps = {
        "type": "scatter",
        "x0": str(start),
        "dx": step_ms,
    }
    bands = corridor_bands(steps, edges)
    shown = np.concatenate([*edges, *prices.values(), [0.0]])
    padding = 0.06 * (np.nanmax(shown) - np.nanmin(shown)) or 0.1
    scale = [float(np.nanmin(shown) - padding), float(np.nanmax(shown) + padding)]
    layout = {
        "showlegend": True,
        "xaxis": axis(type="date", range=[str(start), str(end)], hoverformat="%a %e %b, %H:%M"),
        "yaxis": axis(f"{community.currency} per kWh", range=scale),
    }
    unit = literal(community.currency)
    charts = {
        label: figure([*bands, _price_trace(steps, price, unit)], 340, **layout)
        for label, price in prices.items()
    }
    return CorridorView(community.times[week], charts, _tariffs_differ(edges))


def busiest_week(kwh: FloatArray, time: TimeAxis) -> slice:
    """Find the week with the most kWh; from a midnight, if it can."""
    length = min(max(round(_WEEK_HOURS / time.hours), 7), _MAX_INTERVALS, len(kwh))
    totals = np.concatenate([[0.0], np.cumsum(kwh)])
    clock = time.clock[: len(kwh) - length + 1]
    starts = np.flatnonzero(clock == clock.astype("datetime64[D]"))
    starts = starts if len(starts) else np.arange(len(clock))
    start = int(starts[(totals[starts + length] - totals[starts]).argmax()])
    return slice(start, start + length)


def corridor_edges(outcome: Outcome, span: slice) -> FloatArray:
    """Give the lowest and highest ask, then bid: of those with an order, or of all if none has."""
    blocks, parts = data_of(outcome).run.blocks, []
    for flows in blocks.flows_during(span):
        book, sides = blocks.book(flows), []
        for limits, kwh in ((book.ask, book.supply), (book.bid, book.demand)):
            counts = kwh >= ENERGY_TOLERANCE_KWH
            counts |= ~counts.any(axis=1, keepdims=True)
            sides += [
                limits.min(1, where=counts, initial=np.inf),
                limits.max(1, where=counts, initial=-np.inf),
            ]
        parts.append(np.array(sides))
    return np.concatenate(parts, axis=1)


def corridor_bands(steps: dict[str, Any], edges: FloatArray) -> list[dict[str, Any]]:
    """`steps` places the intervals on the axis, with `x0` and `dx`."""
    (lowest, floor, ceiling, highest), differ = edges, _tariffs_differ(edges)
    outer = _band(steps, "Only some gain", lowest, highest, "#e4eef5") if differ else []
    inner = "Everyone gains" if differ else "Trading corridor"
    return outer + _band(steps, inner, floor, np.maximum(ceiling, floor), "#bcd9ea")


def _tariffs_differ(edges: FloatArray) -> bool:
    min_ask, max_ask, min_bid, max_bid = edges
    return not np.allclose([min_ask, max_bid], [max_ask, min_bid])


def _band(
    steps: dict[str, Any], name: str, low: FloatArray, high: FloatArray, colour: str
) -> list[dict[str, Any]]:
    edge = steps | {"mode": "lines", "line": {"width": 0, "shape": "hv"}, "hoverinfo": "skip"}
    return [
        edge | {"y": values([*low, low[-1]], 4), "showlegend": False},
        edge
        | {"y": values([*high, high[-1]], 4), "name": name, "fill": "tonexty", "fillcolor": colour},
    ]


def _price_trace(steps: dict[str, Any], price: FloatArray, unit: str) -> dict[str, Any]:
    # In the middle of each interval, with a dot, so that a lone price shows too.
    middle = pd.Timestamp(steps["x0"]) + pd.Timedelta(milliseconds=steps["dx"] / 2)
    return steps | {
        "x0": str(middle),
        "mode": "lines+markers",
        "name": "Local price",
        "y": values(price, 4),
        "line": {"color": style.INK, "width": 1.5},
        "marker": {"size": 4 if len(price) <= _WEEK_HOURS else 2},
        "hovertemplate": f"%{{x}}: %{{y:.4f}} {unit}<extra></extra>",
    }
