"""Charts of prices and energy over time."""

from collections.abc import Mapping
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
    """Chart each design that trades in the week with the most trade. None if none does.

    The trading corridor with the price in it, as in Figure 5 of Regener et al. (2022).
    """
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


MAX_POINTS = 500
_PANEL_PIXELS = 190


def price_charts(outcomes: Mapping[str, Outcome]) -> dict[str, tuple[Figure, Figure]]:
    """Give each design that trades a duration curve and a scatter, all on the same scales."""
    samples = {label: _Sample(outcome) for label, outcome in outcomes.items()}
    samples = {label: sample for label, sample in samples.items() if sample.hours}
    if not samples:
        return {}
    currency = next(iter(outcomes.values())).community.currency
    lowest = min(0.0, *(sample.descending[-1] for sample in samples.values()))
    highest = max(0.0, *(sample.descending[0] for sample in samples.values()))
    padding = 0.06 * (highest - lowest) or 0.1
    price = axis(f"{currency} per kWh", range=[lowest - padding, highest + padding], nticks=5)
    max_hours = max(sample.hours for sample in samples.values())
    max_kwh = max(sample.kwh.max() for sample in samples.values())
    hours = axis("Hours", range=[0, 1.02 * max_hours], nticks=4, tickformat=",~r")
    volume = axis("kWh traded in an interval", range=[0, 1.04 * max_kwh], nticks=4)
    unit = literal(currency)
    return {
        label: (
            figure([sample.duration_trace(unit)], _PANEL_PIXELS, xaxis=hours, yaxis=price),
            figure([sample.volume_trace(unit)], _PANEL_PIXELS, xaxis=volume, yaxis=price),
        )
        for label, sample in samples.items()
    }


def duration_curve(series: FloatArray, max_points: int) -> FloatArray:
    """Sort from the highest down, and keep evenly spaced points with both ends."""
    ranks = np.linspace(0, len(series) - 1, min(len(series), max_points)).round().astype(int)
    return np.asarray(np.sort(series)[::-1][ranks])


class _Sample:
    """Enough of a design's intervals with a trade to draw, however many there are."""

    def __init__(self, outcome: Outcome) -> None:
        traded = outcome.intervals.dropna(subset="price")
        price, count = traded["price"].to_numpy(), len(traded)
        self.hours = count * outcome.community.interval_hours
        self.descending = duration_curve(price, MAX_POINTS)
        # At random, as every n-th interval could keep hitting the same time of day.
        chosen = np.random.default_rng(0).choice(count, len(self.descending), replace=False)
        self.price, self.kwh = price[chosen], traded["traded_kwh"].to_numpy()[chosen]

    def duration_trace(self, unit: str) -> dict[str, Any]:
        return {
            "type": "scatter",
            "mode": "lines",
            "x0": 0,
            "dx": self.hours / len(self.descending),
            "y": values([*self.descending, self.descending[-1]], 4),
            "line": {"color": style.BLUE, "width": 2.5, "shape": "hv"},
            "hovertemplate": f"%{{y:.4f}} {unit} or more for %{{x:,.0f}} h<extra></extra>",
        }

    def volume_trace(self, unit: str) -> dict[str, Any]:
        return {
            "type": "scatter",
            "mode": "markers",
            "x": values(self.kwh, 3),
            "y": values(self.price, 4),
            "marker": {"color": style.BLUE, "size": 4, "opacity": 0.3 if len(self.kwh) > 99 else 1},
            "hovertemplate": f"%{{x:,.2f}} kWh at %{{y:.4f}} {unit}<extra></extra>",
        }


def energy_parts(table: pd.DataFrame) -> dict[str, tuple[Any, str]]:
    """Split the kWh of `Outcome.intervals`, or of one member's detail, and give each a colour."""
    if "traded_kwh" in table:
        bought = sold = table["traded_kwh"]
        imported, exported = table["demand_kwh"] - bought, table["supply_kwh"] - sold
    else:
        bought, sold = table["local_bought_kwh"], table["local_sold_kwh"]
        imported, exported = table["grid_import_kwh"], table["grid_export_kwh"]
    return {
        "Bought from neighbours": (bought, style.GREEN),
        "Bought from the grid": (imported, style.GREY),
        "Sold to neighbours": (-sold, style.SKY),
        "Sold to the grid": (-exported, style.ORANGE),
    }


def typical_day_chart(outcome: Outcome) -> Figure:
    """Show the mean day: how demand is covered above the axis, and where supply goes below."""
    community, intervals = outcome.community, outcome.intervals
    step, parts = community.interval_hours, energy_parts(intervals)
    clock = pd.DatetimeIndex(data_of(community).axis.clock)
    hour_of_day = (clock.hour + clock.minute / 60).to_numpy()
    width = min(step, 24.0)
    traces = []
    for name, (kwh, colour) in parts.items():
        mean_kw = kwh.groupby(hour_of_day).mean() / step
        starts = mean_kw.index.to_numpy()
        traces.append(
            {
                "type": "bar",
                "name": name,
                "x": values(starts + width / 2, 4),
                "y": values(mean_kw, 3),
                "width": width * 0.92,
                "hovertext": [f"{int(at):02}:{round(at % 1 * 60):02}" for at in starts],
                "hovertemplate": f"%{{hovertext}}, {name.lower()}: %{{y:,.2f}} kW<extra></extra>",
                "marker": {"color": colour},
            }
        )
    ticks = list(range(0, 25, 3))
    return figure(
        traces,
        height=380,
        barmode="relative",
        showlegend=True,
        xaxis=axis(
            "Time of day", range=[0, 24], tickvals=ticks, ticktext=[f"{h}:00" for h in ticks]
        ),
        yaxis=axis("Mean power (kW)", tickformat=",~r"),
    )
