"""Parquet files. A pandas index is one more column."""

import pyarrow as pa
import pyarrow.parquet

from commonwatt.core.errors import InputError
from commonwatt.io.files import limits
from commonwatt.io.files.cells import TypedTable
from commonwatt.io.files.sources import Source


def parquet_table(source: Source) -> TypedTable:
    try:
        file = pa.parquet.ParquetFile(pa.BufferReader(source.data))
        facts = file.metadata
        groups = map(facts.row_group, range(facts.num_row_groups))
        unpacked = sum(group.total_byte_size for group in groups)
        limits.require_within(facts.num_columns, limits.COLUMNS, "columns", source.name)
        limits.require_within(
            facts.num_rows * facts.num_columns, limits.CELLS, "cells", source.name
        )
        limits.require_within(unpacked, limits.UNPACKED_BYTES, "unpacked bytes", source.name)
        return typed_table(source.name, file.read())
    except (pa.ArrowException, OSError) as error:
        raise unreadable(source.name, error) from None


def typed_table(name: str, table: pa.Table) -> TypedTable:
    titles = ["" if each.startswith("__index_level_") else each for each in table.column_names]
    return TypedTable(name, pa.table(list(map(_plain, table.columns)), names=titles))


def unreadable(name: str, error: Exception) -> InputError:
    return InputError(f"{name}: cannot be read as Parquet ({error}). Write it again.")


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Leave floats, time stamps and text. Integers become text, as they may be long ids."""
    kind = column.type
    if pa.types.is_timestamp(kind):
        return column
    is_number = pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    return column.cast(pa.float64() if is_number else pa.string())
