"""A list of members with their yearly kWh and PV sizes, for a community without meter data."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from commonwatt.core.arrays import LARGEST
from commonwatt.core.errors import InputError, listing, suggestion, unknown
from commonwatt.core.tables import member_names
from commonwatt.io.files import limits
from commonwatt.io.files.cells import cell_text, clean
from commonwatt.io.files.delimited import DelimitedTable
from commonwatt.io.files.notes import Notes
from commonwatt.io.files.sources import read_source, to_utf8
from commonwatt.io.meters.series.numbers import plain_numbers
from commonwatt.io.meters.series.words import fold
from commonwatt.io.tables import from_text

NUMBERS = ("yearly_kwh", "pv_kwp", "battery_kwh", "buy", "sell")
COLUMNS = ("member", *NUMBERS, "zone")
NOTES = "commonwatt.notes"
"""The key in the table's `attrs` for what was assumed in reading it."""

_BY_FOLDED = {fold(column): column for column in COLUMNS} | {"name": "member"}
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_NOTHING = re.compile(r"|-+|\N{EN DASH}|n/?a|none", re.I)
_LIKE_A_FIGURE = re.compile(r"\b(kw[hp]?|pv|solar|battery|price|tariff)\b")
_EXAMPLE = "Start the table with the line member,yearly_kwh,pv_kwp."

_Rows = list[tuple[int, list[str]]]


def read_member_table(path: Path) -> pd.DataFrame:
    """Read a CSV file, or a workbook's first sheet that has the columns."""
    location, notes = str(path), Notes()
    rows = _rows(path, notes)
    header = next((at for at, (_, cells) in enumerate(rows) if _is_header(cells)), None)
    if header is None:
        raise InputError(f"{location}: there is no column yearly_kwh. {_EXAMPLE}")
    titles = [_BY_FOLDED.get(fold(title), title) for title in rows[header][1]]
    others = [title for title in titles if title and not _may_be_meant(title)]
    if others:
        notes.add(path.name, f"these columns are left out: {listing(others)}.")
    _require_columns([title for title in titles if title and title not in others], location)
    if "member" not in titles:
        raise InputError(f"{location}: there is no column member. {_EXAMPLE}")
    body = [(line, cells) for line, cells in rows[header + 1 :] if cells != rows[header][1]]
    for line, cells in body:
        if any(cell for at, cell in enumerate(cells) if at and not any(titles[at:])):
            raise InputError(
                f"{location}, line {line}: there are more cells than the header has names. Between "
                "commas, write numbers without commas, and put names in quotes."
            )
    texts = {
        title: [cells[at] if at < len(cells) else "" for _, cells in body]
        for at, title in enumerate(titles)
        if title
    }
    numeric = [title for title in texts if title in NUMBERS]
    numbers = plain_numbers([cell for title in numeric for cell in texts[title]])
    table = pd.DataFrame(dict(zip(numeric, numbers.reshape(len(numeric), -1), strict=True)))
    for title in numeric:
        for (line, _), cell, value in zip(body, texts[title], table[title], strict=True):
            is_doubtful = (
                title == "yearly_kwh" and value < 1000 and _MAYBE_THOUSANDS.fullmatch(cell)
            )
            if is_doubtful or (np.isnan(value) and not _NOTHING.fullmatch(cell)):
                raise InputError(
                    f"{location}, line {line}: {cell!r} in column {title} is not a number, or its "
                    "mark could stand for thousands. Write it like 3500 or 4.5, without a unit."
                )
    for (line, _), name in zip(body, texts["member"], strict=True):
        if not name or fold(name) in ("total", "sum"):
            raise InputError(
                f"{location}, line {line}: this row names no member. Name one, or remove the row."
            )
    if "zone" in texts:
        table["zone"] = [from_text(zone) or None for zone in texts["zone"]]
    table = checked_member_table(table.set_axis(list(map(from_text, texts["member"]))), location)
    table.attrs = {NOTES: notes.all}
    return table


def checked_member_table(given: pd.DataFrame, location: str) -> pd.DataFrame:
    """Give a copy that is indexed by name, with floats, and NaN where a cell is left open."""
    _require_columns([str(title) for title in given.columns], location)
    table = given.set_index("member") if "member" in given else given.copy()
    if not len(table):
        raise InputError(f"{location}: there are no members. Add a row for each.")
    table.index = pd.Index(member_names(table.index, location))
    for title in (title for title in NUMBERS if title in table):
        values = pd.to_numeric(table[title], errors="coerce").astype(float)
        is_price = title in ("buy", "sell")
        is_open = table[title].isna() & (title != "yearly_kwh")
        wrong = ~(values.between(-LARGEST if is_price else 0, LARGEST) | is_open)
        for name, cell in table[title][wrong].items():
            wanted = "a number" if is_price else "a number of 0 or more"
            raise InputError(
                f"{location}, member {name!r}: {title} is {cell_text(cell) or 'empty'}. Give "
                f"{wanted}."
            )
        table[title] = values
    if "zone" in table:
        for name in table.index[table["zone"].isna()]:
            raise InputError(f"{location}, member {name!r}: zone is empty. Give every member one.")
        table["zone"] = table["zone"].astype(str)
    return table


def _require_columns(titles: Sequence[str], location: str) -> None:
    for title in titles:
        if title not in COLUMNS:
            raise InputError(f"{location}: {unknown('column', title, COLUMNS)}")
        if titles.count(title) > 1:
            raise InputError(f"{location}: the column {title} appears twice. Keep one.")
    if "yearly_kwh" not in titles:
        raise InputError(f"{location}: there is no column yearly_kwh. Add it.")


def _may_be_meant(title: str) -> bool:
    """An address can be left out, but a slip for pv_kwp would lose everyone's PV."""
    return bool(suggestion(title, COLUMNS) or _LIKE_A_FIGURE.search(fold(title)))


def _is_header(cells: Sequence[str]) -> bool:
    return "yearly kwh" in map(fold, cells)


def _rows(path: Path, notes: Notes) -> _Rows:
    source = read_source(path, path.name, limits.SETTINGS_BYTES)
    if source.is_workbook:
        from commonwatt.io.files.workbook import sheets_of

        sheets = (each for each in sheets_of(source) if any(map(_is_header, each.top)))
        records = next((each.records() for each in sheets), iter(()))
    else:
        text = to_utf8(source, None, notes)
        records = DelimitedTable(source.name, text, lambda cell: _is_header([cell])).records()
    cleaned = ((line, [clean(cell) for cell in cells]) for line, cells in records)
    return [(line, cells) for line, cells in cleaned if any(cells)]
