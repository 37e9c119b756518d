"""Cumulative readings: how they are told from energy per interval, and turned into it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from commonwatt.core.arrays import FloatArray, IntArray
from commonwatt.io.files.mends import UnsettledError, mend, role_mend
from commonwatt.io.meters.series.channel import Channel, even_step
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.loggers import interpolated_register
from commonwatt.io.meters.series.roles import column_names
from commonwatt.io.meters.series.time_text import DAY, HOUR
from commonwatt.io.meters.series.timeline import first_uneven

_LONG_RUN, _SHORT_RUN, _TIMES_ITS_RISE = 24, 3, 50
_LOOKED_AT = 3000
_ROLES_OF_A_RISING_COLUMN = (
    "import register",
    "export register",
    "generation register",
    "import",
    "ignore",
)


def from_register(
    channel: Channel, context: ReadContext, location: Callable[[int], str], on_change: bool
) -> Channel:
    """Give the rise from each reading to the next. Its stamps are instants, read as starts."""
    rows = np.flatnonzero(~np.isnan(channel.values))
    if len(rows) < 2:
        return replace(channel, values=np.full(len(channel.values), np.nan))
    known = channel.take(rows)
    # Rounding drops the noise of subtracting large floats.
    rises, distances = np.round(np.diff(known.values), 7), np.diff(known.starts)
    if restarts_daily(known.values, known.starts):
        rises = np.where(rises < 0, known.values[1:], rises)
    if (wrong := (rises < 0) | ((distances == 0) & (rises != 0))).any():
        at = int(wrong.argmax())
        raise UnsettledError(
            f"{location(rows[at + 1])}: the cumulative reading goes from {known.values[at]:.10g} "
            f"to {known.values[at + 1]:.10g} kWh. If the meter was exchanged, split the file "
            "there.",
            mend("If these are kWh per interval, set {}.", "cumulative", False),
        )
    minutes = context.settings.step_minutes
    if distances.any() and (
        on_change or first_uneven(distances[distances > 0], minutes and 60 * minutes) is not None
    ):
        return interpolated_register(known, context)
    spans_gap = distances > known.seconds[:-1]
    if context.spreads_gaps and spans_gap.any():
        context.notes.add(
            channel.source, "a register's rise across a gap is spread evenly over it."
        )
    kept = np.flatnonzero(distances > 0)
    if not len(kept):
        return replace(channel, values=np.full(len(channel.values), np.nan)).take(slice(0, 1))
    seconds = distances if context.spreads_gaps else np.minimum(distances, known.seconds[:-1])
    values = rises if context.spreads_gaps else np.where(spans_gap, np.nan, rises)
    estimated = spans_gap if known.estimated is None else spans_gap | known.estimated[1:]
    rising = replace(
        known.take(slice(0, -1)), seconds=seconds, values=values, estimated=estimated
    ).take(kept)
    return replace(rising, step=even_step(rising.starts, rising.seconds))


def refuse_unmarked_registers(
    channels: Sequence[Channel], titles: Sequence[str], context: ReadContext
) -> None:
    """Energy per interval falls now and then. What never does is probably a register."""
    verdicts = [
        restarts_daily(each.values[:_LOOKED_AT], each.starts[:_LOOKED_AT])
        or _counts_up(each.values)
        for each in channels
    ]
    rising = [each for each, verdict in zip(channels, verdicts, strict=True) if verdict]
    if not rising:
        return
    whose = f" of {rising[0].meter!r}" if rising[0].meter else ""
    falls = "never fall" if _counts_up(rising[0].values) else "fall only once a day"
    warning = f"the values{whose} {falls}, as with cumulative meter readings."
    advice = mend("Set {}.", "cumulative", True, False)
    if False not in verdicts:
        raise UnsettledError(f"{rising[0].source}: {warning}", advice)
    at = rising[0].column
    has_own_column = sum(each.column == at for each in channels) == 1
    if at is not None and has_own_column and len(rising[0].values) >= _LONG_RUN:
        name = column_names(titles)[at]
        raise UnsettledError(
            f"{rising[0].source}: {warning} Those of other columns do.",
            role_mend("Give the column its role with {}.", [name], *_ROLES_OF_A_RISING_COLUMN),
        )
    context.notes.add(rising[0].source, f"{warning} Put them in a file of their own.", warning=True)


def stands_high(values: FloatArray) -> bool:
    """Tell a register beyond doubt: it never falls, and is far above any of its rises."""
    known = values[~np.isnan(values)]
    rises = np.diff(known)
    is_rising = len(known) >= _LONG_RUN and rises.min() >= 0 and (rises > 0).sum() >= _SHORT_RUN
    return bool(is_rising and known[0] > _TIMES_ITS_RISE * np.median(rises[rises > 0]))


def restarts_daily(values: FloatArray, stamps: IntArray) -> bool:
    """Tell a counter of today's energy: it rises in uneven steps, and starts anew each day."""
    if (np.diff(values[:12]) < 0).sum() > 1:  # thousands of members are settled here
        return False
    values, stamps = values[~np.isnan(values)], stamps[~np.isnan(values)]
    rises = np.diff(values)
    falls, up = np.flatnonzero(rises < 0), rises[rises > 0]
    return len(falls) > 0 and bool(
        len(falls) >= max((stamps[-1] - stamps[0]) / DAY - 1, 2) / 2
        and (np.diff(stamps[falls]) >= 20 * HOUR).all()
        and (values[falls + 1] <= np.minimum(values[falls] / 2, 2 * up.max(initial=0))).all()
        and len(up) >= 4 * len(falls)
        and len(np.unique(up.round(6))) >= 8
        and values[0] <= 10 * up.sum()  # an exchanged meter stood far higher
    )


def _counts_up(values: FloatArray) -> bool | None:
    """None if there is too little to tell."""
    if (np.diff(values[:200]) < 0).any():
        return False
    known = values[~np.isnan(values)]
    rises = np.diff(known)
    if (rises < 0).any():
        return False
    count = int((rises > 0).sum())
    is_high = count >= _SHORT_RUN and known[0] > _TIMES_ITS_RISE * rises.max()
    return True if is_high or (count >= _LONG_RUN // 2 and len(known) >= _LONG_RUN) else None
