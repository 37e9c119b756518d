"""Reads a community that is too large for memory from Parquet, a few members at a time."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from commonwatt.io.config.gathering import read_channels
from commonwatt.io.config.input_files import InputFiles, find_files, path_in
from commonwatt.io.config.members import MeterAssignment
from commonwatt.io.config.schema import CommunityFile
from commonwatt.io.files.notes import Notes
from commonwatt.io.files.sources import is_backup
from commonwatt.io.meters.data_file import DataFile, left_out
from commonwatt.io.meters.series.channel import SUPPLY, Channel
from commonwatt.io.meters.series.context import FileSettings, Role
from commonwatt.io.meters.series.words import key_of
from commonwatt.io.meters.wide_parquet import NotWideError, WideParquet, cells_in
from commonwatt.model import stored


@dataclass
class _SomeColumns(InputFiles):
    """Hands the usual reader the columns of some meters, or else an outline of them all."""

    files: dict[tuple[str, Role], WideParquet] = field(default_factory=dict)
    meters: dict[WideParquet, list[str]] | None = None

    def read_named(self, entries: Sequence[tuple[str, FileSettings]], role: Role) -> list[DataFile]:
        spreads, found = self.data.gaps == "interpolate", []
        if self.meters is None:
            for name, settings, *_ in self.jobs(entries, role):
                path = path_in(self.folder, name)
                if _is_stranger(path):
                    left_out(name, None, self.notes)
                    continue
                self.files[name, role] = WideParquet(path, name, settings, role, self.zone, spreads)
                found.append(self.files[name, role].outline.file)
        else:
            found = [file.columns(own) for file, own in self.meters.items() if file.role == role]
        for file in found:
            self.notes.extend(file.notes)
        return found


@dataclass
class OnDisk:
    """The meter files of a community.toml, of which only the titles and stamps have been read."""

    outline: list[Channel]
    """Every meter's channels, with a few made-up values."""
    periods: list[Channel]
    """A channel for each file, with its intervals."""
    _columns: _SomeColumns
    _inputs: InputFiles
    _settings: CommunityFile
    _location: str

    def pieces(
        self, assignment: MeterAssignment, intervals: int
    ) -> Iterator[tuple[MeterAssignment, list[Channel]]]:
        """Give some members and their channels, and then the next."""
        files = list(self._columns.files.values())
        sides = {(each.meter, each.kind in SUPPLY) for each in self.outline}
        stored.require_room(intervals * len(sides), self._location)
        holders: dict[str, list[tuple[WideParquet, str]]] = {}
        for file in files:
            self._inputs.hashes[file.name] = file.sha256()
            for meter in file.outline.quantities:
                holders.setdefault(key_of(meter), []).append((file, meter))
        names, longest = list(assignment.meters), max(len(each.starts) for each in self.periods)
        in_use: Collection[WideParquet] = ()
        try:
            for piece in stored.member_pieces(len(names), max(intervals, longest)):
                own = assignment.only(names[piece])
                wanted: dict[WideParquet, list[str]] = {}
                for key in dict.fromkeys(map(key_of, own.owners)):
                    for file, meter in holders[key]:
                        wanted.setdefault(file, []).append(meter)
                for file in set(in_use) - set(wanted):
                    file.close()
                in_use = wanted
                yield own, self._channels(wanted, own)
        finally:
            for file in in_use:
                file.close()

    def _channels(
        self, wanted: dict[WideParquet, list[str]], assignment: MeterAssignment
    ) -> list[Channel]:
        if not wanted:  # shared batteries
            return []
        inputs = replace(self._columns, meters=wanted, notes=self._inputs.notes)
        spelling = {key_of(meter): meter for meter in assignment.owners}
        return [
            each
            if each.meter in assignment.owners
            else replace(each, meter=spelling[key_of(each.meter)])
            for each in read_channels(inputs, self._settings, self._location)
        ]


def find_on_disk(inputs: InputFiles, settings: CommunityFile, location: str) -> OnDisk | None:
    """Give None for a community that is to be read whole. Unless told, that goes by its size."""
    data = settings.data
    if data.on_disk is False:
        return None
    try:
        cells = [
            sum(_cells(inputs.folder, each.file) for each in entries)
            for entries in ([*data.meters, *data.load], data.generation)
        ]
        if not data.on_disk and max(cells) <= stored.MAX_CELLS_IN_MEMORY:
            return None
        if data.allocated:
            raise NotWideError(f"{location}: data.allocated is set.")
        columns = _SomeColumns(inputs.folder, data, inputs.zone, Notes())
        outline = read_channels(columns, settings, location)
        periods = _periods(columns.files.values())
    except NotWideError as error:
        if not data.on_disk:
            return None
        raise NotWideError(
            f"{error} Only wide Parquet tables of readings can stay on disk: remove data.on_disk."
        ) from None
    inputs.notes.extend(columns.notes)
    return OnDisk(outline, periods, columns, inputs, settings, location)


def _periods(files: Iterable[WideParquet]) -> list[Channel]:
    """Files of the same intervals share one channel, as there may be thousands."""
    known: dict[object, Channel] = {}
    periods = (file.period() for file in files)
    return [known.setdefault((each.extent(), each.finest), each) for each in periods]


def _is_stranger(path: Path) -> bool:
    """Tell a document that lies beside the Parquet files."""
    return (
        path.suffix.lower() in (".md", ".pdf", ".json", ".png", ".crc")
        or is_backup(path.name)
        or path.stem in ("LICENSE", "README", "_SUCCESS")
    )


def _cells(folder: Path, written: str) -> int:
    total = 0
    for name in find_files(folder, written):
        path = path_in(folder, name)
        if name != written and _is_stranger(path):
            continue
        if (cells := cells_in(path)) is None:
            fault = "this is no Parquet file" if path.exists() else "there is no such file"
            raise NotWideError(f"{name}: {fault}.")
        total += cells
    return total
