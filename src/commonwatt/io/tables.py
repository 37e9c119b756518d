"""Tables as files: CSV in which users' text stays text in a spreadsheet, and Parquet."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

BYTE_ORDER_MARK = "\ufeff"  # without it, Excel misreads names that are not ASCII
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n']")  # noqa: RUF001
_NUMBER_OR_DATE = re.compile(r"[ (]*[.,]?\d[\d .,:/%()eE+-]*")
_KEPT_AS_TYPED = re.compile(r"0|[1-9]\d{0,10}")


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
    for position, table in enumerate(tables):
        # Rounding multiplies, which would make a limit of 1e300 kW infinite.
        with suppress(FloatingPointError), np.errstate(over="raise"):
            table = table.round(decimals)
        yield table.to_csv(header=position == 0, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")


def parquet_bytes(table: pa.Table, key: str, facts: str, **settings: object) -> bytes:
    """Write a table with one entry of metadata added to its own."""
    sink = pa.BufferOutputStream()
    metadata = table.schema.metadata | {key.encode(): facts.encode()}
    pa.parquet.write_table(table.replace_schema_metadata(metadata), sink, **settings)
    return bytes(sink.getvalue().to_pybytes())
