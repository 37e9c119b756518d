"""From one series' stamps to its intervals, where a file may have gaps and change its step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from typing import Literal, NamedTuple

import numpy as np

from commonwatt.core.arrays import BoolArray, IntArray
from commonwatt.core.errors import InputError
from commonwatt.core.time_axis import show_minutes
from commonwatt.io.files.mends import UnsettledError, mend
from commonwatt.io.meters.series.channel import even_step
from commonwatt.io.meters.series.clock import Change, changes_around, locate, offset_at, show_second
from commonwatt.io.meters.series.stamps import Stamps
from commonwatt.io.meters.series.time_text import DAY, HOUR, NONE

_SHORTEST_RUN = 3
_MOSTLY_EVEN, _FEW = 0.1, 8


def commonest(values: IntArray) -> int:
    """Of several that are equally common, the smallest."""
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def first_uneven(distances: IntArray, step: int | None) -> int | None:
    """Find a distance that is neither a multiple of the step nor a second step, like 10 and 15."""
    finest = step or int(distances.min())
    if not (distances % finest).any():
        return None
    off = distances % (step or commonest(distances)) != 0
    is_second_step = not step and off.sum() >= _SHORTEST_RUN and not (distances % 300).any()
    return None if is_second_step else int(off.argmax())


def steps_from_distances(times: IntArray, at_end: bool) -> IntArray:
    """Give each of two or more sorted, distinct stamps its step.

    A longer distance is a gap, unless it repeats like a step: for a day, or at least three times
    before or after all shorter ones, as when a meter is exchanged.
    """
    distances = np.diff(times)
    finest = int(distances.min())
    if finest == distances.max():
        return np.full(len(times), finest)
    first = np.flatnonzero(np.diff(distances, prepend=0))
    size, count = distances[first], np.diff(first, append=len(distances))
    at_edge = (np.minimum.accumulate(size) == size) | (
        np.minimum.accumulate(size[::-1])[::-1] == size
    )
    repeats = (count >= _SHORTEST_RUN) & (at_edge | (count * size >= DAY))
    is_step = (size == finest) | (repeats & (HOUR % size == 0))
    # A gap takes the step of the side on which its stamp's interval lies.
    runs = np.flatnonzero(is_step)
    order = np.arange(len(size))
    side = np.searchsorted(runs, order) if at_end else np.searchsorted(runs, order, "right") - 1
    nearest = size[runs[np.clip(side, 0, len(runs) - 1)]]
    steps = np.repeat(np.where(size % nearest == 0, nearest, finest), count)
    return np.concatenate([steps[:1], steps] if at_end else [steps, steps[-1:]])


def steps_from_ends(starts: IntArray, lengths: IntArray, changes: list[Change]) -> IntArray:
    """Mend lengths that were read off a wall clock, or that end a second or a minute early."""
    lengths = lengths.copy()
    odd = np.flatnonzero(lengths % 300)
    lengths[odd] += lengths[odd] % 60 == 59
    lengths[odd] += 60 * ((lengths[odd] % 300 == 240) & (lengths[odd] > 600))
    for change in changes:
        stop = int(np.searchsorted(starts, change.at))
        if stop and (to_change := change.at - starts[stop - 1]) <= HOUR:
            last = lengths[np.searchsorted(starts, starts[stop - 1]) : stop]
            last[(last - to_change) % (change.after - change.before) == 0] = to_change
    return lengths


Mark = Literal["start", "end", "within"]
_JITTER = 10


@dataclass(frozen=True)
class Timing:
    """What is known of a table's times beyond the stamps."""

    clock: tzinfo | None
    """Whose wall clock the stamps without an offset are on."""
    zone: tzinfo | None
    """The zone to show times in."""
    mark: Mark | None
    """Which point of its interval a stamp is. None if the file does not say."""
    step: int | None = None
    """A step that holds throughout, so that every longer distance is a gap."""
    padded: bool = False
    """Whether days with a clock change are filled up with zeros."""
    by_calendar: bool = False
    """Whether values may hold for days or months of varying length."""
    is_step_set: bool = False
    """Whether `step` is the user's, who may want uneven rows brought to it."""
    instants: bool = False
    """Whether the stamps are those of a register's readings, which may come at any time."""
    on_change: bool = False
    """Whether a value is logged only when it changes, so that an empty cell is no gap."""


class Timeline(NamedTuple):
    order: IntArray | None
    """The rows by time, without skipped ones; None if they are so already."""
    starts: IntArray
    seconds: IntArray
    step: int | None
    zone: tzinfo | None
    mark: Mark
    skipped: IntArray
    """Rows for times that do not exist."""
    yielding: IntArray
    """Positions in `starts` where a zero only fills a place that another row has."""


class SkippedHourError(UnsettledError):
    """A value for a time that the clocks skip."""


def find_timeline(
    stamps: Stamps,
    timing: Timing,
    summer: BoolArray | None,
    lone_step: Callable[[], int],
    location: Callable[[int], str],
) -> Timeline:
    """`location` names a row in a message, and `lone_step` is asked if there is only one stamp."""
    moves = np.diff(stamps.wall)
    rows = np.arange(len(stamps.wall))
    if newest_first := (moves < 0).sum() > (moves > 0).sum():
        rows = rows[::-1]
        stamps, summer = stamps.take(rows), None if summer is None else summer[rows]
    stamps = _with_closing_midnights(_on_the_minute(stamps))
    mark = _mark(stamps, timing, location(0))
    timing = replace(timing, step=timing.step or stamps.step)
    utc, skipped = _instants(stamps, timing, mark == "end", summer, lambda row: location(rows[row]))
    zone = timing.zone or timing.clock or (None if stamps.offset is None else UTC)

    in_order = not newest_first and not skipped.any() and bool((np.diff(utc) >= 0).all())
    kept = np.flatnonzero(~skipped)
    kept = kept if in_order else kept[np.argsort(utc[kept], kind="stable")]
    if not len(kept):
        raise nonexistent(location(0), stamps.wall[0], timing)
    times = utc if in_order else utc[kept]

    def at(position: int) -> str:
        return location(rows[kept[position]])

    lengths = None if stamps.length is None else stamps.length[kept]
    if lengths is not None and timing.by_calendar and timing.clock and stamps.offset is None:
        # Days and months that span a clock change are an hour longer or shorter than they read.
        ends = locate(stamps.wall[kept] + lengths, timing.clock).utc
        lengths = np.where(lengths % DAY == 0, ends - times, lengths)
    seconds = _seconds(times, lengths, timing, mark, zone, lone_step, at)
    starts = {"start": times, "end": times - seconds, "within": times - times % seconds}[mark]
    step = even_step(starts, seconds)
    return Timeline(
        order=None if in_order else rows[kept],
        starts=starts,
        seconds=seconds,
        step=step,
        zone=zone,
        mark=mark,
        skipped=rows[skipped],
        yielding=np.empty(0, np.intp) if step else _yielding(times, timing, mark, zone, at),
    )


def nonexistent(location: str, wall: int, timing: Timing) -> SkippedHourError:
    hours, rest = divmod(offset_at(timing.clock or UTC, wall - DAY), HOUR)
    winter = f"Etc/GMT{-hours:+d}" if hours and not rest else "UTC"
    return SkippedHourError(
        f"{location}: {show_second(wall, None)} does not exist in {timing.clock}, where the clocks "
        "skip it.",
        mend("If the file keeps winter time all year, give it its own {}.", "timezone", winter),
        *[mend("If its stamps are in UTC, set {}.", "timezone", "UTC")] * (winter != "UTC"),
        otherwise="Otherwise correct or remove the row.",
    )


def _on_the_minute(stamps: Stamps) -> Stamps:
    """Loggers read a few seconds early or late."""
    off = (stamps.wall + _JITTER) % 60 - _JITTER
    if not off.any() or off.max() > _JITTER or stamps.length is not None:
        return stamps
    distances = np.diff(np.unique(stamps.wall))
    return stamps if distances.min(initial=60) < 30 else replace(stamps, wall=stamps.wall - off)


def _with_closing_midnights(stamps: Stamps) -> Stamps:
    """Read a day that runs 00:15, ..., 23:45, 00:00 under one date as ending at 24:00."""
    wall = stamps.wall
    rows = np.flatnonzero(wall[1:] < wall[:-1] - 20 * HOUR) + 1
    following = wall[np.minimum(rows + 1, len(wall) - 1)]
    closes = (wall[rows] % DAY == 0) & (wall[rows - 1] - wall[rows] < DAY)
    rows = rows[closes & ((following > wall[rows] + DAY) | (rows == len(wall) - 1))]
    if not len(rows):
        return stamps
    wall = wall.copy()
    wall[rows] += DAY
    return replace(stamps, wall=wall, has_24=True)


def _mark(stamps: Stamps, timing: Timing, location: str) -> Mark:
    if stamps.length is not None or (stamps.from_zero and not stamps.has_24):
        return "start"
    if stamps.counted and (stamps.has_24 or timing.mark == "end"):
        return "end"
    if stamps.counted and timing.mark is None:
        raise UnsettledError(
            f"{location}: the hours are numbered, but with neither 0 nor 24, so hour 7 could end "
            "or start at 07:00.",
            mend("Set {}.", "stamps", "end", "start"),
        )
    if timing.mark or stamps.has_24:
        return timing.mark or "end"
    first, last = int(stamps.wall.min()), int(stamps.wall.max())
    if last % DAY == 0 and 0 < first % DAY <= HOUR and last > first:
        step = np.diff(np.unique(stamps.wall)).min()
        if first % DAY == step:
            raise UnsettledError(
                f"{location}: the stamps run from {show_second(first, None)} to "
                f"{show_second(last, None)}, as the ends of intervals would, but no title says "
                "so.",
                mend("Set {}.", "stamps", "end", "start"),
            )
    return "start"


def _instants(
    stamps: Stamps,
    timing: Timing,
    at_end: bool,
    summer: BoolArray | None,
    location: Callable[[int], str],
) -> tuple[IntArray, BoolArray]:
    wall, clock = stamps.wall, timing.clock
    has_offset = np.zeros(len(wall), bool) if stamps.offset is None else stamps.offset != NONE
    utc, skipped = wall, np.zeros(len(wall), dtype=bool)
    if clock is None and has_offset.any() and not has_offset.all():
        raise InputError(
            f"{location(int(has_offset.argmin()))}: this stamp has no UTC offset, but other rows "
            "have one. Give every stamp an offset, or set `timezone`."
        )
    if clock is not None and not has_offset.all():
        utc, skipped = locate(wall, clock, at_end, summer)
        if stamps.midnight is not None and (counted := _counted(stamps, clock, at_end)).any():
            midnights = stamps.midnight[counted]
            days, which = np.unique(midnights, return_inverse=True)
            utc[counted] = locate(days, clock).utc[which] + wall[counted] - midnights
            skipped &= ~counted
    if stamps.offset is not None:
        utc, skipped = np.where(has_offset, wall - stamps.offset, utc), skipped & ~has_offset
    return utc, skipped


def _counted(stamps: Stamps, clock: tzinfo, at_end: bool) -> BoolArray:
    """Find the rows that count hours, also where they are written 01:00 to 23:00 or 25:00."""
    counted = np.full(len(stamps.wall), stamps.counted and at_end)
    for change in changes_around(clock, stamps.wall) if at_end and not stamps.counted else ():
        midnight = change.window[0] - change.window[0] % DAY
        on_the_day = stamps.midnight == midnight
        hours = np.arange(HOUR, DAY + change.before - change.after + 1, HOUR)
        if np.array_equal(np.unique(stamps.wall[on_the_day]) - midnight, hours):
            counted |= on_the_day
    return counted


def _seconds(
    times: IntArray,
    lengths: IntArray | None,
    timing: Timing,
    mark: Mark,
    zone: tzinfo | None,
    lone_step: Callable[[], int],
    location: Callable[[int], str],
) -> IntArray:
    if lengths is not None:
        seconds = steps_from_ends(times, lengths, changes_around(zone, times) if zone else [])
        if (wrong := seconds <= 0).any():
            raise InputError(
                f"{location(int(wrong.argmax()))}: its end is missing or not after its start. "
                "Correct it. If the clocks changed then, set `timezone`."
            )
        return seconds
    is_new = np.diff(times, prepend=NONE) > 0
    distinct = times[is_new]
    which: IntArray = np.cumsum(is_new) - 1
    if len(distinct) == 1:
        return np.full(len(times), timing.step or lone_step())
    distances = np.diff(distinct)
    if timing.by_calendar and distances.min() >= DAY - HOUR:
        return np.append(distances, distances[-1])[which]
    if (odd := first_uneven(distances, timing.step)) is not None:
        usual = timing.step or commonest(distances)
        is_logged = np.mean(distances % usual != 0) > _MOSTLY_EVEN and len(distances) > _FEW
        if timing.instants or (is_logged and timing.is_step_set):
            return np.append(distances, distances[-1])[which]
        mends = [
            mend("If these are a register's readings, set {}.", "cumulative", True),
            mend(
                "If a logger wrote it at odd times, bring it to one step with {}.",
                "step_minutes",
                15,
            ),
        ]
        raise UnsettledError(
            f"{location(int(np.flatnonzero(is_new)[odd + 1]))}: the time axis is uneven. This row "
            f"comes {show_minutes(distances[odd])} after {show_second(distinct[odd], zone)}, where "
            f"the usual step is {show_minutes(usual)}.",
            *(mends if is_logged and not timing.by_calendar and usual < DAY else ()),
            otherwise="Correct the stamp"
            + (", or export shorter intervals." if usual >= DAY else "."),
        )
    if timing.step:
        return np.full(len(times), timing.step)
    return steps_from_distances(distinct, mark == "end")[which]


def _yielding(
    times: IntArray, timing: Timing, mark: Mark, zone: tzinfo | None, location: Callable[[int], str]
) -> IntArray:
    twice = np.flatnonzero(np.diff(times) == 0)
    if zone is None:
        for position in twice[:1]:
            stamp = np.datetime64(int(times[position]), "s").item()
            if stamp.weekday() == 6 and 1 <= stamp.hour <= 3 and stamp.month in (4, 10, 11):
                raise InputError(
                    f"{location(position + 1)}: {show_second(times[position], None)} comes twice, "
                    "as when clocks are put back. Set `timezone` (--timezone), such as "
                    "Europe/Vienna."
                )
        return twice[:0]
    twice = np.union1d(twice, twice + 1)
    near = np.zeros(len(twice), dtype=bool)
    for change in changes_around(zone, times):
        distance = np.abs(times[twice] - change.at)
        near |= distance <= DAY if timing.padded else (distance == 0) & (mark == "end")
    return twice[near]
