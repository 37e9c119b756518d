"""Reads an ordinary table: wide, long, or a day in each row.

A column of totals is left out, as it would be billed as one more member.
"""

from collections.abc import Sequence

import numpy as np

from commonwatt.core.errors import InputError
from commonwatt.io.files.cells import CellTable, Table
from commonwatt.io.files.notes import IGNORE, NoDataError, Notes
from commonwatt.io.meters.inferred.columns import may_be_label, sort_columns
from commonwatt.io.meters.inferred.header import find_header, find_times, reshaped
from commonwatt.io.meters.inferred.quantities import ASSUMED_KWH, Quantities
from commonwatt.io.meters.series.alignment import resample, slots_for, usual_step
from commonwatt.io.meters.series.channel import Channel
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.extraction import (
    ByRow,
    ColumnMapping,
    extract,
    refuse_unmarked_registers,
)
from commonwatt.io.meters.series.numbers import is_blank, is_number
from commonwatt.io.meters.series.rows import melt, time_of_day_columns
from commonwatt.io.meters.series.stamps import TimeColumns
from commonwatt.io.meters.series.time_text import DAY, HOUR
from commonwatt.io.meters.series.timeline import Timing
from commonwatt.io.meters.series.units import split_title
from commonwatt.io.meters.series.words import EVERYONE, STATISTIC, TOTAL, fold, says_no_name

_FEWEST_TELLING_VALUES = 8


def without_totals(channels: list[Channel], notes: Notes) -> list[Channel]:
    """Drop what is titled as a total and is one. Ask if it is only one of the two."""
    dropped = []
    for kind in dict.fromkeys(channel.kind for channel in channels):
        group = [channel for channel in channels if channel.kind == kind]
        if len(group) < 2 or kind == "price":
            continue
        titled = [each for each in group if _may_be_total(each.meter)]
        for channel in titled or [max(group, key=lambda each: np.nansum(each.values[:2000]))]:
            others = [each for each in group if each is not channel and not says_total(each.meter)]
            is_sum = bool(others) and _is_sum(channel, others)
            location, name = channel.source, channel.meter
            if titled and is_sum:
                dropped.append(channel)
                notes.add(location, f"{name!r} is the sum of the others, and is left out.")
            elif says_total(name):
                raise InputError(
                    f"{location}: {name!r} looks like a total, but is not the sum of the others. "
                    f"Leave it out with {IGNORE}, or rename it if it is a member."
                )
            elif (
                is_sum
                and len(others) > 1
                and len(np.unique(channel.values)) >= _FEWEST_TELLING_VALUES
            ):
                notes.add(
                    location,
                    f"{name!r} equals the sum of the others, but is read as a member. If it is a "
                    f"total, leave it out with {IGNORE}.",
                    warning=True,
                )
    return [channel for channel in channels if channel not in dropped]


def _may_be_total(name: str) -> bool:
    return bool(TOTAL.search(fold(name)) or EVERYONE.search(fold(name)))


def says_total(name: str) -> bool:
    return bool(TOTAL.search(fold(name))) and says_no_name(
        EVERYONE.sub("", TOTAL.sub("", fold(name)))
    )


def _is_sum(channel: Channel, others: Sequence[Channel]) -> bool:
    """Each part may have been rounded, so the sum may be off by a little for each."""
    slots = slots_for([channel], usual_step([channel]), channel.zone, channel.source)
    if slots is None:
        return True
    for size in (min(slots.size, 200), slots.size):  # a short look mostly settles it
        part = slots._replace(size=size)
        total, found = resample(channel, part).values, np.zeros(size)
        complete = ~np.isnan(total)
        for other in others:
            values = resample(other, part).values
            found += np.nan_to_num(values)
            complete &= ~np.isnan(values) | (np.abs(total - found) < 1e-9)
        off = np.abs(total - found)[complete] > 0.005 * (len(others) + 1) + 0.005 * total[complete]
        if off.any() and off.mean() > 0.02:
            return False
    return bool(abs(np.sum((total - found)[complete])) <= 0.02 * np.sum(total[complete]))


SHAPES = {
    "wide-table": "a table with a row an interval",
    "long-table": "a table with a row a member and interval",
    "day-table": "a table with a row a day",
}
_HOME_MEAN_KW = 100.0


def read_ordinary(
    grid: CellTable, context: ReadContext, side: str | None
) -> tuple[str, list[Channel]]:
    """Give the table's shape and its channels."""
    shape, table, mapping = plan_ordinary(grid, context, side)
    channels = without_totals(wanted_channels(table, mapping, context), context.notes)
    if not mapping.timing.by_calendar:
        check_energy(channels, mapping, context)
    return shape, channels


def plan_ordinary(
    grid: CellTable, context: ReadContext, side: str | None
) -> tuple[str, Table, ColumnMapping]:
    """Give the table's shape, its rows, and what each column holds."""
    settings = context.settings
    try:
        header = find_header(grid)
    except NoDataError:
        if (other := reshaped(grid)) is None:
            raise
        grid, header = other, find_header(other)
    titles, rows, preamble = header.titles, grid.top[header.first_row :], header.preamble
    unwanted = set(map(fold, settings.ignore))
    ignored = {at for at, title in enumerate(titles) if fold(title) in unwanted}
    times = find_times(grid.name, header, rows, ignored)
    # Members numbered 1 to 24 are not hours if the rows have hours of their own.
    clocks = {} if times.has_hours else time_of_day_columns(titles)
    numeric = {
        at
        for at, title in enumerate(titles)
        if at not in times.taken
        and settings.decimal != ","
        and not may_be_label(title)
        and all(is_number(row[at]) or is_blank(row[at]) for row in rows[:12])
    }
    table = grid.table(header.first_row, titles, numeric)
    skipped = ignored | times.taken
    if clocks:
        units = {unit.name for at in clocks if (unit := split_title(titles[at]).unit)}
        preamble = [*preamble, *(f"({unit})" for unit in units)]
        table = melt(table, times.columns.day, clocks, context)
        times = times._replace(columns=TimeColumns(times.columns.day, len(titles)))
        skipped |= {len(titles), *clocks, *numeric}
        skipped |= {at for at, title in enumerate(titles) if _is_of_the_day(title)}

    columns = sort_columns(table, times.columns, skipped)
    quantities = Quantities(table, columns, preamble, context, side).find()
    is_rate = quantities[0].kind in ("price", "share")
    is_cumulative = any(quantity.cumulative for quantity in quantities)
    timing = Timing(
        clock=context.zone if settings.timezone else times.clock or context.zone,
        zone=context.zone,
        mark="start" if is_cumulative else settings.stamps or times.mark,
        step=settings.step_minutes and 60 * settings.step_minutes,
        padded=bool(clocks),
        by_calendar=is_rate,
    )
    is_long = isinstance(quantities[0].meter, ByRow)
    shape = "day-table" if clocks else "long-table" if is_long else "wide-table"
    return shape, table, ColumnMapping(time=times.columns, timing=timing, quantities=quantities)


def wanted_channels(table: Table, mapping: ColumnMapping, context: ReadContext) -> list[Channel]:
    unwanted = set(map(fold, context.settings.ignore))
    return [each for each in extract(table, mapping, context) if fold(each.meter) not in unwanted]


def check_energy(channels: list[Channel], mapping: ColumnMapping, context: ReadContext) -> None:
    if context.settings.cumulative is None and not any(
        each.cumulative for each in mapping.quantities
    ):
        refuse_unmarked_registers(channels, context)
    _note_assumed_unit(channels, context)
    if channels and min(channel.finest for channel in channels) >= DAY:
        sentence = "its rows are a day or more apart, which is too coarse for a local market."
        context.notes.add(channels[0].source, sentence, warning=True)


def _is_of_the_day(title: str) -> bool:
    return bool(TOTAL.search(fold(title)) or STATISTIC.search(fold(title)))


def _note_assumed_unit(channels: list[Channel], context: ReadContext) -> None:
    assumed = [channel for channel in channels if channel.unit == ASSUMED_KWH]
    if not assumed:
        return
    location = assumed[0].source
    context.notes.add(
        location,
        "no unit is named, so values are read as kWh. Set `unit` to confirm or change that.",
    )
    some = [each.take(slice(0, 2000)) for each in assumed[:50]]
    kilowatts = [np.nansum(each.values) * HOUR / each.seconds.sum() for each in some]
    if np.median(kilowatts) > _HOME_MEAN_KW:
        context.notes.add(
            location,
            f"as kWh, a usual member here draws {np.median(kilowatts):,.0f} kW on average, which "
            "is implausible for homes. If the values are Wh or W, set `unit`.",
            warning=True,
        )
