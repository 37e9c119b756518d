"""Time stamps as a file writes them: seconds on some wall clock, and any offsets from UTC."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from commonwatt.core.arrays import BoolArray, IntArray
from commonwatt.io.files.cells import Table, cell_text, distinct, matches
from commonwatt.io.files.mends import UnsettledError, mend
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.time_text import (
    DAY,
    HOUR,
    NONE,
    RANGE,
    STAMP,
    UNIX_TIME,
    Order,
    as_clock_times,
    find_order,
    from_number,
    read_clock,
    read_day,
    read_offset,
    shape_of,
    tidy_times,
)


class TimeColumns(NamedTuple):
    """Where a table has its times. Without a `clock`, the `day` holds the whole stamp."""

    day: int
    clock: int | None = None
    end_day: int | None = None
    end_clock: int | None = None


@dataclass(frozen=True, eq=False)
class Stamps:
    """By row. `wall` is far below zero where a row has no readable time."""

    wall: IntArray
    offset: IntArray | None = None
    length: IntArray | None = None
    """Seconds to the row's own end, if it has one, as the wall clock or the offsets have it."""
    midnight: IntArray | None = None
    """The day's start, where days and hours have a column each."""
    counted: bool = False
    """Whether hours are numbered from 1 at midnight, whatever the clock does."""
    from_zero: bool = False
    """Whether hours are numbered from 0, which only a start can be."""
    has_24: bool = False
    """Whether there is a time of 24:00, which only an end can be."""
    step: int | None = None
    """The length of numbered hours or quarters, however far apart their rows are."""

    def take(self, rows: IntArray) -> "Stamps":
        arrays = {
            key: each[rows] for key, each in vars(self).items() if isinstance(each, np.ndarray)
        }
        return replace(self, **arrays)  # type: ignore[arg-type]


def read_stamps(
    table: Table, columns: TimeColumns, context: ReadContext, usual_order: Order | None = None
) -> Stamps:
    reader = _Reader(table, context, usual_order, has_clock=columns.clock is not None)
    stamps = reader.joined(columns.day, columns.clock)
    if stamps.length is not None or (columns.end_day is None and columns.end_clock is None):
        return stamps
    day = columns.day if columns.end_day is None else columns.end_day
    ends = reader.joined(day, columns.end_clock)
    length = ends.wall - stamps.wall
    if stamps.offset is not None and ends.offset is not None:
        both = (stamps.offset != NONE) & (ends.offset != NONE)
        length -= np.where(both, ends.offset - stamps.offset, 0)
    return replace(stamps, length=_past_midnight(length))


class _Parts(NamedTuple):
    day: IntArray
    clock: IntArray
    offset: IntArray


@dataclass
class _Reader:
    table: Table
    context: ReadContext
    usual_order: Order | None
    has_clock: bool
    order: Order | None = None

    def joined(self, day: int, clock: int | None) -> Stamps:
        days = self._column(day, needs_day=True)
        if clock is None:
            return days
        midnight = days.wall - days.wall % DAY
        numbered = self._numbered(clock, dated=days.wall > 0)
        clocks = numbered or self._column(clock, needs_day=False)
        if not numbered and days.wall.min(initial=0) < 0:
            midnight = midnight[self._rows_with_date(day)]
        return replace(clocks, wall=midnight + clocks.wall, midnight=midnight)

    def _rows_with_date(self, position: int) -> IntArray:
        """A date may be written only in the first row of its day."""
        cells = self.table.distinct(position)
        is_blank = np.array([not text for text in cells.texts()])[cells.codes]
        return np.maximum.accumulate(np.where(is_blank, 0, np.arange(len(is_blank))))

    def _numbered(self, position: int, dated: BoolArray) -> Stamps | None:
        """Read hours from 0, or hours, half-hours or quarters counted from 1."""
        cells = self.table.distinct(position)
        if any(shape_of(cell_text(cell.as_py())) for cell in cells.values):
            return None
        texts = cells.texts()
        if written := as_clock_times(texts):
            return Stamps(np.array(written)[cells.codes], has_24=max(written) >= DAY)
        wholes = (re.fullmatch(r"(\d{1,3})(?:[.,]0*)?", text) for text in texts)
        numbers = np.array([int(whole[1]) if whole else -1 for whole in wholes], dtype=np.int64)
        # A row of totals may have added the hours up too.
        numbers[np.bincount(cells.codes[dated], minlength=len(numbers)) == 0] = -1
        if not len(numbers) or numbers.max() < 0:
            return None
        step = HOUR if numbers.max() <= 25 else HOUR // 2 if numbers.max() <= 50 else HOUR // 4
        if minutes := self.context.settings.step_minutes:
            step = 60 * minutes
        seconds = np.where((numbers < 0) | (numbers * step > DAY + HOUR), NONE, numbers * step)
        from_zero = bool((numbers == 0).any())
        return Stamps(
            seconds[cells.codes],
            counted=not from_zero,
            from_zero=from_zero,
            has_24=seconds.max() >= DAY,
            step=None if from_zero else step,
        )

    def _column(self, position: int, needs_day: bool) -> Stamps:
        column = self.table.column(position)
        if pa.types.is_timestamp(column.type):
            seconds = pc.round_temporal(column.cast(pa.timestamp("us")), unit="second")
            wall = pc.fill_null(pc.divide(seconds.cast(pa.int64()), 10**6), NONE).to_numpy()
            return Stamps(wall, np.zeros_like(wall) if column.type.tz else None)
        cells = self.table.distinct(position)
        texts = tidy_times(cells.values)
        ranges = pc.extract_regex(texts, RANGE) if matches(texts, "[-–os] .*:").any() else None  # noqa: RUF001
        is_ranged = ranges is not None and ranges.null_count < len(ranges)
        if ranges is not None and is_ranged:
            texts = pc.if_else(ranges.is_valid(), ranges.field("start"), texts)
        start = self._parts(texts)
        wall = np.where(start.day == NONE, NONE, start.day + np.maximum(start.clock, 0))
        wall = wall if needs_day else start.clock
        offset, length = start.offset, None
        if ranges is not None and is_ranged:
            end = self._parts(ranges.field("end"))
            dated = (end.day != NONE) & (start.day != NONE)
            length = _past_midnight(
                np.where(dated, end.day - start.day, 0) + end.clock - start.clock
            )
        elif len(np.unique(offset)) > 4:  # "2025-01-31 14:00-14:15" is no offset of -14:15
            length, offset = _past_midnight(-offset - start.clock), np.full_like(offset, NONE)
        return Stamps(
            wall[cells.codes],
            offset[cells.codes] if (offset != NONE).any() else None,
            None if length is None else length[cells.codes],
            has_24=bool((start.clock >= DAY).any()),
        )

    def _parts(self, texts: pa.Array) -> _Parts:
        found = pc.extract_regex(texts, STAMP)
        clock = _each(found.field("clock"), lambda cells: list(map(read_clock, cells)))
        offset = _each(found.field("zone"), lambda cells: list(map(read_offset, cells)))
        has_times = self.has_clock or bool((clock > 0).any())
        day = _each(found.field("day"), lambda cells: self._days(cells, has_times))
        offset = np.where(matches(texts, UNIX_TIME), 0, offset)
        unreadable = (clock == NONE) & (pc.utf8_length(found.field("clock")).to_numpy() > 0)
        return _Parts(np.where(unreadable, NONE, day), clock, offset)

    def _days(self, cells: list[str], has_times: bool) -> list[int]:
        written = list(map(read_day, cells))
        days = [day for day in written if day]
        order = self.order = self.order or self.context.settings.dates
        if order is None and any(day.open for day in days):
            order = self.order = find_order(days, self.usual_order, has_times, self._note_order)
            if order is None:
                example = next(
                    cell
                    for cell, day in zip(cells, written, strict=True)
                    if day and day.first != day.second
                )
                raise UnsettledError(
                    f"{self.table.name}: in {example!r} either the day or the month could come "
                    "first.",
                    mend("Set {}.", "dates", "day-first", "month-first"),
                )
        numbers = (day.number(order or "day-first") if day else None for day in written)
        return [
            from_number(cell) if number is None else number * DAY
            for cell, number in zip(cells, numbers, strict=True)
        ]

    def _note_order(self, order: Order) -> None:
        self.context.notes.add(
            self.table.name,
            f"dates are read {order}, as only then do the days follow one another; if not, set "
            "`dates`.",
        )


def _each(texts: pa.Array, read: Callable[[list[str]], list[int]]) -> IntArray:
    """A year has few distinct days and times of day, so Python can read them."""
    cells = distinct(pa.chunked_array([texts]))
    return np.array(read(cells.values.to_pylist()), dtype=np.int64)[cells.codes]


def _past_midnight(length: IntArray) -> IntArray:
    """Mend "23:45 to 00:00". An hour that repeats gives smaller negatives, which stay."""
    return np.where((length < -2 * HOUR) & (length > -DAY), length + DAY, length)
