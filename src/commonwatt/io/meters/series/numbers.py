"""Numbers written as text, with either decimal mark."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from commonwatt.core.arrays import BoolArray, FloatArray
from commonwatt.io.files.cells import Table, distinct, matches
from commonwatt.io.files.mends import UnsettledError, leave_out, mend
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.roles import column_names

_BLANK = (
    r"|\?|-+|–|—|n/?a|n/e|n\.[av]\.|k\.a\.|nan|null|none|unavailable|unknown|"  # noqa: RUF001
    r"<na>|#n/?[av]|#[a-z/0]+[!?]"
)
_NUMBER = r"[+\-−]?[.,]?\d[\d.,' ’\xa0\u202f]*(?:e[+-]?\d+)?"  # noqa: RUF001
_IS_BLANK, _IS_NUMBER = re.compile(_BLANK, re.I), re.compile(_NUMBER, re.I)
_CODE = re.compile(r"\d+\.\d\d?\.[\d.]+")  # such as 1.8.0
_GROUPED = r"^[+-]?[1-9]\d{0,2}[%s]\d{3}$"


def is_blank(cell: str) -> bool:
    """Tell whether a cell stands for no value: empty, a dash, n/a or a spreadsheet's error."""
    return _IS_BLANK.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return _IS_NUMBER.fullmatch(cell) is not None and not _CODE.fullmatch(cell)


def read_numbers(
    table: Table,
    positions: Sequence[int],
    context: ReadContext,
    usual_mark: str | None = None,
    lenient: bool = False,
) -> dict[int, FloatArray]:
    """Read columns, with NaN for blanks. One decimal mark holds for them all.

    If `lenient`, what is no number is NaN too.
    """
    written = [position for position in positions if table.column(position).type != pa.float64()]
    numbers = {position: table.floats(position) for position in sorted({*positions} - {*written})}
    if not written:
        return numbers
    chunks = [
        chunk.cast(pa.string()) for position in written for chunk in table.column(position).chunks
    ]
    cells = distinct(pa.chunked_array(chunks, pa.string()))
    texts = _tidy(cells.values)
    mark = context.settings.decimal or _decimal_mark(texts, table, context, usual_mark)
    values, unreadable = _convert(texts, mark)
    if unreadable.any() and not lenient:
        column, row = divmod(int(unreadable[cells.codes].argmax()), len(table))
        position = written[column]
        raise UnsettledError(
            f"{table.location(row)}: {table.cell(row, position)!r} in column "
            f"{table.titles[position]!r} is not a number. Write it like 1{mark}25, without a unit.",
            leave_out(
                "If the column holds no readings, leave it out with {}.",
                column_names(table.titles)[position],
            ),
        )
    by_column = values[cells.codes].reshape(len(written), len(table))
    return numbers | dict(zip(written, by_column, strict=True))


def plain_numbers(cells: Sequence[str]) -> FloatArray:
    """Read cells that share one decimal mark, with NaN for each that is blank or ambiguous."""
    texts = _tidy(pa.array(cells, pa.string()))
    mark = _sure_mark(texts)
    is_ambiguous = matches(texts, _GROUPED % ",") & (mark is None)
    return np.where(is_ambiguous, np.nan, _convert(texts, mark or ".")[0])


def _tidy(texts: pa.Array) -> pa.Array:
    texts = pc.fill_null(texts, "")
    if matches(texts, r"[^\d.,\-]|\d-").any():
        texts = pc.utf8_lower(pc.utf8_trim_whitespace(pc.utf8_normalize(texts, "NFKC")))
        texts = pc.replace_substring(texts, "\N{MINUS SIGN}", "-")
        texts = pc.replace_substring_regex(texts, r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2")
        texts = pc.replace_substring_regex(texts, r"[ '’](\d{3})", r"\1")  # noqa: RUF001
    return texts


def _sure_mark(texts: pa.Array) -> str | None:
    """Go by the numbers that can be read only one way."""
    sure = {
        mark: matches(texts, _valid(mark)) & ~matches(texts, _valid(other))
        for mark, other in (".,", ",.")
    }
    if sure["."].any() or sure[","].any():
        return "." if sure["."].sum() >= sure[","].sum() else ","
    return None


def _decimal_mark(texts: pa.Array, table: Table, context: ReadContext, usual: str | None) -> str:
    """Refuse if neither the numbers nor the layout tell."""
    # A spreadsheet that has saved the file with another separator has changed the mark too.
    usual = None if (usual, table.separator) in ((".", ";"), (",", ",")) else usual
    if known := _sure_mark(texts) or usual:
        return known
    commas, points = (matches(texts, _GROUPED % mark) for mark in ",.")
    # 987 beside 1.234 suggests thousands; alone, a point is what programs write.
    doubtful = commas if commas.any() else points & (table.separator != ",")
    if commas.any() or (doubtful.any() and matches(texts, r"^\d{3}$").any()):
        raise UnsettledError(
            f"{table.name}: the mark in {texts[int(doubtful.argmax())].as_py()!r} could stand for "
            "decimals or for thousands.",
            mend("Name the decimal mark with {}.", "decimal", ".", ","),
        )
    if doubtful.any():
        context.notes.add(table.name, "points are read as decimal marks; if not, set `decimal`.")
    return "."


def _valid(mark: str) -> str:
    other = "," if mark == "." else "."
    whole = rf"(\d+|[1-9]\d{{0,2}}([{other}]\d{{3}})+)"
    return rf"^[+-]?({whole}([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?$"


def _convert(texts: pa.Array, mark: str) -> tuple[FloatArray, BoolArray]:
    valid = matches(texts, _valid(mark))
    plain = pc.replace_substring(texts.filter(valid), "," if mark == "." else ".", "")
    values = np.full(len(texts), np.nan)
    values[valid] = pc.replace_substring(plain, ",", ".").cast(pa.float64()).to_numpy()
    return values, ~valid & ~matches(texts, f"^({_BLANK})$")
