"""Tables as files: CSV that is safe to open in a spreadsheet, and Parquet."""

import csv
from collections.abc import Iterable, Iterator

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from commonwatt.engine.outcome import Outcome
from commonwatt.engine.ranking import Ranking
from commonwatt.model.spreadsheet import BYTE_ORDER_MARK, as_text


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
        "summary.csv": csv_pieces([ranking.summary.rename(as_text)]),
        "members.csv": csv_pieces(members),
        "intervals.csv": csv_pieces(intervals),
        "stability.csv": csv_pieces([_stability(ranking)]),
    }
    for name, tables in (("storage", storage_by_design), ("confidence", confidence_by_design)):
        if by_design := tables(ranking):
            files[f"{name}.csv"] = csv_pieces(
                [_labelled(each.rename(as_text), label) for label, each in by_design.items()]
            )
    if len(ranking.seeds) > 1:
        files["spread.csv"] = csv_pieces([ranking.spread.rename(as_text, level="mechanism")])
    if ranking.community._network:
        files["lines.csv"] = csv_pieces(
            _labelled(_lines(each), label) for label, each in outcomes.items()
        )
        files["overloads.csv"] = csv_pieces(
            _labelled(_overloads(each), label) for label, each in outcomes.items()
        )
    if traffic := traffic_by_design(ranking):
        files["traffic.csv"] = csv_pieces(_labelled(each, label) for label, each in traffic.items())
    return files


def traffic_by_design(ranking: Ranking) -> dict[str, pd.DataFrame]:
    """Give that of each design whose parties sent messages."""
    tables = {label: outcome.traffic for label, outcome in ranking.outcomes.items()}
    return {label: table for label, table in tables.items() if len(table)}


def storage_by_design(ranking: Ranking) -> dict[str, pd.DataFrame]:
    """Give the split of the saving where anything is flexible, but not that of a slow design."""
    if not ranking.community.is_flexible.any():
        return {}
    known = ranking.summary["storage_saving"].dropna().index
    return {label: ranking.outcomes[label].storage.members for label in known}


def confidence_by_design(ranking: Ranking) -> dict[str, pd.DataFrame]:
    """Give the intervals of each design that samples."""
    tables = {label: outcome.confidence for label, outcome in ranking.outcomes.items()}
    return {label: table for label, table in tables.items() if (table["high"] > table["low"]).any()}


def _stability(ranking: Ranking) -> pd.DataFrame:
    table = ranking.stability.drop(columns="sentence").rename(as_text)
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


def csv_pieces(tables: Iterable[pd.DataFrame], decimals: int = 9) -> Iterator[str]:
    """Write tables under one header."""
    # Names are quoted and come first, so they stay one cell even where ';' is the separator.
    yield BYTE_ORDER_MARK
    for position, table in enumerate(tables):
        yield table.round(decimals).to_csv(
            header=position == 0, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
        )


def parquet_bytes(table: pa.Table, key: str, facts: str, **settings: object) -> bytes:
    """Write a table with one entry of metadata added to its own."""
    sink = pa.BufferOutputStream()
    metadata = table.schema.metadata | {key.encode(): facts.encode()}
    pa.parquet.write_table(table.replace_schema_metadata(metadata), sink, **settings)
    return bytes(sink.getvalue().to_pybytes())
