"""Any file of readings, prices or shares, to channels."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple

from commonwatt.core.errors import InputError, listing, unknown
from commonwatt.core.time_axis import find_zone
from commonwatt.io.files.cells import CellTable
from commonwatt.io.files.delimited import DelimitedTable
from commonwatt.io.files.markup import is_xml, parse_xml, refuse_web_page
from commonwatt.io.files.mends import UnsettledError, mend
from commonwatt.io.files.notes import NoDataError, Notes
from commonwatt.io.files.parquet import parquet_table
from commonwatt.io.files.sources import (
    Source,
    is_backup,
    is_data_name,
    read_source,
    to_utf8,
    unpack,
)
from commonwatt.io.meters.advice import Adviser
from commonwatt.io.meters.attribution import attributed, side_of
from commonwatt.io.meters.inferred.table import SHAPES, read_ordinary
from commonwatt.io.meters.layouts import coefficients
from commonwatt.io.meters.layouts.application import read_page
from commonwatt.io.meters.layouts.catalogue import recognise, recognise_xml
from commonwatt.io.meters.layouts.coefficients import Coefficients, read_coefficients
from commonwatt.io.meters.layouts.layout import Layout, Page
from commonwatt.io.meters.layouts.mscons import MSCONS, is_mscons, mscons_records
from commonwatt.io.meters.layouts.plugins import recognise_installed
from commonwatt.io.meters.layouts.records import flat_page
from commonwatt.io.meters.series.channel import Channel
from commonwatt.io.meters.series.context import FileSettings, ReadContext, Role
from commonwatt.io.meters.series.merging import merge_all
from commonwatt.io.meters.series.roles import Finding
from commonwatt.io.meters.series.time_text import is_time

_WORTH_TRIALS = 20 * 10**6
"""Bytes. A larger file's mends are suggested untried, as each trial reads it again."""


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
    columns: list[Finding] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)


def read_data_file(
    path: Path,
    name: str,
    settings: FileSettings,
    role: Role,
    zone: tzinfo | None = None,
    spreads_gaps: bool = False,
    is_export_twin: bool = False,
) -> DataFile:
    """`name` stands for the file in messages and notes."""
    whole = read_source(path, name)
    folder = path.resolve().parent.name

    def read(own: FileSettings) -> DataFile:
        own_zone = find_zone(own.timezone, f"{name}, timezone") or zone
        return _read_all(
            whole, ReadContext(own, role, own_zone, "", spreads_gaps, folder, is_export_twin)
        )

    try:
        return read(settings)
    except UnsettledError as error:
        if len(whole.data) > _WORTH_TRIALS:
            raise
        adviser = Adviser(lambda own: _require_consistent(read(own)))
        raise adviser.tried(error, settings) from None


def _require_consistent(file: DataFile) -> None:
    if not (file.coefficients or any(each.extent() for each in merge_all(file.channels, Notes()))):
        raise InputError(f"{file.name}: nothing of it would be left.")


def left_out(name: str, error: InputError | None, notes: Notes) -> None:
    """Name a file that is passed over. Warn if its ending promised readings."""
    if error is None or (isinstance(error, NoDataError) and not is_data_name(name)):
        notes.add(name, "it is no table of readings, or a backup, and is left out.")
    else:
        notes.add("", f"{error} The file is left out.", warning=True)


def is_passed_over(name: str, error: InputError) -> bool:
    """Beside other files, a document is no fault. A table that leaves something open is."""
    return isinstance(error, NoDataError) or not (
        is_data_name(name) or isinstance(error, UnsettledError)
    )


def _read_all(whole: Source, shared: ReadContext) -> DataFile:
    file, faults = DataFile(whole.name, hashlib.sha256(whole.data).hexdigest()), []
    for source in unpack(whole):
        is_packed = source.name != whole.name
        if is_packed and is_backup(source.name):
            left_out(source.name, None, file.notes)
            continue
        order = {"newer-file": f"{source.modified:020.3f}", "last-name": source.name}
        context = replace(
            shared.apart(),
            stem=source.stem,
            folder=Path(source.name).parent.name if is_packed else shared.folder,
            precedence=order.get(shared.settings.overlaps),
        )
        try:
            _read_source(source, context, file)
        except InputError as error:
            if isinstance(error, UnsettledError):
                error.columns = sorted(context.findings.values())
            if not (is_packed and is_passed_over(source.name, error)):
                raise
            faults.append(error)
            left_out(source.name, error, file.notes)
    if not file.formats:
        raise faults[0] if faults else NoDataError(f"{whole.name}: it holds no file of readings.")
    return file


def _read_source(source: Source, context: ReadContext, file: DataFile) -> None:
    known, grids = _open(source, context)
    if known:
        formats, channels, read = _read_pages(known, context)
    elif found := next(filter(None, (read_coefficients(grid, context) for grid in grids)), None):
        file.formats.append(Format(coefficients.NAME, coefficients.TITLE))
        file.coefficients.append(found)
        return
    else:
        formats, channels, read = _read_table(source, grids, context)
    if unread := [
        grid.sheet for grid in grids if grid.sheet and grid not in read and any(map(any, grid.top))
    ]:
        context.notes.add(source.name, f"these sheets are left out: {listing(unread)}.")
    file.formats += formats
    file.channels += channels
    file.columns += sorted(context.findings.values())
    file.notes.extend(context.notes)


_Read = tuple[list[Format], list[Channel], list[CellTable]]


def _read_pages(known: Sequence[tuple[Layout, Page]], context: ReadContext) -> _Read:
    formats, channels, grids, empty = [], [], [], []
    for layout, page in known:
        try:
            found = read_page(layout, page, context)
        except NoDataError as error:
            empty.append(error)
            continue
        channels += attributed(found, context, side_of(context), metered=True)
        formats.append(Format(layout.name, layout.title))
        grids.append(page.grid)
    if not formats:
        raise empty[0]
    if empty and known[0][1].grid.sheet is None:
        context.notes.add(known[0][1].grid.name, "a block without any value is left out.")
    return formats, channels, grids


def _read_table(source: Source, grids: Sequence[CellTable], context: ReadContext) -> _Read:
    """Read the one sheet that holds a table."""
    tables, faults = [], []
    for grid in grids:
        own, side = context.apart(), side_of(context, grid.sheet)
        try:
            shape, channels = read_ordinary(grid, own, side)
            tables.append((grid, own, shape, attributed(channels, own, side, metered=False)))
        except InputError as error:
            faults.append((grid, own, error))
    refused = [each for each in faults if not isinstance(each[2], NoDataError)]
    sheets = [
        str(grid.sheet) for grid in grids if any(grid is each[0] for each in (*tables, *refused))
    ]
    if len(sheets) > 1:
        raise UnsettledError(
            f"{source.name}: the sheets {listing(sheets)} all hold tables.",
            mend(
                "Choose one with {}, and name the file again for each other one that you need.",
                "sheet",
                *sheets[:6],
            ),
        )
    if not tables:
        if not faults:
            raise NoDataError(f"{source.name}: it has no sheet of cells.")
        context.findings.update((refused or faults)[0][1].findings)
        raise (refused or faults)[0][2]
    grid, own, shape, channels = tables[0]
    context.notes.extend(own.notes)
    context.findings.update(own.findings)
    return [Format(shape, SHAPES[shape])], channels, [grid]


def _open(
    source: Source, context: ReadContext
) -> tuple[list[tuple[Layout, Page]], list[CellTable]]:
    """Go by the content, not the ending. Give what is in a known layout, and all grids."""
    grids: list[CellTable]
    if installed := recognise_installed(source, context.notes):
        return [installed], []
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
        refuse_web_page(source.name, text)
        if is_xml(text):
            return [
                recognise_xml(parse_xml(source.name, text), source.name, source.stem, context.notes)
            ], []
        if is_mscons(text):
            records = mscons_records(text.decode(), source.name)
            return [(MSCONS, flat_page(source.name, source.stem, records))], []
        grids = [DelimitedTable(source.name, text, is_time)]
    return [each for grid in grids for each in recognise(grid, source.stem)], grids
