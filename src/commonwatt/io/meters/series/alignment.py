"""Puts channels on one step."""

from collections import Counter
from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from commonwatt.core.arrays import BoolArray, FloatArray
from commonwatt.core.errors import InputError
from commonwatt.core.time_axis import TimeAxis, require_few_intervals
from commonwatt.io.meters.series.channel import Channel
from commonwatt.io.meters.series.clock import offset_at, to_index


def require_all_zoned_or_none(channels: Sequence[Channel]) -> None:
    naive = next((each for each in channels if each.zone is None), None)
    zoned = next((each for each in channels if each.zone is not None), None)
    if naive and zoned:
        raise InputError(
            f"{naive.source}: its stamps have no time zone, unlike those of {zoned.source}. "
            "Set `timezone` to the zone that they are in."
        )


class Slots(NamedTuple):
    """A regular axis, in seconds."""

    first: int
    step: int
    size: int
    zone: tzinfo | None

    def times(self) -> pd.DatetimeIndex:
        first = to_index(np.array([self.first]), self.zone)[0]
        return pd.date_range(first, periods=self.size, freq=f"{self.step}s", unit="us")

    def axis(self) -> TimeAxis:
        return TimeAxis(self.times(), pd.Timedelta(seconds=self.step))

    def position(self, second: int) -> int:
        """Count the intervals that start before a time."""
        return min(max(-((self.first - second) // self.step), 0), self.size)


class Resampled(NamedTuple):
    values: FloatArray
    """NaN for an interval without any reading."""
    covered: FloatArray | None
    """The part of each interval that has readings; None if that is always all or nothing."""
    estimated: BoolArray | None


def usual_step(channels: Sequence[Channel]) -> int:
    """Give the step of the most channels; of several, the shortest."""
    counts = Counter(channel.finest for channel in channels)
    return min(counts, key=lambda step: (-counts[step], step))


def slots_for(
    channels: Sequence[Channel], step: int, zone: tzinfo | None, location: str
) -> Slots | None:
    """Span all values, in step with a channel that has that step, or else with the clock."""
    extents = [extent for channel in channels if (extent := channel.extent())]
    if not extents:
        return None
    first, end = min(start for start, _ in extents), max(end for _, end in extents)
    in_step = next((each for each in channels if each.seconds[0] == step), None)
    origin = int(in_step.starts[0]) if in_step else -offset_at(zone, first) if zone else 0
    first -= (first - origin) % step
    size = -((first - end) // step)
    edges = to_index(np.array([first, end]), zone)
    require_few_intervals(size, edges[0], edges[1], location)
    return Slots(first, step, size, zone)


def resample(channel: Channel, slots: Slots) -> Resampled:
    """Add shorter intervals up and split longer ones evenly. A price or a share is averaged."""
    shift, misfit = divmod(int(channel.starts[0]) - slots.first, slots.step)
    if channel.step == slots.step and not misfit:
        return _shifted(channel, shift, slots.size)
    end = slots.first + slots.size * slots.step
    reaches = (channel.starts < end) & (channel.starts + channel.seconds > slots.first)
    rows = channel.take(reaches & ~np.isnan(channel.values))
    begins = rows.starts - slots.first
    ends = begins + rows.seconds
    # One piece for each slot that a row touches.
    first, last = (
        np.maximum(begins // slots.step, 0),
        np.minimum((ends - 1) // slots.step, slots.size - 1),
    )
    counts = last - first + 1
    row = np.repeat(np.arange(len(counts)), counts)
    slot = first[row] + np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts, counts)
    piece = np.minimum(ends[row], (slot + 1) * slots.step) - np.maximum(
        begins[row], slot * slots.step
    )
    covered = np.bincount(slot, piece, slots.size) / slots.step
    whole = slots.step if channel.kind in ("price", "share") else rows.seconds[row]
    values = np.bincount(slot, rows.values[row] * (piece / whole), slots.size)
    estimated = None
    if rows.estimated is not None:
        estimated = np.bincount(slot, rows.estimated[row], slots.size) > 0
    is_partial = bool(((covered > 0) & (covered < 1)).any())
    return Resampled(
        np.where(covered > 0, values, np.nan), covered if is_partial else None, estimated
    )


def _shifted(channel: Channel, shift: int, size: int) -> Resampled:
    if shift <= 0 and shift + len(channel.values) >= size:
        rows = channel.take(slice(-shift, size - shift))
        return Resampled(rows.values, None, rows.estimated)
    rows = channel.take(slice(max(-shift, 0), max(size - shift, 0)))
    target = slice(max(shift, 0), max(shift, 0) + len(rows.values))
    values, estimated = np.full(size, np.nan), np.zeros(size, dtype=bool)
    values[target] = rows.values
    estimated[target] = False if rows.estimated is None else rows.estimated
    return Resampled(values, None, estimated)
