"""The one place where a user's file is opened, unpacked and decoded."""

import codecs
import errno
import gzip
import io
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import islice
from os import PathLike
from pathlib import Path, PurePosixPath

from commonwatt.core.errors import InputError, suggestion
from commonwatt.io.files import limits
from commonwatt.io.files.mends import setting
from commonwatt.io.files.notes import NoDataError, Notes

_ENDINGS = re.compile(r"(\.(csv|tsv|tab|txt|dat|xls[xm]?|ods|xml|parquet|pq|zip|gz))+$", re.I)
_BACKUP = re.compile(r"(\.(bak|old|orig|tmp|part|crdownload)|~)$", re.I)
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"[Content_Types].xml", "META-INF/manifest.xml"}
_ZIP, _GZIP = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b"
_MAX_DEPTH = 2
ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError)


@dataclass(frozen=True, eq=False)
class Source:
    """A file's content, and its name as the user knows it."""

    name: str
    data: bytes
    modified: float = 0.0
    """When it was last saved, in seconds since 1970."""

    @property
    def stem(self) -> str:
        return _ENDINGS.sub("", PurePosixPath(self.name.replace("\\", "/")).name)

    @property
    def is_zip(self) -> bool:
        return self.data.startswith(_ZIP)

    @property
    def is_workbook(self) -> bool:
        """Of a file that `unpack` gave."""
        return self.is_zip or self.data.startswith(_OLD_EXCEL)


def is_hidden(name: str) -> bool:
    """Tell locks and a system's leftovers, which a user does not see."""
    parts = PurePosixPath(name).parts
    if "__MACOSX" in parts or parts[-1].casefold() in ("thumbs.db", "desktop.ini"):
        return True
    return parts[-1].startswith((".", "~$"))


def is_data_name(name: str) -> bool:
    """Tell whether a file's ending promises a table. Any other file may still hold one."""
    return _ENDINGS.search(name) is not None


def is_backup(name: str) -> bool:
    return _BACKUP.search(name) is not None


def may_hold_data(path: Path) -> bool:
    """Go by the first bytes, so that a film beside the exports is not read whole."""
    try:
        with path.open("rb") as file:
            head = file.read(_SAMPLE_BYTES)
    except OSError:
        return True  # reading it will say why not
    is_packed = head.startswith((*_ZIP, _GZIP, _OLD_EXCEL, b"PAR1"))
    return is_packed or b"\0" not in head or _marked(head) is not None


def usable_path(given: str | PathLike[str]) -> Path:
    """Refuse a path that the system will not look up, for which even `Path.exists` raises."""
    path = Path(given)
    try:
        path.stat()
    except (OSError, ValueError) as error:
        # Windows calls a pattern such as *.csv invalid, where others do not find it.
        if (code := getattr(error, "errno", 0)) not in (errno.ENOENT, errno.ENOTDIR, errno.EINVAL):
            reason = getattr(error, "strerror", None) or error
            hint = "Give a shorter one." if code == errno.ENAMETOOLONG else "Name another."
            raise InputError(f"{path}: this path cannot be used ({reason}). {hint}") from None
    return path


def read_source(path: Path, name: str, max_bytes: int | None = None) -> Source:
    """Read a file whole, or say why that cannot be done."""
    usable_path(path)
    try:
        state = path.stat()
        if not path.is_file():
            raise ValueError("it is a folder" if path.is_dir() else "it is not a regular file")
    except FileNotFoundError:
        nearest = suggestion(path.name, (other.name for other in path.parent.glob("*")))
        raise InputError(f"{path}: there is no such file. {nearest or 'Check the path.'}") from None
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None
    limits.require_within(state.st_size, max_bytes or limits.FILE_BYTES, "bytes", name)
    try:
        return Source(name, path.read_bytes(), state.st_mtime)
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


def entry_name(entry: zipfile.ZipInfo) -> str:
    """A Mac writes names in UTF-8, with accents apart, and does not set the flag that says so."""
    try:
        name = (
            entry.filename if entry.flag_bits & 0x800 else entry.filename.encode("cp437").decode()
        )
    except UnicodeError:
        name = entry.filename
    return unicodedata.normalize("NFC", name)


def _saved(entry: zipfile.ZipInfo) -> float:
    try:
        return datetime(*entry.date_time).timestamp()
    except ValueError:  # some programs write zeros
        return 0.0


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
        is_workbook = archive is not None and bool(_WORKBOOK_PARTS & {*archive.namelist()})
        if archive is not None:
            self._spend(sum(entry.file_size for entry in archive.infolist()), source)
        if is_workbook or (archive is None and not source.data.startswith(_GZIP)):
            yield source
        elif depth == _MAX_DEPTH:
            raise broken(source, "it is an archive in an archive in an archive")
        elif archive is None:
            yield from self.files(replace(source, data=self._gunzip(source)), depth + 1)
        else:
            for entry in sorted(archive.infolist(), key=lambda entry: entry.filename):
                if not (entry.is_dir() or is_hidden(entry.filename)):
                    name, data = entry_name(entry), read_entry(source, archive, entry)
                    inner = Source(f"{source.name}/{name}", data, _saved(entry))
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


# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)")
_SAMPLE_BYTES = 1 << 16
_MIN_COHERENCE = 0.5


def to_utf8(source: Source, encoding: str | None, notes: Notes) -> bytes:
    """Go by the byte-order mark, the setting or the XML declaration; else UTF-8 or a code page."""
    data = source.data
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data[3:], "utf-8"
    encoding = _marked(data) or encoding
    if encoding is None and b"\0" in data[:_SAMPLE_BYTES]:
        raise NoDataError(
            f"{source.name}: this is not text in a known encoding, a workbook or Parquet. "
            "Save it as CSV in UTF-8, or as .xlsx."
        )
    if encoding is None and (declared := _DECLARED.match(data[:200])):
        encoding = declared[1].decode()
    if encoding in (None, "utf-8") and data.isascii():
        return data
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or _is_mostly_utf8(data):
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{source.name}, line {line}: this is not valid {encoding or 'UTF-8'} text, unlike "
                "the lines around it. Type its special characters again, and save it as UTF-8."
            ) from None
        return _from_code_page(source, notes)
    except (LookupError, ValueError):
        raise InputError(
            f"{source.name}: the encoding {encoding!r} is unknown. Name one such as cp1250."
        ) from None
    return data if encoding in (None, "utf-8") else text.removeprefix("\ufeff").encode()


def _marked(data: bytes) -> str | None:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in every other byte of Latin text being zero.
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if len(data) > 1 and min(even, odd) == 0 and max(even, odd) > 0.4 * len(data[:200]):
        return "utf-16-le" if odd else "utf-16-be"
    return None


def _is_mostly_utf8(data: bytes) -> bool:
    text = b" ".join(_special_lines(data)).decode(errors="replace")
    faulty = text.count("\ufffd")
    return sum(not char.isascii() for char in text) - faulty > 2 * faulty


def _special_lines(data: bytes) -> list[bytes]:
    lines = (line for line in data[: 100 * _SAMPLE_BYTES].splitlines() if not line.isascii())
    return list(islice(lines, 200))


def _from_code_page(source: Source, notes: Notes) -> bytes:
    """Lone accented letters are Western European; whole words of them call for statistics."""
    sample, encoding = b"\n".join(_special_lines(source.data)), "cp1252"
    if re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        best = from_bytes(sample).best()
        # A few names are too little to go by, unless they read as some language.
        encoding = best.encoding if best and best.coherence >= _MIN_COHERENCE else "ascii"
    try:
        text = source.data.decode(encoding)
    except UnicodeDecodeError:
        raise InputError(
            f"{source.name}: this is not UTF-8, and its code page is unclear. Save it as UTF-8, "
            f"or for meter data name it with {setting('encoding', 'cp1251', 'gbk')} or the like."
        ) from None
    name = "Windows-1252" if encoding == "cp1252" else encoding
    notes.add(
        source.name,
        f"not UTF-8, so read as {name}. If names look wrong, save it as UTF-8 or set `encoding`.",
    )
    return text.encode()
