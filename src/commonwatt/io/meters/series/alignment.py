"""Puts channels together: overlapping downloads merged, and all on one step."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from commonwatt.core.arrays import BoolArray, FloatArray, IntArray
from commonwatt.core.errors import InputError
from commonwatt.core.time_axis import TimeAxis, require_few_intervals, show_minutes
from commonwatt.io.files.notes import Notes, setting
from commonwatt.io.meters.series.channel import ENERGY, Channel, even_step
from commonwatt.io.meters.series.clock import offset_at, show_second, to_index

# Half a Wh, so that the same reading may come rounded in kW and in kWh.
_SAME_KWH, _SAME_PRICE = 0.00051, 1e-9


def merge_all(channels: Iterable[Channel], notes: Notes) -> list[Channel]:
    """Give one channel for each meter, kind and register."""
    groups: dict[tuple[str, str, str], list[Channel]] = {}
    for channel in channels:
        groups.setdefault((channel.meter, channel.kind, channel.register), []).append(channel)
    merged = []
    for parts in groups.values():
        try:
            merged.append(merge(parts, notes))
        except InputError as error:
            if parts[0].kind in (*ENERGY, "price", "share"):
                raise
            notes.add("", f"{error} These figures are left out.", warning=True)
    return merged


def merge(parts: Sequence[Channel], notes: Notes) -> Channel:
    first = parts[0]
    if len(parts) == 1 and (first.step or _is_disjoint(first.starts, first.seconds)):
        return first
    require_all_zoned_or_none(parts)
    starts, seconds, values = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("starts", "seconds", "values")
    )
    estimated = np.concatenate(
        [np.zeros(len(p.values), bool) if p.estimated is None else p.estimated for p in parts]
    )
    origin = np.repeat(np.arange(len(parts)), [len(part.values) for part in parts])
    # The longer interval first; of equal ones, the measured.
    order = np.lexsort((estimated, -seconds, starts))
    order = order[~np.isnan(values[order])]
    if not len(order):
        return first.take(slice(0, 1))
    whole = replace(first, starts=starts, seconds=seconds, values=values, estimated=estimated)
    rows, origin = whole.take(order), origin[order]
    overlap = _Overlap(parts, rows, origin)
    kept = overlap.without_longer(overlap.without_repeats())
    if len(kept) < len(order):
        for part in parts:
            notes.add(part.source, "intervals that come twice agree, and count once.")
    merged = rows.take(kept)
    return replace(merged, step=even_step(merged.starts, merged.seconds))


def require_all_zoned_or_none(channels: Sequence[Channel]) -> None:
    naive = next((each for each in channels if each.zone is None), None)
    zoned = next((each for each in channels if each.zone is not None), None)
    if naive and zoned:
        raise InputError(
            f"{naive.source}: its stamps have no time zone, unlike those of {zoned.source}. "
            "Set `timezone` to the zone that they are in."
        )


def _is_disjoint(starts: IntArray, seconds: IntArray) -> bool:
    return bool((starts[:-1] + seconds[:-1] <= starts[1:]).all())


class _Overlap:
    """All the parts' rows in one order, and from which part each came."""

    def __init__(self, parts: Sequence[Channel], rows: Channel, origin: IntArray) -> None:
        self.parts, self.rows, self.origin = parts, rows, origin
        self.is_rate = rows.kind in ("price", "share")
        self.same = _SAME_PRICE if self.is_rate else _SAME_KWH

    def without_repeats(self) -> IntArray:
        starts, seconds, values = self.rows.starts, self.rows.seconds, self.rows.values
        repeats = (np.diff(starts) == 0) & (np.diff(seconds) == 0)
        if (differs := repeats & (np.abs(np.diff(values)) > self.same)).any():
            row = int(differs.argmax())
            raise self._conflict(row, row + 1, values[row + 1], int(differs.sum()))
        return np.flatnonzero(np.append(True, ~repeats))

    def without_longer(self, kept: IntArray) -> IntArray:
        """Where an hour and its quarters are both there, keep the quarters if they add up."""
        rows = self.rows.take(kept)
        starts, seconds, values = rows.starts, rows.seconds, rows.values
        ends, keep = starts + seconds, np.ones(len(kept), dtype=bool)
        for row in np.flatnonzero(ends[:-1] > starts[1:]):
            inner = slice(row + 1, int(np.searchsorted(starts, ends[row])))
            covered = seconds[inner].sum()
            found = self._total(values[inner], seconds[inner])
            excess = (found - values[row]) / (self.same * (inner.stop - inner.start))
            fits = ends[inner].max() <= ends[row] and covered <= seconds[row]
            if fits and covered == seconds[row] and abs(excess) <= 1:
                keep[row] = False
            elif fits and covered < seconds[row] and excess <= 1:
                keep[inner] = False
            else:
                raise self._conflict(kept[row], kept[row + 1], found, 1)
        return kept[keep]

    def _total(self, values: FloatArray, seconds: IntArray) -> float:
        return float(np.average(values, weights=seconds) if self.is_rate else values.sum())

    def _conflict(self, row: int, other: int, found: float, count: int) -> InputError:
        rows = self.rows
        here, there = (self.parts[self.origin[each]].source for each in (row, other))
        unit = "" if self.is_rate else " kWh"
        is_estimate = rows.estimated is not None and rows.estimated[other] != rows.estimated[row]
        return InputError(
            f"{here}: the {rows.kind} of {rows.meter!r} in the {show_minutes(rows.seconds[row])} "
            f"from {show_second(rows.starts[row], rows.zone)} is {rows.values[row]:g}{unit}, but "
            f"{'another row' if here == there else there} has {found:g}{unit}"
            f"{', an estimate' if is_estimate else ''}. "
            + (f"{count:,} intervals conflict. " if count > 1 else "")
            + (
                "Remove the outdated rows. If they are different members', name each row's in a "
                "column titled 'member'."
                if here == there
                else "Remove the outdated file. If they are different meters or directions, say so "
                f"with {setting('meter', 'NAME', '{file}')} or {setting('direction', 'export')}."
            )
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
