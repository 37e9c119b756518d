"""The treasurer's own spreadsheet of members, read as sections of community.toml."""

import hashlib
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from commonwatt.core.errors import InputError, brief, listing, located, unknown
from commonwatt.io.config.billing_settings import MemberList
from commonwatt.io.config.input_files import path_in
from commonwatt.io.config.member_origin import ListOrigin
from commonwatt.io.config.member_titles import COLUMN_OF_TITLE, COLUMNS, VALUE_OF_WORD
from commonwatt.io.config.party_settings import Address, one_line
from commonwatt.io.config.schema import CommunityFile, Member, checked
from commonwatt.io.files import limits
from commonwatt.io.files.cells import clean
from commonwatt.io.files.delimited import DelimitedTable
from commonwatt.io.files.notes import Notes
from commonwatt.io.files.sources import Source, read_source, to_utf8
from commonwatt.io.meters.inferred.totals import says_total
from commonwatt.io.meters.series.numbers import is_blank
from commonwatt.io.meters.series.words import fold, key_of
from commonwatt.io.tables import from_text

_Rows = list[tuple[int, list[str]]]
_Records = list[tuple[str, dict[str, str]]]
_NAMING = ("member", "name", "company", "last_name")
_DAYS = ("mandate_signed", "joined", "left", "last_day")
_ERROR = re.compile(r"#(N/?[AV]|[A-Z/0]+[!?])")
_SERIAL_DAY, _SERIAL_ZERO = re.compile(r"[3-6]\d{4}"), date(1899, 12, 30)
_ISO_DAY = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ T]00:00(?::00)?)?")
_LOCAL_DAY = re.compile(r"(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?: 0?0:00(?::00)?)?")


def with_member_list(
    settings: CommunityFile, folder: Path, notes: Notes
) -> tuple[CommunityFile, dict[str, str]]:
    """Add the list's members, and give its hash by name. What a section sets comes first."""
    if (listed := settings.billing.member_list) is None:
        return settings, {}
    source = read_source(path_in(folder, listed.file), listed.file, limits.SETTINGS_BYTES)
    records, origin = _records(source, listed, notes)
    try:
        rows = _sections(records, listed)
    except InputError as error:
        raise InputError(f"{error}{origin.hint}") from None
    claimed = {key_of(meter) for _, content in rows.values() for meter in content["meters"]}
    members = {
        name: own
        for name, own in settings.members.items()
        if not (key_of(name) in claimed and _only_names_its_meter(name, own))
    }
    sections = {key_of(name): name for name in members}
    places, overridden = (
        {},
        {name: frozenset(own.model_fields_set) for name, own in members.items()},
    )
    for name, (location, content) in rows.items():
        name = name if name in members else sections.get(key_of(name), name)
        row, places[name] = checked(Member, content, location), location
        members[name] = _overridden(row, members[name]) if name in members else row
    digest = hashlib.sha256(source.data).hexdigest()
    origin = replace(origin, rows=places, overridden=overridden)
    return settings.with_listed(members, origin), {listed.file: digest}


def _only_names_its_meter(name: str, section: Member) -> bool:
    """`init` writes such a section for each meter. It gives way to the meter's member."""
    return section.model_fields_set == {"meters"} and section.meters == [name]


def _overridden(row: Member, section: Member) -> Member:
    own = {key: getattr(section, key) for key in section.model_fields_set}
    address = row.address.model_copy(update=section.address.model_dump(exclude_unset=True))
    return row.model_copy(update=own | {"address": address})


def _sections(rows: _Records, listed: MemberList) -> dict[str, tuple[str, dict[str, Any]]]:
    """A member may have several rows, such as one for each meter."""
    order = listed.dates or _order_of(cells.get(key, "") for _, cells in rows for key in _DAYS)
    found: dict[str, tuple[str, dict[str, str]]] = {}
    for location, cells in rows:
        if not (name := cells.get("member") or _full_name(cells)):
            raise InputError(f"{location}: this row names no member. Name one, or remove the row.")
        first, known = found.setdefault(name, (location, {"meters": ""}))
        known["meters"] += ";" + cells.pop("meters", "")
        for column, cell in cells.items():
            if known.setdefault(column, cell) != cell:
                raise InputError(
                    f"{location}: {name!r} has {brief(cell)} as {column}, but "
                    f"{brief(known[column])} in {first}. Make the rows agree. For two members of "
                    "one name, add a column `member` that tells them apart."
                )
    sections = {}
    for name, (location, cells) in found.items():
        with located(location := f"{location}, member {name!r}"):
            sections[name] = location, _section(name, cells, order)
    return sections


def _full_name(cells: Mapping[str, str]) -> str:
    parts = (cells.get(column) for column in ("first_name", "name", "last_name"))
    return cells.get("company") or " ".join(filter(None, parts))


def _section(name: str, cells: Mapping[str, str], order: str | None) -> dict[str, Any]:
    values: dict[str, Any] = {
        column: _day(cell, column, order)
        if column in _DAYS
        else VALUE_OF_WORD.get((column, _word(cell)), cell)
        for column, cell in cells.items()
    }
    section = {key: value for key, value in values.items() if key in Member.known_keys()}
    street = " ".join(cells[key] for key in ("street", "house_number") if key in cells)
    address = {key: cells.get(key, "") for key in Address.model_fields}
    section["address"] = address | {"name": _full_name(cells) or name, "street": street}
    meters = (each.strip() for each in re.split(r"[;,\n]", cells["meters"]))
    section["meters"] = list(dict.fromkeys(filter(None, meters)))
    if "last_day" in values:
        section.setdefault("left", values["last_day"] + timedelta(days=1))
    if "mandate" in values:
        if "mandate_signed" not in values:
            raise InputError("its mandate has no date. Add that in a column `mandate_signed`.")
        section["mandate"] = {
            "id": values["mandate"],
            "signed": values["mandate_signed"],
            "scheme": values.get("mandate_scheme", "CORE"),
        }
    if "vat_on_sales" in values:
        section["vat_on_sales"] = _rate(values["vat_on_sales"])
    return section


def _rate(cell: str) -> float:
    try:
        rate = float(cell.rstrip(" %").replace(",", "."))
    except ValueError:
        rate = -1.0
    rate = round(rate / 100, 9) if cell.endswith("%") else rate
    if not 0 <= rate < 1:
        raise InputError(f"vat_on_sales is {brief(cell)}. Write it like 0.13 or 13 %.")
    return rate


def _order_of(cells: Iterable[str]) -> str | None:
    """A day above 12 tells for all dates of the list."""
    days = [found for cell in cells if (found := _LOCAL_DAY.fullmatch(cell))]
    if any(int(found[1]) > 12 for found in days):
        return "day-first"
    return "month-first" if any(int(found[3]) > 12 for found in days) else None


def _day(cell: str, column: str, order: str | None) -> date:
    if _SERIAL_DAY.fullmatch(cell):  # a spreadsheet's date that has lost its format
        return _SERIAL_ZERO + timedelta(days=int(cell))
    parts = None
    if found := _ISO_DAY.fullmatch(cell):
        parts = found.groups()
    elif found := _LOCAL_DAY.fullmatch(cell):
        day, mark, month, year = found.groups()
        if not order and mark != "." and int(day) != int(month):
            raise InputError(
                f"{column} is {cell!r}, which can be two days. Set dates = "
                '"day-first" or "month-first" in billing.member_list.'
            )
        year = year if len(year) == 4 else f"20{year}"
        parts = (year, day, month) if order == "month-first" else (year, month, day)
    try:
        return min(date(*map(int, parts or (0, 0, 0))), date(9999, 12, 30))
    except ValueError:
        raise InputError(f"{column} is {brief(cell)}. Write a day like 2025-03-31.") from None


def _word(text: str) -> str:
    return fold(text).replace(" ", "")


def _records(source: Source, listed: MemberList, notes: Notes) -> tuple[_Records, ListOrigin]:
    """Give each row's place, and its filled cells by column."""
    for key in listed.columns.keys() - COLUMNS:
        raise InputError(f"billing.member_list.columns: {unknown('column', key, COLUMNS)}")
    chosen = {_word(title): column for column, title in listed.columns.items()}

    def column_of(title: str) -> str | None:
        word = _word(title)
        usual = COLUMN_OF_TITLE.get(word)
        if not usual and COLUMN_OF_TITLE.get(word.rstrip("0123456789")) == "meters":
            usual = "meters"
        return chosen.get(word) or (None if usual in listed.columns else usual)

    name, noun, rows = _table(source, listed, notes, column_of)
    titles = rows[0][1]
    columns = [column_of(title) for title in titles]
    _require_columns(name, titles, columns, listed.columns.values())
    if unused := [title for title, at in zip(titles, columns, strict=True) if title and not at]:
        notes.add(name, f"these columns are not used: {listing(unused)}.")
    if "last_day" in columns:
        title = titles[columns.index("last_day")]
        notes.add(name, f"the column {title!r} is taken as a member's last day, which is billed.")
    named = {column: title for title, column in zip(titles, columns, strict=True) if column}
    if (title := named.get("vat_on_sales", "vat_on_sales")) != "vat_on_sales":
        notes.add(name, f"the column {title!r} is taken as the VAT on what a member sells.")
    records = []
    for line, cells in rows[1:]:
        location, filled = f"{name}, {noun} {line}", dict[str, str]()
        if any(cells[len(titles) :]):
            raise InputError(
                f"{location}: there are more cells than titles. Put a cell with a comma in quotes."
            )
        for column, cell in zip(columns, map(from_text, cells), strict=False):
            if column and _ERROR.fullmatch(cell):
                raise InputError(f"{location}: {column} is {cell}. Mend the formula.")
            if column == "meters" and not is_blank(cell):
                filled[column] = f"{filled.get(column, '')};{cell}"
            elif column and (not is_blank(cell) or (column in _NAMING and cell.istitle())):
                filled[column] = one_line(cell)  # Null and Nan are names
        if _is_remark(filled):
            text = brief(next(iter(filled.values())))
            notes.add(location, f"{text} has no meter or details, and is left out.", warning=True)
        elif filled and cells != titles:
            records.append((location, filled))
    return records, ListOrigin(listed.file, named, tuple(unused))


def _is_remark(cells: Mapping[str, str]) -> bool:
    """A heading, a footnote or a total would otherwise be charged for its membership."""
    is_total = any(says_total(cells.get(column, "")) for column in _NAMING)
    is_alone = len(cells) == 1 or is_total
    return is_alone and "meters" not in cells and "email" not in cells


def _require_columns(
    name: str, titles: Sequence[str], columns: Sequence[str | None], chosen: Collection[str]
) -> None:
    for title in chosen:
        if _word(title) not in map(_word, titles):
            raise InputError(f"{name}: {unknown('column', title, filter(None, titles))}")
    for column in set(columns) - {None, "meters"}:
        rivals = [title for title, at in zip(titles, columns, strict=True) if at == column]
        if len(rivals) > 1:
            raise InputError(
                f"{name}: each of {listing(rivals)} could be the {column}. Choose one in "
                f'billing.member_list, with columns = {{ {column} = "{rivals[0]}" }}.'
            )


def _table(
    source: Source, listed: MemberList, notes: Notes, column_of: Callable[[str], str | None]
) -> tuple[str, str, _Rows]:
    """Find the first sheet with a row of titles, and give its rows from that one on."""
    tables: list[Any]
    if source.is_zip:
        from commonwatt.io.files.workbook import sheets_of

        tables = list(sheets_of(source))
        if listed.sheet is not None:
            names = [each.sheet for each in tables]
            if not (tables := [each for each in tables if each.sheet == listed.sheet]):
                raise InputError(f"{source.name}: {unknown('sheet', listed.sheet, names)}")
    else:
        text = to_utf8(source, listed.encoding, notes)
        tables = [DelimitedTable(source.name, text, lambda cell: bool(column_of(cell)))]
    for table in tables:
        cleaned = ((line, [clean(cell) for cell in cells]) for line, cells in table.records())
        rows = [(line, cells) for line, cells in cleaned if any(cells)]
        for at, (_, cells) in enumerate(rows[:80]):
            columns = set(filter(None, map(column_of, cells)))
            if len(columns) > 1 and not columns.isdisjoint(_NAMING):
                return table.name, table.noun, rows[at:]
    raise InputError(
        f"{source.name}: no row has titles such as name, street, email and meters. Add them, or "
        'name yours in billing.member_list, like columns = { name = "Who", meters = "Point" }.'
    )
