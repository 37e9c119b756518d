"""Charts of prices and energy over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.analysis.outcome import Outcome
from commonwatt.core.arrays import FloatArray
from commonwatt.core.facade import data_of
from commonwatt.reports import style
from commonwatt.reports.style import Figure, axis, figure, literal, values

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
