"""Rows that are not one interval each: footers, totals and the like, and whole days."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from commonwatt.core.arrays import BoolArray, IntArray
from commonwatt.core.errors import InputError
from commonwatt.io.files.cells import Table
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.numbers import is_number, read_numbers
from commonwatt.io.meters.series.stamps import TimeColumns
from commonwatt.io.meters.series.time_text import is_numeric_time, is_time, shape_of
from commonwatt.io.meters.series.units import split_title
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


CLOCK_TITLE, VALUE_TITLE = "time of day", "value"
_NUMBERED = re.compile(r"(?:h|hr|hour|hora|ora|q|qh|p|period|interval|v)?[ _]?(\d{1,3})h?", re.I)
_PARTS_OF_A_DAY = (23, 24, 25, 46, 48, 50, 92, 96, 100)


def time_of_day_columns(titles: Sequence[str]) -> dict[int, str]:
    """Find columns such as 00:15, 00:00-00:15 or H1 to H24, in the order of the day."""
    if len(titles) < 2 or len(titles) > 1500:
        return {}
    names = [split_title(title).name for title in titles]
    clocks = {at: name for at, name in enumerate(names) if shape_of(name) == "clock"}
    if len(clocks) > 1:
        starts = [name.partition("-")[0].strip().zfill(5) for name in clocks.values()]
        is_reversed = 2 * sum(one > other for one, other in pairwise(starts)) > len(starts)
        return dict(reversed(clocks.items())) if is_reversed else clocks
    if decimal := _decimal_hours(names):
        return decimal
    numbered = {
        at: found[1] for at, name in enumerate(names) if (found := _NUMBERED.fullmatch(name))
    }
    numbers = sorted(map(int, numbered.values()))
    if (
        len(numbers) in _PARTS_OF_A_DAY
        and numbers[0] <= 1
        and numbers[-1] - numbers[0] < len(numbers)
    ):
        return dict(sorted(numbered.items(), key=lambda item: int(item[1])))
    return {}


def _decimal_hours(names: Sequence[str]) -> dict[int, str]:
    """Read 0.0, 0.5, ... 23.5 as times of day."""
    minutes = {
        at: round(60 * float(name.replace(",", ".")))
        for at, name in enumerate(names)
        if re.fullmatch(r"\d\d?([.,]\d+)?", name)
    }
    found = list(minutes.values())
    step = 1440 // max(len(found), 1)
    if step >= 60 or not step or found not in ([*range(at, 1440 + at, step)] for at in (0, step)):
        return {}
    return {at: f"{each // 60:02}:{each % 60:02}" for at, each in minutes.items()}


def melted_titles(titles: Sequence[str]) -> list[str]:
    clocks = time_of_day_columns(titles)
    kept = ["" if at in clocks else title for at, title in enumerate(titles)]
    return [*kept, CLOCK_TITLE, VALUE_TITLE] if clocks else kept


def melt(
    table: Table,
    day: int,
    clocks: dict[int, str],
    context: ReadContext,
    usual_mark: str | None = None,
) -> Table:
    """Give a row for each cell, with two more columns: its time of day and its value."""
    days = table.distinct(day)
    timeless = np.array([not (is_time(text) or is_numeric_time(text)) for text in days.texts()])
    if timeless.any():
        table = without_non_data_rows(
            table, timeless[days.codes], TimeColumns(day), list(clocks), context
        )
    numbers = read_numbers(table, list(clocks), context, usual_mark)
    values = np.column_stack([numbers[column] for column in clocks]).ravel()
    rows = np.repeat(np.arange(len(table)), len(clocks))
    width = len(table.titles)
    others = [None if at in clocks else table.column(at).take(rows) for at in range(width)]
    times = pa.array(clocks.values()).take(np.tile(np.arange(len(clocks)), len(table)))
    return replace(
        table,
        titles=melted_titles(table.titles),
        columns=[*others, pa.chunked_array([times]), pa.chunked_array([values])],
        lines=table.lines[rows],
        _distinct={},
    )
