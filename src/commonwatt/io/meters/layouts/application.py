"""Reads a page by its layout."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from commonwatt.core.errors import InputError, listing
from commonwatt.io.files.cells import Table
from commonwatt.io.files.notes import NoDataError
from commonwatt.io.meters.layouts.layout import Layout, Page, Where, first_match
from commonwatt.io.meters.series.channel import ENERGY, Channel, Kind
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.extraction import ByRow, ColumnMapping, Fact, Quantity, extract
from commonwatt.io.meters.series.numbers import is_number
from commonwatt.io.meters.series.rows import is_summary, melt, time_of_day_columns, unreadable_time
from commonwatt.io.meters.series.stamps import TimeColumns
from commonwatt.io.meters.series.time_text import is_numeric_time, is_time
from commonwatt.io.meters.series.timeline import Timing
from commonwatt.io.meters.series.units import Unit, split_title
from commonwatt.io.meters.series.words import fold

_Meaning = TypeVar("_Meaning")


def read_page(layout: Layout, page: Page, context: ReadContext) -> list[Channel]:
    """Give the channels that have values."""
    grid, day = page.grid, cast(int, page.column(layout.day))
    first_row = _first_row(layout, page, day)
    mapping = _Planner(layout, page).mapping(context)
    if layout.day_rows:
        clocks = time_of_day_columns(grid.top[page.header])
        table: Table = grid.table(first_row, grid.top[page.header])
        table = melt(table, day, clocks, context, layout.decimal)
    else:
        table = grid.table(first_row, page.titles, wanted={0, *mapping.columns()})
    found = extract(table, mapping, context)
    channels = [
        replace(channel, marks_membership=layout.marks_membership)
        for channel in _without_spares([each for each in found if each.extent()], context)
    ]
    if not channels:
        raise NoDataError(
            f"{grid.name}: it is laid out as {layout.title}, but holds no values of active energy "
            f"or price. {layout.if_empty}"
        )
    _note_what_is_left_out(layout, page, channels, context)
    return layout.finish(channels, context.notes) if layout.finish else channels


def _note_what_is_left_out(
    layout: Layout, page: Page, channels: list[Channel], context: ReadContext
) -> None:
    if layout.kinds == "price":
        return
    values = set(page.columns(layout.values)) - {page.column(layout.day)}
    known = {*values, *page.columns(layout.unused)}
    strange = [
        title
        for at, title in enumerate(page.titles)
        if at not in known and re.search(r"\bk?wh\b", page.folded[at])
    ]
    if strange:
        sentence = f"its layout has no columns {listing(strange)}, so they are left out."
        context.notes.add(page.grid.name, sentence, warning=True)
    named = (where.find(page, at) for where in layout.meter[:1] for at in values)
    silent = {name for name in named if isinstance(name, str)} - {each.meter for each in channels}
    if silent:
        sentence = f"these have no values, and are left out: {listing(sorted(silent))}."
        context.notes.add(page.grid.name, sentence)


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
    def __init__(self, layout: Layout, page: Page) -> None:
        self.layout, self.page = layout, page

    def mapping(self, context: ReadContext) -> ColumnMapping:
        layout, page = self.layout, self.page
        day = cast(int, page.column(layout.day))
        time = TimeColumns(day, *map(page.column, (layout.time, layout.end_day, layout.end_time)))
        clock, zone = layout.zones(page, context.zone)
        minutes = context.settings.step_minutes or layout.step_minutes
        summer = page.column(layout.summer)
        quantities = [self._quantity(each) for each in page.columns(layout.values) if each != day]
        return ColumnMapping(
            time=time,
            timing=Timing(clock, zone, layout.stamps, minutes and 60 * minutes, layout.day_rows),
            quantities=[quantity for quantity in quantities if quantity],
            summer=None if summer is None else ByRow(summer, "1".__eq__),
            usual_order="day-first",
            usual_mark=layout.decimal,
        )

    def _quantity(self, column: int) -> Quantity | None:
        layout, page = self.layout, self.page
        kind = self._fact(layout.kind, column, self._kind)
        if kind is None:
            return None
        meter = next((each for each in layout.meter if each.find(page, column) is not None), None)
        quality = layout.quality and layout.quality.find(page, column)
        only = layout.only and layout.only[0].find(page, column) is not None
        return Quantity(
            column=column,
            meter=self._fact(meter, column, str),
            kind=kind,
            unit=(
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
        )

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
        if re.search(r"var|\bk?vah?\b", fold(text)):  # reactive and apparent energy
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
        return self.layout.only is None or re.search(self.layout.only[1], fold(text)) is not None

    def _is_estimate(self, text: str) -> bool:
        return bool(fold(text)) and not re.fullmatch(self.layout.measured, fold(text))
