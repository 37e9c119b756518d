"""Where a table's data begins and what its columns are called."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from commonwatt.core.errors import InputError
from commonwatt.io.files.cells import TOP_ROWS, CellTable
from commonwatt.io.files.notes import NoDataError
from commonwatt.io.meters.series.numbers import is_blank, is_number
from commonwatt.io.meters.series.rows import is_summary, time_of_day_columns, unreadable_time
from commonwatt.io.meters.series.time_text import is_numeric_time, is_time, shape_of
from commonwatt.io.meters.series.units import split_title, unit_alone
from commonwatt.io.meters.series.words import TIME, fold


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
    if time_of_day_columns(row):
        return True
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
