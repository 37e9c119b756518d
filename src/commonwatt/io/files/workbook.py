"""Workbooks of Excel and LibreOffice, a sheet at a time."""

import io
import re
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from commonwatt.io.files import limits
from commonwatt.io.files.cells import TOP_ROWS, CellTable, Table, cell_text
from commonwatt.io.files.sources import Source, broken, open_zip, read_entry

_EMPTY_CELL = re.compile(rb"<(?:\w+:)?c\s[^<>]*/>")
_EMPTY_ROW = re.compile(rb"<(?:\w+:)?row\s[^<>]*(?:/>|>\s*</(?:\w+:)?row>)")
_COLUMN_LETTERS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]+)""")
_ROW_NUMBER = re.compile(rb"""\sr\s*=\s*["'][A-Za-z]*(\d+)""")
_ODS_PART = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(\s[^<>]*)?>")
_ODS_REPEATS = re.compile(rb"""number-(?:rows|columns)-repeated\s*=\s*["'](\d{1,12})""")


class SheetTable(CellTable):
    def __init__(self, name: str, sheet: str, rows: list[list[Any]]) -> None:
        self.name, self.sheet, self._rows = name, sheet, rows
        self.top = [[_text(cell) for cell in row] for row in rows[:TOP_ROWS]]

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """Give every row as text, with its number."""
        return enumerate(([_unmarked(cell) for cell in row] for row in self._rows), start=1)

    def table(
        self,
        first_row: int,
        titles: Sequence[str],
        numeric: Collection[int] = (),
        wanted: Collection[int] | None = None,
    ) -> Table:
        columns = [
            _column(cells) if wanted is None or position in wanted else None
            for position, cells in enumerate(zip(*self._rows[first_row:], strict=True))
        ]
        lines = np.arange(first_row, len(self._rows)) + 1
        return Table(self.name, titles, columns, lines, self.noun)


def sheets_of(source: Source) -> Iterator[SheetTable]:
    """Give every sheet of cells. Formulas stand for the values that were saved with them."""
    if source.is_zip:  # an .xls sheet has at most 17 million cells
        _require_few_cells(source)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(source.data))
        names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        for sheet in names:
            rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
            name = f"{source.name}, sheet {sheet!r}" if len(names) > 1 else source.name
            yield SheetTable(name, sheet, rows)
    except BaseException as error:
        # A damaged .xls makes the Rust library panic, which is no Exception.
        if isinstance(error, CalamineError) or type(error).__name__ == "PanicException":
            raise broken(source, error) from None
        raise


def _require_few_cells(source: Source) -> None:
    """A sheet is read as a full rectangle, so one far-off cell can ask for any amount of memory."""
    archive = open_zip(source)
    if "content.xml" in archive.namelist():
        content = read_entry(source, archive, archive.getinfo("content.xml"))
        limits.require_within(_ods_cells(content), limits.WORKBOOK_CELLS, "cells", source.name)
        return
    if "xl/workbook.xml" not in archive.namelist():
        raise broken(source, "it is not an .xlsx or .ods workbook")
    cells = 0
    for entry in archive.infolist():
        content = read_entry(source, archive, entry)
        if b"sheetData" not in content:
            continue
        # Cells that are formatted but empty take no room.
        content = _EMPTY_ROW.sub(b"", _EMPTY_CELL.sub(b"", content))
        letters = set(_COLUMN_LETTERS.findall(content))
        columns = max(map(_column_number, letters), default=1)
        cells += columns * max(map(int, set(_ROW_NUMBER.findall(content))), default=1)
        limits.require_within(cells, limits.WORKBOOK_CELLS, "cells", source.name)


def _ods_cells(content: bytes) -> int:
    """Rows and cells may be written once with a count. Empty ones at the end take no room."""
    total = row = column = height = width = 0
    for found in _ODS_PART.finditer(content):
        facts = found[2] or b""
        repeats = int(count[1]) if (count := _ODS_REPEATS.search(facts)) else 1
        if found[1] == b"table":
            total, row, height, width = total + height * width, 0, 0, 0
        elif found[1] == b"table-row":
            row, column = row + repeats, 0
        else:
            column += repeats
            if b"value" in facts or b"formula" in facts:
                height, width = row, max(width, column)
    return total + height * width


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper()[:8]:
        number = 26 * number + letter - ord("A") + 1
    return number


def _column(cells: Sequence[Any]) -> pa.ChunkedArray:
    if all(type(cell) in (float, int) or cell == "" for cell in cells):
        return pa.chunked_array([[None if cell == "" else cell for cell in cells]], pa.float64())
    return pa.chunked_array([[_unmarked(cell) for cell in cells]], pa.string())


def _unmarked(cell: Any) -> str:
    """Write 0.25 as 25e-2, so that it fits beside text with either decimal mark."""
    if isinstance(cell, float) and not cell.is_integer() and abs(cell) < np.inf:
        sign, digits, exponent = Decimal(repr(cell)).as_tuple()
        return f"{'-' if sign else ''}{''.join(map(str, digits))}e{exponent}"
    return _text(cell)


def _text(cell: Any) -> str:
    if isinstance(cell, datetime) and cell.year <= 1900:  # a time of 24:00 or later
        cell -= datetime(1899, 12, 31)
    if isinstance(cell, timedelta):
        minutes = round(cell.total_seconds() / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"
    return cell_text(cell)
