"""What cases need beyond plain settings, known by a hash of its content and sent to who asks."""

import hashlib
import inspect
import pickle
from collections.abc import Callable
from dataclasses import astuple, dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import cloudpickle
import pandas as pd

from commonwatt.core.errors import InputError
from commonwatt.core.facade import data_of
from commonwatt.core.plugins import underlying
from commonwatt.io.graphs.native import json_pieces
from commonwatt.markets.mechanism import Mechanism
from commonwatt.model.community import Community
from commonwatt.model.fingerprint import fingerprint
from commonwatt.model.graph.market import Market
from commonwatt.studies.jobs import Ref
from commonwatt.studies.synthetic.shapes import SourceProfiles

_MAX_KEPT_BYTES = 10**9
"""Further communities are read again when their turn comes."""


@dataclass
class Inputs:
    has_community_on_disk: bool = False
    _kept: dict[str, Any] = field(default_factory=dict)
    _readers: dict[str, tuple[Callable[[], Any], str]] = field(default_factory=dict)
    _refs: dict[int, tuple[Any, Ref]] = field(default_factory=dict)
    _kept_bytes: int = 0

    def portable(self, value: Any) -> Any:
        """Give a plain value as it is, and a Ref in the place of any other."""
        if _is_plain(value):
            return value
        if id(value) not in self._refs:
            self._refs[id(value)] = value, self._keep(value)
        _, ref = self._refs[id(value)]
        return ref

    def from_file(self, read: Callable[[], Community | Market], name: str) -> Ref:
        value = read()
        size = 16 * len(value.names) * len(value.times) if isinstance(value, Community) else 0
        is_first_on_disk = _is_on_disk(value) and not self.has_community_on_disk
        if is_first_on_disk or self._kept_bytes + size <= _MAX_KEPT_BYTES:
            self._kept_bytes += 0 if is_first_on_disk else size
            return self._keep(value)
        self.has_community_on_disk |= _is_on_disk(value)
        self._readers[digest := digest_of(value)] = read, name
        return Ref(digest)

    def value(self, digest: str) -> Any:
        if digest in self._kept:
            return self._kept[digest]
        read, name = self._readers[digest]
        if digest_of(value := read()) != digest:
            raise InputError(f"{name}: it has changed since the study began. Run the study again.")
        return value

    def packed(self, digest: str) -> bytes:
        return _pickled(self.value(digest))

    def _keep(self, value: Any) -> Ref:
        self.has_community_on_disk |= _is_on_disk(value)
        self._kept[digest := digest_of(value)] = value
        return Ref(digest)


def digest_of(value: Any) -> str:
    parts: list[Any]
    if isinstance(value, Community):
        facts = value.currency, str(value.times.tz), value.interval_hours, value.notes
        parts = [fingerprint(data_of(value)), value.is_prosumer.tobytes(), repr(facts)]
    elif isinstance(value, Market):
        parts = [*json_pieces(value), *value.notes]
    elif isinstance(value, pd.DataFrame | pd.Series):
        parts = [value.to_csv(lineterminator="\n")]
    elif isinstance(value, SourceProfiles):
        (*homes, origin), (*roofs, _), *defaults = astuple(value)
        parts = [repr(defaults), origin, *(each.tobytes() for each in homes + roofs)]
    else:
        parts = [_pickled(value), code_digest(value[0] if isinstance(value, tuple) else value)]
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.encode(errors="backslashreplace") if isinstance(part, str) else part)
    return digest.hexdigest()


def code_digest(function: Any) -> str:
    """Hash the module of a user's function, which a pickle only names. Ours have the version."""
    function = underlying(function.rule if isinstance(function, Mechanism) else function)
    module = inspect.getmodule(function)
    name, file = getattr(module, "__name__", ""), getattr(module, "__file__", None)
    is_sent_whole = name == "__main__" or "<" in getattr(function, "__qualname__", "")
    if not file or is_sent_whole or name.partition(".")[0] == "commonwatt":
        return ""
    try:
        return hashlib.sha256(Path(file).read_bytes()).hexdigest()
    except OSError:  # inside a zip file
        return ""


def _pickled(value: Any) -> bytes:
    try:
        return bytes(cloudpickle.dumps(value))
    except (pickle.PicklingError, TypeError, ValueError) as error:
        raise InputError(
            f"{value!r} cannot be handed to a worker ({error}). Let it hold no open file, lock or "
            "connection."
        ) from None


def _is_on_disk(value: Any) -> bool:
    return isinstance(value, Community) and value.on_disk


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    if isinstance(value, dict):
        return all(isinstance(key, str) and _is_plain(each) for key, each in value.items())
    return isinstance(value, str | int | float | date | None)
