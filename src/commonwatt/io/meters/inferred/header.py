"""Where a table's data begins, what its columns are called, and one column for its times."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from commonwatt.core.errors import InputError, listing
from commonwatt.io.files.cells import TOP_ROWS, CellTable, TypedTable
from commonwatt.io.files.notes import IGNORE, NoDataError
from commonwatt.io.meters.series.clock import zone_in_title
from commonwatt.io.meters.series.numbers import is_blank, is_number
from commonwatt.io.meters.series.rows import is_summary, unreadable_time
from commonwatt.io.meters.series.stamps import TimeColumns
from commonwatt.io.meters.series.time_text import is_numeric_time, is_time, shape_of
from commonwatt.io.meters.series.timeline import Mark
from commonwatt.io.meters.series.units import split_title, unit_alone
from commonwatt.io.meters.series.words import END, FILED, HOUR, START, TIME, fold


@dataclass(frozen=True)
class Header:
    first_row: int
    time_column: int
    """A column that has dates; there may be more."""
    titles: list[str]
    """With what a row of units or of group names adds."""
    preamble: list[str]
    """The lines above the titles."""


def find_header(grid: CellTable) -> Header:
    found = _first_data(grid, is_time) or _first_data(grid, is_numeric_time, titled=True)
    if found is None:
        raise NoDataError(
            f"{grid.name}: none of the first {TOP_ROWS} rows has a date and a number. Give a "
            "header, and then a row for each interval with its time, like 2025-01-31 14:15, and "
            "its values."
        )
    first_row, time_column = found
    first = grid.top[first_row]
    others = [at for at, cell in enumerate(first) if at != time_column and not shape_of(cell)]
    titles, below = [""] * len(first), []
    number = first_row
    for number in range(first_row - 1, -1, -1):
        row = grid.top[number]
        cells = [row[at] for at in others if not is_blank(row[at])]
        if cells and all(map(is_number, cells)) and not _is_row_of_ids(grid, number, time_column):
            if not is_summary(row):
                raise unreadable_time(f"{grid.name}, {grid.noun} {number + 1}", row[time_column])
        elif cells and not (
            all(map(unit_alone, cells)) and _has_titles_above(grid, number, others)
        ):
            titles = _with_groups(grid, number, others)
            break
        else:
            below.append(row)
    else:
        if sum(map(bool, first)) > 2:
            raise InputError(
                f"{grid.name}: there is no header. Add a row above the first time stamp, with a "
                "name for each column."
            )
    for row in below:
        titles = [_joined(title, cell) for title, cell in zip(titles, row, strict=True)]
    return Header(first_row, time_column, titles, [" ".join(row) for row in grid.top[:number]])


def _first_data(
    grid: CellTable, is_date: Callable[[str], bool], titled: bool = False
) -> tuple[int, int] | None:
    """Find the first date that has another under it. Dates above a table stand alone."""
    rows = [(number, row) for number, row in enumerate(grid.top) if any(row)]
    lone = None
    for position, (_, row) in enumerate(rows):
        for column, cell in enumerate(row):
            if not is_date(cell):
                continue
            if titled and not any(TIME.search(fold(above[column])) for _, above in rows[:position]):
                continue
            run = [is_date(below[column]) for _, below in rows[position + 1 : position + 3]]
            has_number = any(is_number(other) for at, other in enumerate(row) if at != column)
            if not any(run[:1]) and has_number and _times_go_on(rows[position : position + 2]):
                return rows[position][0], column
            if run == [True, True] or (has_number and any(run[:1])):
                return _with_rows_above(rows, position, column, is_date), column
            if has_number:
                lone = (_with_rows_above(rows, position, column, is_date), column)
                if run == [False, True] and any(map(is_number, rows[position + 1][1])):
                    return lone  # the second row's stamp is damaged
    return lone


def _times_go_on(rows: list[tuple[int, list[str]]]) -> bool:
    """A date may be written only in the first row of its day."""
    shapes = [{at for at, cell in enumerate(row) if shape_of(cell) == "clock"} for _, row in rows]
    return len(shapes) == 2 and bool(shapes[0] & shapes[1])


def _with_rows_above(
    rows: list[tuple[int, list[str]]], position: int, column: int, is_date: Callable[[str], bool]
) -> int:
    while position and is_date(rows[position - 1][1][column]):
        position -= 1
    return rows[position][0]


def _is_row_of_ids(grid: CellTable, number: int, time_column: int) -> bool:
    """Tell members that are numbered from an interval whose stamp is damaged."""
    row = grid.top[number]
    if re.search(r"\d{2}\D\d", row[time_column]) or any(
        is_number(each) and not each.isdigit() for each in row
    ):
        return False
    is_titled = TIME.search(fold(row[time_column])) is not None
    return is_titled or not any(
        TIME.fullmatch(fold(above[time_column])) for above in grid.top[:number]
    )


def _has_titles_above(grid: CellTable, number: int, others: list[int]) -> bool:
    """In "time,kWh" the unit is the title itself."""
    above = next((row for row in reversed(grid.top[:number]) if any(row)), None)
    row = grid.top[number]
    is_titled = any(TIME.fullmatch(fold(cell)) for cell in row) and sum(map(bool, row)) == 2
    return above is not None and not is_titled and any(above[at] for at in others)


def _with_groups(grid: CellTable, number: int, others: list[int]) -> list[str]:
    """Where titles repeat, the row above says whose they are. A merged cell is written once."""
    titles = list(grid.top[number])
    named = [titles[at] for at in others if titles[at]]
    if len(set(named)) == len(named) or not number:
        return titles
    above, group = grid.top[number - 1], ""
    if len({above[at] for at in others} - {""}) < 2:
        return titles
    for at in range(len(titles)):
        if at in others:
            group = above[at] or group
            titles[at] = f"{group} {titles[at]}".strip() if titles[at] else above[at]
        else:
            titles[at] = titles[at] or above[at]
    return titles


def _joined(title: str, cell: str) -> str:
    if is_blank(cell):
        return title
    if unit_alone(cell):
        return title if split_title(title).unit else f"{title} ({cell.strip('()[]')})".strip()
    return f"{title} {cell}".strip()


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


_HAS_OFFSET = re.compile(r"\d:\d\d(\.\d+)? ?(Z|UTC|[+-]\d\d:?\d\d)$")
_NUMERIC_HOURS = re.compile(r"\d+[.,]\d*[1-9]\d*|\d{9,}")
_SAYS_END = re.compile(r"^\D*(end of (the |each )?interval|interval end|intervallende)\D*$", re.I)
_MIDNIGHT = re.compile(r"[T ]0?0:00(:00(\.0+)?)?$")


class Times(NamedTuple):
    columns: TimeColumns
    mark: Mark | None
    clock: tzinfo | None
    """The zone that the file names."""
    has_hours: bool
    """Whether a row is less than a day."""
    taken: set[int]
    """Every column that holds times, used or not."""


def find_times(
    name: str, header: Header, rows: Sequence[list[str]], ignored: Collection[int]
) -> Times:
    """Go by the first rows of data."""
    titles, first = header.titles, rows[0]
    shapes = {at: shape_of(cell) for at, cell in enumerate(first)}
    dated = [
        at for at, shape in shapes.items() if shape in ("day", "stamp") or at == header.time_column
    ]
    clocks = [at for at, shape in shapes.items() if shape == "clock"]
    taken = {*dated, *clocks}
    dated = [
        at for at in dated if at not in ignored and not FILED.search(fold(titles[at]))
    ] or dated
    clocks = [at for at in clocks if at not in ignored]
    timed = [
        at
        for at in dated
        if any(shape_of(row[at]) == "stamp" and not _MIDNIGHT.search(row[at]) for row in rows)
    ]
    if timed:
        dated, clocks = timed, []
    elif not clocks:
        numbers = (at for at, cell in enumerate(first) if at not in taken and is_number(cell))
        clocks = [at for at in numbers if HOUR.fullmatch(fold(titles[at]))][:1]
        taken.update(clocks)

    start_day, end_day = _start_and_end(name, dated, titles, first)
    start_clock, end_clock = _start_and_end(name, clocks, titles, first)
    day = start_day if start_day is not None else dated[0]
    has_start = start_clock is not None if clocks else start_day is not None
    if has_start:
        has_end = end_clock is not None or not clocks
        columns = TimeColumns(day, start_clock, end_day if has_end else None, end_clock)
    else:
        columns = TimeColumns(day if end_day is None else end_day, end_clock)
    said = " ".join(titles[at] for at in columns[:2] if at is not None)
    mark: Mark | None = "end" if not has_start else "start" if START.search(fold(said)) else None
    if mark is None and (END.search(fold(said)) or any(map(_SAYS_END.search, header.preamble))):
        mark = "end"
    has_hours = bool(timed or clocks) or any(_NUMERIC_HOURS.fullmatch(row[day]) for row in rows)
    clock = zone_in_title(said) or _stated_zone(header.preamble)
    return Times(columns, mark, clock, has_hours, taken)


def _start_and_end(
    name: str, columns: list[int], titles: Sequence[str], first: list[str]
) -> tuple[int | None, int | None]:
    def most_exact(choices: list[int]) -> int | None:
        """Of a local time and the same in UTC, take the one that cannot be misread."""
        exact = [at for at in choices if _HAS_OFFSET.search(first[at]) or zone_in_title(titles[at])]
        if len(choices) > 1 and not exact and len({first[at] for at in choices}) > 1:
            raise InputError(
                f"{name}: the columns {listing([titles[at] for at in choices])} all hold times. "
                f"Title them 'start' and 'end', or leave one out with {IGNORE}."
            )
        return next(iter(exact or choices), None)

    starts = [at for at in columns if START.search(fold(titles[at]))]
    ends = [at for at in columns if END.search(fold(titles[at])) and at not in starts]
    return most_exact(starts or [at for at in columns if at not in ends]), most_exact(ends)


def _stated_zone(preamble: Sequence[str]) -> tzinfo | None:
    for line in preamble:
        if found := re.search(r"(?:time ?zone|zeitzone|times? (?:are )?in)\W+(\S+)", line, re.I):
            return (
                ZoneInfo(found[1]) if found[1] in available_timezones() else zone_in_title(found[1])
            )
    return None
