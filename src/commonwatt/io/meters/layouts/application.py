"""Reads a page by its layout."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import tzinfo
from functools import lru_cache
from typing import TypeVar, cast

import numpy as np

from commonwatt.core.errors import InputError, listing
from commonwatt.io.files.cells import Table
from commonwatt.io.files.mends import UnsettledError, leave_out, role_mend
from commonwatt.io.files.notes import NoDataError
from commonwatt.io.meters.layouts.findings import record_columns
from commonwatt.io.meters.layouts.layout import Layout, Page, Where, first_match
from commonwatt.io.meters.layouts.records import iso_seconds
from commonwatt.io.meters.series.channel import ENERGY, Channel, Kind
from commonwatt.io.meters.series.clock import offset_at
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.extraction import ByRow, ColumnMapping, Fact, Quantity, extract
from commonwatt.io.meters.series.numbers import is_number
from commonwatt.io.meters.series.roles import BYSTANDERS, ENERGY_ROLES, ColumnRole, given_roles
from commonwatt.io.meters.series.rows import is_summary, melt, time_of_day_columns, unreadable_time
from commonwatt.io.meters.series.stamps import TimeColumns
from commonwatt.io.meters.series.time_text import DAY, is_numeric_time, is_time
from commonwatt.io.meters.series.timeline import SkippedHourError, Timing
from commonwatt.io.meters.series.titles import read_title
from commonwatt.io.meters.series.units import Unit, split_title
from commonwatt.io.meters.series.words import fold

_Meaning = TypeVar("_Meaning")


def read_page(layout: Layout, page: Page, context: ReadContext) -> list[Channel]:
    """Give the channels that have values."""
    settings, grid = context.settings, page.grid
    titles = [] if layout.is_flat else grid.top[page.header]
    given = given_roles(titles, settings.columns, settings.ignore)
    page = page.without(layout.hide(page)) if layout.hide else page
    day = cast(int, page.column(layout.day))
    first_row = _first_row(layout, page, day)
    planner = _Planner(layout, page, given)
    mapping = planner.mapping(context)
    record_columns(layout, page, mapping, given, context)
    if layout.day_rows:
        clocks = time_of_day_columns(grid.top[page.header])
        table: Table = grid.table(first_row, grid.top[page.header])
        table = melt(table, day, clocks, context, layout.decimal)
    else:
        table = grid.table(first_row, page.titles, wanted={0, *mapping.columns()})
    found = _extracted(table, mapping, context) if mapping.quantities else []
    channels = [
        replace(each, marks_membership=layout.marks_membership, is_modelled=layout.is_modelled)
        for each in _without_spares([each for each in found if each.extent()], context)
    ]
    if not channels:
        raise NoDataError(
            f"{grid.name}: it is laid out as {layout.title}, but holds no values of active energy "
            f"or price. {layout.if_empty}"
        )
    _note_what_is_left_out(planner, mapping, channels, context)
    return layout.finish(channels, context.notes) if layout.finish else channels


def _extracted(table: Table, mapping: ColumnMapping, context: ReadContext) -> list[Channel]:
    """A file with values for the skipped hour may keep one offset, if `timezone` names it."""
    try:
        return extract(table, mapping, context)
    except SkippedHourError:
        if not _is_fixed_offset_of(context.zone, mapping.timing.clock):
            raise
    context.notes.add(
        table.name, f"it has no clock change, so its stamps are read as {context.zone}."
    )
    return extract(
        table, replace(mapping, timing=replace(mapping.timing, clock=context.zone)), context
    )


def _is_fixed_offset_of(asked: tzinfo | None, own: tzinfo | None) -> bool:
    seasons = (20_089 * DAY, 20_270 * DAY)  # January and July 2025
    if asked is None or own is None:
        return False
    offsets = {offset_at(asked, each) for each in seasons}
    return len(offsets) == 1 and offsets < {offset_at(own, each) for each in seasons}


def _note_what_is_left_out(
    planner: "_Planner", mapping: ColumnMapping, channels: list[Channel], context: ReadContext
) -> None:
    layout, page = planner.layout, planner.page
    if layout.kinds == "price":
        return
    values = set(page.columns(layout.values)) - {page.column(layout.day)}
    known = {
        *values,
        *mapping.columns(),
        *page.columns(layout.unused),
        *planner.given,
        *page.hidden,
    }
    strange = [
        title
        for at, title in enumerate(page.titles)
        if at not in known and _may_be_energy(page, at)
    ]
    if not any(each.kind == "export" for each in channels):
        _require_no_lost_export(page, strange, [page.folded[at] for at in values])
    if strange:
        sentence = f"its layout has no columns {listing(strange)}, so they are left out."
        context.notes.add(page.grid.name, sentence, warning=True)
    if planner.passed_over:
        sentence = f"its rows of {listing(sorted(planner.passed_over))} are left out."
        context.notes.add(page.grid.name, sentence)
    named = (where.find(page, at) for where in layout.meter[:1] for at in values - {*planner.given})
    silent = {name for name in named if isinstance(name, str)} - {each.meter for each in channels}
    if silent:
        sentence = f"these have no values, and are left out: {listing(sorted(silent))}."
        context.notes.add(page.grid.name, sentence)


def _require_no_lost_export(page: Page, strange: Sequence[str], read: Sequence[str]) -> None:
    """A title may have lost its sign, as "A" beside "A+", or have other words for the export."""
    unsigned = {re.sub(r"plus\b", "", title) for title in read if "plus" in title}
    for title in strange:
        if fold(title) in unsigned or read_title(split_title(title).name).direction == "export":
            raise UnsettledError(
                f"{page.grid.name}: its layout has no column {title!r}, which may hold the export.",
                role_mend("If it does, set {}.", [title], "export"),
                leave_out("If not, set {}.", title),
            )


def _may_be_energy(page: Page, at: int) -> bool:
    if re.search(r"\bk?wh\b", page.folded[at]):
        return True
    senses = read_title(page.titles[at]).senses
    is_plain = senses <= {"quantity", "import", "export", "filler", "grid", "tariff"}
    return (
        is_plain
        and bool(senses & {"quantity", "import", "export"})
        and any(map(is_number, page.cells(at)))
    )


def _first_row(layout: Layout, page: Page, day: int) -> int:
    grid = page.grid
    values = range(len(grid.top[0])) if layout.day_rows else page.columns(layout.values)
    for number in range(page.header + 1, len(grid.top)):
        row = grid.top[number]
        if is_time(row[day]) or is_numeric_time(row[day]):
            return number
        is_label = layout.tall_header and not re.search(r"\d", row[day])
        if any(is_number(row[column]) for column in values) and not (is_label or is_summary(row)):
            raise unreadable_time(f"{grid.name}, {grid.noun} {number + 1}", row[day])
    raise NoDataError(f"{grid.name}: there are no rows under the header. Export it again.")


def _without_spares(channels: list[Channel], context: ReadContext) -> list[Channel]:
    first_choices = {(each.meter, str(each.kind)): each for each in channels}
    kept = []
    for channel in channels:
        kind = cast(Kind, channel.kind.removeprefix("spare "))
        chosen = first_choices.get((channel.meter, kind))
        if kind == channel.kind or chosen is None:
            kept.append(replace(channel, kind=kind))
            continue
        used, spare = np.nansum(chosen.values), np.nansum(channel.values)
        if kind in ENERGY and abs(used - spare) > 0.001:
            context.notes.add(
                channel.source,
                f"it has two series of {kind}. The one with {used:,.3f} kWh is used, as the manual "
                f"says for this layout, and the one with {spare:,.3f} kWh is not.",
            )
    return kept


class _Planner:
    def __init__(self, layout: Layout, page: Page, given: dict[int, ColumnRole]) -> None:
        self.layout, self.page, self.given = layout, page, given
        self.passed_over: set[str] = set()
        """The labels of rows that turned out not to be wanted."""

    def mapping(self, context: ReadContext) -> ColumnMapping:
        layout, page = self.layout, self.page
        day = cast(int, page.column(layout.day))
        time = TimeColumns(day, *map(page.column, (layout.time, layout.end_day, layout.end_time)))
        clock, zone = layout.zones(page, context.zone)
        minutes = context.settings.step_minutes or layout.step_minutes
        summer = page.column(layout.summer)
        added = (at for at, role in self.given.items() if role in ENERGY_ROLES)
        columns = sorted({*page.columns(layout.values), *added} - {day})
        quantities = [self._quantity(at) for at in columns if self.given.get(at) not in BYSTANDERS]
        timing = Timing(clock, zone, layout.stamps, minutes and 60 * minutes, layout.day_rows)
        return ColumnMapping(
            time=time,
            timing=timing,
            quantities=[quantity for quantity in quantities if quantity],
            summer=None if summer is None else ByRow(summer, "1".__eq__),
            usual_order=layout.dates,
            usual_mark=layout.decimal,
        )

    def _quantity(self, column: int) -> Quantity | None:
        layout, page = self.layout, self.page
        role = given if (given := self.given.get(column)) in ENERGY_ROLES else None
        kind = cast(Kind, role.split()[0]) if role else self._kind_of(column)
        if kind is None:
            return None
        own_unit = split_title(page.titles[column]).unit if role else None
        delivered = layout.delivered and layout.delivered.find(page, column)
        name = split_title(page.titles[column]).name
        meter = next((each for each in layout.meter if each.find(page, column) is not None), None)
        quality = layout.quality and layout.quality.find(page, column)
        only = layout.only and layout.only[0].find(page, column) is not None
        return Quantity(
            column=column,
            meter=self._fact(meter, column, str),
            kind=kind,
            unit=own_unit
            or (
                self._unit(layout.unit)
                if isinstance(layout.unit, str)
                else self._fact(layout.unit, column, self._unit)
            ),
            register=self._fact(layout.register, column, str),
            wanted=self._fact(layout.only[0], column, self._wanted)
            if layout.only and only
            else True,
            estimated=ByRow(quality, self._is_estimate) if isinstance(quality, int) else None,
            label=str((layout.owner and layout.owner.find(page, column)) or ""),
            cumulative=role.endswith("register") if role else layout.cumulative,
            delivered=ByRow(delivered, _seconds) if isinstance(delivered, int) else None,
            aliases=(name, read_title(name).owner),
            is_negated=role == "net export"
            or (bool(layout.negated) and column in page.columns(layout.negated)),
        )

    def _kind_of(self, column: int) -> Fact[Kind | None]:
        places = self.layout.kind
        if not isinstance(places, Sequence):
            if isinstance(found := places.find(self.page, column), int):
                return ByRow(found, self._kind_of_row)
            places = [places]
        try:
            return self._kind(
                " ".join(str(each.find(self.page, column) or "") for each in places).strip()
            )
        except ValueError as error:
            raise InputError(f"{self.page.grid.name}: {error}") from None

    def _kind_of_row(self, text: str) -> Kind | None:
        if (kind := self._kind(text)) is None and text:
            self.passed_over.add(text)
        return kind

    def _fact(
        self, where: Where | None, column: int, read: Callable[[str], _Meaning]
    ) -> Fact[_Meaning]:
        found = where and where.find(self.page, column)
        if isinstance(found, int):
            return ByRow(found, read)
        try:
            return read(found or "")
        except ValueError as error:
            raise InputError(f"{self.page.grid.name}: {error}") from None

    def _kind(self, text: str) -> Kind | None:
        if isinstance(self.layout.kinds, str):
            return self.layout.kinds
        try:
            return first_match(text, self.layout.kinds)
        except KeyError:
            raise ValueError(
                f"{text!r} is neither import nor export in an export of {self.layout.title}. "
                "Correct it, or download the electricity readings again."
            ) from None

    def _unit(self, text: str) -> Unit | None:
        if "reactive" in read_title(text).senses:
            self.passed_over.add(text)
            return None
        unit, allowed = split_title(text).unit, self.layout.units
        is_price = self.layout.kinds == "price"
        fits = unit and unit.measures in (("price",) if is_price else ("energy", "power"))
        if unit is None or not fits or (allowed and unit.name not in allowed):
            wanted = "day-ahead prices" if is_price else "electricity, by the quarter-hour or hour"
            raise ValueError(
                f"the unit in {text!r} is not one that an export of {self.layout.title} has for "
                f"{wanted}. Download that export instead."
            )
        return unit

    def _wanted(self, text: str) -> bool:
        is_wanted = self.layout.only is None or re.search(self.layout.only[1], fold(text))
        if not is_wanted and text:
            self.passed_over.add(text)
        return bool(is_wanted)

    def _is_estimate(self, text: str) -> bool:
        return bool(fold(text)) and not re.fullmatch(self.layout.measured, fold(text))


@lru_cache(maxsize=1 << 12)
def _seconds(text: str) -> int:
    """Give 0 for what is no ISO time."""
    try:
        return iso_seconds(text)
    except ValueError:
        return 0
