"""The treasurer's tables, as a workbook and as CSV."""

import csv
import io
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

import pandas as pd

from commonwatt.io.tables import BYTE_ORDER_MARK, as_text

_NO_PARTICULAR_DAY = datetime(2000, 1, 1, tzinfo=UTC)  # so that the same input gives the same file
_WIDEST = 48


def csv_text(table: pd.DataFrame) -> str:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(table.columns)
    for row in table.itertuples(index=False):
        writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in row)
    return BYTE_ORDER_MARK + text.getvalue()


def workbook(tables: Mapping[str, pd.DataFrame], about: Sequence[tuple[str, str]]) -> bytes:
    """Text is written as text and figures as values, so no cell is ever a formula."""
    import xlsxwriter

    file = io.BytesIO()
    book = xlsxwriter.Workbook(file, {"in_memory": True})
    book.set_properties({"created": _NO_PARTICULAR_DAY})
    styles = _Styles(book)
    for name, table in tables.items():
        _write_table(book.add_worksheet(name), table, styles)
    sheet = book.add_worksheet("About")
    sheet.set_column(0, 0, 14)
    sheet.set_column(1, 1, 110)
    sheet.fit_to_pages(1, 0)
    for row, (label, text) in enumerate(about):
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


def _write_table(sheet: Any, table: pd.DataFrame, styles: _Styles) -> None:
    # What the community bills and what retailers bill must never stand in one sum.
    has_total = "billed_by" not in table
    for column, (title, values) in enumerate(table.items()):
        cells, is_text = list(values), isinstance(values.iloc[0], str)
        heading = styles.of(bold=True, bottom=1, align="left" if is_text else "right")
        sheet.write_string(0, column, str(title), heading)
        if has_total:
            cells.append("Total" if column == 0 else "" if is_text else sum(cells))
        longest = max([len(str(title)), *(len(str(cell)) + 2 for cell in cells)])
        sheet.set_column(column, column, min(longest + 2, _WIDEST))
        for row, cell in enumerate(cells, start=1):
            style = {"bold": True, "top": 1} if row > len(table) else {}
            if is_text:
                sheet.write_string(row, column, cell, styles.of(**style, num_format="@"))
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
