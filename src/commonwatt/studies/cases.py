"""Reads a study's files, checks every setting, and lists its cases."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from commonwatt.core.errors import InputError, located, without_warnings
from commonwatt.core.version import VERSION
from commonwatt.io.config.community_file import read_community
from commonwatt.io.config.schema import checked
from commonwatt.io.graphs.files import read_market
from commonwatt.studies.inputs import Inputs, code_digest
from commonwatt.studies.jobs import Job, Subject, key_of
from commonwatt.studies.study import Entry, Study
from commonwatt.studies.subjects import Changes, nested
from commonwatt.studies.synthetic.community_recipe import CommunityRecipe, with_inputs
from commonwatt.studies.synthetic.market import MarketRecipe
from commonwatt.studies.values import combinations
from commonwatt.studies.variants import check_design, check_negotiation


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
    with located(study.location):
        variants = list(_variants(study, inputs))
    option_names = {name for variant in variants for name in variant.shown} | {"seed"}
    for entry in study.entries:
        on_each()
        for settings, swept in _subjects(study, entry, inputs):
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


def _variants(study: Study, inputs: Inputs) -> Iterator[_Variant]:
    for label, choice, settings in study.variants:
        for options, shown in combinations(settings):
            if choice is None:
                code, draws = code_digest(check_negotiation(options)), bool(options.get("thin"))
            else:
                mechanism = check_design(choice, options)
                code, draws = code_digest(mechanism), not mechanism.deterministic
                options, shown = {"mechanism": choice, **options}, {"mechanism": label, **shown}
            portable = {key: inputs.portable(value) for key, value in options.items()}
            yield _Variant(shown, portable, key_of(portable, code), draws)


def _subjects(
    study: Study, entry: Entry, inputs: Inputs
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    location = f"{study.location}, [{study.kind}]"
    if entry.given is None:
        yield from _generated(study, entry, inputs, location)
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
    study: Study, entry: Entry, inputs: Inputs, location: str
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
        yield {key: inputs.portable(value) for key, value in settings.items()}, shown


def _quietly(read: Callable[[Path], Any], path: Path) -> Any:
    with without_warnings():
        return read(path)
