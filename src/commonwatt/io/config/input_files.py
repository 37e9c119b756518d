"""The files that one community.toml names: found, read on threads, and remembered by their hash."""

import os
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import tzinfo
from glob import glob
from pathlib import Path

from commonwatt.core.cores import default_threads
from commonwatt.core.errors import InputError
from commonwatt.io.config.data_settings import Data, FileEntry
from commonwatt.io.files.notes import NoDataError, Notes
from commonwatt.io.files.sources import is_data_name, usable_path
from commonwatt.io.meters.data_file import DataFile, read_data_file
from commonwatt.io.meters.series.context import FileSettings, Role


def path_in(folder: Path, name: str) -> Path:
    """`init` tries its paths out before it makes the folder, where ".." leads nowhere yet."""
    return usable_path(folder / name if folder.is_dir() else os.path.normpath(folder / name))


def find_files(folder: Path, written: str) -> list[str]:
    """Expand a folder or a pattern. A name with brackets in it is first tried as it stands."""
    if "\0" in written:
        raise InputError(f"{written!r} is no file's name. Correct it.")
    if path_in(folder, written).is_dir():
        inside = (path.relative_to(folder / written) for path in (folder / written).rglob("*"))
        names = [
            (Path(written) / path).as_posix() for path in inside if is_data_name(path.as_posix())
        ]
    elif path_in(folder, written).exists() or not set("*?[") & set(written):
        return [written]
    else:
        found = map(Path, glob(written, root_dir=folder, recursive=True))  # noqa: PTH207
        names = [path.as_posix() for path in found if not path.name.startswith("~$")]
    if not (names := sorted(name for name in names if (folder / name).is_file())):
        raise InputError(f"{folder / written}: there are no meter files there. Check the path.")
    return names


def read_all(
    folder: Path,
    jobs: Sequence[tuple[str, FileSettings, bool]],
    role: Role,
    zone: tzinfo | None,
    spreads_gaps: bool = False,
) -> list[DataFile]:
    """Each job is a name, its settings, and whether it may be passed over if it has no data."""

    def read(job: tuple[str, FileSettings, bool]) -> DataFile:
        name, settings, is_one_of_many = job
        try:
            return read_data_file(path_in(folder, name), name, settings, role, zone, spreads_gaps)
        except NoDataError as error:
            if not is_one_of_many:
                raise
            skipped = DataFile(name, "")
            skipped.notes.add("", f"{error} The file is left out.", warning=True)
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

    def read(self, entries: Iterable[FileEntry], role: Role) -> list[DataFile]:
        return self.read_named([(entry.file, entry) for entry in entries], role)

    def jobs(
        self, entries: Sequence[tuple[str, FileSettings]], role: Role
    ) -> list[tuple[str, FileSettings, bool]]:
        """A file that is named by itself keeps those settings, even if a pattern finds it too."""
        found = [(find_files(self.folder, written), settings) for written, settings in entries]
        named = {written for written, _ in entries}
        return [
            (name, self.data.settings_for(settings, role not in ("price", "share")), len(names) > 1)
            for (written, _), (names, settings) in zip(entries, found, strict=True)
            for name in names
            if name == written or name not in named
        ]

    def read_named(self, entries: Sequence[tuple[str, FileSettings]], role: Role) -> list[DataFile]:
        jobs = self.jobs(entries, role)
        files = read_all(self.folder, jobs, role, self.zone, self.data.gaps == "interpolate")
        for file in files:
            self.notes.extend(file.notes)
            if file.sha256:
                self.hashes[file.name] = file.sha256
        return files
