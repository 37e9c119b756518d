"""Tables as files: CSV that is safe to open in a spreadsheet, and Parquet."""

from collections.abc import Iterator

import pandas as pd

from commonwatt.analysis.comparison import Comparison
from commonwatt.analysis.outcome import Outcome
from commonwatt.io.tables import as_text, csv_pieces


def csv_files(comparison: Comparison) -> dict[str, Iterator[str]]:
    """Give each file's text in pieces, so that only one mechanism's rows are held at a time."""
    outcomes = comparison.outcomes
    times = comparison.community.times.astype(str)
    # Mechanisms may add columns of their own; every piece needs them all.
    columns = list(dict.fromkeys(name for each in outcomes.values() for name in each.intervals))
    members = (_labelled(each.members.rename(as_text), label) for label, each in outcomes.items())
    intervals = (
        _labelled(each.intervals.reindex(columns=columns).set_axis(times), label)
        for label, each in outcomes.items()
    )
    files = {
        "summary.csv": csv_pieces([comparison.summary.rename(as_text)]),
        "members.csv": csv_pieces(members),
        "intervals.csv": csv_pieces(intervals),
        "stability.csv": csv_pieces([_stability(comparison)]),
    }
    for name, tables in (("storage", storage_by_design), ("confidence", confidence_by_design)):
        if by_design := tables(comparison):
            files[f"{name}.csv"] = csv_pieces(
                [_labelled(each.rename(as_text), label) for label, each in by_design.items()]
            )
    if len(comparison.seeds) > 1:
        files["spread.csv"] = csv_pieces([comparison.spread.rename(as_text, level="mechanism")])
    if comparison.community._network:
        files["lines.csv"] = csv_pieces(
            _labelled(_lines(each), label) for label, each in outcomes.items()
        )
        files["overloads.csv"] = csv_pieces(
            _labelled(_overloads(each), label) for label, each in outcomes.items()
        )
    if traffic := traffic_by_design(comparison):
        files["traffic.csv"] = csv_pieces(_labelled(each, label) for label, each in traffic.items())
    return files


def traffic_by_design(comparison: Comparison) -> dict[str, pd.DataFrame]:
    """Give that of each design whose parties sent messages."""
    tables = {label: outcome.traffic for label, outcome in comparison.outcomes.items()}
    return {label: table for label, table in tables.items() if len(table)}


def storage_by_design(comparison: Comparison) -> dict[str, pd.DataFrame]:
    """Give the split of the saving where anything is flexible, but not that of a slow design."""
    if not comparison.community.is_flexible.any():
        return {}
    known = comparison.summary["storage_saving"].dropna().index
    return {label: comparison.outcomes[label].storage.members for label in known}


def confidence_by_design(comparison: Comparison) -> dict[str, pd.DataFrame]:
    """Give the intervals of each design that samples."""
    tables = {label: outcome.confidence for label, outcome in comparison.outcomes.items()}
    return {label: table for label, table in tables.items() if (table["high"] > table["low"]).any()}


def _stability(comparison: Comparison) -> pd.DataFrame:
    table = comparison.stability.drop(columns="sentence").rename(as_text)
    return table.assign(group=[as_text(", ".join(group)) for group in table["group"]])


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
