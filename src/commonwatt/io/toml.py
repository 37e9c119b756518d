"""The one place where TOML is parsed, written and edited.

tomllib parses, as it is many times faster. tomlkit writes, and keeps a file's comments.
"""

import re
import tomllib
from collections.abc import Mapping, MutableMapping
from pathlib import Path
from typing import Any

from commonwatt.core.errors import InputError, brief
from commonwatt.io.files import limits
from commonwatt.io.files.notes import Notes
from commonwatt.io.files.sources import read_source, to_utf8

KeyPath = tuple[str, ...]


def read(path: Path, notes: Notes) -> tuple[str, bytes]:
    """Give a settings file's text with plain line ends, and its bytes as they are."""
    source = read_source(path, path.name, limits.SETTINGS_BYTES)
    return re.sub(r"\r\n?", "\n", to_utf8(source, None, notes).decode()), source.data


def parse(text: str, location: str, version: int) -> dict[str, Any]:
    """Parse a file whose `format` must be that version."""
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = (
            "Put text in straight quotes, and write decimals with a point and paths with "
            "forward slashes."
        )
        if re.search(r"^[^\"'#\n]*\xa0", text, re.M):
            hint = "It has a no-break space, as text from a web page may: type that line again."
        elif text.lstrip().startswith("```"):
            hint = "Remove the lines of ``` around it."
        raise InputError(f"{location}: this is not valid TOML: {error}. {hint}") from None
    except RecursionError:
        where = _line_with(r"(?:[\[{][^\[\]{}]*+){20}", text, location)
        raise InputError(f"{where}: this is nested too deep. Remove the extra brackets.") from None
    except ValueError:  # Python's limit on the digits of an integer
        where = _line_with(r"[\d_]{300}", text, location)
        raise InputError(f"{where}: there is a number of over 300 digits. Correct it.") from None
    limits.require_plain(content, location)
    if "format" not in content:
        raise InputError(
            f"{location}: the format version is missing. Start with: format = {version}"
        )
    if content["format"] != version:
        raise InputError(
            f"{location}: format is {brief(content['format'])}, and this commonwatt reads format = "
            f"{version}. Correct it, or upgrade commonwatt if a later version wrote the file."
        )
    return content


def value(given: Any) -> str:
    """Write a value on one line."""
    return str(_inline(given).as_string())


def pairs(**settings: Any) -> list[str]:
    """Give a line for each setting that is not None."""
    return [f"{key} = {value(each)}" for key, each in settings.items() if each is not None]


def section(name: str, /, **settings: Any) -> list[str]:
    """Give a section's lines, after an empty one."""
    return ["", f"[{name}]", *pairs(**settings)]


def value_at(content: Any, keys: KeyPath) -> Any:
    """Give None for what is not there, or lies in something that is no table."""
    for key in keys:
        content = content.get(key) if isinstance(content, Mapping) else None
    return content


def edited(text: str, changes: Mapping[KeyPath, Any], location: str, version: int) -> str:
    """Set each value, or with None remove it. Comments and all else stay as they are."""
    import tomlkit
    from tomlkit.exceptions import TOMLKitError

    parse(text, location, version)
    try:
        document = tomlkit.parse(text)
        for keys, given in changes.items():
            if given is not None or value_at(document, keys) is not None:
                _set(document, keys, given, location)
    except TOMLKitError as error:
        raise InputError(f"{location}: cannot be changed here ({error}). Edit its text.") from None
    parse(text := tomlkit.dumps(document), location, version)
    return text


def _set(table: Any, keys: KeyPath, given: Any, location: str) -> None:
    *parents, last = keys
    for key in parents:
        table = table.setdefault(key, {})
        if not isinstance(table, MutableMapping):
            raise InputError(f"{location}: {key} is {brief(table)}. Make it a section, [{key}].")
    if given is None:
        del table[last]
    elif parents == ["members"]:  # each member has a section
        table[last] = given
    else:
        table[last] = item = _inline(given)
        if isinstance(given, list):
            item.multiline(len(item.as_string()) > 80)


def _inline(given: Any) -> Any:
    import tomlkit

    if isinstance(given, dict):
        table = tomlkit.inline_table()
        table.update({key: _inline(each) for key, each in given.items()})
        return table
    if isinstance(given, list):
        array = tomlkit.array()
        array.extend(map(_inline, given))
        return array
    return tomlkit.item(given)


def _line_with(pattern: str, text: str, location: str) -> str:
    found = re.search(pattern, text)
    line = text.count("\n", 0, found.start()) + 1 if found else None
    return f"{location}, line {line}" if line else location
