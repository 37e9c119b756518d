"""CSV and its kin."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import islice, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.csv

from commonwatt.core.arrays import IntArray
from commonwatt.core.errors import InputError
from commonwatt.io.files import limits
from commonwatt.io.files.cells import TOP_ROWS, CellTable, Table, clean, padded
from commonwatt.io.files.notes import NoDataError

_SEPARATORS = ("\t", ";", "|", ",")
_LINE_END = re.compile(rb"\r\n?|\n")
_NAMED_SEPARATOR = re.compile(r'"?sep=(.)"?\s*', re.I)
# A point that cannot be one between thousands.
_DECIMAL_POINT = re.compile(r"-?(0\.\d+|\d*\.(\d\d?|\d{4,}))")
_WORTH_THREADS = 1 << 24
_MAX_LINE_BYTES = 200 * limits.COLUMNS


def _line_ends(data: bytes, offset: int) -> int:
    """Several times faster than `bytes.count`, and other threads run meanwhile."""
    codes = np.frombuffer(data, np.uint8)
    pieces = (codes[start : start + (1 << 18)] for start in range(offset, len(data), 1 << 18))
    return sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces)


class DelimitedTable(CellTable):
    """Splits the first lines in Python, to find the table, and the rest with Arrow.

    `is_telling` knows a cell that every row of data has, such as a time stamp.
    """

    noun = "line"

    def __init__(
        self, name: str, data: bytes, is_telling: Callable[[str], bool], lines_before: int = 0
    ) -> None:
        self.name, self._is_telling, self._lines_before = name, is_telling, lines_before
        if b"\n" not in data[:_MAX_LINE_BYTES]:
            data = data.replace(b"\r", b"\n")
        self._data = data
        ends = [found.end() for found in islice(_LINE_END.finditer(data), TOP_ROWS)]
        if len(ends) < TOP_ROWS and len(data) > (ends or [0])[-1]:
            ends.append(len(data))
        starts = [0, *ends]
        longest = int(np.diff(starts).max(initial=0))
        limits.require_within(longest, _MAX_LINE_BYTES, "bytes in one line", name)
        lines = [data[start:end].decode() for start, end in zip(starts, ends, strict=False)]
        if not any(map(str.strip, lines)):
            raise NoDataError(f"{name}: the file is empty. Export or download it again.")
        self.separator = self._find_separator(lines, is_telling)
        if _NAMED_SEPARATOR.fullmatch(lines[0]):
            lines[0] = "\n"
        rows, self._first_lines = self._split(lines, self.separator)
        self._offsets = [starts[line] for line in self._first_lines]
        self._widths = [len(row) for row in rows]
        limits.require_within(max(self._widths), limits.COLUMNS, "columns", name)
        self.top = padded([[clean(cell) for cell in row] for row in rows])

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """Give every row with its line number, for files whose rows are of several kinds."""
        return self._rows(0, 1)

    def blocks(self, title_row: int) -> list["DelimitedTable"]:
        """Cut the file wherever its titles come again, each time with the lines above them."""
        data, above = self._data, self._first_lines[title_row]
        separator, first = self.separator.encode(), self._offsets[title_row]
        width = data.count(separator, first, self._offsets[title_row + 1])
        lead = re.escape(self.top[title_row][0].encode())
        cuts, again = [0], re.compile(rb'\n[ "]*' + lead + rb'[ "]*' + re.escape(separator), re.I)
        for found in again.finditer(data, first) if above and lead else ():
            cut = found.start() + 1
            # Pasted downloads may have the titles alone, right under a row of data.
            for _ in range(above):
                start = data.rfind(b"\n", 0, cut - 1) + 1
                if data.count(separator, start, cut) == width and re.search(
                    rb"\d:\d\d", data[start:cut]
                ):
                    break
                cut = start
            if cuts[-1] < cut <= found.start():
                cuts.append(cut)
        if len(cuts) == 1:
            return [self]
        return [
            DelimitedTable(
                self.name, data[start:end], self._is_telling, data.count(b"\n", 0, start)
            )
            for start, end in pairwise([*cuts, len(data)])
        ]

    def table(
        self,
        first_row: int,
        titles: Sequence[str],
        numeric: Collection[int] = (),
        wanted: Collection[int] | None = None,
    ) -> Table:
        data, offset = self._data, self._offsets[first_row]
        first_line = self._lines_before + self._first_lines[first_row] + 1
        width = self._widths[first_row]
        count = _line_ends(data, offset) + (not data.endswith((b"\n", b"\r")))
        limits.require_within(count * width, limits.CELLS, "cells", self.name)
        floats = numeric if self._has_decimal_points(first_row, numeric) else ()
        body, lines = pa.py_buffer(data)[offset:], np.arange(first_line, first_line + count)
        columns = None
        if not re.search(rb'[,;\t|] +"', data[offset : offset + (1 << 16)]):
            columns = self._parse(body, width, floats, wanted, count)
        if columns is None:
            named = max((at + 1 for at, title in enumerate(titles) if title), default=0)
            width = max(width, named)
            evened, lines = self._evened(offset, first_line, width)
            columns = self._parse(pa.py_buffer(evened), width, floats, wanted, len(lines))
        if columns is None:
            raise InputError(f"{self.name}: cannot split it into cells. Save it again as CSV.")
        return Table(self.name, titles, columns, lines, self.noun, self.separator)

    def _find_separator(self, lines: list[str], is_telling: Callable[[str], bool]) -> str:
        """Take the one that sets the most telling cells apart, or else splits the most lines."""
        if named := _NAMED_SEPARATOR.fullmatch(lines[0]):
            return named[1]
        # A stamp is at one end of a very wide row.
        sample = [line if len(line) < 2000 else f"{line[:1000]}{line[-1000:]}" for line in lines]

        def merit(separator: str) -> tuple[int, int]:
            rows = [line.split(separator) for line in sample if separator in line]
            told = sum(any(is_telling(cell.strip('" \r\n')) for cell in row) for row in rows[-12:])
            return told, len(rows)

        return max(_SEPARATORS, key=merit)

    def _split(self, lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        rows, first_lines = [], [0]
        try:
            for row in reader:
                rows.append(row)
                first_lines.append(reader.line_num)
        except csv.Error:
            raise self._open_quote(first_lines[-1] + 1) from None
        return rows, first_lines

    def _has_decimal_points(self, first_row: int, numeric: Collection[int]) -> bool:
        cells = (row[column] for row in self.top[first_row:] for column in numeric)
        return self.separator == "," or any(map(_DECIMAL_POINT.fullmatch, cells))

    def _parse(
        self,
        body: pa.Buffer,
        width: int,
        floats: Collection[int],
        wanted: Collection[int] | None,
        rows: int,
    ) -> list[pa.ChunkedArray | None] | None:
        """Give None if rows differ in length, or if a quotation mark joins some."""
        names = [str(position) for position in range(width)]
        kept = [name for name in names if wanted is None or int(name) in wanted]
        # Arrow pays for each column in each block, so a wide table needs large blocks.
        block = min(max(1 << 20, 16_000 * width), 1 << 27)
        is_large = len(body) > _WORTH_THREADS  # small files come many at a time, a thread each
        for typed in (set(floats), set()) if floats else (set(),):
            types = {name: pa.float64() if int(name) in typed else pa.string() for name in kept}
            try:
                table = pa.csv.read_csv(
                    pa.BufferReader(body),
                    pa.csv.ReadOptions(column_names=names, block_size=block, use_threads=is_large),
                    pa.csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                    pa.csv.ConvertOptions(
                        column_types=types, include_columns=kept, check_utf8=False
                    ),
                )
            except pa.ArrowInvalid as error:
                if "conversion error" in str(error):
                    continue
                return None
            by_name = dict(zip(kept, table.columns, strict=True))
            return [by_name.get(name) for name in names] if len(table) == rows else None
        return None

    def _evened(self, offset: int, first_line: int, width: int) -> tuple[bytes, IntArray]:
        """Write the rows again with one width, as footers and hand edits leave them ragged."""
        evened, lines = io.StringIO(), []
        writer = csv.writer(evened, delimiter=self.separator, lineterminator="\n")
        for line, row in self._rows(offset, first_line):
            text = "".join(row)
            if not text.strip():
                continue
            if len(row) > width and "".join(row[width:]).strip():
                raise InputError(
                    f"{self.name}, line {line}: there are more cells than the header has names. "
                    "Name every column; between commas, write decimals with a point."
                )
            if "\n" in text or "\r" in text:
                if any(cell.endswith("\n") or re.search(r"\n.*\d:\d\d", cell) for cell in row):
                    raise self._open_quote(line)
                row = [" ".join(cell.split()) for cell in row]
            writer.writerow(row[:width] + [""] * (width - len(row)))
            lines.append(line)
        return evened.getvalue().encode(), np.array(lines, dtype=np.intp)

    def _rows(self, offset: int, first_line: int) -> Iterator[tuple[int, list[str]]]:
        raw = io.BytesIO(self._data)
        raw.seek(offset)
        text = io.TextIOWrapper(raw, encoding="utf-8", newline="")
        reader = csv.reader(text, delimiter=self.separator, skipinitialspace=True)
        line = first_line
        try:
            for row in reader:
                yield line, row
                line = first_line + reader.line_num
        except csv.Error:
            raise self._open_quote(line) from None

    def _open_quote(self, line: int) -> InputError:
        return InputError(
            f"{self.name}, line {line}: a quotation mark is never closed. Close or remove it."
        )
