"""A game's prices and demands by round, as in Erdayandi and Mustafa (2024), Figure 9."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from commonwatt.analysis.outcome import Outcome
from commonwatt.core.errors import InputError
from commonwatt.core.facade import data_of
from commonwatt.core.time_axis import Moment, show_time
from commonwatt.io.atomic import write_files
from commonwatt.io.tables import as_text, csv_pieces
from commonwatt.reports import style
from commonwatt.reports.frame import render
from commonwatt.reports.style import Figure, axis, figure, literal, shortened, values

_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.VERMILION, style.SKY, "#cc79a7", style.INK)
_MAX_ROUNDS, _FIRST_ROUNDS = 250, 50
"""A longer game swings to and fro, which shows only in a short stretch."""
_MAX_MARKED = 15


@dataclass(frozen=True)
class GameView:
    time: str
    rounds: int
    sellers: int
    drawn: int
    pinned: int
    prices: Figure
    demands: Figure

    @property
    def is_cut(self) -> bool:
        return self.rounds > _MAX_ROUNDS


def busiest_games(outcomes: Mapping[str, Outcome]) -> dict[str, GameView]:
    """Show each game in its interval with the most trade."""
    views = {}
    for label, outcome in outcomes.items():
        if outcome.mechanism.rounds and (traded := outcome.intervals["traded_kwh"]).any():
            views[label] = game_view(outcome, outcome.community.times[int(traded.argmax())])
    return views


def game_view(outcome: Outcome, at: Moment) -> GameView:
    """Of many sellers, draw some from the smallest to the largest."""
    community, table = outcome.community, outcome.rounds(at)
    names = table.index.get_level_values("seller").unique()
    price, demand, supply = (table[column].to_numpy().reshape(-1, len(names)) for column in table)
    ranks = np.linspace(0, len(names) - 1, min(len(names), len(_COLOURS))).round().astype(int)
    drawn = np.argsort(-supply[0], kind="stable")[ranks]
    shown = len(price) if len(price) <= _MAX_ROUNDS + 1 else _FIRST_ROUNDS
    prices, demands = [], []
    for seller, colour in zip(drawn, _COLOURS, strict=False):
        line = _line(names[seller], colour, shown)
        prices.append(line | {"y": values(price[:shown, seller], 5)})
        demands.append(line | {"y": values(demand[:shown, seller], 4)})
        demands.append(
            line
            | {
                "x": [1, max(shown, 2)],
                "y": values(supply[0, [seller] * 2], 4),
                "mode": "lines",
                "line": {"color": colour, "width": 1, "dash": "dot"},
                "showlegend": False,
                "hoverinfo": "skip",
                "hovertemplate": None,
            }
        )
    rounds = axis("Round", range=[0.7, max(shown, 2) + 0.3], zeroline=False)
    if shown <= _MAX_MARKED:
        labels = [*map(str, range(1, shown)), "paid"]
        rounds |= {"tickvals": list(range(1, shown + 1)), "ticktext": labels}
    layout = {"showlegend": True, "xaxis": rounds}
    position = data_of(community).axis.holding(at, "at")
    return GameView(
        show_time(community.times[position]),
        len(price) - 1,
        len(names),
        len(drawn),
        int(outcome.intervals.iloc[position].get("pinned_sellers", 0)),
        figure(prices, 360, yaxis=axis(f"Price ({community.currency} per kWh)"), **layout),
        figure(demands, 360, yaxis=axis("Demand (kWh)", rangemode="tozero"), **layout),
    )


def _line(seller: object, colour: str, rounds: int) -> dict[str, Any]:
    return {
        "type": "scatter",
        "mode": "lines+markers" if rounds <= _MAX_MARKED else "lines",
        "name": literal(shortened(str(seller), 18)),
        "legendgroup": colour,
        "x": list(range(1, rounds + 1)),
        "line": {"color": colour, "width": 2},
        "hovertemplate": f"{literal(seller)}, round %{{x}}: %{{y:.4f}}<extra></extra>",
    }


def write_rounds(outcome: Outcome, at: Moment, folder: str | PathLike[str]) -> list[Path]:
    """Chart how a game's prices and demands moved in one interval, as in Figure 9 of [1]_.

    Parameters
    ----------
    outcome : Outcome
        The result of a mechanism that has rounds, such as "stackelberg" or "pfet".
    at : str or datetime
        Any moment within the interval.
    folder : str or path
        Where to write. The folder is made if need be.

    Returns
    -------
    list of pathlib.Path
        rounds.html, which works offline, and rounds.csv, which holds `Outcome.rounds`.

    Raises
    ------
    InputError
        If the mechanism has no rounds, nothing was traded at that time, or the files cannot
        be written.

    References
    ----------
    .. [1] Erdayandi, K. and Mustafa, M. A. (2024). PP-LEM: efficient and privacy-preserving
       clearance mechanism for local energy markets. Sustainable Energy, Grids and Networks
       39, 101477. doi:10.1016/j.segan.2024.101477

    Examples
    --------
    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> outcome = cw.clear(community, "stackelberg")
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     [file.name for file in cw.write_rounds(outcome, "2025-06-01 12:00", folder)]
    ['rounds.html', 'rounds.csv']
    """
    if not isinstance(outcome, Outcome):
        raise InputError(f"outcome: give what `clear` returns, not a {type(outcome).__name__}.")
    table = outcome.rounds(at)
    if table.empty:
        raise InputError(f"at: nothing was traded at {at}, so no game was played. Choose another.")
    view = game_view(outcome, at)
    content = {
        "title": outcome.community.name,
        "kicker": "One game, round by round",
        "scope": [outcome.label],
        "label": outcome.label,
        "view": view,
        "sentences": outcome.explain(at).sentences[1:],
    }
    files = {
        "rounds.html": [render("rounds.html.jinja", content)],
        "rounds.csv": csv_pieces([table.rename(as_text, level="seller").swaplevel()]),
    }
    return write_files(Path(folder), files)
