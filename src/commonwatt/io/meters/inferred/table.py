"""Reads an ordinary table: wide, long, or a day in each row."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from commonwatt.io.files.cells import CellTable, Table
from commonwatt.io.files.notes import NoDataError
from commonwatt.io.meters.inferred.columns import may_be_label, sort_columns
from commonwatt.io.meters.inferred.evidence import Evidence
from commonwatt.io.meters.inferred.header import find_header
from commonwatt.io.meters.inferred.quantities import ASSUMED_KWH, Quantities
from commonwatt.io.meters.inferred.reshaping import by_sensor, reshaped
from commonwatt.io.meters.inferred.times import Times, find_times
from commonwatt.io.meters.inferred.totals import without_totals
from commonwatt.io.meters.series.channel import Channel
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.extraction import ByRow, ColumnMapping, extract
from commonwatt.io.meters.series.numbers import is_blank, is_number
from commonwatt.io.meters.series.registers import refuse_unmarked_registers
from commonwatt.io.meters.series.roles import (
    YOUR_SETTING,
    ColumnRole,
    Finding,
    Verdict,
    column_names,
    given_roles,
    time_roles,
)
from commonwatt.io.meters.series.rows import melt, time_of_day_columns
from commonwatt.io.meters.series.stamps import TimeColumns
from commonwatt.io.meters.series.time_text import HOUR
from commonwatt.io.meters.series.timeline import Timing
from commonwatt.io.meters.series.titles import direction_of
from commonwatt.io.meters.series.units import split_title
from commonwatt.io.meters.series.words import STATISTIC, TOTAL, fold

SHAPES = {
    "wide-table": "a table with a row an interval",
    "long-table": "a table with a row a member and interval",
    "day-table": "a table with a row a day",
    "home-assistant": "a history of sensors from Home Assistant",
}
_DIRECTION_LINE = re.compile(r"(?:direction|richtung|richting|retning)\W+(.+)", re.I)
_HOME_MEAN_KW = 100.0


def read_ordinary(
    grid: CellTable, context: ReadContext, side: str | None
) -> tuple[str, list[Channel]]:
    """Give the table's shape and its channels."""
    shape, table, mapping = plan_ordinary(grid, context, side)
    channels = without_totals(wanted_channels(table, mapping, context), context)
    if not mapping.timing.by_calendar:
        check_energy(channels, table, mapping, context)
    return shape, channels


def plan_ordinary(
    grid: CellTable, context: ReadContext, side: str | None
) -> tuple[str, Table, ColumnMapping]:
    """Give the table's shape, its rows, and what each column holds."""
    if history := by_sensor(grid):
        sites = {"sites": context.settings.sites or "one"}
        grid, context = (
            history,
            replace(context, settings=context.settings.model_copy(update=sites)),
        )
    settings = context.settings
    try:
        header = find_header(grid)
    except NoDataError:
        if (other := reshaped(grid)) is None:
            raise
        grid, header = other, find_header(other)
    titles, rows, preamble = header.titles, grid.top[header.first_row :], header.preamble
    given = given_roles(titles, settings.columns, settings.ignore)
    times = find_times(grid.name, header, rows, given)
    _record_times(grid.name, titles, times, given, context)
    # Members numbered 1 to 24 are not hours if the rows have hours of their own.
    clocks = {} if times.has_hours else time_of_day_columns(titles)
    numeric = {
        at
        for at, title in enumerate(titles)
        if at not in times.taken
        and settings.decimal != ","
        and not may_be_label(title)
        and given.get(at) not in ("member", "meter")
        and all(is_number(row[at]) or is_blank(row[at]) for row in rows[:12])
        and not (len(rows[0][at]) > 12 and rows[0][at].isdigit())  # an id, too long for a float
    }
    table = grid.table(header.first_row, titles, numeric)
    skipped = set(times.taken)
    if clocks:
        units = {unit.name for at in clocks if (unit := split_title(titles[at]).unit)}
        preamble = [*preamble, *(f"({unit})" for unit in units)]
        table = melt(table, times.columns.day, clocks, context)
        times = times._replace(columns=TimeColumns(times.columns.day, len(titles)))
        of_the_day = {at for at, title in enumerate(titles) if _is_of_the_day(title)}
        for at in (numeric | of_the_day) - clocks.keys() - skipped - given.keys():
            role: ColumnRole = "sum" if at in of_the_day else "other"
            context.record(Finding(grid.name, at, titles[at], role, "a figure for the whole day"))
            skipped.add(at)
        skipped |= {len(titles), *clocks}

    columns = sort_columns(table, times.columns, skipped, given)
    labelled = [at for at in (columns.member, columns.meter, columns.direction) if at is not None]
    evidence = Evidence(table, columns.values, times.columns, labelled, context)
    quantities = Quantities(table, columns, evidence, preamble, context, side).find()
    if stated := _stated_direction(preamble):
        quantities = [
            replace(each, kind=stated) if each.kind == "unstated" else each for each in quantities
        ]
        for each in quantities:
            if (finding := context.findings[table.name, each.column]).role == "readings":
                context.record(finding._replace(role=stated, reason="a line above the table"))
    is_rate = quantities[0].kind in ("price", "share")
    timing = Timing(
        clock=context.zone if settings.timezone else times.clock or context.zone,
        zone=context.zone,
        mark=settings.stamps or times.mark,
        step=settings.step_minutes and 60 * settings.step_minutes,
        is_step_set=bool(settings.step_minutes) and not is_rate,
        padded=bool(clocks),
        by_calendar=is_rate,
        on_change=history is not None,
    )
    is_long = isinstance(quantities[0].meter, ByRow)
    shape = "day-table" if clocks else "long-table" if is_long else "wide-table"
    shape = "home-assistant" if history else shape
    return shape, table, ColumnMapping(time=times.columns, timing=timing, quantities=quantities)


def wanted_channels(table: Table, mapping: ColumnMapping, context: ReadContext) -> list[Channel]:
    unwanted = set(map(fold, context.settings.ignore))
    return [each for each in extract(table, mapping, context) if fold(each.meter) not in unwanted]


def check_energy(
    channels: list[Channel], table: Table, mapping: ColumnMapping, context: ReadContext
) -> None:
    settings = context.settings
    if settings.cumulative is None:
        given = given_roles(table.titles, settings.columns, ())
        settled = {each.column for each in mapping.quantities if each.cumulative} | given.keys()
        unsettled = [each for each in channels if each.column not in settled]
        refuse_unmarked_registers(unsettled, table.titles, context)
    _note_assumed_unit(channels, context)


def _stated_direction(preamble: Sequence[str]) -> Literal["import", "export"] | None:
    """Read a line such as "Energierichtung: Einspeisung"."""
    lines = (found[1] for line in preamble if (found := _DIRECTION_LINE.search(line)))
    stated = {direction_of(line) for line in lines}
    if stated and stated <= {"export", "generation"}:
        return "export"
    return "import" if stated and stated <= {"import", "use"} else None


def _record_times(
    name: str,
    titles: Sequence[str],
    times: Times,
    given: Mapping[int, ColumnRole],
    context: ReadContext,
) -> None:
    names, used = column_names(titles), time_roles(times.columns, times.mark)
    for at in times.taken:
        verdict = (
            Verdict(used[at], "it holds times")
            if at in used
            else Verdict("ignore", "another column has the times")
        )
        context.record(
            Finding(
                name, at, names[at], verdict.role, YOUR_SETTING if at in given else verdict.reason
            )
        )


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
