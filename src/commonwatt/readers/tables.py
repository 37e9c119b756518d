"""Any table file to a DataFrame with a DatetimeIndex."""

from pathlib import Path

import pandas as pd

from commonwatt.model.errors import InputError
from commonwatt.model.tables import SOURCE
from commonwatt.readers.csv_table import read_csv_table
from commonwatt.readers.stamps import parse_stamps
from commonwatt.readers.text import read_bytes

_TOTALS = {"total", "totals", "sum", "summe", "gesamt", "totaal", "totale"}


def read_table(path: Path, notes: list[str]) -> pd.DataFrame:
    """Read a wide Parquet or CSV file. Later messages about the table name the file."""
    is_parquet = path.suffix.lower() in (".parquet", ".pq")
    table = _read_parquet(path) if is_parquet else read_csv_table(path, notes)
    _refuse_totals(table, path)
    table.attrs = {SOURCE: str(path)}
    return table


def _read_parquet(path: Path) -> pd.DataFrame:
    import pyarrow as pa

    data = read_bytes(path)
    try:
        table = pd.read_parquet(pa.BufferReader(data))
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as Parquet ({error}). Write it again.") from None
    if table.index.dtype.kind in "iu" and len(table.columns):
        table = table.set_index(table.columns[0])
    if isinstance(table.index, pd.DatetimeIndex):
        return table
    written = table.index.to_series().astype(str)
    return table.set_axis(parse_stamps(written, lambda row: f"{path}, row {row + 1}"))


def _refuse_totals(table: pd.DataFrame, path: Path) -> None:
    """A column of totals would be billed as one more member, as large as all the others."""
    for name in table.columns:
        if str(name).casefold() in _TOTALS and len(table.columns) > 1:
            raise InputError(
                f"{path}: column {name!r} looks like a total, not a member. "
                "Remove it, or rename it if it is a member."
            )
