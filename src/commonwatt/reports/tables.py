"""The registry of a comparison's result tables. Files, JSON, the terminal and the page read it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import TypeAlias

import numpy as np
import pandas as pd

from commonwatt.analysis.comparison import Comparison
from commonwatt.analysis.outcome import TRAFFIC
from commonwatt.core.facade import data_of
from commonwatt.io.tables import as_text, csv_pieces

ByDesign: TypeAlias = Iterator[tuple[str, pd.DataFrame]]
"""The label and the rows of each design that has any. One design's are held at a time."""


@dataclass(frozen=True)
class ResultTable:
    """A table that some or all designs have. It is written to `name`.csv."""

    name: str
    by_design: Callable[[Comparison], ByDesign]
    json_path: tuple[str, ...] = ()
    """The keys under which `compare --json` gives a design's rows, if it does."""
    title: str = ""
    """With one, the terminal and the page show the table."""
    headings: Mapping[str, tuple[str, int]] = field(default_factory=dict)
    """The heading and the decimals of each column that is shown. A second line is the unit."""
    caption: str = ""
    design_first: bool = False
    """Whether the file names the design before the row, and not after it."""


def _a_row_each(table: pd.DataFrame) -> ByDesign:
    return ((label, table.loc[[label]]) for label in table.index)


def _stability(comparison: Comparison) -> ByDesign:
    table = comparison.stability.drop(columns="sentence")
    return _a_row_each(table.assign(group=table["group"].map(", ".join)))


def _members(comparison: Comparison) -> ByDesign:
    return ((label, outcome.members) for label, outcome in comparison.outcomes.items())


def _intervals(comparison: Comparison) -> ByDesign:
    outcomes, times = comparison.outcomes, _stamps(comparison.community.times)
    # Mechanisms may add columns of their own; every design's rows need them all.
    columns = list(dict.fromkeys(name for each in outcomes.values() for name in each.intervals))
    for label, outcome in outcomes.items():
        yield label, outcome.intervals.reindex(columns=columns).set_axis(times)


def _stamps(times: pd.DatetimeIndex) -> pd.Index:
    """Give `times.astype(str)`, which in a time zone makes an object of each interval."""
    if times.tz is None or (times != times.as_unit("s")).any():
        return times.astype(str)
    clock = times.tz_localize(None)
    _, firsts, offset = np.unique(
        clock - times.tz_convert(None), return_index=True, return_inverse=True
    )
    offsets = np.array([str(times[first])[len("2025-01-01 00:00:00") :] for first in firsts])
    return (clock.strftime("%Y-%m-%d %H:%M:%S") + offsets[offset].astype(object)).rename(times.name)


def _storage(comparison: Comparison) -> ByDesign:
    if comparison.community.is_flexible.any():
        for label in comparison.summary["storage_saving"].dropna().index:  # a slow design has none
            yield label, comparison.outcomes[label].storage.members


def _confidence(comparison: Comparison) -> ByDesign:
    for label, outcome in comparison.outcomes.items():
        if ((table := outcome.confidence)["high"] > table["low"]).any():
            yield label, table


def _spread(comparison: Comparison) -> ByDesign:
    if len(comparison.seeds) > 1:
        spread = comparison.spread
        yield from ((label, spread.loc[[label]].droplevel(0)) for label in comparison.outcomes)


def _lines(comparison: Comparison) -> ByDesign:
    if data_of(comparison.community).network:
        yield from ((label, outcome.lines) for label, outcome in comparison.outcomes.items())


def _overloads(comparison: Comparison) -> ByDesign:
    """List the intervals and lines in which a contracted flow is over its limit."""
    for label, _ in _lines(comparison):
        flows = comparison.outcomes[label].flows()
        table = flows[flows["contracted_over"]].filter(like="_kw").reset_index("line")
        yield label, table.set_axis(table.index.astype(str))


def _of_mechanisms(name: str, comparison: Comparison) -> ByDesign:
    for label, outcome in comparison.outcomes.items():
        if (table := outcome.tables.get(name)) is not None:
            yield label, table


RESULT_TABLES = (
    ResultTable("summary", lambda comparison: _a_row_each(comparison.summary)),
    ResultTable("members", _members, ("members",)),
    ResultTable("intervals", _intervals),
    ResultTable("stability", _stability),
    ResultTable("storage", _storage, ("storage", "members")),
    ResultTable("confidence", _confidence, ("confidence",)),
    ResultTable("spread", _spread, ("spread",), design_first=True),
    ResultTable("lines", _lines, ("lines",)),
    ResultTable("overloads", _overloads),
    ResultTable(
        TRAFFIC,
        partial(_of_mechanisms, TRAFFIC),
        (TRAFFIC,),
        title="What the parties sent",
        headings={
            "messages": ("Messages", 0),
            "bytes": ("Sent\nbytes", 0),
            "paper_bytes": ("In the paper's Table 2\nbytes", 0),
            "seconds": ("Processor time\nseconds", 2),
        },
        caption="Figures are for all who had a role, over the whole period. The paper's is Table 2 "
        "of Erdayandi and Mustafa (2024) for the same games, which leaves out keys and the sums of "
        "supply and demand.",
    ),
)


def result_tables(comparison: Comparison, stability: bool = True) -> list[ResultTable]:
    """Give the registry, and then the tables that mechanisms brought with them.

    Those have a prefix, so that no later entry of the registry can take their names.
    """
    columns: dict[str, dict[str, tuple[str, int]]] = {}
    for outcome in comparison.outcomes.values():
        for name, table in outcome.tables.items():
            columns.setdefault(name, {}).update({each: (each, 3) for each in table.columns})
    columns.pop(TRAFFIC, None)
    caption = "The mechanisms give these totals themselves. They are not audited."
    return [
        *(table for table in RESULT_TABLES if stability or table.name != "stability"),
        *(
            ResultTable(
                f"table_{name}",
                partial(_of_mechanisms, name),
                ("tables", name),
                f"Table {name}",
                own,
                caption,
            )
            for name, own in columns.items()
        ),
    ]


def shown_tables(comparison: Comparison) -> Iterator[tuple[ResultTable, dict[str, pd.DataFrame]]]:
    """Give each table that has a title and any rows, with its rows by design."""
    for table in result_tables(comparison):
        if table.title and (by_design := dict(table.by_design(comparison))):
            yield table, by_design


def csv_files(comparison: Comparison, stability: bool) -> dict[str, Iterator[str]]:
    """Give each file's text in pieces."""
    files = {}
    for table in result_tables(comparison, stability):
        pieces = _labelled(table, comparison)
        if (first := next(pieces, None)) is not None:
            files[f"{table.name}.csv"] = csv_pieces(chain([first], pieces))
    return files


def _labelled(table: ResultTable, comparison: Comparison) -> Iterator[pd.DataFrame]:
    for label, rows in table.by_design(comparison):
        # Designs may differ in their columns, and the file has one header.
        rows = _as_text(rows.reindex(columns=list(table.headings)) if table.headings else rows)
        if rows.index.name != "mechanism":
            rows.insert(0, "mechanism", as_text(label))
        yield rows.set_index("mechanism", append=True).swaplevel() if table.design_first else rows


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Keep a spreadsheet from running names, or from reading them as numbers."""
    texts = {
        name: table[name].map(as_text) for name in table.select_dtypes(["object", "string"]).columns
    }
    table = table.assign(**texts).rename(columns=as_text)
    return table if table.index.name == "time" else table.rename(as_text)
