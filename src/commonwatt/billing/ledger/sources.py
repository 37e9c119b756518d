"""The files that a period was computed from: kept in the ledger, and laid out again."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any

import tomlkit

from commonwatt.billing.ledger.books import Books
from commonwatt.billing.ledger.records import Billed
from commonwatt.billing.ledger.store import CHUNK_BYTES
from commonwatt.core.errors import AuditError, InputError
from commonwatt.io import toml
from commonwatt.io.config.schema import FORMAT
from commonwatt.io.files.notes import Notes


def keep_sources(books: Books, folder: Path, sources: Mapping[str, str]) -> dict[str, int]:
    """Give the time at which each was saved."""
    saved_ns = {}
    for name, sha256 in sources.items():
        try:
            with (folder / name).open("rb") as file:
                saved_ns[name] = os.fstat(file.fileno()).st_mtime_ns
                kept = books.store.keep(iter(partial(file.read, CHUNK_BYTES), b""))
        except OSError:
            kept = None
        if kept != sha256:
            raise InputError(f"{folder / name} has just changed. Nothing was issued: try again.")
    return saved_ns


def lay_out(books: Books, billed: Billed, root: Path) -> Path:
    """Write the files into an empty folder, and give their community.toml."""
    depth = max(PureWindowsPath(name).parts.count("..") for name in billed.sources)
    folder = root.joinpath(*["in"] * depth)
    for name, sha256 in billed.sources.items():
        path = folder / _relative(name)
        if not Path(os.path.normpath(path)).is_relative_to(root):
            raise AuditError(f"the kept file {name!r} has no place beside community.toml.")
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.writelines(books.store.kept(sha256))
        if (saved := billed.saved_ns.get(name)) is not None:
            os.utime(path, ns=(saved, saved))
    settings = folder / billed.settings
    if billed.settings not in billed.sources:
        raise AuditError(f"{billed.settings!r} is not among the kept files.")
    if any(_relative(name) != name for name in billed.sources):
        content = toml.parse(toml.read(settings, Notes())[0], billed.settings, FORMAT)
        settings.write_text(tomlkit.dumps(_relative(content)), encoding="utf-8")
    return settings


def _relative(setting: Any) -> Any:
    """Turn each absolute path, of any system, into one below the community's folder."""
    if isinstance(setting, dict):
        return {key: _relative(value) for key, value in setting.items()}
    if isinstance(setting, list):
        return [_relative(value) for value in setting]
    if isinstance(setting, str) and (path := PureWindowsPath(setting)).root:
        return "/".join(["elsewhere", *filter(None, [path.drive.strip("\\:")]), *path.parts[1:]])
    return setting
