"""Tables as files: CSV in which users' text stays text in a spreadsheet, and Parquet."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from commonwatt.core.cores import default_threads
from commonwatt.core.threads import map_in_order

BYTE_ORDER_MARK = "\ufeff"  # without it, Excel misreads names that are not ASCII
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n']")  # noqa: RUF001
_NUMBER_OR_DATE = re.compile(r"[ (]*[.,]?\d[\d .,:/%()eE+-]*")
_KEPT_AS_TYPED = re.compile(r"0|[1-9]\d{0,10}")
_MANY_ROWS, _ROWS_AT_ONCE = 1_000, 100_000
_KEPT_COLUMNS = 24


def as_text(name: object) -> str:
    """Put an apostrophe before a name that a spreadsheet would run, round or read as a date."""
    text = str(name)
    altered = _NUMBER_OR_DATE.fullmatch(text) and not _KEPT_AS_TYPED.fullmatch(text)
    return f"'{text}" if altered or _FORMULA.match(text) else text


def from_text(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell.startswith("'") and as_text(cell[1:]) == cell else cell


def csv_pieces(tables: Iterable[pd.DataFrame], decimals: int = 9) -> Iterator[str]:
    """Write tables under one header."""
    # Names are quoted and come first, so they stay one cell even where ';' is the separator.
    yield BYTE_ORDER_MARK
    # The tables of several designs have many columns in common.
    as_csv = partial(_as_csv, decimals, lru_cache(_KEPT_COLUMNS)(_floats))
    for pieces in map_in_order(as_csv, enumerate(tables), min(default_threads(), 2)):
        yield from pieces


def _as_csv(
    decimals: int, floats: Callable[[bytes], pa.Array], numbered: tuple[int, pd.DataFrame]
) -> list[str]:
    position, table = numbered
    # Rounding multiplies, which would make a limit of 1e300 kW infinite.
    with suppress(FloatingPointError), np.errstate(over="raise"):
        table = table.round(decimals)
    is_long = len(table) >= _MANY_ROWS and _is_floats_and_text(table)
    by_pandas = table.iloc[: 0 if is_long else None].to_csv(
        header=position == 0, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
    )
    firsts = range(0, len(table) if is_long else 0, _ROWS_AT_ONCE)
    return [by_pandas, *(_rows(table.iloc[at : at + _ROWS_AT_ONCE], floats) for at in firsts)]


def _columns(table: pd.DataFrame) -> list[Any]:
    return [table.index, *(column for _, column in table.items())]


def _is_floats_and_text(table: pd.DataFrame) -> bool:
    return table.index.nlevels == 1 and all(
        each.dtype == np.float64 or (pd.api.types.is_string_dtype(each) and not each.hasnans)
        for each in _columns(table)
    )


def _rows(table: pd.DataFrame, floats: Callable[[bytes], pa.Array]) -> str:
    """Have Arrow write just what pandas would, many times faster."""
    cells = [
        floats(each.to_numpy().tobytes()) if each.dtype == np.float64 else _quoted(each)
        for each in _columns(table)
    ]
    rows = pc.binary_join_element_wise(*cells, ",")
    whole = pc.binary_join(pa.ListArray.from_arrays([0, len(rows)], rows), "\n")
    return f"{whole[0].as_py()}\n"


def _quoted(texts: Any) -> pa.Array:
    cells = pa.array(texts).cast(pa.string())
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    return pc.binary_join_element_wise('"', pc.replace_substring(cells, '"', '""'), '"', "")


def _floats(column: bytes) -> pa.Array:
    """Arrow differs from Python only in whole numbers and exponents, and those mostly repeat."""
    values = np.frombuffer(column)
    size = np.abs(values)
    is_plain = (size >= 1e-4) & (size < 1e9) & (values != np.floor(values))
    codes, others = pd.factorize(values[~is_plain].view(np.int64))  # -0.0 is not 0.0
    texts = ['""' if np.isnan(each) else repr(each) for each in others.view(np.float64).tolist()]
    position = np.cumsum(is_plain) + (len(texts) - 1)
    position[~is_plain] = codes
    both = [pa.array(texts, pa.string()), pa.array(values[is_plain]).cast(pa.string())]
    return pa.concat_arrays(both).take(position)


def parquet_bytes(table: pa.Table, key: str, facts: str, **settings: object) -> bytes:
    """Write a table with one entry of metadata added to its own."""
    sink = pa.BufferOutputStream()
    metadata = table.schema.metadata | {key.encode(): facts.encode()}
    pa.parquet.write_table(table.replace_schema_metadata(metadata), sink, **settings)
    return bytes(sink.getvalue().to_pybytes())
