"""The one place where a user's file is opened and its text decoded."""

import codecs
from pathlib import Path

from commonwatt.model.errors import InputError, suggestion

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """Read a file whole, or say why that cannot be done."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        nearest = suggestion(path.name, (other.name for other in path.parent.glob("*")))
        raise InputError(f"{path}: there is no such file. {nearest or 'Check the path.'}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({reason}). Name a readable file.") from None


def read_text(path: Path, notes: list[str]) -> str:
    """Decode by the byte-order mark, else as UTF-8, else as Windows-1252 with a note."""
    data = read_bytes(path)
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    for encoding in (marked,) if marked else ("utf-8-sig", "cp1252"):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" in text:
            break
        if encoding == "cp1252":
            notes.append(f"{path.name} is not UTF-8 and was read as Windows-1252: check the names.")
        return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: this is not text in a known encoding. Save it as UTF-8 text.")
