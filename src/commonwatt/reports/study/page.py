"""The report of a study."""

import math
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from commonwatt.core.arrays import FloatArray
from commonwatt.core.errors import counted
from commonwatt.core.formats import number, plus_minus
from commonwatt.reports import style
from commonwatt.reports.frame import render
from commonwatt.reports.study.table import StudyTable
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


MAX_ROWS = 40
MAX_SERIES = 12
MAX_ERRORS = 10
_DESIGNS = ("mechanism", "layout")
_MEANINGS = {"thin": "the share of links removed", "fee": "per kWh at each end of a link"}
_UNSOLVED = {"infeasible": "Infeasible", "not_converged": "Not converged", "failed": "Failed"}


def render_study(name: str, cases: StudyTable, notes: Sequence[str]) -> str:
    """Give the report's HTML."""
    table, swept = cases.table, cases.swept
    charted = [each for each in cases.charted if table[each].notna().any()]
    numbers = [setting for setting in swept if _is_number(table[setting])]
    ordered = sorted(swept, key=lambda each: (each not in numbers, each not in _DESIGNS))
    failed = table[table["status"] == "failed"]
    errors = [
        {"error": error, "cases": len(own), "example": _case(own.iloc[0], [*swept, "seed"])}
        for error, own in failed.groupby("error", sort=False)
    ]
    content = {
        "title": name,
        "kicker": "Study",
        "scope": [
            *(f"{setting}: {counted(table[setting].nunique(), 'value')}" for setting in swept),
            counted(table["seed"].nunique(), "seed"),
        ],
        "headline": cases.tally(),
        "findings": list(findings(cases)),
        "errors": errors[:MAX_ERRORS],
        "more_errors": len(errors) - MAX_ERRORS,
        "sections": [_section(cases, setting, charted) for setting in ordered if charted],
        "has_infeasible": (table["status"] == "infeasible").any(),
        "overall": [
            _heading(cases, each)
            | {
                "text": spread_text(
                    table[each].mean(), table[each].std(), decimals_for(table[each])
                )
            }
            | {"chart": histogram(table[each].dropna().to_numpy())}
            for each in charted
        ],
        "notes": notes,
    }
    return render("study.html.jinja", content)


def findings(cases: StudyTable) -> Iterator[str]:
    """Say for each swept setting how far it moves the first indicator's mean."""
    name = cases.charted[0]
    unit = cases.unit(name).replace("money", "").strip()
    title = cases.indicators[name].title + (f" ({unit})" if unit else "")
    for setting in cases.swept:
        means = by_value(cases, setting, [name])["mean"].droplevel("indicator").dropna()
        if len(means) < 2:
            continue
        means = means.round(decimals := decimals_for(means))
        low, high = number(means.min(), decimals), number(means.max(), decimals)
        if low == high:
            yield f"{title} averages {low} for every value of {setting}."
        else:
            yield (
                f"{title} averages from {low} with {setting} = {label(means.idxmin())} up to "
                f"{high} with {setting} = {label(means.idxmax())}."
            )
    if len(cases.swept) > 1 and (cases.table["status"] == "failed").any():
        yield "Failed cases are left out, so these means may not be over the same settings."


def by_value(cases: StudyTable, setting: str, names: Sequence[str]) -> pd.DataFrame:
    """Leave out the cases to which the setting does not apply."""
    summary = cases.summary([setting], names)
    return summary[summary.index.get_level_values(setting).notna()]


def label(value: Any) -> str:
    if pd.isna(value):
        return "not set"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def decimals_for(values: "pd.Series[float]") -> int:
    """Give four digits to the largest."""
    largest = values.abs().max()
    return min(max(3 - math.floor(math.log10(largest)), 0), 8) if largest > 0 else 0


def spread_text(mean: float, std: float, decimals: int) -> str:
    return f"{number(mean, decimals)} {plus_minus(std, decimals)}".strip()


def value_rows(cases: StudyTable, setting: str, names: Sequence[str]) -> pd.DataFrame:
    """Give a row of text for each of a setting's values: its counts, and mean ± deviation."""
    counts, summary = cases.counts([setting]), by_value(cases, setting, names)
    counts = counts[counts.index.notna()]
    columns = {"Cases": counts["cases"].map("{:,}".format).tolist()}
    for key, title in _UNSOLVED.items():
        if counts[key].any():
            columns[title] = counts[key].map("{:,}".format).tolist()
    for name in names:
        own = summary.xs(name, level="indicator")
        decimals = decimals_for(pd.Series(own["mean"]))
        pairs = zip(own["mean"], own["std"], strict=True)
        heading = f"{cases.indicators[name].title}\n{cases.unit(name)}"
        columns[heading] = [spread_text(mean, std, decimals) for mean, std in pairs]
    return pd.DataFrame(columns, pd.Index(map(label, counts.index), name=setting))


def _section(cases: StudyTable, setting: str, charted: Sequence[str]) -> dict[str, Any]:
    table = cases.table
    others = [each for each in cases.swept if each != setting]
    splits = [each for each in others if table[each].nunique() <= MAX_SERIES]
    splits.sort(key=lambda each: each not in _DESIGNS)
    rows = value_rows(cases, setting, charted)
    return {
        "setting": setting,
        "meaning": _MEANINGS.get(setting),
        "others": others,
        "views": [
            {
                "split": split,
                "pooled": [each for each in others if each != split],
                "panels": list(_panels(cases, setting, split, charted)),
            }
            for split in (*splits, None)
        ],
        "rows": rows.head(MAX_ROWS),
        "more_rows": len(rows) - MAX_ROWS,
    }


def _panels(
    cases: StudyTable, setting: str, split: str | None, charted: Sequence[str]
) -> Iterator[dict[str, Any]]:
    column = cases.table[setting].dropna()
    is_number = _is_number(column)
    values = sorted(column.unique().tolist()) if is_number else column.unique().tolist()[:MAX_ROWS]
    by = [setting, split] if split else [setting]

    def chart(table: pd.DataFrame) -> dict[str, Any]:
        table = table[table[setting].notna()]
        series = []
        for name, own in table.groupby(split, sort=False, dropna=False) if split else [("", table)]:
            figures = own.set_index(setting).reindex(values)[["mean", "std", "cases"]]
            shown = f"{split} {label(name)}" if split and not isinstance(name, str) else str(name)
            series.append(Series(shown, *figures.to_numpy(float).T))
        if is_number:
            return line_chart(setting, values, series)
        return dot_chart(list(map(label, values)), series)

    summary = cases.summary(by, charted)
    for name in charted:
        yield _heading(cases, name) | {
            "chart": chart(pd.DataFrame(summary.xs(name, level="indicator")).reset_index())
        }
    counts = cases.counts(by)
    for key, title in _UNSOLVED.items():
        if counts[key].any():
            shares = counts.assign(mean=100 * counts[key] / counts["cases"], std=np.nan)
            yield {
                "title": title,
                "unit": "per cent of cases",
                "chart": chart(shares.reset_index()),
            }


def _is_number(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind in "if" and not np.isinf(column).any()


def _heading(cases: StudyTable, name: str) -> dict[str, Any]:
    return {"title": cases.indicators[name].title, "unit": cases.unit(name)}


def _case(row: "pd.Series[Any]", settings: Sequence[str]) -> str:
    return ", ".join(f"{name} = {label(row[name])}" for name in settings if not pd.isna(row[name]))
