"""Tables whose times are in no single column, rewritten so that they are."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from commonwatt.readers.files.grid import Grid, TypedGrid
from commonwatt.readers.series.time_text import shape_of
from commonwatt.readers.series.words import fold

_PARTS = (
    ("year", "jahr"),
    ("month", "monat"),
    ("day", "tag"),
    ("hour", "stunde"),
    ("minute", "min"),
)


def reshaped(grid: Grid) -> Grid | None:
    """Give None if it is neither kind."""
    for number, row in enumerate(grid.top[:-1]):
        folded = list(map(fold, row))
        parts = [
            next((folded.index(name) for name in names if name in folded), None) for names in _PARTS
        ]
        if None not in parts[:4]:
            return _from_calendar_columns(grid, number, [at for at in parts if at is not None])
        stamps = [at for at, cell in enumerate(row) if shape_of(cell) == "stamp"]
        if len(stamps) > 1 and stamps[0] > 0:
            return _transposed(grid, number)
    return None


def _from_calendar_columns(grid: Grid, header: int, parts: list[int]) -> Grid:
    """Join year, month and day. An hour without minutes stays a number, which may count from 1."""
    table = grid.table(header + 1, grid.top[header])
    texts = [pc.utf8_trim_whitespace(table.column(at).cast(pa.string())) for at in parts]
    columns = {"date": pc.binary_join_element_wise(*texts[:3], "-")}
    if len(texts) == 4:
        columns["hour"] = texts[3]
    else:
        columns["time"] = pc.binary_join_element_wise(texts[3], pc.utf8_lpad(texts[4], 2, "0"), ":")
    others = [at for at in range(len(table.titles)) if at not in parts]
    whole = pa.table(
        [*columns.values(), *map(table.column, others)],
        names=[*columns, *(table.titles[at] for at in others)],
    )
    return TypedGrid(grid.name, whole, table.lines)


def _transposed(grid: Grid, header: int) -> Grid:
    """Turn a row a member and a column an interval around."""
    titles = grid.top[header]
    table = grid.table(header + 1, titles)
    timed = [at for at, title in enumerate(titles) if shape_of(title) in ("stamp", "day")]
    names = [table.cell(row, 0) for row in range(len(table))]
    chunks = [chunk.cast(pa.string()) for at in timed for chunk in table.column(at).chunks]
    cells = pa.concat_arrays(chunks)
    members = [cells.take(np.arange(row, len(cells), len(table))) for row in range(len(table))]
    whole = pa.table([pa.array(titles[at] for at in timed), *members], names=["time", *names])
    turned = TypedGrid(grid.name, whole, np.array(timed) + 1)
    turned.noun = "column"
    return turned
