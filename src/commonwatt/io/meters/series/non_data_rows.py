"""Rows that are not intervals: empty ones, totals, units, footers and repeated headers."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from commonwatt.core.arrays import BoolArray, IntArray
from commonwatt.core.errors import InputError
from commonwatt.io.files.cells import Table
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.numbers import is_number, read_numbers
from commonwatt.io.meters.series.stamps import TimeColumns
from commonwatt.io.meters.series.time_text import shape_of
from commonwatt.io.meters.series.words import STATISTIC, TOTAL, fold


def is_summary(cells: Sequence[str]) -> bool:
    labels = (fold(cell) for cell in cells if cell and not is_number(cell))
    return any(TOTAL.search(label) or STATISTIC.fullmatch(label) for label in labels)


def unreadable_time(location: str, text: str) -> InputError:
    return InputError(
        f"{location}: "
        + (f"cannot read {text!r} as a time" if text else "there is no time")
        + ". Write it like 2025-01-31 14:15, or remove the row if it is not an interval."
    )


def without_non_data_rows(
    table: Table,
    timeless: BoolArray,
    time: TimeColumns,
    values: Sequence[int],
    context: ReadContext,
) -> Table:
    """Drop the rows without a time. One that has numbers must say that they are totals."""
    rows = np.flatnonzero(timeless)
    for row in rows[_have_numbers(table, rows, values)]:
        cells = [table.cell(row, column) for column in range(len(table.titles))]
        if [cells[column] for column in values] == [table.titles[column] for column in values]:
            continue
        written = " ".join(table.cell(row, each) for each in time[:2] if each is not None).strip()
        is_last = timeless[row:].all()
        if is_last and _is_footer(cells, values):
            continue
        is_sum = is_last and not written and _sums_up(table, row, values[0], context)
        if not (is_summary(cells) or is_sum):
            raise unreadable_time(table.location(row), written)
        context.notes.add(table.name, "rows of totals are left out.")
    return table.take(np.flatnonzero(~timeless))


def _have_numbers(table: Table, rows: IntArray, values: Sequence[int]) -> BoolArray:
    found = np.zeros(len(rows), dtype=bool)
    for position in values:
        cells = table.column(position).take(rows).cast(pa.string())
        numeric = pc.match_substring_regex(cells, r"^\s*[+-]?[\d.,' ]*\d(e[+-]?\d+)?\s*$")
        found |= pc.fill_null(numeric, False).to_numpy()
    return found


def _sums_up(table: Table, row: int, column: int, context: ReadContext) -> bool:
    """Tell an unlabelled row of totals by one of its columns."""
    try:
        numbers = read_numbers(table.take(np.arange(row + 1)), [column], context)[column]
    except InputError:
        return False
    return row > 1 and bool(abs(np.nansum(numbers[:-1]) - numbers[-1]) < 1e-3 * numbers[-1])


def _is_footer(cells: list[str], values: Sequence[int]) -> bool:
    """Tell "Rows,96" under a wider table from an interval whose stamp is damaged."""
    is_labelled = re.fullmatch(r"\D+", cells[0]) and not any(map(shape_of, cells))
    return bool(is_labelled) and len(values) > 1 and sum(map(bool, cells)) == 2
