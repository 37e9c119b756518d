"""The folder in which work is saved: a folder a project, in the formats of the commands."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote

from commonwatt.billing import manifest
from commonwatt.core.errors import InputError
from commonwatt.core.formats import strict_json
from commonwatt.io import toml
from commonwatt.io.atomic import write_file
from commonwatt.io.config import schema
from commonwatt.io.files.limits import require_plain
from commonwatt.io.files.notes import Notes
from commonwatt.io.files.sources import usable_path
from commonwatt.studies import study

PROJECT = "project.json"
FORMATS = {PROJECT: 1, "comparison.json": 1, "run.json": 1, "result.json": 1, "study.json": 1}
"""The version of each of the app's own records."""
ProjectKind = Literal["communities", "markets", "studies"]
_NOUNS = {"communities": "community", "markets": "market", "studies": "study"}


@dataclass(frozen=True)
class Project:
    """A community, a market graph or a study. project.json keeps its name and its forms."""

    folder: Path

    @property
    def url(self) -> str:
        return f"/{self.folder.parent.name}/{quote(self.folder.name, safe='')}"

    @property
    def name(self) -> str:
        try:
            return str(self.recalled().get("name") or self.folder.name)
        except InputError:  # its own pages say what is wrong
            return self.folder.name

    def recalled(self) -> dict[str, Any]:
        return read_record(self.folder / PROJECT) or {}

    def remember(self, changes: Mapping[str, Any]) -> None:
        write_record(self.folder / PROJECT, self.recalled() | dict(changes))

    def delete(self) -> None:
        shutil.rmtree(self.folder)


class Workspace:
    def __init__(self, folder: Path) -> None:
        self.folder = usable_path(folder).resolve()
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # meter data is personal
        except OSError as error:
            raise InputError(
                f"{folder}: cannot be the workspace ({error.strerror}). Name a folder that you can "
                "write to, with --workspace."
            ) from None

    def projects(self, kind: ProjectKind) -> list[Project]:
        """The one that was changed last comes first."""
        found = [each for each in (self.folder / kind).glob("[!.]*") if each.is_dir()]
        return [Project(each) for each in sorted(found, key=lambda each: -each.stat().st_mtime)]

    def find(self, kind: ProjectKind, name: str) -> Project | None:
        """A name from an address is only ever compared with those that are there."""
        return next((each for each in self.projects(kind) if each.folder.name == name), None)

    @contextmanager
    def creating(self, kind: ProjectKind, name: str) -> Iterator[Project]:
        """Give a project to fill, and take it back if that fails. No name goes into its path."""
        folders = (self.folder / kind / f"{_NOUNS[kind]}-{number}" for number in count(1))
        project = Project(next(each for each in folders if not each.exists()))
        project.remember({"name": name})
        try:
            yield project
        except BaseException:
            project.delete()
            raise


def read_record(path: Path) -> dict[str, Any] | None:
    """Read one of the app's own JSON files, or a settlement's manifest; None if it is not there."""
    version = manifest.FORMAT if path.name == manifest.MANIFEST else FORMATS[path.name]
    try:
        content = json.loads(path.read_bytes())
    except FileNotFoundError:
        return None
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: cannot be read ({error}). Restore it, or delete it.") from None
    require_plain(content, str(path))
    if not isinstance(content, dict) or content.pop("format", None) != version:
        raise InputError(
            f"{path}: this commonwatt reads format {version}. Upgrade it if a later version wrote "
            "the file."
        )
    return content


def write_record(path: Path, content: Mapping[str, Any], indent: int | None = 2) -> None:
    write_file(path, [strict_json({"format": FORMATS[path.name], **content}, indent), "\n"])


def numbered(folder: Path) -> list[Path]:
    """List the runs or settlements in a folder, the oldest first."""
    found = (each for each in folder.glob("*") if each.name.isascii() and each.name.isdecimal())
    return sorted(found, key=lambda each: int(each.name))


def next_numbered(folder: Path) -> Path:
    return folder / str(max((int(each.name) for each in numbered(folder)), default=0) + 1)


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
