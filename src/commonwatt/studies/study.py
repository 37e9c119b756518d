"""What a study says, checked for its form and counted, before any of its files is read."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from glob import glob
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Literal, NamedTuple

from commonwatt.analysis.seeds import seeds_from
from commonwatt.core.errors import InputError, brief, counted, located, unknown
from commonwatt.io import toml
from commonwatt.io.files.limits import require_plain
from commonwatt.io.files.notes import Notes
from commonwatt.io.files.sources import usable_path
from commonwatt.model.community import Community
from commonwatt.model.graph.market import Market
from commonwatt.reports.study.table import INDICATORS
from commonwatt.studies.settings import (
    Setting,
    Settings,
    Variants,
    count_of,
    is_steps,
    setting_of,
    variants_of,
)
from commonwatt.studies.synthetic.defaults import KINDS
from commonwatt.studies.synthetic.recipe import plain

FORMAT = 1
"""The version of a study's file."""
MAX_CASES = 100_000

Kind = Literal["community", "market"]
KEYS = (
    "format",
    "name",
    "notes",
    "seeds",
    "indicators",
    "mechanisms",
    "options",
    "community",
    "market",
)


class Entry(NamedTuple):
    """One community or market of a study, with the settings that make several of it."""

    label: str
    given: Path | Community | Market | None
    """None if it is generated."""
    settings: Settings


@dataclass(frozen=True)
class Study:
    name: str
    location: str
    folder: Path
    kind: Kind
    entries: Sequence[Entry]
    variants: Sequence[Variants]
    seeds: Sequence[int]
    indicators: Sequence[str]
    """Those that the report charts."""
    notes: Sequence[str]

    @cached_property
    def factors(self) -> tuple[int, int, int]:
        """How many communities or markets, ways to clear each, and seeds."""
        subjects = sum(count_of(entry.settings) for entry in self.entries)
        return subjects, sum(count_of(each.options) for each in self.variants), len(self.seeds)

    @property
    def size(self) -> int:
        subjects, variants, seeds = self.factors
        return subjects * variants * seeds

    def describe(self) -> str:
        subjects, variants, seeds = self.factors
        many = counted(subjects, self.kind).replace("ys", "ies")
        parts = (many, counted(variants, "design"), counted(seeds, "seed"))
        return f"{counted(self.size, 'case')} ({' x '.join(parts)})"

    def require_at_most(self, max_cases: int) -> None:
        if self.size > max_cases:
            raise InputError(
                f"{self.location}: {self.describe()} are more than the limit of {max_cases:,}. "
                "Sweep fewer values or seeds, or raise the limit with --max-cases (max_cases in "
                "Python)."
            )


def read_study(study: str | PathLike[str] | Mapping[str, Any]) -> Study:
    """Take a .toml file, or a dict of the same keys, whose paths start at the working folder."""
    if isinstance(study, Mapping):
        require_plain(study, "study")
        if study.get("format", FORMAT) != FORMAT:
            raise InputError(
                f"study: format is {study['format']!r}. Give {FORMAT}, or leave it out."
            )
        return _study(study, "study", Path(), "Study")
    if not isinstance(study, str | PathLike):
        raise InputError(f"study: give a .toml file or a dict, not a {type(study).__name__}.")
    text, _ = toml.read(path := Path(study), Notes())
    content = toml.parse(text, str(path), FORMAT)
    return _study(content, str(path), path.parent, path.stem)


def _study(content: Mapping[str, Any], location: str, folder: Path, name: str) -> Study:
    if "data" in content:
        raise InputError(
            f'{location}: this is a community. A study names it: community = "{location}".'
        )
    for key in (key for key in content if key not in KEYS):
        raise InputError(f"{location}: {unknown('key', str(key), KEYS)}")
    if ("community" in content) == ("market" in content):
        raise InputError(
            f"{location}: give either [community] or [market], as a study is of one kind."
        )
    kind: Kind = "community" if "community" in content else "market"
    entries = list(_entries(content[kind], kind, f"{location}, {kind}", folder))
    labels: set[str] = set()
    for entry in entries:
        if entry.label in labels:
            raise InputError(
                f"{location}: {kind} {entry.label!r} is there twice. Give each a `name`."
            )
        labels.add(entry.label)
    known = INDICATORS[kind]
    indicators = _texts(content.get("indicators", list(known)[:4]), f"{location}: indicators")
    for indicator in (each for each in indicators if each not in known):
        raise InputError(f"{location}, indicators: {unknown('indicator', indicator, known)}")
    if not isinstance(name := content.get("name", name), str):
        raise InputError(f"{location}: name is {name!r}. Give text in quotes.")
    return Study(
        name=name,
        location=location,
        folder=folder,
        kind=kind,
        entries=entries,
        variants=variants_of(content, location),
        seeds=_seeds(content.get("seeds", 1), location),
        indicators=list(dict.fromkeys(indicators)) or list(known)[:4],
        notes=_texts(content.get("notes", []), f"{location}: notes"),
    )


def _entries(given: Any, kind: Kind, location: str, folder: Path) -> Iterator[Entry]:
    for number, each in enumerate(setting_of(given, location).values, start=1):
        table = dict(each) if isinstance(each, Mapping) else {"file": each}
        for key in table.keys() & {*KEYS} - {"name"}:
            raise InputError(f"{location}: {key} belongs above the first [section]. Move it there.")
        if not isinstance(name := table.pop("name", ""), str):
            raise InputError(f"{location}: name is {name!r}. Give text in quotes.")
        files = table.pop("file", None)
        settings = dict(_flattened(table, location))
        if files is None:
            is_alone = not isinstance(given, list | tuple)
            yield Entry(
                name or ("generated" if is_alone else f"generated {number}"), None, settings
            )
            continue
        listed = setting_of(files, f"{location}.file").values
        found = [pair for file in listed for pair in _found(file, kind, location, folder)]
        for label, subject in found:
            yield Entry(
                name if name and len(found) == 1 else f"{name} {label}".strip(), subject, settings
            )


def _flattened(table: Mapping[str, Any], location: str) -> Iterator[tuple[str, Setting]]:
    """A market's kinds of agent have settings of their own, such as houses.pv_kw."""
    for key, value in table.items():
        if key in KINDS and isinstance(value, Mapping) and not is_steps(value):
            for inner, own in value.items():
                yield f"{key}.{inner}", setting_of(own, f"{location}.{key}.{inner}", True)
        else:
            yield key, setting_of(value, f"{location}.{key}", key in KINDS)


def _found(file: Any, kind: Kind, location: str, folder: Path) -> list[tuple[str, Any]]:
    if isinstance(file, Community if kind == "community" else Market):
        return [(file.name, file)]
    if not isinstance(file, str | PathLike) or "\0" in (written := fspath(file)):
        raise InputError(
            f"{location}: {file!r} is no {kind}. Give a path, or a section of settings."
        )
    with located(location):
        path = usable_path(folder / written)
    if kind == "market" and path.is_dir():
        inside = (each.name for each in path.iterdir() if each.name[0] != ".")
        names = [
            f"{written}/{each}" for each in inside if each.endswith((".json", ".csv", ".pyp2p"))
        ]
    elif path.exists() or not set("*?[") & set(written):
        names = [written]
    else:
        names = glob(written, root_dir=folder, recursive=True)  # noqa: PTH207
    if not names:
        raise InputError(f"{location}: there is no {kind} at {path}. Check the path.")
    return [(Path(name).as_posix(), folder / name) for name in sorted(names)]


def _seeds(given: Any, location: str) -> Sequence[int]:
    if type(count := plain(given)) is int and count >= 1:
        if count > sys.maxsize:  # a smaller excess is held against max_cases
            raise InputError(f"{location}: seeds is {brief(count)}. Give a smaller count.")
        return range(count)
    with located(location):
        return seeds_from(0, setting_of(given, "seeds").values if is_steps(given) else given)


def _texts(given: Any, location: str) -> list[str]:
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, list | tuple) or not all(isinstance(each, str) for each in texts):
        raise InputError(f"{location} is {given!r}. Give a list of texts in quotes.")
    return list(texts)
