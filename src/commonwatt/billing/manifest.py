"""The record of a settlement: what went in, what came out, and so which files are ours."""

import hashlib
import json
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from commonwatt.core.errors import InputError
from commonwatt.io.atomic import is_inside

MANIFEST, FORMAT = "manifest.json", 1


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def manifest_text(facts: dict[str, Any]) -> str:
    content = {"format": FORMAT, **facts}
    return json.dumps(content, indent=2, ensure_ascii=False, default=_as_json) + "\n"


def outdated_files(folder: Path, names: Collection[str]) -> Iterator[str]:
    """Name the last settlement's files that this one has no use for.

    A file counts as that settlement's only while it is as it was written. Any other is never
    removed, and stops the run if it is in the way.
    """
    listed = _listed(folder)
    for name in dict.fromkeys((*names, *(listed or {}))):
        path = folder / name
        if not path.is_file():
            continue
        if name == MANIFEST:
            is_ours = listed is not None
        else:
            is_ours = listed is not None and listed.get(name) == sha256(path.read_bytes())
        if name in names and not is_ours:
            how = (
                "was changed after it was written"
                if name in (listed or {})
                else "is not from a settlement"
            )
            raise InputError(
                f"{path} {how}, and would be overwritten. Move it away, or write to another folder."
            )
        if name not in names and is_ours:
            yield name


def _listed(folder: Path) -> dict[str, str] | None:
    try:
        content = json.loads((folder / MANIFEST).read_bytes())
        outputs = content["outputs"] if "commonwatt" in content else None
    except (OSError, ValueError, TypeError, KeyError, RecursionError):
        return None
    if not isinstance(outputs, dict):
        return None
    return {name: digest for name, digest in outputs.items() if is_inside(name)}


def _as_json(value: object) -> object:
    """An option may be an array or an object, whose address must not end up in the file."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else type(value).__name__
