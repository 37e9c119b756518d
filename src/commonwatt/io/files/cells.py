"""What every kind of file becomes: its first rows as text, and a table from any row on."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from commonwatt.core.arrays import BoolArray, FloatArray, IntArray

TOP_ROWS = 80
"""The header and the first data must lie within so many rows."""

_KEPT_AS_TEXT = re.compile(r'="(.*)"')  # how exports keep Excel from rounding a long number


def clean(cell: str) -> str:
    """Trim a cell, and spell its accents and spaces one way."""
    cell = cell.strip()
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip("\ufeff\u200b ")
    wrapped = _KEPT_AS_TEXT.fullmatch(cell) if cell.startswith("=") else None
    return wrapped[1] if wrapped else cell


def cell_text(value: Any) -> str:
    """Write a typed cell as a CSV file would have it."""
    if isinstance(value, float):
        if abs(value) >= 1e15:  # a spreadsheet has lost the last digits of such an id
            return f"{value:.14E}"
        return "" if value != value else str(int(value)) if value.is_integer() else repr(value)
    return "" if value is None else clean(str(value))


def matches(texts: pa.Array, pattern: str) -> BoolArray:
    return np.asarray(pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False))


class Distinct(NamedTuple):
    """A column as its distinct values, and by row which of them it holds."""

    values: pa.Array
    codes: IntArray

    def texts(self) -> list[str]:
        return [cell_text(value) for value in self.values.to_pylist()]


def distinct(column: pa.ChunkedArray) -> Distinct:
    """Dates and labels repeat, so each is looked at only once."""
    if not len(column):
        return Distinct(pa.array([], column.type), np.empty(0, np.intp))
    chunks = pc.dictionary_encode(column, null_encoding="encode").chunks
    codes = np.concatenate([chunk.indices.to_numpy() for chunk in chunks])
    return Distinct(chunks[-1].dictionary, codes)


@dataclass(frozen=True, eq=False)
class Table:
    """The rows under a header. Its columns hold text, floats or time stamps."""

    name: str
    titles: Sequence[str]
    columns: list[pa.ChunkedArray | None]
    lines: IntArray
    """By row, its number in the file."""
    noun: str = "line"
    separator: str | None = None
    _distinct: dict[int, Distinct] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def column(self, position: int) -> pa.ChunkedArray:
        found = self.columns[position] if position < len(self.columns) else None
        return pa.chunked_array([pa.repeat("", len(self))]) if found is None else found

    def floats(self, position: int) -> FloatArray:
        """Join a column of floats. Its pieces are let go, so that the next can use their memory."""
        values: FloatArray = self.column(position).to_numpy()
        self.columns[position] = pa.chunked_array([values])
        return values

    def distinct(self, position: int) -> Distinct:
        if position not in self._distinct:
            self._distinct[position] = distinct(self.column(position))
        return self._distinct[position]

    def cell(self, row: int, position: int) -> str:
        return cell_text(self.column(position)[int(row)].as_py())

    def location(self, row: int) -> str:
        return f"{self.name}, {self.noun} {self.lines[row]}"

    def take(self, rows: IntArray) -> "Table":
        is_one_run = len(rows) > 0 and rows[-1] - rows[0] + 1 == len(rows)

        def part(column: pa.ChunkedArray) -> pa.ChunkedArray:
            return column.slice(rows[0], len(rows)) if is_one_run else column.take(rows)

        columns = [None if column is None else part(column) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], _distinct={})


class CellTable(ABC):
    """A text file, a sheet or a Parquet file."""

    name: str
    sheet: str | None = None
    noun = "row"
    top: list[list[str]]
    """The first rows, cleaned, and padded to one width."""

    @abstractmethod
    def table(
        self,
        first_row: int,
        titles: Sequence[str],
        numeric: Collection[int] = (),
        wanted: Collection[int] | None = None,
    ) -> Table:
        """Give the rows from `first_row` on.

        `numeric` columns probably hold numbers, and only `wanted` ones will be looked at. Both
        only save time.
        """


def padded(rows: list[list[str]]) -> list[list[str]]:
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]


class TypedTable(CellTable):
    """Columns that have their titles and types already: Parquet, or records laid out flat."""

    def __init__(self, name: str, table: pa.Table, lines: IntArray | None = None) -> None:
        self.name, self._columns = name, table.columns
        self.noun = "row" if lines is None else "line"
        self._lines = np.arange(1, len(table) + 1) if lines is None else lines
        head = [pc.cast(column[:TOP_ROWS], pa.string()).to_pylist() for column in table.columns]
        rows = [table.column_names, *zip(*head, strict=True)]
        self.top = [[cell_text(cell) for cell in row] for row in rows]

    def table(
        self,
        first_row: int,
        titles: Sequence[str],
        numeric: Collection[int] = (),
        wanted: Collection[int] | None = None,
    ) -> Table:
        skipped = max(first_row - 1, 0)
        columns = [column[skipped:] for column in self._columns]
        return Table(self.name, titles, columns, self._lines[skipped:], self.noun)
