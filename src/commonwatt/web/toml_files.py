"""A project's community.toml or study, as the forms read and edit it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from commonwatt.io import toml
from commonwatt.io.atomic import write_file
from commonwatt.io.config import schema
from commonwatt.io.files.notes import Notes
from commonwatt.studies import study


def text_of(path: Path) -> str:
    text, _ = toml.read(path, Notes())
    return text


def content_of(path: Path) -> dict[str, Any]:
    return toml.parse(text_of(path), path.name, _version_of(path))


def edit(path: Path, changes: Mapping[toml.KeyPath, Any]) -> None:
    """Set each value; None removes one."""
    write_file(path, [toml.edited(text_of(path), changes, path.name, _version_of(path))])


def table_at(content: Any, keys: toml.KeyPath) -> dict[str, Any]:
    found = toml.value_at(content, keys)
    return found if isinstance(found, dict) else {}


def as_list(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list) else [given]


def _version_of(path: Path) -> int:
    return schema.FORMAT if path.name == "community.toml" else study.FORMAT
