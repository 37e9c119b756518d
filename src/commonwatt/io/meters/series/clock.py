"""From a wall clock to UTC, through the hour that spring skips and the one that autumn repeats."""

import re
from collections import Counter
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from commonwatt.core.arrays import BoolArray, IntArray
from commonwatt.core.time_axis import show_time
from commonwatt.io.meters.series.time_text import DAY

_YEAR = 365 * DAY
_BY_SUMMER_NAME = {
    "west": "Europe/Lisbon",
    "cest": "Europe/Brussels",
    "mesz": "Europe/Berlin",
    "eest": "Europe/Athens",
}


class Change(NamedTuple):
    """A clock change: its instant in UTC, and the offsets around it, in seconds."""

    at: int
    before: int
    after: int

    @property
    def window(self) -> tuple[int, int]:
        """The wall-clock times that are skipped or repeated."""
        return self.at + min(self.before, self.after), self.at + max(self.before, self.after)


class Located(NamedTuple):
    utc: IntArray
    skipped: BoolArray
    """Stamps that do not exist."""


def zone_in_title(title: str) -> tzinfo | None:
    """Read "Time (UTC)", "Start UTC+1" or "MTU (CET/CEST)"."""
    if found := re.search(r"(?<![a-z])(?:utc|gmt)(?![a-z]) ?([+-]\d\d?)?(?::(\d\d))?", title, re.I):
        hours = int(found[1] or 0)
        minutes = 60 * hours + int(found[2] or 0) * (-1 if hours < 0 else 1)
        return timezone(timedelta(minutes=minutes)) if 0 < abs(hours) < 15 else UTC
    summer = re.search(r"(?<![a-z])(cest|mesz|eest|west)(?![a-z])", title, re.I)
    return ZoneInfo(_BY_SUMMER_NAME[summer[1].lower()]) if summer else None


def offset_at(zone: tzinfo, utc: int) -> int:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=int(utc))  # Windows: before 1970
    offset = moment.astimezone(zone).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def changes_around(zone: tzinfo, seconds: IntArray) -> list[Change]:
    """List the changes within two days of some times."""
    first, last = int(seconds.min()) - 2 * DAY, int(seconds.max()) + 2 * DAY
    years = range(max(first, 0) // _YEAR, last // _YEAR + 1)
    return [each for year in years for each in _changes(zone, year) if first <= each.at <= last]


def to_index(seconds: IntArray, zone: tzinfo | None) -> pd.DatetimeIndex:
    """Turn seconds, which are UTC if there is a zone, into pandas times."""
    index = pd.DatetimeIndex((seconds * 10**6).astype("datetime64[us]"))
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)


def show_second(second: int, zone: tzinfo | None) -> str:
    return show_time(to_index(np.array([second]), zone)[0])


def locate(
    wall: IntArray, zone: tzinfo, at_end: bool = False, summer: BoolArray | None = None
) -> Located:
    """Place one series' stamps, which are in the order of time as far as the file has one."""
    changes = changes_around(zone, wall)
    first = changes[0].before if changes else offset_at(zone, max(int(wall[0]), 0))
    offsets = np.array([first, *(change.after for change in changes)])
    ends = np.array([change.window[1] for change in changes], dtype=np.int64)
    utc = wall - offsets[np.searchsorted(ends, wall, side="right")]
    skipped = np.zeros(len(wall), dtype=bool)
    for change in changes:
        low, high = change.window
        if change.after > change.before:
            # An interval may be said to end at 02:00 although the clock then shows 03:00.
            skipped |= (wall >= low + at_end) & (wall < high)
            continue
        rows = np.flatnonzero((wall >= low) & (wall < high + at_end))
        later = _second_time_round(wall, rows, change, summer)
        utc[rows] = wall[rows] - np.where(later, change.after, change.before)
    return Located(utc, skipped)


def _second_time_round(
    wall: IntArray, rows: IntArray, change: Change, summer: BoolArray | None
) -> list[bool]:
    """A stamp's first appearance is summer time, whether the two hours follow or interleave."""
    stamps: list[int] = wall[rows].tolist()
    if not stamps:
        return []
    counts = Counter(stamps)
    if max(counts.values()) > 2 and (breaks := np.flatnonzero(np.diff(rows) > 1)).size:
        pieces = np.split(rows, breaks + 1)  # downloads that were pasted one after the other
        return [each for own in pieces for each in _second_time_round(wall, own, change, summer)]
    low, high = change.window
    only_once = len(counts) == len(stamps) and stamps == sorted(stamps)
    starts_here = rows[0] == 0 or wall[rows[0] - 1] > high
    ends_here = rows[-1] == len(wall) - 1 or wall[rows[-1] + 1] < low
    only_winter = only_once and starts_here and not ends_here
    # Some files end the summer hour at 03:00 rather than at 02:00.
    ends_high = counts[high] > max(counts[low], 1) or (only_once and ends_here)
    flagged = summer is not None and len(set(zip(stamps, summer[rows], strict=True))) == len(rows)
    seen: Counter[int] = Counter()
    later, latest = [], low
    for position, stamp in enumerate(stamps):
        if stamp == high and not ends_high:
            later.append(True)
        elif summer is not None and flagged:
            later.append(not summer[rows[position]])
        elif counts[stamp] == 1:
            later.append(only_winter or stamp < latest or any(later))
        else:
            later.append(seen[stamp] % 2 == 1 and not (ends_high and stamp == low))
        seen[stamp] += 1
        latest = max(latest, stamp)
    return later


@lru_cache(maxsize=1 << 10)
def _changes(zone: tzinfo, year: int) -> list[Change]:
    """Search one stretch of 365 days since 1970."""
    found = []
    for day in range(year * _YEAR, (year + 1) * _YEAR, DAY):
        low, high = day, day + DAY
        before, after = offset_at(zone, low), offset_at(zone, high)
        if before == after:
            continue
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if offset_at(zone, middle) == before else (low, middle)
        found.append(Change(high, before, after))
    return found
