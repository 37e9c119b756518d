"""Cumulative readings: a register that only ever counts up."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from commonwatt.model.arrays import FloatArray
from commonwatt.model.errors import InputError
from commonwatt.readers.files.notes import setting
from commonwatt.readers.series.channel import Channel, even_step
from commonwatt.readers.series.reading import Reading

_LONG_RUN, _SHORT_RUN, _TIMES_ITS_RISE = 24, 3, 50
_SETTING = setting("cumulative", "true", "false")


def from_register(channel: Channel, reading: Reading, place: Callable[[int], str]) -> Channel:
    """Give the rise from each reading to the next. Its stamps are instants, read as starts."""
    rows = np.flatnonzero(~np.isnan(channel.values))
    if len(rows) < 2:
        return replace(channel, values=np.full(len(channel.values), np.nan))
    known = channel.take(rows)
    # Rounding drops the noise of subtracting large floats.
    rises, distances = np.round(np.diff(known.values), 7), np.diff(known.starts)
    if (wrong := (rises < 0) | ((distances == 0) & (rises != 0))).any():
        at = int(wrong.argmax())
        raise InputError(
            f"{place(rows[at + 1])}: the cumulative reading goes from {known.values[at]:.10g} to "
            f"{known.values[at + 1]:.10g} kWh. If the meter was exchanged, split the file there. "
            f"If these are kWh per interval, set {setting('cumulative', 'false')}."
        )
    spans_gap = distances > known.seconds[:-1]
    if reading.spreads_gaps and spans_gap.any():
        reading.notes.add(
            channel.source, "a register's rise across a gap is spread evenly over it."
        )
    kept = np.flatnonzero(distances > 0)
    if not len(kept):
        return replace(channel, values=np.full(len(channel.values), np.nan)).take(slice(0, 1))
    seconds = distances if reading.spreads_gaps else np.minimum(distances, known.seconds[:-1])
    values = rises if reading.spreads_gaps else np.where(spans_gap, np.nan, rises)
    estimated = spans_gap if known.estimated is None else spans_gap | known.estimated[1:]
    rising = replace(
        known, starts=known.starts[:-1], seconds=seconds, values=values, estimated=estimated
    ).take(kept)
    return replace(rising, step=even_step(rising.starts, rising.seconds))


def refuse_unmarked_registers(channels: Sequence[Channel], reading: Reading) -> None:
    """Energy per interval falls now and then. What never does is probably a register."""
    verdicts = [_counts_up(channel.values) for channel in channels]
    rising = [each for each, verdict in zip(channels, verdicts, strict=True) if verdict]
    if not rising:
        return
    whose = f" of {rising[0].meter!r}" if rising[0].meter else ""
    doubt = f"the values{whose} never fall, as with cumulative meter readings. Set {_SETTING}."
    if False not in verdicts:
        raise InputError(f"{rising[0].source}: {doubt}")
    reading.notes.add(rising[0].source, doubt, doubt=True)


def _counts_up(values: FloatArray) -> bool | None:
    """None if there is too little to tell."""
    if (np.diff(values[:200]) < 0).any():
        return False
    known = values[~np.isnan(values)]
    rises = np.diff(known)
    if (rises < 0).any():
        return False
    count = int((rises > 0).sum())
    stands_high = count >= _SHORT_RUN and known[0] > _TIMES_ITS_RISE * rises.max()
    return True if stands_high or (count >= _LONG_RUN // 2 and len(known) >= _LONG_RUN) else None
