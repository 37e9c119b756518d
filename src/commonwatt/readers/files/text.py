"""The one place where text is decoded."""

import codecs
import re
from itertools import islice

from commonwatt.model.errors import InputError
from commonwatt.readers.files.notes import NoDataError, Notes, setting
from commonwatt.readers.files.sources import Source

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)")
_SAMPLE_BYTES = 1 << 16
_LEAST_COHERENCE = 0.5


def to_utf8(source: Source, encoding: str | None, notes: Notes) -> bytes:
    """Go by the byte-order mark, the setting or the XML declaration; else UTF-8 or a code page."""
    data = source.data
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data[3:], "utf-8"
    encoding = _marked(data) or encoding
    if encoding is None and b"\0" in data[:_SAMPLE_BYTES]:
        raise NoDataError(
            f"{source.name}: this is not text in a known encoding, a workbook (.xlsx) or Parquet. "
            "Save it as CSV in UTF-8, or as .xlsx."
        )
    if encoding is None and (declared := _DECLARED.match(data[:200])):
        encoding = declared[1].decode()
    if encoding in (None, "utf-8") and data.isascii():
        return data
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"{source.name}: the encoding {encoding!r} is unknown. Name one such as cp1250."
        ) from None
    except UnicodeDecodeError as error:
        if encoding or _is_mostly_utf8(data):
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{source.name}, line {line}: this is not valid {encoding or 'UTF-8'} text, unlike "
                "the lines around it. Type its special characters again, and save it as UTF-8."
            ) from None
        return _from_code_page(source, notes)
    return data if encoding in (None, "utf-8") else text.removeprefix("\ufeff").encode()


def _marked(data: bytes) -> str | None:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in every other byte of Latin text being zero.
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if min(even, odd) == 0 and max(even, odd) > 0.4 * len(data[:200]):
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
        encoding = best.encoding if best and best.coherence >= _LEAST_COHERENCE else "ascii"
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
