"""Checks that every table with a column a member goes through."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.core.arrays import FloatArray
from commonwatt.core.errors import InputError, unknown

SOURCE = "commonwatt.source"
"""The key in a table's `attrs` under which a reader leaves the file's name, for messages."""


def location_of(table: object, argument: str) -> str:
    """Name a table in a message: by its file if it has one, else by its argument."""
    return str(getattr(table, "attrs", {}).get(SOURCE, argument))


def require_table(table: object, location: str) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"{location}: give a pandas DataFrame with a row an interval and a column a member, "
            f"not a {type(table).__name__}."
        )
    return table


def member_names(labels: Iterable[Any], location: str) -> tuple[str, ...]:
    """Turn labels into names, which must differ."""
    names = tuple(str(label) for label in labels)
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(
                f"{location}: member {name!r} appears {count} times. "
                "Give each member a name of its own, or add its meters up."
            )
    return names


def require_known(
    names: Iterable[str], members: Sequence[str], location: str, hint: str = ""
) -> None:
    """Refuse the first name that is not a member's."""
    known = set(members)
    for name in names:
        if name not in known:
            raise InputError(f"{location}: {unknown('member', name, members)}{hint}")


def numbers_of(table: pd.DataFrame, location: str) -> FloatArray:
    """Give a table's values as floats, with NaN where one is missing."""
    if all(dtype.kind in "fiu" for dtype in table.dtypes):
        return table.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.column_stack([_column_numbers(column, location) for _, column in table.items()])


def _column_numbers(column: "pd.Series[Any]", location: str) -> FloatArray:
    if column.dtype.kind in "bmMc":
        raise InputError(
            f"{location}: column {str(column.name)!r} holds {column.dtype} values, not numbers. "
            "Put time stamps in the index, and drop other columns."
        )
    numbers = pd.to_numeric(column, errors="coerce")
    unreadable = (numbers.isna() & column.notna()).to_numpy()
    if unreadable.any():
        row = int(unreadable.argmax())
        raise InputError(
            f"{location}: {column.iloc[row]!r} in column {str(column.name)!r} at "
            f"{column.index[row]} is not a number. Write it like 1.25, without a unit."
        )
    return numbers.to_numpy(dtype=np.float64, na_value=np.nan)
