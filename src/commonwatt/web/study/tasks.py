"""Tasks on the study in the working folder."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import commonwatt as cw
from commonwatt.core.errors import InputError
from commonwatt.core.facade import data_of
from commonwatt.core.progress import Progress
from commonwatt.model.stored import member_totals
from commonwatt.studies.cases import list_cases
from commonwatt.studies.settings import combinations
from commonwatt.studies.study import MAX_CASES, Study, read_study
from commonwatt.studies.subjects import nested
from commonwatt.web.community.folder import FOLDER, SETTINGS, require_confined
from commonwatt.web.fields import shown
from commonwatt.web.workspace import content_of, text_of, write_record

STUDY, RESULTS, SWEPT = "study.toml", "results", "study.json"
MAX_SHOWN = 8


@dataclass(frozen=True)
class Case:
    """One generated community or market, which every design of the study then gets."""

    settings: dict[str, Any]
    """For its generator."""
    title: str
    facts: str


@dataclass(frozen=True)
class Cases:
    size: str
    kind: str
    first: list[Case]
    generated: int


def version_of(path: Path) -> str:
    return hashlib.sha256(text_of(path).encode()).hexdigest()


def _confined() -> Path:
    """A study of a saved community has a copy of it."""
    if (settings := Path(FOLDER, SETTINGS)).exists():
        require_confined(content_of(settings))
    return Path(STUDY)


def generate_cases(progress: Progress) -> Cases:
    """Check the whole study, and make its first few communities or markets."""
    progress("Checking", 0.0)
    study = read_study(_confined())
    study.require_at_most(MAX_CASES)
    list_cases(study)
    first = []
    for done, (settings, title) in enumerate(islice(_recipes(study), MAX_SHOWN)):
        progress(title, done / MAX_SHOWN)
        try:
            facts = _of_market(settings) if study.kind == "market" else _of_community(settings)
        except InputError as error:  # in the batch, it is one failed case
            facts = str(error)
        first.append(Case(settings, title, facts))
    subjects, _, seeds = study.factors
    return Cases(study.describe(), study.kind, first, subjects * seeds if first else 0)


def _recipes(study: Study) -> Iterator[tuple[dict[str, Any], str]]:
    for seed in study.seeds:
        for entry in (each for each in study.entries if each.given is None):
            for settings, swept in combinations(entry.settings):
                parts = [
                    f"Seed {seed}",
                    *(f"{key} = {shown(value)}" for key, value in swept.items()),
                ]
                yield {"seed": seed} | nested(settings), ", ".join(parts)


def _of_market(settings: dict[str, Any]) -> str:
    market = cw.generate_market(**settings)
    assets = [asset for agent in market.agents for asset in agent.assets]
    made, used = (
        sum(max(each.max_kw, 0) for each in assets),
        sum(max(-each.min_kw, 0) for each in assets),
    )
    *counts, _links = data_of(market).scope()
    return f"{', '.join(counts)}; up to {made:,.0f} kW made and {used:,.0f} kW used"


def _of_community(settings: dict[str, Any]) -> str:
    community = cw.generate_community(**settings)
    needed, spare = (member_totals(kwh).sum() for kwh in (community.demand, community.supply))
    members = f"{len(community.names):,} members, of which {community.is_prosumer.sum():,} generate"
    return f"{members}; {needed:,.0f} kWh needed and {spare:,.0f} kWh to spare"


def run(progress: Progress) -> None:
    """Finished cases stay in the results' folder, so a batch that was stopped resumes."""
    version = version_of(study := _confined())
    cw.sweep(study, RESULTS, progress=progress)
    write_record(Path(RESULTS, SWEPT), {"study": version})
