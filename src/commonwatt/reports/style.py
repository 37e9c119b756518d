"""What all charts share. A figure is a plain Plotly dict of `data` and `layout`."""

import html
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Figure = dict[str, Any]

# Okabe and Ito's colours, which colour-blind people can tell apart.
BLUE, ORANGE, GREEN, SKY, VERMILION = "#0072b2", "#e69f00", "#009e73", "#56b4e9", "#d55e00"
GREY, INK, GRID = "#9aa5ad", "#1d2a33", "#e6eaed"
CONSUMERS, PROSUMERS = BLUE, ORANGE


def literal(text: object) -> str:
    """Keep a name as text: Plotly reads tags in labels, and %{...} in hover templates."""
    return html.escape(str(text), quote=False).replace("%", "&#37;")


def shortened(name: str, max_letters: int) -> str:
    """Meter numbers and labels with options differ at the end, so the middle gives way."""
    half = max_letters // 2
    return name if len(name) <= max_letters else f"{name[: half - 1]}…{name[-half:]}"


def values(array: ArrayLike, decimals: int) -> list[float | None]:
    """Round for a small file, and write NaN as JSON's null."""
    rounded = np.round(np.asarray(array, dtype=float), decimals) + 0.0
    return [None if np.isnan(value) else value for value in rounded.tolist()]


def axis(title: str = "", **settings: Any) -> dict[str, Any]:
    return {
        "title": {"text": literal(title), "standoff": 8, "font": {"size": 12}},
        "gridcolor": GRID,
        "zerolinecolor": GREY,
        "automargin": True,
        "fixedrange": True,
        **settings,
    }


def rows_axis(names: list[str], max_letters: int = 34) -> dict[str, Any]:
    """Label rows 0, 1, ... from the top. By position, as Plotly reads "2024" as a number."""
    return axis(
        tickvals=list(range(len(names))),
        ticktext=[literal(shortened(name, max_letters)) for name in names],
        range=[len(names) - 0.5, -0.5],
        ticklabelstandoff=6,
        showgrid=False,
        zeroline=False,
    )


def figure(traces: list[dict[str, Any]], height: int, **layout: Any) -> Figure:
    return {
        "data": traces,
        "layout": {
            "height": height,
            "margin": {"l": 10, "r": 14, "t": 10, "b": 10},
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
            "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
            "showlegend": False,
            "hovermode": "closest",
            **layout,
        },
    }
