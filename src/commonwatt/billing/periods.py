"""A settlement's period in words, and its parts for the chart."""

import re
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from commonwatt.core.arrays import IntArray
from commonwatt.core.errors import InputError
from commonwatt.core.time_axis import TimeAxis

# Spelled out, as strftime would follow the machine's language.
_MONTHS = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip
_MAX_HOURS, _MAX_DAYS = 49, 93


class Parts(NamedTuple):
    unit: str
    of_interval: IntArray
    """By interval, the number of its hour, day or month."""
    labels: list[str]


def parts_of(axis: TimeAxis) -> Parts:
    hours = len(axis) * axis.hours
    is_short = hours <= _MAX_HOURS and axis.hours <= 1
    unit = "hour" if is_short else "day" if hours <= 24 * _MAX_DAYS else "month"
    clock = np.maximum.accumulate(axis.clock)  # the hour that autumn repeats joins the first
    cut = clock.astype({"hour": "datetime64[h]", "day": "datetime64[D]"}.get(unit, "datetime64[M]"))
    starts, numbers = np.unique(cut, return_inverse=True)
    labels = [
        {
            "hour": f"{start.hour:02}:00",
            "day": f"{start.day} {_MONTHS[start.month - 1][:3]}",
            "month": f"{_MONTHS[start.month - 1][:3]} {start.year}",
        }[unit]
        for start in pd.DatetimeIndex(starts.astype("datetime64[s]"))
    ]
    return Parts(unit, numbers, labels)


def end_of(last: str | None, location: str) -> str | None:
    """A day that is given is the period's last. A time is its end."""
    if last is None or not re.fullmatch(r"\d{4}-?\d\d-?\d\d", last):
        return last
    try:
        return (date.fromisoformat(last) + timedelta(days=1)).isoformat()
    except (ValueError, OverflowError):
        raise InputError(f"{location}: there is no day {last}. Write it like 2025-03-31.") from None


def period_in_words(start: pd.Timestamp, end: pd.Timestamp) -> str:
    """Write whole days by the first and the last, and anything else with its times."""
    first, stop = start.tz_localize(None), end.tz_localize(None)
    if first != first.normalize() or stop != stop.normalize():
        return f"{_day(first)}, {first:%H:%M} until {_day(stop)}, {stop:%H:%M}"
    last = stop - pd.Timedelta(days=1)
    return _day(first) if last == first else f"{_day(first)} to {_day(last)}"


def _day(day: pd.Timestamp) -> str:
    return f"{day.day} {_MONTHS[day.month - 1]} {day.year}"
