"""The treasurer's tables, as a workbook and as CSV."""

import csv
import io
from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any

import pandas as pd

from commonwatt.core.errors import InputError, brief
from commonwatt.io.tables import BYTE_ORDER_MARK, as_text

_NO_PARTICULAR_DAY = datetime(2000, 1, 1, tzinfo=UTC)  # so that the same input gives the same file
_MAX_WIDTH = 48
MAX_ROWS, MAX_COLUMNS, MAX_CHARACTERS = 1_048_576, 16_384, 32_767
"""Of a sheet and a cell in Excel. XlsxWriter drops what lies beyond them."""


def csv_text(table: pd.DataFrame) -> str:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(table.columns)
    for row in table.itertuples(index=False):
        writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in row)
    return BYTE_ORDER_MARK + text.getvalue()


def workbook(
    tables: Mapping[str, pd.DataFrame],
    about: Sequence[tuple[str, str]],
    without_total: Collection[str] = (),
) -> bytes:
    """Text is written as text and figures as values, so no cell is ever a formula.

    A table that is too long for a sheet goes on in further sheets, and a note in further rows.
    """
    import xlsxwriter

    file = io.BytesIO()
    book = xlsxwriter.Workbook(file, {"in_memory": True})
    book.set_properties({"created": _NO_PARTICULAR_DAY})
    styles = _Styles(book)
    for name, table in tables.items():
        rows = _rows_of(name, table, name not in without_total)
        for number, start in enumerate(range(0, len(rows), MAX_ROWS - 1), start=1):
            sheet = book.add_worksheet(name if number == 1 else f"{name} {number}")
            _write_rows(sheet, table, rows[start : start + MAX_ROWS - 1], start, styles)
    sheet = book.add_worksheet("About")
    sheet.set_column(0, 0, 14)
    sheet.set_column(1, 1, 110)
    sheet.fit_to_pages(1, 0)
    step = MAX_CHARACTERS // 2  # Excel counts some characters twice
    pieces = [
        (key, text[at : at + step]) for key, text in about for at in range(0, len(text) or 1, step)
    ]
    for row, (label, text) in enumerate(pieces):
        sheet.write_string(row, 0, label, styles.of(bold=True, valign="top"))
        sheet.write_string(row, 1, text, styles.of(text_wrap=True, valign="top"))
    book.close()
    return file.getvalue()


class _Styles:
    def __init__(self, book: Any) -> None:
        self._book = book
        self._made: dict[str, Any] = {}

    def of(self, **properties: Any) -> Any:
        key = repr(properties)
        if key not in self._made:
            self._made[key] = self._book.add_format(properties)
        return self._made[key]


def _rows_of(name: str, table: pd.DataFrame, has_total: bool) -> list[Sequence[Any]]:
    """Give the table's rows and their total, if cells can hold them."""
    if len(table.columns) > MAX_COLUMNS:
        raise InputError(f"{name}: a sheet holds at most {MAX_COLUMNS:,} columns. Give fewer.")
    columns = [list(values) for _, values in table.items()]
    for text in (cell for cells in columns for cell in cells if isinstance(cell, str)):
        if len(text.encode("utf-16-le", "surrogatepass")) > 2 * MAX_CHARACTERS:
            raise InputError(
                f"{name}: {brief(text)} is longer than the {MAX_CHARACTERS:,} characters that a "
                "workbook's cell holds. Give it a shorter name."
            )
    rows: list[Sequence[Any]] = list(zip(*columns, strict=True))
    # What the community bills and what retailers bill must never stand in one sum.
    if has_total and "billed_by" not in table:
        sums = ("" if isinstance(c[0], str | date) else sum(c) for c in columns[1:])
        rows.append(["Total", *sums])
    return rows


def _write_rows(
    sheet: Any, table: pd.DataFrame, rows: Sequence[Sequence[Any]], start: int, styles: _Styles
) -> None:
    for column, (title, cells) in enumerate(zip(table, zip(*rows, strict=True), strict=True)):
        is_text = isinstance(cells[0], str)
        heading = styles.of(bold=True, bottom=1, align="left" if is_text else "right")
        sheet.write_string(0, column, str(title), heading)
        longest = max([len(str(title)), *(len(str(cell)) + 2 for cell in cells)])
        sheet.set_column(column, column, min(longest + 2, _MAX_WIDTH))
        for row, cell in enumerate(cells, start=1):
            style = {"bold": True, "top": 1} if start + row > len(table) else {}
            if isinstance(cell, str):
                sheet.write_string(row, column, cell, styles.of(**style, num_format="@"))
            elif isinstance(cell, date):
                sheet.write_datetime(row, column, cell, styles.of(num_format="yyyy-mm-dd"))
            elif cell is not None:
                form = styles.of(**style, num_format=_format(str(title), cell))
                sheet.write_number(row, column, float(cell), form)
    sheet.freeze_panes(1, 1)
    sheet.repeat_rows(0)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)


def _format(title: str, cell: Decimal | int) -> str:
    places = -int(cell.as_tuple().exponent) if isinstance(cell, Decimal) else 0
    return "0.0#%" if title == "vat_rate" else f"#,##0.{'0' * places}".rstrip(".")
