"""A market graph with its flows, and how its negotiation converged."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from commonwatt.analysis.negotiation import Negotiation
from commonwatt.core.arrays import FloatArray, IntArray
from commonwatt.core.facade import data_of
from commonwatt.core.formats import number
from commonwatt.model.graph.market import Market
from commonwatt.reports.style import (
    BLUE,
    CONSUMERS,
    GREEN,
    GREY,
    GRID,
    INK,
    PROSUMERS,
    VERMILION,
    Figure,
    axis,
    figure,
    literal,
    shortened,
    values,
)

MAX_AGENTS = 200
MAX_FLOWS = 300
_MAX_OTHER_LINKS = 1500
_MAX_NAMED = 60
_MAX_UPRIGHT = 16
_MAX_POINTS = 2000
_WIDTHS = 8
_Trace = dict[str, Any]


class GraphView(NamedTuple):
    chart: Figure
    agents: int
    """How many are drawn."""
    flows: int
    largest_kw: float


def graph_view(result: Negotiation) -> GraphView:
    """Draw the agents with the largest flows, and the largest flows among them."""
    agents, links = result.agents, data_of(result.market).links
    largest_flow = np.zeros(len(agents))
    for end in (links.first, links.second):
        np.maximum.at(largest_flow, end, result.links["kw"].abs().to_numpy())
    shown = np.sort(np.argsort(-largest_flow, kind="stable")[:MAX_AGENTS])
    spots = np.full((2, len(agents)), np.nan)
    spots[:, shown], angle = place_agents(result.market, shown)
    drawable = ~np.isnan(spots[0, links.first] + spots[0, links.second])
    trades = result.trades[drawable[result.trades.index]].nlargest(MAX_FLOWS, "kw")
    drawable[trades.index] = False
    traces = []
    if 0 < drawable.sum() <= _MAX_OTHER_LINKS:
        faint = _lines(spots, links.first[drawable], links.second[drawable], GRID, 1)
        traces.append(faint | {"name": "Other link", "showlegend": True})
    traces += _flows(trades, spots, agents.index)
    traces += _agents(agents.iloc[shown], spots[:, shown])
    (left, bottom), (right, top) = spots[:, shown].min(axis=1), spots[:, shown].max(axis=1)
    pad = 0.13 * max(right - left, top - bottom) or 1.0
    hidden = {"visible": False, "constrain": "domain"}
    chart = figure(
        traces,
        height=460 if len(shown) <= _MAX_UPRIGHT else 820,
        showlegend=True,
        annotations=list(_labels(agents.iloc[shown], spots[:, shown], angle)),
        xaxis={**hidden, "range": [left - 1.5 * pad, right + 1.5 * pad]},
        yaxis={**hidden, "range": [bottom - pad, top + pad], "scaleanchor": "x"},
    )
    return GraphView(chart, len(shown), len(trades), trades["kw"].max())


def convergence_charts(
    residuals: pd.DataFrame, tolerance: float | None, dual_tolerance: float | None
) -> tuple[Figure, Figure]:
    """Give the residuals by round against their tolerances, and the penalty."""
    rows = np.unique(np.linspace(0, len(residuals) - 1, _MAX_POINTS).astype(int))
    rounds = residuals.index[rows].tolist()

    def line(name: str, heights: FloatArray, colour: str, **style: Any) -> _Trace:
        return {
            "name": name,
            "x": rounds,
            "y": [float(f"{each:.4g}") if 0 < each < np.inf else None for each in heights],
            "mode": "lines" if len(rounds) > 1 else "markers",
            "line": {"color": colour, "width": 2, **style},
            "hovertemplate": f"{name}: %{{y:.3g}} in round %{{x}}<extra></extra>",
        }

    def chart(traces: list[_Trace], title: str) -> Figure:
        heights = [height for trace in traces for height in trace["y"] if height] or [1.0]
        low, high = np.log10([min(heights), max(heights)]) + np.array([-0.3, 0.3])
        decades = high - low
        ticks = "D2" if decades < 2 else int(np.ceil(decades / 6))
        logarithmic = axis(
            title, type="log", tickformat=".0e", ticklabelstandoff=4, dtick=ticks, range=[low, high]
        )
        return figure(traces, 300, showlegend=True, xaxis=axis("Round"), yaxis=logarithmic)

    primal, dual, penalty = residuals.to_numpy()[rows].T
    traces = [line("Primal", primal, BLUE), line("Dual", dual, VERMILION, dash="dot")]
    if tolerance:
        traces.append(line("Tolerance", np.full(len(rows), tolerance), GREY, dash="dash"))
    if dual_tolerance != tolerance:
        traces.append(line("Dual tolerance", np.full(len(rows), dual_tolerance), GREY, dash="dot"))
    return chart(traces, "Residual"), chart([line("Penalty", penalty, INK, shape="hv")], "Penalty")


def _lines(spots: FloatArray, start: IntArray, end: IntArray, colour: str, width: float) -> _Trace:
    x, y = (
        values(np.column_stack([along[start], along[end], np.full(len(start), np.nan)]).ravel(), 6)
        for along in spots
    )
    line = {"color": colour, "width": width}
    return {"x": x, "y": y, "mode": "lines", "line": line, "hoverinfo": "skip", "showlegend": False}


def _flows(trades: pd.DataFrame, spots: FloatArray, names: pd.Index) -> list[_Trace]:
    """A line's width goes with the root of its power. An arrowhead on it points to the buyer."""
    seller, buyer = (names.get_indexer(pd.Index(trades[end])) for end in ("seller", "buyer"))
    width = np.ceil(_WIDTHS * np.sqrt(trades["kw"] / trades["kw"].max())).to_numpy()
    is_full = (trades["congestion_price"] > 0).to_numpy()
    across, up = spots[:, buyer] - spots[:, seller]
    texts = np.array(
        [
            f"{literal(one)} → {literal(other)}<br>{number(kw)} kW at {number(price, 4)}"
            + (f"<br>Congestion price {number(rent, 4)}" if rent > 0 else "")
            for one, other, kw, price, rent, _ in trades.itertuples(index=False)
        ]
    )
    traces, boldness = [], 0.8 if len(trades) < 100 else 0.35
    for name, colour, chosen in (("Flow", GREEN, ~is_full), ("Full link", VERMILION, is_full)):
        group = {"name": name, "legendgroup": name}
        for nth, each in enumerate(np.unique(width[chosen])[::-1]):
            alike = chosen & (width == each)
            line = _lines(spots, seller[alike], buyer[alike], colour, boldness * each)
            traces.append(line | group | {"opacity": 0.45, "showlegend": nth == 0})
        head = {
            "symbol": "triangle-up",
            "angle": values(np.degrees(np.arctan2(across, up))[chosen], 1),
            "size": values(4 + 1.6 * boldness * width[chosen], 1),
            "color": colour,
        }
        at = (spots[:, seller] + 0.6 * np.array([across, up]))[:, chosen]
        traces.append(_points(at, texts[chosen].tolist(), head) | group | {"showlegend": False})
    return traces


def _agents(agents: pd.DataFrame, spots: FloatArray) -> list[_Trace]:
    net, manages = agents["net_kw"].to_numpy(), agents["manager"].to_numpy()
    size = _sizes(agents)
    traces = []
    for name, colour, symbol, chosen in (
        ("Sells on balance", PROSUMERS, "square", ~manages & (net > 0)),
        ("Buys on balance", CONSUMERS, "circle", ~manages & (net < 0)),
        ("Neither", GREY, "circle", ~manages & (net == 0)),
        ("Manager", INK, "diamond", manages),
    ):
        own = agents[chosen]
        texts = [
            f"{literal(agent)}<br>{number(kw)} kW net<br>Own price {number(price, 4)}"
            for agent, kw, price in own[["net_kw", "price"]].itertuples()
        ]
        marker = {"color": colour, "symbol": symbol, "size": values(size[chosen], 1), "opacity": 1}
        traces += [_points(spots[:, chosen], texts, marker) | {"name": name}] if len(own) else []
    return traces


def _labels(agents: pd.DataFrame, spots: FloatArray, angle: FloatArray) -> Iterator[dict[str, Any]]:
    """Set each name outside its ring, along the radius if the names are many."""
    is_crowded = len(agents) > _MAX_UPRIGHT
    for (name, manages), x, y, way, size in zip(
        agents["manager"].items(), *spots, angle, _sizes(agents), strict=True
    ):
        if len(agents) > _MAX_NAMED and not manages:
            continue
        text, turns = shortened(str(name), 18), is_crowded and not manages
        across, up = (0.0, 1.0) if manages else (np.cos(way), np.sin(way))
        half_width, half_height = len(text) * (2.9 if turns else 3.5), 8
        clear = size / 2 + 5
        yield {
            "text": literal(text),
            "x": round(x, 6),
            "y": round(y, 6),
            "xshift": round(across * (clear + half_width), 1),
            "yshift": round(up * (clear + (half_width if turns else half_height)), 1),
            "textangle": round(90 - (np.degrees(way) + 90) % 180, 1) if turns else 0,
            "font": {"size": 10 if turns else 12, "weight": 700 if manages else 400},
            "bgcolor": "rgba(255,255,255,0.85)" if manages else None,
            "showarrow": False,
        }


def _sizes(agents: pd.DataFrame) -> FloatArray:
    net, largest = agents["net_kw"].abs().to_numpy(), 26 if len(agents) <= _MAX_NAMED else 14
    return np.where(
        agents["manager"], 16, largest * (0.3 + 0.7 * np.sqrt(net / (net.max() or 1.0)))
    )


def _points(spots: FloatArray, texts: list[str], marker: dict[str, Any]) -> _Trace:
    x, y = (values(along, 6) for along in spots)
    return {
        "x": x,
        "y": y,
        "mode": "markers",
        "marker": marker,
        "hovertext": texts,
        "hoverinfo": "text",
    }


def place_agents(market: Market, shown: IntArray) -> tuple[FloatArray, FloatArray]:
    """Give x and y for the shown agents, and the angle from which each faces its ring's middle.

    Members ring their manager. Those rings, and all other agents, lie on one large ring.
    """
    agents, links = market.agents, data_of(market).links
    given = [agents[at].position for at in shown]
    if all(given):
        return np.array(given, float).T, np.full(len(shown), np.pi / 2)

    manages = np.array([agent.manager for agent in agents])
    head, is_shown = np.arange(len(agents)), np.isin(np.arange(len(agents)), shown)
    for manager, member in ((links.first, links.second), (links.second, links.first)):
        holds = links.inner & manages[manager] & is_shown[manager]
        head[member[holds]] = manager[holds]
    heads, ring, counts = np.unique(head[shown], return_inverse=True, return_counts=True)
    radius = np.where(counts > 1, np.maximum((counts - 1) / (2 * np.pi), 1.2), 0.0)
    # Each ring takes an arc as long as it is wide, with room for its names.
    arc = np.where(counts > 1, 2 * radius + 2.5, 1.0)
    bearing = np.pi / 2 - 2 * np.pi * (np.cumsum(arc) - arc / 2 - arc[0] / 2) / arc.sum()
    if len(heads) == 2:
        bearing += np.pi / 2  # side by side
    reach = (arc / 2 / np.sin(np.minimum(np.pi * arc / arc.sum(), np.pi / 2))).max()
    middle = (reach if len(heads) > 1 else 0.0) * np.exp(1j * bearing)

    spots, angle = middle[ring], bearing[ring]
    for own, manager in enumerate(heads):
        members = np.flatnonzero((ring == own) & (shown != manager))
        # They leave a gap towards the middle, through which the manager's own links pass.
        sweep = 2 * np.pi if len(heads) == 1 else 1.5 * np.pi
        angle[members] += sweep / 2 - sweep * (np.arange(len(members)) + 0.5) / max(len(members), 1)
        spots[members] += radius[own] * np.exp(1j * angle[members])
    return np.array([spots.real, spots.imag]), angle
