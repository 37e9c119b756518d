"""The files that one community.toml names: found, read on threads, and remembered by their hash."""

import os
import re
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import tzinfo
from glob import escape, glob
from pathlib import Path
from typing import NamedTuple

from commonwatt.core.cores import default_threads
from commonwatt.core.errors import InputError
from commonwatt.io.config.data_settings import Data, FileEntry
from commonwatt.io.files.notes import NoDataError, Notes
from commonwatt.io.files.sources import (
    is_backup,
    is_data_name,
    is_hidden,
    may_hold_data,
    usable_path,
)
from commonwatt.io.meters.data_file import DataFile, is_passed_over, left_out, read_data_file
from commonwatt.io.meters.series.context import FileSettings, Role
from commonwatt.io.meters.series.roles import Finding


def path_in(folder: Path, name: str) -> Path:
    """`init` tries its paths out before it makes the folder, where ".." leads nowhere yet."""
    return usable_path(folder / name if folder.is_dir() else os.path.normpath(folder / name))


def find_files(folder: Path, written: str) -> list[str]:
    """Expand a folder or a pattern. A name with brackets in it is first tried as it stands."""
    if "\0" in written:
        raise InputError(f"{written!r} is no file's name. Correct it.")
    if (top := path_in(folder, written)).is_dir():
        inside = (path.relative_to(top) for path in top.rglob("*"))
        found = (Path(written) / path for path in inside if not _is_aside(path))
    elif top.exists() or not set("*?[") & set(written):
        return [written]
    else:
        if folder.is_dir():
            paths = glob(written, root_dir=folder, recursive=True)  # noqa: PTH207
        else:
            whole = os.path.normpath(Path(escape(str(folder))) / written)
            paths = [os.path.relpath(each, folder) for each in glob(whole, recursive=True)]  # noqa: PTH207
        found = (path for path in map(Path, paths) if not _is_aside(Path(path.name)))
    if not (
        names := sorted(path.as_posix() for path in found if path_in(folder, str(path)).is_file())
    ):
        raise InputError(f"{folder / written}: there are no meter files there. Check the path.")
    return names


def _is_aside(path: Path) -> bool:
    """Tell our own settings, and what a user does not see, such as a repository's files."""
    return (
        path.suffix == ".toml"
        or is_hidden(path.as_posix())
        or any(each.startswith(".") for each in path.parts)
    )


class Job(NamedTuple):
    name: str
    settings: FileSettings
    is_one_of_many: bool
    """Whether it may be passed over if it has no data."""
    is_found: bool = False
    """Whether a folder or a pattern led to it, so that it may be anything."""


def read_all(
    folder: Path, jobs: Sequence[Job], role: Role, zone: tzinfo | None, spreads_gaps: bool = False
) -> list[DataFile]:
    names = {job.name.casefold() for job in jobs}

    def read(job: Job) -> DataFile:
        name, path, fault = job.name, path_in(folder, job.name), None
        twin = re.sub(r"export(?=[^/]*$)", "import", name.casefold())
        is_twin = twin != name.casefold() and twin in names
        is_stranger = job.is_found and job.is_one_of_many and not is_data_name(name)
        try:
            if not (is_stranger and (is_backup(name) or not may_hold_data(path))):
                return read_data_file(path, name, job.settings, role, zone, spreads_gaps, is_twin)
        except InputError as error:
            is_harmless = isinstance(error, NoDataError) or (
                is_stranger and is_passed_over(name, error)
            )
            if not (job.is_one_of_many and is_harmless):
                raise
            fault = error
        skipped = DataFile(name, "")
        left_out(name, fault, skipped.notes)
        return skipped

    threads = ThreadPoolExecutor(default_threads())
    try:
        return list(threads.map(read, jobs))
    finally:
        threads.shutdown(cancel_futures=True)


@dataclass
class InputFiles:
    folder: Path
    data: Data
    zone: tzinfo | None
    notes: Notes
    hashes: dict[str, str] = field(default_factory=dict)
    columns: list[Finding] = field(default_factory=list)

    def read(self, entries: Iterable[FileEntry], role: Role) -> list[DataFile]:
        return self.read_named([(entry.file, entry) for entry in entries], role)

    def jobs(self, entries: Sequence[tuple[str, FileSettings]], role: Role) -> list[Job]:
        """A file that is named by itself keeps those settings, even if a pattern finds it too."""
        found = [(find_files(self.folder, written), settings) for written, settings in entries]
        named = {written for written, _ in entries}
        return [
            Job(
                name,
                self.data.settings_for(settings, role not in ("price", "share")),
                len(names) > 1,
                name != written,
            )
            for (written, _), (names, settings) in zip(entries, found, strict=True)
            for name in names
            if name == written or name not in named
        ]

    def read_named(self, entries: Sequence[tuple[str, FileSettings]], role: Role) -> list[DataFile]:
        jobs = self.jobs(entries, role)
        files = read_all(self.folder, jobs, role, self.zone, self.data.gaps == "interpolate")
        for file in files:
            self.notes.extend(file.notes)
            self.columns += file.columns
            if file.sha256:
                self.hashes[file.name] = file.sha256
        return files
