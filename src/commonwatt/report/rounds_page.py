"""`write_rounds`: one interval of a game, as a page and a table."""

from os import PathLike
from pathlib import Path

from commonwatt.engine.outcome import Outcome
from commonwatt.model.errors import InputError
from commonwatt.model.spreadsheet import as_text
from commonwatt.model.time_axis import Moment
from commonwatt.report.files import write_files
from commonwatt.report.frame import render
from commonwatt.report.game_charts import game_view
from commonwatt.report.tables import csv_pieces


def write_rounds(outcome: Outcome, at: Moment, folder: str | PathLike[str]) -> list[Path]:
    """Chart a game's prices and demands in the interval that holds `at`.

    It writes rounds.html, which works offline, and `outcome.rounds(at)` as rounds.csv.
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
