"""Brings what a logger wrote at odd times to one step."""

from dataclasses import replace

import numpy as np

from commonwatt.io.meters.series.alignment import Slots, resample
from commonwatt.io.meters.series.channel import Channel
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.time_text import HOUR

_STEPS = (HOUR // 4, HOUR // 2, HOUR)
_OUTAGE = 5
"""A distance of so many times the usual one is a gap."""


def with_outages(channel: Channel, on_change: bool) -> Channel:
    """A value holds until the next row, but not through an outage, unless it is zero."""
    usual = int(np.median(channel.seconds))
    is_long = channel.seconds > max(_OUTAGE * usual, HOUR if on_change else _STEPS[0])
    return replace(
        channel, seconds=np.where(is_long & (channel.values != 0), usual, channel.seconds)
    )


def on_one_step(channel: Channel, step: int, context: ReadContext) -> Channel:
    """An interval that the rows cover in part keeps their energy, and counts as an estimate."""
    channel = replace(channel.take(np.diff(channel.starts, prepend=-1) > 0), step=None)
    first = int(channel.starts[0]) // step * step
    slots = Slots(
        first,
        step,
        -((first - int(channel.starts[-1] + channel.seconds[-1])) // step),
        channel.zone,
    )
    values, covered, estimated = resample(channel, slots)
    partial = np.zeros(slots.size, bool) if covered is None else covered < 1
    context.notes.add(channel.source, f"its uneven rows are brought to steps of {step // 60} min.")
    return replace(
        channel,
        starts=slots.first + step * np.arange(slots.size),
        seconds=np.full(slots.size, step),
        values=values,
        step=step,
        estimated=partial if estimated is None else partial | estimated,
    )


def interpolated_register(readings: Channel, context: ReadContext) -> Channel:
    """Interpolate a register that was logged at odd times. Its whole rise is kept."""
    times, usual = readings.starts, np.median(np.diff(readings.starts))
    step = 60 * (context.settings.step_minutes or 0) or min(
        _STEPS, key=lambda each: abs(each - usual)
    )
    # A reading just off the step must not open an interval of its own.
    first = (times[0] + step // 10) // step
    edges = step * np.arange(first, max(-((step // 10 - times[-1]) // step), first + 1) + 1)
    levels = np.interp(edges, times, readings.values)
    levels[[0, -1]] = readings.values[[0, -1]]
    rises = np.round(np.diff(levels), 7)
    around = np.searchsorted(times, edges[:-1] + step // 2).clip(1, len(times) - 1)
    context.notes.add(
        readings.source,
        f"its register was read at uneven times, and is interpolated to steps of {step // 60} min. "
        "Set `step_minutes` for another step.",
    )
    return replace(
        readings,
        starts=edges[:-1],
        seconds=np.full(len(rises), step),
        values=rises,
        step=step,
        estimated=(times[around] - times[around - 1] > 2 * step) & (rises > 0),
        delivered=None,
    )
