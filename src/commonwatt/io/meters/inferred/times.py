"""Which columns of a table hold its times, and what the titles say of them."""

import re
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from itertools import pairwise, permutations
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from commonwatt.core.errors import listing
from commonwatt.io.files.mends import Mend, UnsettledError
from commonwatt.io.meters.inferred.header import Header
from commonwatt.io.meters.series.clock import zone_in_title
from commonwatt.io.meters.series.numbers import is_number
from commonwatt.io.meters.series.roles import ColumnRole, column_names
from commonwatt.io.meters.series.stamps import TimeColumns
from commonwatt.io.meters.series.time_text import shape_of
from commonwatt.io.meters.series.timeline import Mark
from commonwatt.io.meters.series.words import END, FILED, HOUR, START, fold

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
    name: str, header: Header, rows: Sequence[list[str]], given: Mapping[int, ColumnRole]
) -> Times:
    """Go by the first rows of data."""
    first, names = rows[0], column_names(header.titles)
    chosen = {at: role for at, role in given.items() if role in ("time", "start", "end")}
    ignored = given.keys() - chosen.keys()
    titles = [
        f"{chosen[at]} {zone_in_title(title) or ''}" if chosen.get(at, "time") != "time" else title
        for at, title in enumerate(header.titles)
    ]
    shapes = {at: shape_of(cell) for at, cell in enumerate(first)}
    dated = [
        at for at, shape in shapes.items() if shape in ("day", "stamp") or at == header.time_column
    ]
    clocks = [at for at, shape in shapes.items() if shape == "clock"]
    taken = {*dated, *clocks}
    dated = _of_intervals([at for at in dated if at not in ignored], chosen, titles, rows) or dated
    clocks = [at for at in clocks if at not in ignored]
    clocks = [at for at in clocks if at in chosen] or clocks
    timed = [
        at
        for at in dated
        if any(shape_of(row[at]) == "stamp" and not _MIDNIGHT.search(row[at]) for row in rows)
    ]
    days = [at for at in dated if at not in timed]
    if timed and days and _variety(clocks, rows) > _variety(timed, rows):
        dated, timed = days, []
    if timed:
        dated, clocks = timed, []
    elif not clocks:
        numbers = (at for at, cell in enumerate(first) if at not in taken and is_number(cell))
        clocks = [
            at
            for at in numbers
            if at in chosen or (at not in ignored and HOUR.fullmatch(fold(titles[at])))
        ][:1]
        taken.update(clocks)

    start_day, end_day = _start_and_end(name, dated, titles, names, rows)
    start_clock, end_clock = _start_and_end(name, clocks, titles, names, rows)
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


def _variety(columns: Sequence[int], rows: Sequence[list[str]]) -> int:
    return max((len({row[at] for row in rows}) for at in columns), default=0)


def _of_intervals(
    dated: list[int], chosen: Mapping[int, str], titles: Sequence[str], rows: Sequence[list[str]]
) -> list[int]:
    """Leave out when a row was filed, and the dates of the whole export, which never change."""
    dated = [at for at in dated if at in chosen] or [
        at for at in dated if not FILED.search(fold(titles[at]))
    ]
    changing = [at for at in dated if len({row[at] for row in rows[:-1]}) > 1]
    has_stamps = any(shape_of(rows[0][at]) == "stamp" for at in changing)
    return changing if has_stamps else dated


def _start_and_end(
    name: str,
    columns: list[int],
    titles: Sequence[str],
    names: Sequence[str],
    rows: Sequence[list[str]],
) -> tuple[int | None, int | None]:
    first = rows[0]

    def most_exact(choices: list[int]) -> int | None:
        """Of a local time and the same in UTC, take the one that cannot be misread."""
        exact = [at for at in choices if _HAS_OFFSET.search(first[at]) or zone_in_title(titles[at])]
        if len(choices) > 1 and not exact and len({first[at] for at in choices}) > 1:
            raise UnsettledError(
                f"{name}: the columns {listing([titles[at] for at in choices])} all hold times.",
                Mend(
                    "Say which one has each interval's start with {}.",
                    [{"columns": {names[at]: "start"}} for at in choices],
                ),
            )
        return next(iter(exact or choices), None)

    # Whatever the titles say, an end is the next row's start.
    for start, end in permutations(columns, 2) if len(columns) == 2 and len(rows) > 3 else ():
        follow = [row[end] == below[start] != row[start] for row, below in pairwise(rows[:9])]
        is_titled = any(each.search(fold(titles[at])) for each in (START, END) for at in columns)
        if all(follow[:3]) and not is_titled:
            is_reversed = first[start] > first[end] and rows[1][start] > rows[1][end]
            return (end, start) if is_reversed else (start, end)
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
