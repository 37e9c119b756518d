"""A comparison's tables as CSV that is safe to open in a spreadsheet."""

import csv
import re
from collections.abc import Iterable, Iterator

import pandas as pd

from commonwatt.engine.outcome import Outcome
from commonwatt.engine.ranking import Ranking

BYTE_ORDER_MARK = "\ufeff"  # without it, Excel misreads names that are not ASCII
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n']")  # noqa: RUF001
_NUMBER_OR_DATE = re.compile(r"[ (]*[.,]?\d[\d .,:/%()eE+-]*")
_KEPT_AS_TYPED = re.compile(r"0|[1-9]\d{0,10}")


def as_text(name: object) -> str:
    """Put an apostrophe before a name that a spreadsheet would run, round or read as a date."""
    text = str(name)
    altered = _NUMBER_OR_DATE.fullmatch(text) and not _KEPT_AS_TYPED.fullmatch(text)
    return f"'{text}" if altered or _FORMULA.match(text) else text


def csv_files(ranking: Ranking) -> dict[str, Iterator[str]]:
    """Give each file's text in pieces, so that only one mechanism's rows are held at a time."""
    outcomes = ranking.outcomes
    times = ranking.community.times.astype(str)
    # Mechanisms may add columns of their own; every piece needs them all.
    columns = list(dict.fromkeys(name for each in outcomes.values() for name in each.intervals))
    members = (_labelled(each.members.rename(as_text), label) for label, each in outcomes.items())
    intervals = (
        _labelled(each.intervals.reindex(columns=columns).set_axis(times), label)
        for label, each in outcomes.items()
    )
    files = {
        "summary.csv": _pieces([ranking.summary.rename(as_text)]),
        "members.csv": _pieces(members),
        "intervals.csv": _pieces(intervals),
    }
    if len(ranking.seeds) > 1:
        files["spread.csv"] = _pieces([ranking.spread.rename(as_text, level="mechanism")])
    if ranking.community.network:
        files["lines.csv"] = _pieces(
            _labelled(_lines(each), label) for label, each in outcomes.items()
        )
        files["overloads.csv"] = _pieces(
            _labelled(_overloads(each), label) for label, each in outcomes.items()
        )
    return files


def _lines(outcome: Outcome) -> pd.DataFrame:
    lines = outcome.lines.rename(as_text)
    return lines.assign(**{end: lines[end].map(as_text) for end in ("from", "to")})


def _overloads(outcome: Outcome) -> pd.DataFrame:
    """List the intervals and lines in which a contracted flow is over its limit."""
    flows = outcome.flows()
    table = flows[flows["contracted_over"]].filter(like="_kw").reset_index("line")
    return table.assign(line=table["line"].map(as_text)).set_axis(table.index.astype(str))


def _labelled(table: pd.DataFrame, label: str) -> pd.DataFrame:
    table.insert(0, "mechanism", as_text(label))
    return table


def _pieces(tables: Iterable[pd.DataFrame]) -> Iterator[str]:
    # Names are quoted and come first, so they stay one cell even where ';' is the separator.
    yield BYTE_ORDER_MARK
    for position, table in enumerate(tables):
        yield table.round(9).to_csv(
            header=position == 0, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
        )
