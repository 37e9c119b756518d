"""The regular time axis that all of a community's tables share."""

from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from functools import cached_property
from typing import Any, TypeVar
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from commonwatt.core.arrays import read_only
from commonwatt.core.errors import InputError, brief, counted, unknown

Moment = str | date | datetime | np.datetime64
_Table = TypeVar("_Table", pd.DataFrame, "pd.Series[Any]")

MAX_INTERVALS = 10_000_000
GAP_HINT = (
    'A gap is never taken as zero: add the readings, or set gaps = "zero", "interpolate" or '
    '"exclude".'
)

_HOUR = pd.Timedelta(hours=1)
_CLOCK_CHANGE_HINT = " If the clocks changed then, set `timezone`."


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """Interval starts at an even step, with a time zone or naive."""

    starts: pd.DatetimeIndex
    step: pd.Timedelta

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def hours(self) -> float:
        """The length of an interval."""
        return self.step / _HOUR

    @property
    def end(self) -> pd.Timestamp:
        """The end of the last interval."""
        return self.starts[-1] + self.step

    @cached_property
    def clock(self) -> NDArray[np.datetime64]:
        """The starts as a wall clock shows them."""
        return read_only(self.starts.tz_localize(None).to_numpy())

    @cached_property
    def instants(self) -> NDArray[np.datetime64]:
        """The starts in UTC, or as they are without a time zone."""
        return (
            self.clock
            if self.starts.tz is None
            else read_only(self.starts.tz_convert(None).to_numpy())
        )

    def moment(self, value: Moment, location: str) -> pd.Timestamp:
        """Read a point in time. A date is its first instant; no offset means the wall clock."""
        # A bare number would be read as nanoseconds since 1970.
        if not isinstance(value, date | np.datetime64):
            value = brief(value) if isinstance(value, int) else str(value)
        try:
            # Only ISO text: 01/02/2024 is two different days on two continents.
            stamp = pd.Timestamp(datetime.fromisoformat(value) if isinstance(value, str) else value)
        except (ValueError, TypeError):
            raise InputError(
                f"{location}: cannot read {value!r} as a time. "
                "Write it like 2025-03-31 or 2025-03-31 14:00."
            ) from None
        zone = self.starts.tz
        if stamp.tz is None:
            # A repeated or skipped wall-clock time means the first instant that reaches it.
            return stamp.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        if zone is None:
            raise InputError(
                f"{location}: {value} has a UTC offset, but the meter data has no time zone. "
                "Drop the offset, or set `timezone`."
            )
        return stamp.tz_convert(zone)

    def position(self, value: Moment, location: str) -> int:
        """Count the intervals that start before a point in time."""
        return int(self.starts.searchsorted(self.moment(value, location).as_unit("us")))

    def holding(self, value: Moment, location: str) -> int:
        """Find the interval that a point in time lies in."""
        moment = self.moment(value, location)
        if not self.starts[0] <= moment < self.end:
            raise InputError(
                f"{location}: there is no interval at {show_time(moment)}. Choose a time from "
                f"{show_time(self.starts[0])} until {show_time(self.end)}."
            )
        return int((moment - self.starts[0]) // self.step)

    def span(self, start: Moment | None, end: Moment | None) -> slice:
        """Find the intervals that start at or after `start` and before `end`."""
        first = 0 if start is None else self.position(start, "start")
        stop = len(self) if end is None else self.position(end, "end")
        if first >= stop:
            raise InputError(
                f"No interval starts between {start or 'the beginning'} and {end or 'the end'}. "
                f"The data runs from {show_time(self.starts[0])} until {show_time(self.end)}. "
                "Choose a period within that."
            )
        return slice(first, stop)


def show_time(stamp: pd.Timestamp) -> str:
    """Write a time for a message, with its offset if it has one."""
    return stamp.isoformat(sep=" ", timespec="auto" if stamp.second else "minutes")


def show_step(step: pd.Timedelta) -> str:
    """Write a duration for a message."""
    return show_minutes(step.total_seconds())


def show_minutes(seconds: float) -> str:
    return f"{seconds / 60:g} min"


def find_zone(name: str | tzinfo | None, location: str = "timezone") -> tzinfo | None:
    """Look up an IANA time zone."""
    if name is None or isinstance(name, tzinfo):
        return name
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError):
        zones = sorted(available_timezones())
        raise InputError(f"{location}: {unknown('time zone', str(name), zones)}") from None


def in_time_order(table: _Table, location: str, zone: tzinfo | None) -> _Table:
    """Sort a table by its time stamps, which must differ, and move it to a time zone if given."""
    stamps = table.index
    if not len(stamps):
        raise InputError(f"{location}: there are no rows. Give at least one interval.")
    if not isinstance(stamps, pd.DatetimeIndex):
        raise InputError(
            f"{location}: the index holds {stamps.dtype} values, not times. "
            "Give it a DatetimeIndex of interval starts, for example with pandas.to_datetime."
        )
    if stamps.hasnans:
        row = int(stamps.isna().argmax()) + 1
        raise InputError(
            f"{location}: row {row} has no time stamp. Give it one, or remove the row."
        )
    if zone is not None:
        stamps = stamps.tz_convert(zone) if stamps.tz else _localise(stamps, zone, location)
    if stamps.has_duplicates:
        raise InputError(
            f"{location}: the time stamp {show_time(stamps[stamps.duplicated()][0])} appears more "
            "than once. Keep one row for each interval." + ("" if stamps.tz else _CLOCK_CHANGE_HINT)
        )
    table = table.copy(deep=False)
    index = stamps.as_unit("us")
    if len(index) == 1:
        index = pd.DatetimeIndex(index, freq=pd.DatetimeIndex(table.index).freqstr or "h")
    table.index = index
    return table if stamps.is_monotonic_increasing else table.sort_index()


def _localise(stamps: pd.DatetimeIndex, zone: tzinfo, location: str) -> pd.DatetimeIndex:
    # Of a wall-clock time that comes twice in autumn, the earlier instant is the summer one.
    newest_first = stamps[0] > stamps[-1]
    in_summer = ~stamps.duplicated(keep="last" if newest_first else "first")
    local = stamps.tz_localize(zone, ambiguous=in_summer, nonexistent="NaT")
    if local.hasnans:
        raise InputError(
            f"{location}: {show_time(stamps[local.isna()][0])} does not exist in {zone}, where the "
            "clocks skip it. If the stamps are not wall-clock times there, write each with its "
            "UTC offset, or set `timezone` to the zone that they are in."
        )
    return local


def _usual_step(stamps: pd.DatetimeIndex) -> pd.Timedelta:
    """Give the commonest distance between sorted stamps; of several, the shortest."""
    distances, counts = np.unique((stamps[1:] - stamps[:-1]).to_numpy(), return_counts=True)
    return pd.Timedelta(np.timedelta64(distances[int(counts.argmax())]))


def lone_step(stamps: pd.DatetimeIndex) -> pd.Timedelta | None:
    """Give the step that an index declares, which is all there is to go by with one stamp."""
    return pd.Timedelta(stamps.freq.nanos) if isinstance(stamps.freq, pd.offsets.Tick) else None


def require_few_intervals(
    count: int, first: pd.Timestamp, last: pd.Timestamp, location: str
) -> None:
    if count > MAX_INTERVALS:
        raise InputError(
            f"{location}: from {show_time(first)} to {show_time(last)} are {count:,} intervals, "
            f"more than the limit of {MAX_INTERVALS:,}. Check those two stamps, or use a longer "
            "step."
        )


def regular_axis(stamps: pd.DatetimeIndex, location: str, span_gaps: bool = False) -> TimeAxis:
    """Check that sorted stamps have one step, and no gaps unless those are to be spanned."""
    step = _usual_step(stamps) if len(stamps) > 1 else lone_step(stamps) or _HOUR
    distances = stamps[1:] - stamps[:-1]
    off_step = np.flatnonzero(distances != step)
    if not len(off_step):
        return TimeAxis(stamps.rename("time"), step)
    if span_gaps:
        off_step = np.flatnonzero(distances.to_numpy() % step.to_timedelta64())
        count = (stamps[-1] - stamps[0]) // step + 1
        if not len(off_step):
            require_few_intervals(count, stamps[0], stamps[-1], location)
            starts = pd.date_range(stamps[0], periods=count, freq=step, name="time", unit="us")
            return TimeAxis(starts, step)
    row = int(off_step[0])
    before, after, distance = show_time(stamps[row]), show_time(stamps[row + 1]), distances[row]
    if distance % step:
        raise InputError(
            f"{location}: the time axis is uneven. {after} comes {show_step(distance)} after "
            f"{before}, where the usual step is {show_step(step)}. Bring all rows to one step."
        )
    maybe_spring = stamps.tz is None and distance - step == _HOUR
    raise InputError(
        f"{location}: there is a gap of {counted(distance // step - 1, 'interval')} from "
        f"{show_time(stamps[row] + step)} until {after}, at a step of {show_step(step)}. "
        f"{GAP_HINT}" + (_CLOCK_CHANGE_HINT if maybe_spring else "")
    )


def require_same_clock(stamps: pd.Index, axis: TimeAxis, location: str) -> None:
    """Refuse to match naive stamps with zoned ones."""
    has_zone = getattr(stamps, "tz", None) is not None
    if has_zone != (axis.starts.tz is not None):
        raise InputError(
            f"{location}: these time stamps have {'a' if has_zone else 'no'} time zone, unlike the "
            "load's. Set `timezone` to the zone of the stamps that have none."
        )
