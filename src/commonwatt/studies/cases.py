"""Reads a study's files, checks every setting, and lists its cases."""

import hashlib
import inspect
import pickle
from collections.abc import Callable, Iterator, Mapping
from dataclasses import astuple, dataclass, field
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import pandas as pd

from commonwatt.core.errors import InputError, located, without_warnings
from commonwatt.core.facade import data_of
from commonwatt.core.plugins import underlying
from commonwatt.core.version import VERSION
from commonwatt.io.config.community_file import read_community
from commonwatt.io.config.data_settings import Data
from commonwatt.io.config.design_prices import naming_files, with_files_read
from commonwatt.io.config.input_files import InputFiles
from commonwatt.io.config.price_files import PriceFiles
from commonwatt.io.config.schema import checked
from commonwatt.io.files.notes import Notes
from commonwatt.io.graphs.files import read_market
from commonwatt.io.graphs.native import json_pieces
from commonwatt.markets.catalogue import Choice, choose, named
from commonwatt.markets.mechanism import Mechanism
from commonwatt.model.community import Community
from commonwatt.model.fingerprint import fingerprint
from commonwatt.model.graph.market import Market
from commonwatt.studies.jobs import Job, Ref, Subject, key_of
from commonwatt.studies.settings import check_design, check_negotiation, combinations
from commonwatt.studies.study import Entry, Study
from commonwatt.studies.subjects import Changes, nested
from commonwatt.studies.synthetic.community_recipe import CommunityRecipe, with_inputs
from commonwatt.studies.synthetic.market import MarketRecipe
from commonwatt.studies.synthetic.shapes import SourceProfiles

_MAX_KEPT_BYTES = 10**9
"""Further communities are read again when their turn comes."""


@dataclass
class Inputs:
    """What cases need beyond plain settings, known by its hash and sent to who asks."""

    has_community_on_disk: bool = False
    _kept: dict[str, Any] = field(default_factory=dict)
    _readers: dict[str, tuple[Callable[[], Any], str]] = field(default_factory=dict)
    _refs: dict[int, tuple[Any, Ref]] = field(default_factory=dict)
    _kept_bytes: int = 0

    def portable(self, value: Any) -> Any:
        """Give a plain value as it is, and a Ref in the place of any other."""
        if _is_plain(value) or isinstance(value, Ref):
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


@dataclass(frozen=True)
class CaseList:
    rows: list[dict[str, Any]]
    """By case, its settings as the table shows them."""
    jobs: list[Job]
    """By case."""
    inputs: Inputs


class _Variant(NamedTuple):
    shown: dict[str, Any]
    options: dict[str, Any]
    key: str
    draws: bool
    """Whether the seed can change its result."""


def list_cases(study: Study, on_each: Callable[[], None] = lambda: None) -> CaseList:
    """A slip anywhere in the study is refused here, before the first case runs."""
    inputs, rows, jobs = Inputs(), [], []
    files = PriceFiles(InputFiles(study.folder, Data(), None, Notes()), currency="")
    with located(study.location):
        variants = list(_variants(study, inputs, files))
    option_names = {name for variant in variants for name in variant.shown} | {"seed"}
    for entry in study.entries:
        on_each()
        for settings, swept in _subjects(study, entry, inputs):
            with located(study.location):
                settings = {
                    k: inputs.portable(v) for k, v in with_files_read(settings, files).items()
                }
            shown = {f"{study.kind}.{k}" if k in option_names else k: v for k, v in swept.items()}
            subjects = [_subject(study, settings, seed) for seed in study.seeds]
            for variant in variants:
                for seed, subject in zip(study.seeds, subjects, strict=True):
                    drawn = seed if variant.draws else 0
                    key = key_of(VERSION, subject.key, variant.key, drawn)
                    jobs.append(Job(key, subject, variant.options, drawn))
                    rows.append({study.kind: entry.label, **shown, **variant.shown, "seed": seed})
    return CaseList(rows, jobs, inputs)


def _subject(study: Study, settings: Mapping[str, Any], seed: int) -> Subject:
    own = settings if "file" in settings else {"seed": seed, **settings}
    return Subject(key_of(study.kind, own), study.kind, own)


def _variants(study: Study, inputs: Inputs, files: PriceFiles) -> Iterator[_Variant]:
    for label, choice, settings in study.variants:
        for options, shown in combinations(settings):
            if choice is None:
                code, draws = code_digest(check_negotiation(options)), bool(options.get("thin"))
            else:
                mechanism = check_design(choice, options)
                code, draws = code_digest(mechanism), not mechanism.deterministic
                options, shown = _with_files(choice, options, files), {"mechanism": label, **shown}
            portable = {key: inputs.portable(value) for key, value in options.items()}
            yield _Variant(shown, portable, key_of(portable, code), draws)


def _with_files(choice: Choice, options: dict[str, Any], files: PriceFiles) -> dict[str, Any]:
    """Give a job's options, with the files that the design's prices name."""
    design = choose(choice, {key: each for key, each in options.items() if key != "dispatch"})
    if not (prices := naming_files(design.schedules)):
        return {"mechanism": choice, **options}
    mechanism, given = named(choice, options)
    return {"mechanism": mechanism.name, **with_files_read(given | prices, files)}


def _subjects(
    study: Study, entry: Entry, inputs: Inputs
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    location = f"{study.location}, [{study.kind}]"
    if entry.given is None:
        yield from _generated(study, entry, location)
        return
    combined = list(combinations(entry.settings))
    for settings, _ in combined:
        for key in settings:
            if study.kind == "market" or key not in Changes.model_fields:
                known = ", ".join(Changes.model_fields) if study.kind == "community" else ""
                raise InputError(
                    f"{location}: {key} cannot be set beside `file`. "
                    + (f"Only {known} can." if known else "Fees and layouts go under [options].")
                )
        checked(Changes, settings, location)
    if isinstance(entry.given, Path):
        read = read_community if study.kind == "community" else read_market
        file = inputs.from_file(partial(_quietly, read, entry.given), entry.label)
    else:
        file = inputs.portable(entry.given)
    yield from (({"file": file, **settings}, shown) for settings, shown in combined)


def _generated(
    study: Study, entry: Entry, location: str
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each table or source is read once, however many cases share it."""
    read: dict[tuple[str, int], Any] = {}
    for key in entry.settings.keys() & {"members", "source"} if study.kind == "community" else ():
        for given, _ in combinations({key: entry.settings[key]}):
            with located(location):
                found = _quietly(partial(with_inputs, given), study.folder)
            read |= {(key, id(given[key])): found[key] for key in given}
    for given, shown in combinations(entry.settings):
        settings = {key: read.get((key, id(value)), value) for key, value in given.items()}
        (CommunityRecipe if study.kind == "community" else MarketRecipe).of(
            nested(settings), location
        )
        yield settings, shown


def _quietly(read: Callable[[Path], Any], path: Path) -> Any:
    with without_warnings():
        return read(path)
