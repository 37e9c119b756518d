"""The one place where a user's file is opened, and unpacked."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from commonwatt.model.errors import InputError, suggestion
from commonwatt.readers.files import limits

_ENDINGS = re.compile(r"(\.(csv|tsv|tab|txt|dat|xlsx|xlsm|xml|parquet|pq|zip|gz))+$", re.I)
_ZIP, _GZIP = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b"
_DEEPEST = 2
ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)


@dataclass(frozen=True, eq=False)
class Source:
    """A file's content, and its name as the user knows it."""

    name: str
    data: bytes

    @property
    def stem(self) -> str:
        return _ENDINGS.sub("", PurePosixPath(self.name.replace("\\", "/")).name)

    @property
    def is_zip(self) -> bool:
        return self.data.startswith(_ZIP)


def is_data_name(name: str) -> bool:
    """Tell a table's file from what lies beside it: documents, locks, a system's leftovers."""
    parts = PurePosixPath(name).parts
    hidden = "__MACOSX" in parts or parts[-1].startswith((".", "~$"))
    return not hidden and _ENDINGS.search(name) is not None


def read_source(path: Path, name: str, most_bytes: int | None = None) -> Source:
    """Read a file whole, or say why that cannot be done."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise ValueError("it is a folder" if path.is_dir() else "it is not a regular file")
    except FileNotFoundError:
        nearest = suggestion(path.name, (other.name for other in path.parent.glob("*")))
        raise InputError(f"{path}: there is no such file. {nearest or 'Check the path.'}") from None
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None
    limits.require_within(size, most_bytes or limits.FILE_BYTES, "bytes", name)
    try:
        return Source(name, path.read_bytes())
    except OSError as error:
        raise _unreadable(path, error) from None


def unpack(source: Source) -> Iterator[Source]:
    """Give the files in a zip or gzip archive, or else the file itself. Nothing goes to disk."""
    yield from _Unpacking(len(source.data)).files(source, depth=0)


def open_zip(source: Source) -> zipfile.ZipFile:
    """Open an archive whose declared size is within the limits. Reading stops at that size."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(source.data))
    except ZIP_FAULTS as error:
        raise broken(source, error) from None
    entries = archive.infolist()
    limits.require_within(len(entries), limits.PACKED_FILES, "packed files", source.name)
    limits.require_unpackable(
        len(source.data), sum(each.file_size for each in entries), source.name
    )
    if any(
        each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in entries
    ):
        raise broken(source, "it is packed by an unusual method")
    return archive


def read_entry(source: Source, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    try:
        with archive.open(entry) as file:
            return file.read(entry.file_size + 1)
    except ZIP_FAULTS as error:
        raise broken(source, "it needs a password" if entry.flag_bits & 1 else error) from None


def broken(source: Source, reason: object) -> InputError:
    return InputError(
        f"{source.name}: cannot be opened ({reason}). Download or save it again, or unpack it."
    )


@dataclass
class _Unpacking:
    """One budget for an archive and the archives in it."""

    packed: int
    unpacked: int = 0

    def files(self, source: Source, depth: int) -> Iterator[Source]:
        archive = open_zip(source) if source.is_zip else None
        is_workbook = archive is not None and "[Content_Types].xml" in archive.namelist()
        if archive is not None:
            self._spend(sum(entry.file_size for entry in archive.infolist()), source)
        if is_workbook or (archive is None and not source.data.startswith(_GZIP)):
            yield source
        elif depth == _DEEPEST:
            raise broken(source, "it is an archive in an archive in an archive")
        elif archive is None:
            yield from self.files(Source(source.name, self._gunzip(source)), depth + 1)
        else:
            for entry in sorted(archive.infolist(), key=lambda entry: entry.filename):
                if not entry.is_dir() and is_data_name(entry.filename):
                    inner = Source(
                        f"{source.name}/{entry.filename}", read_entry(source, archive, entry)
                    )
                    yield from self.files(inner, depth + 1)

    def _gunzip(self, source: Source) -> bytes:
        pieces = []
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(source.data)) as file:
                while piece := file.read(1 << 24):
                    self._spend(len(piece), source)
                    pieces.append(piece)
        except (OSError, EOFError, zlib.error) as error:
            raise broken(source, error) from None
        return b"".join(pieces)

    def _spend(self, size: int, source: Source) -> None:
        self.unpacked += size
        limits.require_unpackable(self.packed, self.unpacked, source.name)


def _unreadable(path: Path, error: Exception) -> InputError:
    reason = getattr(error, "strerror", None) or error
    return InputError(f"{path}: cannot be read ({reason}). Name a readable file.")
