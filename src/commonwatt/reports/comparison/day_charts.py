"""Charts to pick a day from, and the chart of that day."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from commonwatt.analysis.outcome import Outcome
from commonwatt.core.facade import data_of
from commonwatt.model.community import Community
from commonwatt.model.stored import row_blocks
from commonwatt.reports import style
from commonwatt.reports.comparison.market_charts import corridor_bands, corridor_edges, energy_parts
from commonwatt.reports.style import Figure, axis, figure, literal, values

_MAX_TICKS = 8
_DAY_MS = 86_400_000


def by_day(community: Community, amounts: NDArray[Any]) -> "pd.Series[float]":
    """Add up an amount for each interval, by the wall clock's dates."""
    return pd.Series(amounts).groupby(data_of(community).axis.clock.astype("datetime64[D]")).sum()


def readings_chart(community: Community) -> Figure:
    """Show each day's demand and supply, and mark the days with a gap."""
    traces = []
    for name, kwh, colour, dash in (
        ("Needed", community.demand, style.CONSUMERS, "solid"),
        ("To spare", community.supply, style.PROSUMERS, "dot"),
    ):
        days = by_day(community, np.concatenate([block.sum(axis=1) for block in row_blocks(kwh)]))
        mode = "lines" if len(days) > 31 else "lines+markers"
        line = {"color": colour, "width": 2, "dash": dash}
        traces.append(_daily(days, name, "%{y:,.1f} kWh") | {"mode": mode, "line": line})
    if data_of(community).missing:
        positions = np.concatenate(list(data_of(community).missing.values()))
        gaps = by_day(community, np.bincount(positions, minlength=len(community.times)))
        gaps = gaps[gaps > 0]
        traces.append(
            _daily(0 * gaps, "Gaps", "%{customdata:,} missing readings")
            | {"mode": "markers", "customdata": values(gaps, 0), "cliponaxis": False}
            | {"marker": {"color": style.VERMILION, "symbol": "x", "size": 10}}
        )
    scale = axis("kWh a day", rangemode="tozero", tickformat=",~r")
    return figure(traces, 240, showlegend=True, hovermode="x", xaxis=_dates(days), yaxis=scale)


def days_chart(traded: "pd.Series[float]", chosen: pd.Timestamp) -> Figure:
    """Show the kWh traded on each day, with one day marked."""
    bars = _daily(traded, "Traded", "%{y:,.1f} kWh") | {"type": "bar"}
    half = pd.Timedelta(hours=12)
    return figure(
        [bars | {"marker": {"color": style.GREEN}}],
        150,
        hovermode="x",
        bargap=0.1 if len(traded) < 100 else 0,
        xaxis=_dates(traded),
        yaxis=axis("kWh traded", tickformat=",~r", nticks=3),
        shapes=[marked(str(chosen - half), str(chosen + half))],
    )


def day_chart(outcome: Outcome, span: slice, table: pd.DataFrame) -> Figure:
    """Show the price in its corridor, and under it the kWh of `table` as mean power.

    Intervals lie at 0, 1, ..., as a day on which the clocks go back has one hour twice.
    """
    community, price = outcome.community, outcome.intervals["price"].to_numpy()[span]
    clock, unit = clock_times(community, span), literal(community.currency)
    at = {"x": list(range(len(clock))), "hovertext": clock}
    traces = corridor_bands({"type": "scatter", "x0": -0.5, "dx": 1}, corridor_edges(outcome, span))
    traces.append(
        at
        | {"type": "scatter", "mode": "lines+markers", "name": "Local price", "y": values(price, 4)}
        | {"line": {"color": style.INK, "width": 1.5}, "marker": {"size": 5}}
        | {"hovertemplate": f"%{{y:.4f}} {unit} per kWh<extra></extra>"}
    )
    for name, (kwh, colour) in energy_parts(table).items():
        traces.append(
            at
            | {"type": "bar", "name": name, "yaxis": "y2", "marker": {"color": colour}}
            | {"y": values(kwh / community.interval_hours, 3)}
            | {"hovertemplate": f"{name}: %{{y:,.2f}} kW<extra></extra>"}
        )
    ticks = range(0, len(clock), max(round(len(clock) / _MAX_TICKS), 1))
    return figure(
        traces,
        460,
        barmode="relative",
        showlegend=True,
        hovermode="x unified",
        hoversubplots="axis",
        legend={"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        xaxis=axis(
            "Start of the interval",
            anchor="y2",
            range=[-0.5, len(clock) - 0.5],
            tickvals=list(ticks),
            ticktext=[clock[tick] for tick in ticks],
            zeroline=False,
            unifiedhovertitle={"text": "%{hovertext}"},
        ),
        yaxis=axis(f"{community.currency} per kWh", domain=[0.57, 1], rangemode="tozero"),
        yaxis2=axis("Mean power (kW)", domain=[0, 0.5], tickformat=",~r"),
    )


def clock_times(community: Community, span: slice) -> list[str]:
    """Name a day's intervals; a time that comes twice has its offset."""
    times = community.times[span]
    repeated = times.strftime("%H:%M").duplicated(keep=False)
    return [
        f"{time:%H:%M} {time:%z}" if again else f"{time:%H:%M}"
        for time, again in zip(times, repeated, strict=True)
    ]


def marked(start: float | str, end: float | str) -> dict[str, Any]:
    """Give a frame around a stretch of the x axis."""
    edges = {"x0": start, "x1": end, "y0": 0, "y1": 1, "yref": "paper"}
    return {"type": "rect", **edges, "line": {"color": style.INK, "width": 1.5}}


def _daily(days: "pd.Series[float]", name: str, shown: str) -> dict[str, Any]:
    return {
        "name": name,
        "x": [f"{day:%Y-%m-%d}" for day in days.index],
        "y": values(days, 2),
        "hovertemplate": f"{shown}<extra>{name}</extra>",
    }


def _dates(days: "pd.Series[float]") -> dict[str, Any]:
    whole_days = {"dtick": _DAY_MS, "tickformat": "%e %b %Y"} if len(days) < _MAX_TICKS else {}
    return axis(type="date", hoverformat="%a %e %b %Y", showgrid=False) | whole_days
