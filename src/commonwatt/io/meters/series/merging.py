"""Joins a meter's downloads. Where they differ, a correction wins, or the user is asked."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from commonwatt.core.arrays import BoolArray, FloatArray, IntArray
from commonwatt.core.errors import InputError, counted
from commonwatt.core.time_axis import show_minutes
from commonwatt.io.files.mends import Mend, UnsettledError, mend
from commonwatt.io.files.notes import Notes
from commonwatt.io.files.sources import Source
from commonwatt.io.meters.series.alignment import require_all_zoned_or_none
from commonwatt.io.meters.series.channel import ENERGY, Channel, Correction, even_step
from commonwatt.io.meters.series.clock import show_second

# Half a Wh, so that the same reading may come rounded in kW and in kWh.
_SAME_KWH, _SAME_PRICE = 0.00051, 1e-9
_REASONS = ("measurements replace estimates", "it was issued later", "`overlaps` says so")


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

    def joined(name: str, kind: type) -> IntArray:
        arrays = ((getattr(part, name), len(part.values)) for part in parts)
        return np.concatenate([np.zeros(n, kind) if each is None else each for each, n in arrays])

    whole = replace(
        first,
        starts=joined("starts", int),
        seconds=joined("seconds", int),
        values=np.concatenate([part.values for part in parts]),
        estimated=joined("estimated", bool).astype(bool),
        delivered=joined("delivered", int),
        aliases=tuple(dict.fromkeys(alias for part in parts for alias in part.aliases)),
    )
    if np.isnan(whole.values).all():
        return first.take(slice(0, 1))
    overlap = _Overlap(parts, whole)
    kept = overlap.without_longer(overlap.without_repeats())
    if len(kept) + overlap.replaced < len(overlap.origin):
        for part in parts:
            notes.add(part.source, "intervals that come twice agree, and count once.")
    merged = replace(overlap.rows.take(kept), corrections=overlap.corrections())
    return replace(merged, step=even_step(merged.starts, merged.seconds))


def note_corrections(
    channels: Iterable[Channel], whose: Callable[[str], str], notes: Notes
) -> None:
    """Say what has changed. `whose` gives the member that a meter belongs to."""
    for channel in channels:
        for source, reason, starts, change in channel.corrections:
            first, last = (show_second(each, channel.zone) for each in (starts.min(), starts.max()))
            kwh = "" if channel.kind in ("price", "share") else f" by {change:+,.3f} kWh"
            notes.add(
                source,
                f"it corrects the {channel.kind.replace('_', ' ')} of {whose(channel.meter)!r}"
                f"{kwh}, in {counted(len(starts), 'interval')} from {first} to {last}, "
                f"as {reason}.",
            )


def _is_disjoint(starts: IntArray, seconds: IntArray) -> bool:
    return bool((starts[:-1] + seconds[:-1] <= starts[1:]).all())


class _Overlap:
    """All the parts' rows by time. Of equal intervals, the one with the best claim is first."""

    def __init__(self, parts: Sequence[Channel], whole: Channel) -> None:
        origin = np.repeat(np.arange(len(parts)), [len(part.values) for part in parts])
        ranked = sorted({part.precedence for part in parts if part.precedence is not None})
        ranks = np.array([1 + ranked.index(p.precedence) if p.precedence else 0 for p in parts])
        claims = np.array(
            [np.logical_not(cast(BoolArray, whole.estimated)), whole.delivered, ranks[origin]]
        )
        order = np.lexsort((*-claims[::-1], -whole.seconds, whole.starts))
        order = order[~np.isnan(whole.values[order])]
        self.parts, self.rows, self.origin = parts, whole.take(order), origin[order]
        self.claims = claims[:, order]
        self.is_rate = whole.kind in ("price", "share")
        self.same = _SAME_PRICE if self.is_rate else _SAME_KWH
        self.replaced = 0
        self._changes: list[tuple[IntArray, IntArray, FloatArray]] = []

    def without_repeats(self) -> IntArray:
        starts, seconds, values = self.rows.starts, self.rows.seconds, self.rows.values
        is_best = np.append(True, (np.diff(starts) != 0) | (np.diff(seconds) != 0))
        kept = np.flatnonzero(is_best)
        best = kept[np.cumsum(is_best) - 1]
        losers = np.flatnonzero(np.abs(values - values[best]) > self.same)
        reasons = self._reasons(best[losers], losers)
        for row in losers[reasons < 0][:1]:
            raise self._conflict(best[row], row, values[row], int((reasons < 0).sum()))
        winners, first = np.unique(best[losers], return_index=True)
        self._changes.append((winners, reasons[first], values[winners] - values[losers[first]]))
        self.replaced += len(losers)
        return kept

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
            is_full, longer = covered == seconds[row], np.full(len(kept[inner]), kept[row])
            if fits and is_full and abs(excess) <= 1:
                keep[row] = False
            elif fits and not is_full and excess <= 1:
                keep[inner] = False
            elif fits and is_full and (why := self._reasons(kept[inner], longer)).min() >= 0:
                keep[row], self.replaced = False, self.replaced + 1
                change = np.full(len(longer), (found - values[row]) / len(longer))
                self._changes.append((kept[inner], why, change))
            elif fits and (why := self._reasons(longer, kept[inner])).min() >= 0:
                keep[inner], self.replaced = False, self.replaced + len(longer)
                self._changes.append((longer[:1], why[:1], np.array([values[row] - found])))
            else:
                raise self._conflict(kept[row], kept[row + 1], found, 1)
        return kept[keep]

    def corrections(self) -> tuple[Correction, ...]:
        rows, reasons, changes = map(np.concatenate, zip(*self._changes, strict=True))
        causes = self.origin[rows] * len(_REASONS) + reasons
        return tuple(
            Correction(
                self.parts[cause // len(_REASONS)].source,
                _REASONS[cause % len(_REASONS)],
                self.rows.starts[rows[causes == cause]],
                float(changes[causes == cause].sum()),
            )
            for cause in np.unique(causes)
        )

    def _reasons(self, winners: IntArray, losers: IntArray) -> IntArray:
        """Give the number of the reason for which each row replaces the other; -1 if none."""
        ours, theirs = self.claims[:, winners], self.claims[:, losers]
        differs = ours != theirs
        differs[1] &= (ours[1] > 0) & (theirs[1] > 0)  # an undated file is not an older one
        first, rows = differs.argmax(axis=0), np.arange(len(winners))
        return np.where((differs & (ours > theirs))[first, rows], first, -1)

    def _total(self, values: FloatArray, seconds: IntArray) -> float:
        return float(np.average(values, weights=seconds) if self.is_rate else values.sum())

    def _conflict(self, row: int, other: int, found: float, count: int) -> InputError:
        rows, unit = self.rows, "" if self.is_rate else " kWh"
        here, there = (self.parts[self.origin[each]] for each in (row, other))
        is_one_file = here.source == there.source
        fault = (
            f"{here.source}: the {rows.kind} of {rows.meter!r} in the "
            f"{show_minutes(rows.seconds[row])} from {show_second(rows.starts[row], rows.zone)} is "
            f"{rows.values[row]:g}{unit}, but {'another row' if is_one_file else there.source} has "
            f"{found:g}{unit}.{f' {count:,} intervals conflict.' if count > 1 else ''}"
        )
        if is_one_file:
            return InputError(
                f"{fault} Remove the outdated rows. If they are different members', name each "
                "row's in a column titled 'member'."
            )
        return UnsettledError(
            fault, *self._mends(here, there), otherwise="Otherwise remove the outdated file."
        )

    def _mends(self, here: Channel, there: Channel) -> Iterable[Mend]:
        if here.precedence is None or there.precedence is None:
            yield mend(
                "If one corrects the other, let the file that was saved last win, or the one whose "
                "name sorts last: set {}.",
                "overlaps",
                "newer-file",
                "last-name",
            )
        elif here.precedence == there.precedence:
            yield mend("Both were saved at the same time, so set {}.", "overlaps", "last-name")
        if not self.is_rate and Source(here.source, b"").stem != Source(there.source, b"").stem:
            yield mend("If each file is another member's only meter, set {}.", "meter", "{file}")
        if not self.is_rate and here.kind == "import":
            yield mend("If one holds what was fed in, give that file {}.", "direction", "export")
