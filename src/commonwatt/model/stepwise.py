"""Prices and shares with stamps of their own, laid over a community's intervals."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from commonwatt.core.arrays import LARGEST, FloatArray, IntArray
from commonwatt.core.errors import InputError, counted
from commonwatt.core.tables import numbers_of
from commonwatt.core.time_axis import TimeAxis, in_time_order, require_same_clock, show_time


def values_by_interval(
    table: pd.DataFrame,
    axis: TimeAxis,
    zone: tzinfo | None,
    location: str,
    noun: str = "price",
    spans: tuple[IntArray, IntArray] | None = None,
) -> tuple[FloatArray, bool]:
    """Give each column's value in each interval, and whether any had to be averaged.

    A value holds for its series' own step. Several within one interval are weighted by time.
    `spans` are starts and stops in ticks, to be used in the place of the intervals.
    """
    table = in_time_order(table, location, zone)
    require_same_clock(table.index, axis, location)
    stamps = pd.DatetimeIndex(table.index)
    begins, ends = ticks(stamps), ticks(_ends(stamps, axis.step))
    starts, stops = spans or (ticks(axis.starts), ticks(axis.starts + axis.step))
    first = np.searchsorted(begins, starts, side="right") - 1
    last = np.searchsorted(begins, stops, side="left") - 1
    holes_before = np.concatenate([[0], np.cumsum(ends[:-1] < begins[1:])])
    covered = (first >= 0) & (ends[last] >= stops) & (holes_before[first] == holes_before[last])
    if not covered.all():
        raise InputError(
            f"{location}: the {noun}s do not cover the period. There is none for "
            f"{counted(int((~covered).sum()), 'interval')}, the first at "
            f"{show_time(time_at(starts[covered.argmin()], axis))}. The {noun}s run from "
            f"{show_time(stamps[0])} to {show_time(stamps[-1])}, and each holds for one step of "
            f"their own. Add the missing rows; a missing {noun} is never taken as zero."
        )

    # One piece for each row that a span touches.
    counts = last - first + 1
    offsets, span = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
    rows = first[span] + np.arange(len(span)) - offsets[span]
    used, which = np.unique(rows, return_inverse=True)
    values = numbers_of(table := table.iloc[used], location)
    _require_finite(values, table, location, noun)
    if (first == last).all():
        return np.ascontiguousarray(values[which]), False
    until = np.append(begins[1:], ends[-1])[rows]
    lengths = np.minimum(until, stops[span]) - np.maximum(begins[rows], starts[span])
    weights = lengths / (stops - starts)[span]
    return np.add.reduceat(values[which] * weights[:, np.newaxis], offsets, axis=0), True


def ticks(stamps: pd.DatetimeIndex) -> IntArray:
    """Give microseconds since 1970: in UTC if there is a zone, else on the wall clock."""
    return stamps.as_unit("us").to_numpy(dtype="datetime64[us]").astype(np.intp)


def time_at(tick: int, axis: TimeAxis) -> pd.Timestamp:
    return pd.Timestamp(int(tick), unit="us", tz=axis.starts.tz)


def _ends(stamps: pd.DatetimeIndex, lone_step: pd.Timedelta) -> pd.DatetimeIndex:
    """Say until when each price holds. Days and months go by the calendar, as lengths vary."""
    if len(stamps) == 1:
        return stamps + lone_step
    wall = stamps.tz_localize(None)
    if not (wall == wall.normalize()).all():
        # The shortest step, so that a missing row is never bridged by the price before it.
        return stamps + (stamps[1:] - stamps[:-1]).min()
    step = pd.DateOffset(months=1) if (wall.day == 1).all() else pd.DateOffset(days=1)
    summer = np.ones(len(wall), dtype=bool)
    return (wall + step).tz_localize(stamps.tz, ambiguous=summer, nonexistent="shift_forward")


def _require_finite(values: FloatArray, table: pd.DataFrame, location: str, noun: str) -> None:
    if values.min() >= -LARGEST and values.max() <= LARGEST:
        return
    row, column = (int(position) for position in np.argwhere(~(np.abs(values) <= LARGEST))[0])
    whose = f" for {str(table.columns[column])!r}" if values.shape[1] > 1 else ""
    raise InputError(
        f"{location}: the {noun}{whose} at {show_time(table.index[row])} is "
        f"{values[row, column]:g}. Fill in the real one; a missing {noun} is never taken as zero."
    )
