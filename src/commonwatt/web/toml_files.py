"""Edits a community.toml or a study, and keeps its comments and whatever no form knows."""

from collections.abc import Mapping, MutableMapping
from pathlib import Path
from typing import Any

import tomlkit

from commonwatt.core.errors import InputError
from commonwatt.io.atomic import write_file
from commonwatt.io.config.schema import parse_toml, read_toml
from commonwatt.io.files.notes import Notes

Location = tuple[str, ...]


def text_of(path: Path) -> str:
    return read_toml(path, Notes())[0].replace("\r\n", "\n").replace("\r", "\n")


def content_of(path: Path) -> dict[str, Any]:
    return parse_toml(text_of(path), path.name)


def value_at(content: Any, location: Location) -> Any:
    """Give None for what is not there, or lies in something that is no table."""
    for key in location:
        content = content.get(key) if isinstance(content, Mapping) else None
    return content


def table_at(content: Any, location: Location) -> dict[str, Any]:
    found = value_at(content, location)
    return found if isinstance(found, dict) else {}


def as_list(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list) else [given]


def edit(path: Path, changes: Mapping[Location, Any]) -> None:
    """Set each value; None removes one."""
    parse_toml(text := text_of(path), path.name)
    document = tomlkit.parse(text)
    for location, value in changes.items():
        if value is None and value_at(document, location) is None:
            continue
        table: Any = document
        for key in location[:-1]:
            table = table.setdefault(key, {})
            if not isinstance(table, MutableMapping):
                raise InputError(f"{path.name}: {key} is {table!r}. Make it a section, [{key}].")
        if value is None:
            del table[location[-1]]
        else:
            is_section = location[0] == "members" and len(location) == 2
            table[location[-1]] = value if is_section else _inline(value)
    parse_toml(text := tomlkit.dumps(document), path.name)
    write_file(path, [text])


def _inline(value: Any) -> Any:
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update(value)
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(_inline, value))
        return array.multiline(len(array.as_string()) > 80)
    return value
