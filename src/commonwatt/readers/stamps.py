"""Time stamps written as text."""

from collections.abc import Callable

import pandas as pd

from commonwatt.model.errors import InputError

_DOTTED_DAY = r"^(\d{1,2})\.(\d{1,2})\.(\d{4})\b"
_YEAR_FIRST = r"\d{4}[-/]\d{1,2}[-/]\d{1,2}(?:[T ]|$)"
_OFFSET = r"[T ]\d.*(?:Z|[+-]\d{2}(?::?\d{2})?)$"


def parse_stamps(written: "pd.Series[str]", place_of_row: Callable[[int], str]) -> pd.DatetimeIndex:
    """Read ISO 8601, or a day written 31.01.2025. Other spellings are ambiguous, and refused."""
    written = written.fillna("").str.strip()
    text = written.str.replace(_DOTTED_DAY, r"\3-\2-\1", regex=True)
    has_offset = text.str.contains(_OFFSET).to_numpy()
    stamps = pd.DatetimeIndex(pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce"))
    unreadable = stamps.isna() | ~text.str.match(_YEAR_FIRST).to_numpy()
    if unreadable.any():
        row = int(unreadable.argmax())
        raise InputError(
            f"{place_of_row(row)}: cannot read {written.iloc[row]!r} as a time. Write each "
            "interval's start year first, like 2025-01-31 14:15 or 2025-01-31T14:15+01:00, and "
            "remove rows that are not intervals."
        )
    if not has_offset.any():
        return stamps.tz_localize(None)
    if not has_offset.all():
        row = int(has_offset.argmin())
        raise InputError(
            f"{place_of_row(row)}: {written.iloc[row]!r} has no UTC offset, but other rows have "
            "one. Give every stamp an offset, or none."
        )
    return stamps
