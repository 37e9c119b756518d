"""The members table, and who belongs to the community in which interval."""

import copy
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import ValidationError

from commonwatt.core.arrays import BoolArray, IntArray, as_float, read_only
from commonwatt.core.errors import InputError, invalid, suggestion, unknown
from commonwatt.core.options import Option
from commonwatt.core.tables import location_of, member_names, require_known
from commonwatt.core.time_axis import TimeAxis, show_time
from commonwatt.model.member_columns import COLUMNS, CUSTOM_HINT, DEFAULTS, MemberRow, is_custom


def shared_batteries(given: object, names: Sequence[str]) -> list[str]:
    """Name the rows that have a battery and no load, unless they look like a slip for a member."""
    if not isinstance(given, pd.DataFrame) or list(given.columns).count("battery_kwh") != 1:
        return []
    known = set(names)
    sizes = given["battery_kwh"].map(lambda kwh: as_float(kwh) if isinstance(kwh, int) else kwh)
    with_battery = map(str, given.index[pd.to_numeric(sizes, errors="coerce") > 0])
    return [name for name in with_battery if name not in known and not suggestion(name, names)]


def shared_battery_note(name: str) -> str:
    return f"{name!r} has a battery and no meter data, so it is taken as a shared battery."


def members_table(given: pd.DataFrame | None, names: Sequence[str], axis: TimeAxis) -> pd.DataFrame:
    """Check the given rows and columns, and fill in the rest."""
    location = location_of(given, "members")
    rows = dict.fromkeys(names, DEFAULTS)
    if given is not None:
        if not isinstance(given, pd.DataFrame):
            raise InputError(f"{location}: give a DataFrame with a row a member, indexed by name.")
        for column in given.columns:
            if column not in COLUMNS and not is_custom(column):
                is_name = column in ("member", "name") or str(column) in names
                hint = "The members' names belong in the index." if is_name else CUSTOM_HINT
                raise InputError(f"{location}: {unknown('column', str(column), COLUMNS)} {hint}")
        if given.columns.has_duplicates:
            repeated = given.columns[given.columns.duplicated()][0]
            raise InputError(f"{location}: column {repeated!r} appears twice. Keep one.")
        listed = member_names(given.index, location)
        hint = " A shared battery of that name needs a column of zeros in the load."
        require_known(listed, names, location, hint if "battery_kwh" in given else "")
        for name, cells in zip(listed, given.to_dict("index").values(), strict=True):
            filled = {str(key): cell for key, cell in cells.items() if pd.isna(cell) is not True}
            rows[name] = _checked_row(filled, axis, f"{location}, member {name!r}")
    table = pd.DataFrame(list(rows.values()))
    for column in ("joined", "left"):
        table[column] = pd.DatetimeIndex(list(table[column]), tz=axis.starts.tz).as_unit("us")
    return table


def as_arrays(members: pd.DataFrame) -> dict[str, NDArray[Any]]:
    return {str(name): read_only(column.to_numpy()) for name, column in members.items()}


def with_declared_columns(
    members: pd.DataFrame, declared: Mapping[str, Option]
) -> tuple[pd.DataFrame, list[str]]:
    """Give the table with a mechanism's custom columns checked and filled in, and notes."""
    columns, notes = {}, []
    for name in filter(is_custom, members.columns.difference(list(declared))):
        if hint := suggestion(_own_part(name), map(_own_part, declared)):
            hint = hint.replace("'", "'custom_", 1)
            notes.append(f"The mechanism does not use the members' column {name!r}. {hint}")
    for name, option in declared.items():
        if name not in members and not option.required:
            notes.append(f"No member has a {name}, so all take {option.default!r}.")
        cells = []
        for member, cell in members.get(name, pd.Series(None, members.index, object)).items():
            if pd.isna(cell) is not True:
                cells.append(option.checked(cell, f"member {str(member)!r}", "column"))
            elif option.required:
                raise InputError(f"member {str(member)!r} has no {name}. Add it to `members`.")
            else:
                cells.append(option.default)
        columns[name] = pd.Series(cells, members.index)
    return members.assign(**columns), notes


def _own_part(column: str) -> str:
    return column.removeprefix("custom_")


def _checked_row(cells: dict[str, Any], axis: TimeAxis, location: str) -> dict[str, Any]:
    try:
        row = MemberRow(**cells).model_dump()  # which copies lists and dicts
    except ValidationError as error:
        fault = error.errors()[0]
        if not fault["loc"]:  # a feature's own check of several columns
            raise InputError(f"{location}: {fault['ctx']['error']}") from None
        raise InputError(invalid(f"{location}: {fault['loc'][0]}", fault)) from None
    row |= {column: copy.deepcopy(cell) for column, cell in cells.items() if is_custom(column)}
    for column in ("joined", "left"):
        if (value := row[column]) is not None:
            row[column] = axis.moment(value, f"{location}, {column}")
    if row["joined"] is not None and row["left"] is not None and row["left"] <= row["joined"]:
        raise InputError(
            f"{location}: left ({show_time(row['left'])}) is not after joined "
            f"({show_time(row['joined'])}). `left` is the first moment outside the community."
        )
    return row


@dataclass(frozen=True, eq=False)
class Membership:
    """By member, its first interval in the community and the first one after that outside it."""

    first: IntArray
    stop: IntArray
    excluded: BoolArray | None = None
    """By interval and member, where a gap keeps a member out of the market."""

    @classmethod
    def from_table(cls, members: pd.DataFrame, axis: TimeAxis) -> Self:
        """An interval belongs to a member if it starts at or after `joined` and before `left`."""
        joined = members["joined"].fillna(axis.starts[0])
        left = members["left"].fillna(axis.end)
        return cls(
            np.asarray(axis.starts.searchsorted(pd.DatetimeIndex(joined))),
            np.asarray(axis.starts.searchsorted(pd.DatetimeIndex(left))),
        )

    def without(self, gaps: Mapping[int, IntArray], intervals: int) -> Self:
        """Keep each member out of the market in its gaps."""
        excluded = np.zeros((intervals, len(self.first)), dtype=bool)
        for member, positions in gaps.items():
            excluded[positions, member] = True
        return replace(self, excluded=excluded)

    def cut_to(self, span: slice) -> Self:
        first, stop = np.clip([self.first, self.stop], span.start, span.stop) - span.start
        return type(self)(first, stop, None if self.excluded is None else self.excluded[span])

    def changes_within(self, span: slice) -> bool:
        """Tell whether anyone joins, leaves or is kept out after the span's first interval."""
        if self.excluded is not None and self.excluded[span].any():
            return True
        return bisect_right(self._changes, span.start) < bisect_left(self._changes, span.stop)

    def during(self, span: slice, members: IntArray | slice = slice(None)) -> BoolArray:
        """Mark who belongs, by interval and member; in one row if that does not change."""
        stop = span.stop if self.changes_within(span) else span.start + 1
        intervals = np.arange(span.start, stop)[:, np.newaxis]
        belongs = (self.first[members] <= intervals) & (intervals < self.stop[members])
        if self.excluded is not None:
            belongs &= ~self.excluded[span.start : stop, members]
        return belongs

    @cached_property
    def _changes(self) -> list[int]:
        return sorted({*self.first.tolist(), *self.stop.tolist()})
