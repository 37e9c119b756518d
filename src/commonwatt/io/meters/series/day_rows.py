"""Tables with a day in each row and a column for each time of day."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from commonwatt.io.files.cells import Table
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.non_data_rows import without_non_data_rows
from commonwatt.io.meters.series.numbers import read_numbers
from commonwatt.io.meters.series.stamps import TimeColumns
from commonwatt.io.meters.series.time_text import is_numeric_time, is_time, shape_of
from commonwatt.io.meters.series.units import split_title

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
