"""A wide CSV: time stamps in the first column, and a column of numbers for each member."""

import csv
import io
import re
from pathlib import Path
from typing import Any

import pandas as pd

from commonwatt.model.errors import InputError
from commonwatt.readers.stamps import parse_stamps
from commonwatt.readers.text import read_text

# A date, perhaps with a time, and then the separator.
_FIRST_DATA_ROW = re.compile(r'^[ "]*\d{1,4}[-./]\d{1,2}[-./]\d{1,4}[^,;\t|\n]*([,;\t|])', re.M)
_COMMA_NUMBER = re.compile(r"\d+,\d+")
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")


def read_csv_table(path: Path, notes: list[str]) -> pd.DataFrame:
    """Read the file. Empty rows and title lines are passed over; an empty cell becomes NaN."""
    text = read_text(path, notes)
    first_row = _FIRST_DATA_ROW.search(text)
    if not first_row:
        raise InputError(
            f"{path}: no row starts with a date and goes on with numbers. Give a header, then a "
            "row an interval: its start in the first column, written like 2025-01-31 14:15, and "
            "a number for each member."
        )
    separator, head = first_row[1], text[: first_row.start()]
    body, first_line = text[first_row.start() :], head.count("\n") + 1
    names = _header(head, separator, path)
    decimal = _decimal_mark(body, separator, path)
    cells = _cells(body, separator, decimal, len(names), first_line, path)

    lines = cells.index
    stamps = parse_stamps(cells[0], lambda row: f"{path}, line {lines[row]}")
    columns, kept = {}, []
    for position, name in enumerate(names[1:], start=1):
        if name:
            columns[position] = _numbers(cells[position], decimal, name, path)
            kept.append(name)
        elif cells[position].notna().any():
            raise InputError(f"{path}: column {position + 1} has no name. Name it in the header.")
    return pd.DataFrame(columns).set_axis(stamps).set_axis(kept, axis="columns")


def _header(head: str, separator: str, path: Path) -> list[str]:
    rows = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True)
    try:
        stripped = [[cell.strip() for cell in row] for row in rows]
    except csv.Error as error:
        raise InputError(f"{path}: cannot read the header ({error}). Check its quotes.") from None
    # A title fills only its first cell.
    headers = [row for row in stripped if any(row[1:])]
    if len(headers) != 1:
        found = f"{len(headers)} rows above the data could be the header" if headers else ""
        raise InputError(
            f"{path}: {found or 'there is no header'}. Keep just one row above the first time "
            f"stamp, with a name for each column, separated by {separator!r} like the data."
        )
    return headers[0]


def _decimal_mark(body: str, separator: str, path: Path) -> str:
    if separator == "," or "," not in body:
        return "."
    if all(_MAYBE_THOUSANDS.fullmatch(found[0]) for found in _COMMA_NUMBER.finditer(body)) and (
        example := _COMMA_NUMBER.search(body)
    ):
        raise InputError(
            f"{path}: the comma in {example[0]!r} could mark decimals or thousands. "
            "Write numbers with a decimal point and no thousands separator."
        )
    return ","


def _cells(
    body: str, separator: str, decimal: str, width: int, first_line: int, path: Path
) -> pd.DataFrame:
    """Split the rows into cells, and index those that are not empty by their line numbers."""
    # The spare column takes a trailing separator; the leading blank row fixes the width.
    source = io.BytesIO((separator * width + "\n" + body).encode())
    try:
        cells = pd.read_csv(
            source,
            sep=separator,
            decimal=decimal,
            header=None,
            dtype={0: str},
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        if found := re.search(r"in line (\d+)", str(error)):
            raise _too_wide(path, int(found[1]) + first_line - 2) from None
        raise InputError(f"{path}: a quotation mark is never closed. Close or remove it.") from None
    cells.index = cells.index + first_line - 1
    if cells[width].notna().any():
        raise _too_wide(path, cells[width].dropna().index[0])
    return cells.dropna(how="all")


def _too_wide(path: Path, line: int) -> InputError:
    return InputError(
        f"{path}, line {line}: there are more cells than the header has names. Name every "
        "column; between commas, write decimals with a point."
    )


def _numbers(cells: "pd.Series[Any]", decimal: str, name: str, path: Path) -> "pd.Series[float]":
    if cells.dtype.kind in "fiu":
        return cells.astype(float)
    text = cells.fillna("").astype(str).str.strip()
    swapped = text.str.translate(str.maketrans(",.", ".,")) if decimal == "," else text
    numbers = pd.to_numeric(swapped, errors="coerce")
    unreadable = numbers.isna() & (text != "")
    if unreadable.any():
        line, cell = next(iter(text[unreadable].items()))
        raise InputError(
            f"{path}, line {line}: {cell!r} in column {name!r} is not a number. "
            f"Write it like 1{decimal}25, without a unit or a thousands separator, or remove "
            "the column if it holds no readings."
        )
    return numbers.astype(float)
