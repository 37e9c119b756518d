"""Sorts a table's other columns into values, labels and the rest."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa

from commonwatt.core.arrays import IntArray
from commonwatt.io.files.cells import Table, cell_text
from commonwatt.io.meters.series import words
from commonwatt.io.meters.series.numbers import is_blank, is_number
from commonwatt.io.meters.series.roles import VALUE_ROLES, YOUR_SETTING, ColumnRole, Verdict
from commonwatt.io.meters.series.stamps import TimeColumns
from commonwatt.io.meters.series.titles import direction_of, is_generic, read_title
from commonwatt.io.meters.series.units import split_title, unit_alone
from commonwatt.io.meters.series.words import fold

_SAMPLE, _MOST_QUANTITIES = 300, 30
_LABEL_FILLER = re.compile(r"\b(no|nr|number|nummer|code|metering|serial|id|name)\b")
_DIRECTION_TITLE = re.compile(
    r"direction|richtung|type|typ|register|channel|kind|flow|obis|variable|richting|retning|categor"
)
_WITH_UNIT = re.compile(r"[\d.,]+ ?[km]?wh?", re.I)


@dataclass
class Columns:
    """Positions."""

    given: Mapping[int, ColumnRole]
    """The roles in the settings."""
    values: list[int] = field(default_factory=list)
    member: int | None = None
    is_meter_id: bool = False
    """Whether `member` holds the numbers of meters, and no names."""
    meter: int | None = None
    """Beside `member`, tells a member's meters apart."""
    spellings: dict[str, str] = field(default_factory=dict)
    """The first spelling of each member's name that has several."""
    direction: int | None = None
    units: list[int] = field(default_factory=list)
    qualities: list[int] = field(default_factory=list)
    unused: dict[int, Verdict] = field(default_factory=dict)

    @property
    def labels(self) -> dict[int, Verdict]:
        """The columns that say something of each row."""
        found: list[tuple[int | None, ColumnRole, str]] = [
            (self.member, "member", "it says whose each row is"),
            (self.meter, "meter", "it tells a member's meters apart"),
            (self.direction, "direction", "its cells name directions"),
        ]
        found += [(at, "unit", "its cells are units") for at in self.units]
        found += [(at, "status", "it may mark estimates") for at in self.qualities]
        return {
            at: Verdict(role, YOUR_SETTING if at in self.given else reason)
            for at, role, reason in found
            if at is not None
        }


def may_be_label(title: str) -> bool:
    """Tell "member" and "meter id" from "house 7"."""
    folded = fold(title)
    rest = _LABEL_FILLER.sub("", words.METER.sub("", words.MEMBER.sub("", folded)))
    return bool(folded) and not rest.strip()


def sort_columns(
    table: Table, time: TimeColumns, skipped: Collection[int], given: Mapping[int, ColumnRole]
) -> Columns:
    found = Columns(given)
    texts: list[int] = []
    labels: list[int] = []
    empty: list[int] = []
    directions: list[int] = []
    for at, title in enumerate(table.titles):
        if at in skipped:
            continue
        if at in given:
            _follow(found, at, given[at])
            continue
        folded, cells = fold(title), _some_cells(table, at)
        is_numeric, is_whole = _is_numeric(cells), _are_whole(cells)
        is_status = (words.QUALITY.fullmatch if is_numeric else words.QUALITY.search)(folded)
        if is_whole and (is_status or (not is_numeric and _are_marks(cells))):
            found.qualities.append(at)
        elif not cells:
            is_member = folded and not (may_be_label(title) or words.REMARK.search(folded))
            (found.values if is_member else empty).append(at)
        elif is_numeric and is_whole and _counts_rows(table, at, folded):
            found.unused[at] = Verdict("identifier", "it counts the rows")
        elif may_be_label(title) and (not is_numeric or _is_id(table, time, at, cells)):
            (texts if _names_rows(table, time, at) else labels).append(at)
        elif is_numeric and not _is_partly_named(table, time, at, cells):
            found.values.append(at)
        elif _mostly(list(map(unit_alone, cells))):
            found.units.append(at)
        elif _holds_directions(folded, cells):
            directions.append(at)
        else:
            texts.append(at)

    if found.direction is None and directions:
        found.direction = max(directions, key=lambda at: len(table.distinct(at).values))
    texts += [at for at in directions if at != found.direction]
    row_columns = [*time[:2], found.direction]
    if found.member is None:
        _choose_labels(found, table, row_columns, labels)
    numbers = [at for at in found.values if at not in given and found.member is None]
    for at in _untitled_label(table, [*row_columns, found.member, found.meter], texts, numbers):
        _place_untitled(found, table, at)
    row_columns = [*time[:2], found.direction]
    found.values = [at for at in found.values if at != found.member]
    found.unused |= dict.fromkeys(empty, Verdict("empty", "it has no values"))
    for at in {*texts, *labels} - {found.member, found.meter, found.direction}:
        found.unused[at] = Verdict(
            "identifier" if at in labels else "other", "it holds no readings"
        )
    if found.member is not None:
        found.spellings = _spellings(table, found.member, row_columns)
    return found


def _follow(found: Columns, at: int, role: ColumnRole) -> None:
    if role in VALUE_ROLES:
        found.values.append(at)
    elif role == "status":
        found.qualities.append(at)
    elif role == "unit":
        found.units.append(at)
    elif role in ("member", "meter", "direction"):
        setattr(
            found,
            "member" if role == "meter" and "member" not in found.given.values() else role,
            at,
        )
    else:
        found.unused[at] = Verdict(role, YOUR_SETTING)


def _choose_labels(
    found: Columns, table: Table, row_columns: Sequence[int | None], labels: Sequence[int]
) -> None:
    """A name goes before an id, and a column that tells rows apart before one that does not."""
    keys = _keys(table, row_columns) if len(labels) > 1 else None
    telling = [
        at for at in labels if keys is not None and _gain(keys, table.distinct(at).codes) >= 0.1
    ]
    names = [at for at in labels if words.MEMBER.search(fold(table.titles[at]))]
    if telling and not set(telling) & set(names):
        names = [at for at in names if len(table.distinct(at).values) > 1 or len(labels) == 2]
    ids = [at for at in telling or labels if at not in names]
    found.member = min(names or ids, key=lambda at: fold(table.titles[at]), default=None)
    found.meter = ids[0] if names and ids else None
    title = "" if found.member is None else fold(table.titles[found.member])
    found.is_meter_id = not names and title != "id" and words.METER.search(title) is not None


def _place_untitled(found: Columns, table: Table, at: int) -> None:
    """What tells a known member's rows apart is no member: it says what each row holds."""
    is_kind = _DIRECTION_TITLE.search(fold(table.titles[at]))
    if found.member is None or not (is_kind or len(table.distinct(found.member).values) > 2):
        found.member, found.is_meter_id = at, False
    elif found.direction is None:
        found.direction = at


def _are_marks(cells: Sequence[str]) -> bool:
    """Tell a column of "measured" and "estimated" under any title."""
    is_estimate = [len(cell) > 2 and bool(words.ESTIMATED.fullmatch(fold(cell))) for cell in cells]
    return len(cells) <= 4 and any(is_estimate)


def _untitled_label(
    table: Table, row_columns: Sequence[int | None], texts: list[int], values: list[int]
) -> list[int]:
    """Find the column of text, or else of numbers, that tells rows of one time apart."""
    numbering: list[int] = []
    if 1 < len(values) <= _MOST_QUANTITIES:
        named = [at for at in values if not is_generic(split_title(table.titles[at]).name)]
        numbering = [at for at in named if _are_whole(_some_cells(table, at))]
        numbering = (
            [at for at in numbering if 2 * len(table.distinct(at).values) <= len(table)]
            if len(named) < len(values)
            else []
        )
    for candidates, min_gain in ((texts, 0.1), (numbering, 0.4)):
        if candidates:
            keys = _keys(table, row_columns)
            # What differs in every row tells them apart too, but names nobody.
            if not len(keys) or len(pd.unique(keys)) > 0.9 * len(keys):
                break
            sizes = {at: len(table.distinct(at).values) for at in candidates}
            gains = {at: _gain(keys, table.distinct(at).codes) for at in candidates}
            best = max(candidates, key=lambda at: (gains[at], -sizes[at], at))
            if gains[best] >= min_gain:
                return [best]
    return []


def _names_rows(table: Table, time: TimeColumns, at: int) -> bool:
    """Tell an id of each row from an id of each member."""
    ids = table.distinct(at)
    is_unique = len(ids.values) > max(0.9 * len(table), 1)
    return is_unique and _gain(_keys(table, time[:2]), ids.codes) < 0.1


def _are_whole(cells: Sequence[str]) -> bool:
    return all(cell.isdigit() or not is_number(cell) for cell in cells)


def _spellings(table: Table, at: int, row_columns: Sequence[int | None]) -> dict[str, str]:
    """Two spellings are two members only if they have rows for the same time."""
    names, codes_by_key = table.distinct(at), defaultdict(list)
    texts = names.texts()
    for code, text in enumerate(texts):
        codes_by_key[words.key_of(text)].append(code)
    spellings: dict[str, str] = {}
    if several := [codes for codes in codes_by_key.values() if len(codes) > 1]:
        keys = _keys(table, row_columns)
        for codes in several:
            own = np.isin(names.codes, codes)
            if _gain(keys[own], names.codes[own]) < 0.1:
                spellings |= {texts[code]: texts[codes[0]] for code in codes}
    return spellings


def _some_cells(table: Table, at: int) -> list[str]:
    """Give distinct cells that are not blank, without the title, which a second header repeats."""
    column = table.column(at)
    if column.type == pa.float64():
        some = column[:_SAMPLE].drop_null() or column.drop_null()
        return list(map(cell_text, pd.unique(some.to_numpy())[:3].clip(-1e18, 1e18).tolist()))
    cells = table.distinct(at)
    texts = cells._replace(values=cells.values[:_SAMPLE]).texts()
    return [text for text in texts if not is_blank(text) and text != table.titles[at]]


def _is_numeric(cells: Sequence[str]) -> bool:
    """A few numbers are enough, so that a member's damaged column is refused, not dropped."""
    numbers = sum(is_number(cell) or bool(_WITH_UNIT.fullmatch(cell)) for cell in cells)
    return numbers > 0.2 * len(cells)


def _mostly(found: Sequence[object]) -> bool:
    return 2 * sum(map(bool, found)) >= len(found)


def _counts_rows(table: Table, at: int, folded: str) -> bool:
    if not words.ROW_NUMBER.fullmatch(folded) or len(table) < 2:
        return False
    first = [table.cell(row, at) for row in range(min(len(table), 12))]
    return first in ([str(row + start) for row in range(len(first))] for start in (0, 1))


def _is_id(table: Table, time: TimeColumns, at: int, cells: Sequence[str]) -> bool:
    """Under the title "house", numbers are ids if they tell rows of one time apart."""
    if any(map(words.SPOILT_ID.fullmatch, cells)):
        return True
    if not all(re.fullmatch(r"\d+", cell) for cell in cells) and all(map(is_number, cells)):
        return False
    folded = fold(table.titles[at])
    is_plainly_id = folded == "member" or _LABEL_FILLER.search(folded) or min(map(len, cells)) > 7
    if is_plainly_id or (len(cells) == 1 and words.METER.search(folded)):
        return True
    return _gain(_keys(table, time[:2]), table.distinct(at).codes) >= 0.1


def _is_partly_named(table: Table, time: TimeColumns, at: int, cells: Sequence[str]) -> bool:
    """Tell names such as "bakery" and "7" from readings of which one is damaged."""
    if all(map(is_number, cells)) or 2 * len(table.distinct(at).values) > len(table):
        return False
    if not all(
        cell.isdigit() or not re.match(r"[\d.,]+ ?([km]?wh?)?$", cell, re.I) for cell in cells
    ):
        return False
    return _gain(_keys(table, time[:2]), table.distinct(at).codes) >= 0.1


def _holds_directions(folded: str, cells: Sequence[str]) -> bool:
    directions = list(map(direction_of, cells))
    if _DIRECTION_TITLE.search(folded):
        return any(directions) or folded in ("direction", "richtung")
    return any(directions) and all(
        is_generic(cell) and read_title(cell).senses - {"home"} for cell in cells
    )


def _keys(table: Table, columns: Sequence[int | None]) -> IntArray:
    keys = np.zeros(len(table), dtype=np.intp)
    for at in columns:
        if at is not None:
            keys = keys * len(table.distinct(at).values) + table.distinct(at).codes
    return keys


def _gain(keys: IntArray, codes: IntArray) -> float:
    """Give the part of the rows that only this column tells apart."""
    with_it = len(pd.unique(keys * (int(codes.max()) + 1) + codes))
    return (with_it - len(pd.unique(keys))) / len(keys)
