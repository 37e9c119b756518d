"""Brings tables of other shapes to one column of times and columns of values."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from commonwatt.io.files import limits
from commonwatt.io.files.cells import CellTable, TypedTable, matches
from commonwatt.io.meters.series.time_text import shape_of
from commonwatt.io.meters.series.words import fold

_HISTORY = ("entity id", "state", "last changed")
_PARTS = (
    ("year", "jahr"),
    ("month", "monat"),
    ("day", "tag"),
    ("hour", "stunde"),
    ("minute", "min"),
)


def reshaped(grid: CellTable) -> CellTable | None:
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


def _from_calendar_columns(grid: CellTable, header: int, parts: list[int]) -> CellTable:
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
    return TypedTable(grid.name, whole, table.lines)


def _transposed(grid: CellTable, header: int) -> CellTable:
    """Turn a row a member and a column an interval around."""
    titles = grid.top[header]
    table = grid.table(header + 1, titles)
    timed = [at for at, title in enumerate(titles) if shape_of(title) in ("stamp", "day")]
    names = [table.cell(row, 0) for row in range(len(table))]
    chunks = [chunk.cast(pa.string()) for at in timed for chunk in table.column(at).chunks]
    cells = pa.concat_arrays(chunks)
    members = [cells.take(np.arange(row, len(cells), len(table))) for row in range(len(table))]
    whole = pa.table([pa.array(titles[at] for at in timed), *members], names=["time", *names])
    turned = TypedTable(grid.name, whole, np.array(timed) + 1)
    turned.noun = "column"
    return turned


def by_sensor(grid: CellTable) -> CellTable | None:
    """Give each sensor of a home automation's history a column. None if it is no such history."""
    folded = (list(map(fold, row)) for row in grid.top[: max(min(len(grid.top) - 1, 12), 0)])
    header, titles = next(
        ((at, row) for at, row in enumerate(folded) if _HISTORY[0] in row), (0, [])
    )
    if not all(each in titles for each in _HISTORY):
        return None
    table = grid.table(header + 1, grid.top[header])
    sensor, state, time = map(titles.index, _HISTORY)
    table = table.take(np.flatnonzero(matches(table.column(sensor).cast(pa.string()), r"\.")))
    order = pc.sort_indices(table.column(time)).to_numpy()
    sensors, states = table.distinct(sensor), table.column(state).cast(pa.string()).take(order)
    limits.require_within(len(sensors.values) * len(table), limits.CELLS // 20, "cells", grid.name)
    columns = {
        name: pc.if_else(sensors.codes[order] == code, states, "")
        for code, name in enumerate(sensors.texts())
        if name
    }
    whole = pa.table([table.column(time).take(order), *columns.values()], ["time", *columns])
    return TypedTable(grid.name, whole, table.lines[order])
