"""A community's folder: which files its community.toml names, and that all lie within it."""

import filecmp
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from commonwatt.core.errors import InputError
from commonwatt.io.atomic import is_inside
from commonwatt.io.config.data_settings import Data, FileEntry
from commonwatt.io.config.input_files import find_files
from commonwatt.io.config.price_settings import Prices
from commonwatt.io.files.sources import Source, entry_name, open_zip, read_entry, usable_path
from commonwatt.io.toml import value_at
from commonwatt.web.uploads import files_in, inside, is_hidden
from commonwatt.web.workspace import as_list, content_of, table_at

FOLDER, SETTINGS = "community", "community.toml"
ROLES = [key for key, field in Data.model_fields.items() if field.annotation == list[FileEntry]]
PRICES = "prices"


class Use(NamedTuple):
    role: str
    """A key of [data], or PRICES."""
    written: str
    """The file, folder or pattern."""
    settings: Mapping[str, Any]


def named_files(content: Mapping[str, Any]) -> Iterator[Use]:
    """Find every path, also in settings that have a slip elsewhere."""
    for role in ROLES:
        for entry in as_list(table_at(content, ("data",)).get(role)):
            own = dict(entry) if isinstance(entry, dict) else {"file": entry}
            yield Use(role, str(own.pop("file", "")), own)
    for section in (content.get("tariff"), *table_at(content, ("members",)).values()):
        for key in Prices.model_fields:
            yield from _price_files(value_at(section, (key,)))
    yield from _price_files(content.get("billing"))


def _price_files(setting: Any) -> Iterator[Use]:
    """A series may lie at any depth of bands and dates."""
    if isinstance(setting, dict):
        own = dict(setting)
        yield from (Use(PRICES, str(each), own) for each in as_list(own.pop("series", None)))
        setting = list(own.values())
    for inner in setting if isinstance(setting, list) else ():
        yield from _price_files(inner)


def require_confined(content: Mapping[str, Any]) -> None:
    for use in named_files(content):
        if not _is_confined(use.written):
            raise InputError(
                f"{SETTINGS}: {use.written!r} may lie outside the community's folder, and the web "
                'app reads only within it. Drop the file here, and name it like "meters/a.csv".'
            )


def uses(folder: Path, content: Mapping[str, Any]) -> dict[str, Use]:
    """Say for each file that is used what it is used as."""
    found = {}
    for use in named_files(content):
        with suppress(InputError, OSError):
            for name in find_files(folder, use.written) if _is_confined(use.written) else ():
                if (name := PurePosixPath(name).as_posix()) not in found or name == use.written:
                    found[name] = use
    return found


def data_files(folder: Path) -> list[str]:
    return [name for name in files_in(folder) if name != SETTINGS]


def stamp(folder: Path) -> tuple[Any, ...]:
    """Give something that changes whenever a file does."""
    states = ((name, (folder / name).stat()) for name in files_in(folder))
    return tuple((name, each.st_ino, each.st_size, each.st_mtime_ns) for name, each in states)


def move_in(dropped: Path, folder: Path) -> list[str]:
    """Add dropped files, and name those that are new. None that is there is ever replaced."""
    for name in files_in(dropped):
        if name.lower().endswith(".zip"):
            _unpack_if_a_community(dropped, name)
    names = _as_seen_from_the_settings(files_in(dropped))
    if SETTINGS in names.values() and (folder / SETTINGS).exists():
        raise InputError(
            f"This community has its {SETTINGS} already, so nothing was added. To open another, "
            "drop it on the page Communities."
        )
    missed, added = _missed(folder), []
    for source, name in names.items():
        if name := _free_name(dropped / source, folder, missed.get(name, name)):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(dropped / source, folder / name)
            added.append(name)
    return added


def _is_confined(written: str) -> bool:
    return written in ("", ".", "./") or is_inside(written)


def _unpack_if_a_community(dropped: Path, name: str) -> None:
    """Any other archive is a meter file, which the readers unpack in memory."""
    source = Source(name, (dropped / name).read_bytes())
    try:
        archive = open_zip(source)
    except InputError:  # reading it will say so
        return
    if not any(PurePosixPath(each).name == SETTINGS for each in archive.namelist()):
        return
    entries = [each for each in archive.infolist() if not each.is_dir()]
    paths = [inside(dropped, entry_name(entry).removeprefix("./")) for entry in entries]
    (dropped / name).unlink()
    for entry, path in zip(entries, paths, strict=True):
        if path.exists() or any(each.is_file() for each in path.parents):
            raise InputError(f"{name}: {entry.filename!r} is there twice. Drop the archive alone.")
        if not is_hidden(path.relative_to(dropped).as_posix()):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(read_entry(source, archive, entry))


def _as_seen_from_the_settings(names: list[str]) -> dict[str, str]:
    found = [name for name in names if PurePosixPath(name).name == SETTINGS]
    found = found or [name for name in names if name.lower().endswith(".toml")]
    if len(found) > 1:
        raise InputError(f"Both {found[0]} and {found[1]} describe a community. Drop one of them.")
    home = found[0].removesuffix(PurePosixPath(found[0]).name) if found else ""
    return {name: SETTINGS if name in found else name.removeprefix(home) for name in names}


def _missed(folder: Path) -> dict[str, str]:
    """A file that is dropped by itself goes where community.toml looks for one of its name."""
    missed = {}
    with suppress(InputError):
        for name in (use.written for use in named_files(content_of(folder / SETTINGS))):
            with suppress(InputError):  # a name that no file can have
                if is_inside(name) and not (is_hidden(name) or usable_path(folder / name).exists()):
                    missed[PurePosixPath(name).name] = name
    return missed


def _free_name(source: Path, folder: Path, name: str) -> str:
    """A meter may be named after its file, so a second one of a name gets a folder instead."""
    for number in count(1):
        path = folder / (free := name if number == 1 else f"upload-{number}/{name}")
        if not (path.exists() or any(each.is_file() for each in path.parents)):
            break
        if path.is_file() and filecmp.cmp(source, path, shallow=False):
            return ""
    return free
