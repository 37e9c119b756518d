"""Means and their spread against a swept setting."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from commonwatt.core.arrays import FloatArray
from commonwatt.reports import style
from commonwatt.reports.style import Figure, axis, figure, literal, rows_axis, shortened

COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.VERMILION, style.SKY, "#cc79a7", style.INK)
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross")
_BINS = 30


class Series(NamedTuple):
    """A value for each of the setting's, with NaN where there is none."""

    name: str
    mean: FloatArray
    std: FloatArray
    cases: FloatArray


def line_chart(setting: str, positions: Sequence[float], series: Sequence[Series]) -> Figure:
    """For a setting that is a number: a line through the means, in a band of one deviation."""
    bands, lines = [], []
    for each, colour, symbol in zip(series, cycle(COLOURS), cycle(_SYMBOLS)):
        known = ~np.isnan(each.mean)
        x, mean, std = np.array(positions)[known], each.mean[known], np.nan_to_num(each.std[known])
        if std.any():
            bands.append(
                {
                    "x": _digits([*x, *x[::-1]]),
                    "y": _digits([*(mean + std), *(mean - std)[::-1]]),
                    "fill": "toself",
                    "fillcolor": colour,
                    "opacity": 0.2 if len(series) < 4 else 0.1,
                    "mode": "none",
                    "hoverinfo": "skip",
                    "showlegend": False,
                    "legendgroup": literal(each.name),
                }
            )
        lines.append(
            _points(each, colour, symbol, "y", f"{literal(setting)} %{{x}}")
            | {"x": _digits(positions), "mode": "lines+markers", "line": {"color": colour}}
        )
    ticks = {"tickvals": list(positions)} if len(positions) <= 7 else {}
    return figure(
        [*bands, *lines],
        270 + _legend_height(series),
        xaxis=axis(setting, zeroline=False, **ticks),
        yaxis=axis(**_steady_range(series)),
        showlegend=len(series) > 1,
    )


def dot_chart(labels: list[str], series: Sequence[Series]) -> Figure:
    """For any other: a row a value, with a dot at the mean and whiskers of one deviation."""
    traces = []
    for nth, (each, colour, symbol) in enumerate(zip(series, cycle(COLOURS), cycle(_SYMBOLS))):
        offset = 0.7 * ((nth + 0.5) / len(series) - 0.5)
        whiskers = {"array": _digits(each.std), "color": colour, "width": 0, "thickness": 1.5}
        traces.append(
            _points(each, colour, symbol, "x", "%{text}")
            | {"y": [row + offset for row in range(len(labels))], "mode": "markers"}
            | {"text": list(map(literal, labels)), "error_x": whiskers}
        )
    stripes = [
        {"type": "rect", "xref": "paper", "x0": 0, "x1": 1, "y0": row - 0.5, "y1": row + 0.5}
        | {"fillcolor": "#f3f6f8", "line": {"width": 0}, "layer": "below"}
        for row in range(0, len(labels), 2)
    ]
    return figure(
        traces,
        50 + len(labels) * (18 + 7 * len(series)) + _legend_height(series),
        xaxis=axis(**_steady_range(series)),
        yaxis=rows_axis(labels, 28),
        shapes=stripes,
        showlegend=len(series) > 1,
    )


def histogram(values: FloatArray) -> Figure:
    """Of all cases together."""
    is_steady = np.ptp(values) <= 1e-6 * np.abs(values).max()
    counts, edges = np.histogram(values[:1].repeat(len(values)) if is_steady else values, _BINS)
    bars = {
        "type": "bar",
        "x": _digits(values[:1] if is_steady else (edges[1:] + edges[:-1]) / 2),
        "y": [len(values)] if is_steady else counts.tolist(),
        "marker": {"color": style.BLUE},
        "hovertemplate": "about %{x:,.4~r}: %{y:,} cases<extra></extra>",
    }
    x_axis = axis(type="category") if is_steady else axis()
    return figure([bars], 170, xaxis=x_axis, yaxis=axis("Cases"), bargap=0.8 if is_steady else 0.08)


def _points(series: Series, colour: str, symbol: str, along: str, where: str) -> dict[str, Any]:
    name = literal(shortened(series.name, 30))
    spread = zip(_digits(np.nan_to_num(series.std)), _digits(series.cases), strict=True)
    return {
        along: _digits(series.mean),
        "name": name,
        "legendgroup": literal(series.name),
        "marker": {"color": colour, "symbol": symbol, "size": 7},
        "customdata": [list(pair) for pair in spread],
        "hovertemplate": f"{where}<br>%{{{along}:,.4~r}} ± %{{customdata[0]:,.2~r}}, in "
        f"%{{customdata[1]:,}} cases<extra>{name}</extra>",
    }


def _steady_range(series: Sequence[Series]) -> dict[str, Any]:
    """Keep an axis from blowing a solver's last digits up into a trend."""
    means = np.concatenate([each.mean for each in series])
    spreads = np.nan_to_num(np.concatenate([each.std for each in series]))
    if np.isnan(means).all():
        return {}
    level = float(np.nanmean(means))
    if np.nanmax(np.abs(means - level) + spreads) > 1e-4 * abs(level):
        return {}
    return {"range": [level - 0.05 * abs(level), level + 0.05 * abs(level)] if level else [-1, 1]}


def _legend_height(series: Sequence[Series]) -> int:
    longest = max(len(each.name) for each in series)
    across = max(1, 440 // (45 + 7 * min(longest, 30)))
    return 0 if len(series) == 1 else 20 * -(-len(series) // across)


def _digits(values: Any) -> list[float | None]:
    """Indicators differ in size by many decades, so round to digits and not to decimals."""
    return [float(f"{each:.7g}") if np.isfinite(each) else None for each in values]
