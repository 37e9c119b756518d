"""Any file of readings, prices or shares, to channels."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from commonwatt.core.errors import InputError, listing, unknown
from commonwatt.core.time_axis import find_zone
from commonwatt.io.files.cells import CellTable, clean
from commonwatt.io.files.delimited import DelimitedTable
from commonwatt.io.files.markup import is_xml, parse_xml
from commonwatt.io.files.notes import NoDataError, Notes, setting
from commonwatt.io.files.parquet import parquet_table
from commonwatt.io.files.sources import Source, read_source, to_utf8, unpack
from commonwatt.io.meters.inferred.table import SHAPES, read_ordinary
from commonwatt.io.meters.layouts import coefficients
from commonwatt.io.meters.layouts.application import read_page
from commonwatt.io.meters.layouts.catalogue import recognise, recognise_xml
from commonwatt.io.meters.layouts.coefficients import Coefficients, read_coefficients
from commonwatt.io.meters.layouts.layout import Layout, Page
from commonwatt.io.meters.series.channel import ENERGY, SUPPLY, Channel, Kind, even_step
from commonwatt.io.meters.series.context import FileSettings, ReadContext, Role
from commonwatt.io.meters.series.time_text import is_time
from commonwatt.io.meters.series.words import (
    direction_of,
    fold,
    names_generation,
    without_direction,
)


class Format(NamedTuple):
    name: str
    title: str


@dataclass
class DataFile:
    """What one file holds, or all those in an archive."""

    name: str
    sha256: str
    formats: list[Format] = field(default_factory=list)
    channels: list[Channel] = field(default_factory=list)
    coefficients: list[Coefficients] = field(default_factory=list)
    assumed: list[Kind | None] = field(default_factory=list)
    """By channel of energy, the direction that it was given because the file states none."""
    notes: Notes = field(default_factory=Notes)


def read_data_file(
    path: Path,
    name: str,
    settings: FileSettings,
    role: Role,
    zone: tzinfo | None = None,
    spreads_gaps: bool = False,
) -> DataFile:
    """`name` stands for the file in messages and notes."""
    whole = read_source(path, name)
    file = DataFile(name, hashlib.sha256(whole.data).hexdigest())
    zone = find_zone(settings.timezone, f"{name}, timezone") or zone
    empty: list[NoDataError] = []
    for source in unpack(whole):
        context = ReadContext(settings, role, zone, source.stem, spreads_gaps)
        folder = (
            Path(source.name).parent.name if source.name != name else path.resolve().parent.name
        )
        try:
            _read_source(source, context, file, folder)
        except NoDataError as error:
            empty.append(error)
            file.notes.add(source.name, "it holds no readings, and is left out.", warning=True)
    if not file.formats:
        raise empty[0] if empty else NoDataError(f"{name}: it holds no CSV, workbook or XML file.")
    return file


def _read_source(source: Source, context: ReadContext, file: DataFile, folder: str) -> None:
    known, grids = _open(source, context)
    for layout, page in known:
        add_channels(
            read_page(layout, page, context), context, file, folder, side_of(context), metered=True
        )
        file.formats.append(Format(layout.name, layout.title))
    tables, empty = [], []
    for grid in () if known else grids:
        if found := read_coefficients(grid, context):
            file.formats.append(Format(coefficients.NAME, coefficients.TITLE))
            file.coefficients.append(found)
            return
        own = replace(context, notes=Notes())
        try:
            tables.append((grid, own, *read_ordinary(grid, own, side_of(context, grid.sheet))))
        except NoDataError as error:
            empty.append(error)
    if not (known or tables):
        raise empty[0] if empty else NoDataError(f"{source.name}: it has no sheet of cells.")
    if len(tables) > 1:
        raise InputError(
            f"{source.name}: the sheets {listing([str(table[0].sheet) for table in tables])} all "
            f"hold tables. Choose one with {setting('sheet', 'NAME')}, and name the file again "
            "for each other one that you need."
        )
    for grid, own, shape, channels in tables:
        file.formats.append(Format(shape, SHAPES[shape]))
        context.notes.extend(own.notes)
        add_channels(channels, context, file, folder, side_of(context, grid.sheet), metered=False)
    file.notes.extend(context.notes)


def _open(
    source: Source, context: ReadContext
) -> tuple[list[tuple[Layout, Page]], list[CellTable]]:
    """Go by the content, not the ending. Give what is in a known layout, and all grids."""
    grids: list[CellTable]
    if source.is_workbook:
        from commonwatt.io.files.workbook import sheets_of

        grids = list(sheets_of(source))
        if (sheet := context.settings.sheet) is not None:
            names = [str(grid.sheet) for grid in grids]
            if sheet not in names:
                raise InputError(f"{source.name}: {unknown('sheet', sheet, names)}")
            grids = [grids[names.index(sheet)]]
    elif source.data.startswith(b"PAR1") or source.name.lower().endswith((".parquet", ".pq")):
        grids = [parquet_table(source)]
    else:
        text = to_utf8(source, context.settings.encoding, context.notes)
        if is_xml(text):
            return [recognise_xml(parse_xml(source.name, text), source.name, source.stem)], []
        grids = [DelimitedTable(source.name, text, is_time)]
    return list(filter(None, (recognise(grid, source.stem) for grid in grids))), grids


def side_of(context: ReadContext, sheet: str | None = None) -> str | None:
    """Give the direction that the settings, the role or a name has for the whole file."""
    by_role = {"load": "import", "generation": "generation", "allocated": "allocated"}
    if found := context.settings.direction or by_role.get(context.role):
        return found
    for name in (sheet or "", context.stem):
        if names_generation(name):
            return "generation"
        if direction_of(name) == "import":
            return "import"
    return None


def add_channels(
    channels: list[Channel],
    context: ReadContext,
    file: DataFile,
    folder: str,
    side: str | None,
    metered: bool,
) -> None:
    settings = context.settings
    is_told = settings.direction is not None or context.role not in ("any", "meters")
    one_way_efficiency = (
        len({each.kind for each in channels if each.kind in (*ENERGY, "unstated")}) == 1
    )
    overrules = one_way_efficiency and (
        settings.direction or (context.role == "allocated" and not metered)
    )
    unwanted = set(map(fold, settings.ignore))
    for channel in (each for each in channels if fold(each.meter) not in unwanted):
        is_open = channel.kind == "unstated" or (channel.kind in ENERGY and overrules)
        kind = cast(Kind, side or "import") if is_open else channel.kind
        if metered and kind == "generation" and is_open and not settings.direction:
            kind = "export"
        if is_open and not is_told and side != "import":
            why = "going by the name" if side else "as it states no direction"
            context.notes.add(channel.source, f"read as {kind}, {why}; if not, set `direction`.")
        if kind in ENERGY:
            file.assumed.append(kind if is_open else None)
        meter = _meter_name(channel.meter, kind, context, folder)
        channel = replace(channel, kind=kind, meter=meter, named_by_file=not channel.meter)
        if settings.shift_years:
            channel = _in_another_year(channel, settings.shift_years)
        file.channels.extend(_split_net(channel) if str(kind) == "net" else [channel])


def _meter_name(own: str, kind: Kind, context: ReadContext, folder: str) -> str:
    stem, direction = clean(context.stem), direction_of(context.stem)
    if direction and (direction in SUPPLY) == (kind in SUPPLY) and re.search(r"[_-]", stem):
        stem = without_direction(stem) or stem  # bakery_load.csv and bakery_pv.csv
    if (given := context.settings.meter) and kind not in ("price", "share"):
        return given.replace("{file}", stem).replace("{folder}", folder)
    return own or stem


def _split_net(channel: Channel) -> Iterator[Channel]:
    yield replace(channel, kind="import", values=np.maximum(channel.values, 0.0))
    yield replace(channel, kind="export", values=np.maximum(-channel.values, 0.0))


def _in_another_year(channel: Channel, years: int) -> Channel:
    """Move by the calendar. A 29 February without a place is dropped, and a new one is a gap."""
    times = pd.DatetimeIndex(channel.starts.astype("datetime64[s]"))
    moved = times + pd.DateOffset(years=years)
    starts = moved.as_unit("s").to_numpy().astype(np.int64)
    shifted = replace(channel, starts=starts).take(np.asarray(moved.day == times.day))
    return replace(shifted, step=even_step(shifted.starts, shifted.seconds))
