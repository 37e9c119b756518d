"""`compare`: several designs on one community, from best to worst."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from commonwatt.analysis.experiment import Experiment
from commonwatt.analysis.outcome import Outcome
from commonwatt.analysis.seeds import seeds_from, spread_of
from commonwatt.core.errors import InputError
from commonwatt.core.progress import Progress
from commonwatt.io.atomic import write_file, write_files
from commonwatt.markets.catalogue import Choice, catalogue, choose, is_pair
from commonwatt.markets.congestion.management import PAPER_DESIGNS
from commonwatt.markets.mechanism import Design
from commonwatt.model.community import Community
from commonwatt.model.community_data import CommunityData

Choices: TypeAlias = Choice | Iterable[Choice] | Mapping[str, Choice] | None


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Outcomes by label, the best first."""

    community: Community
    outcomes: Mapping[str, Outcome]
    """Under the first seed."""
    seeds: tuple[int, ...]
    _spreads: Mapping[str, pd.DataFrame]
    _own_notes: tuple[str, ...]

    @property
    def summary(self) -> pd.DataFrame:
        """A row a mechanism, the best first, and a column an indicator: its mean over the seeds."""
        means = [self._spreads[label]["mean"].rename(label) for label in self.outcomes]
        table = pd.DataFrame(means).rename_axis("mechanism")
        # Rounded up, so that a member who loses under one seed is not averaged away.
        return table.assign(members_worse_off=np.ceil(table["members_worse_off"]).astype(int))

    @property
    def spread(self) -> pd.DataFrame:
        """By mechanism and indicator: the `mean`, its 95 % interval, and the count of `seeds`."""
        spreads = {label: self._spreads[label] for label in self.outcomes}
        return pd.concat(spreads, names=["mechanism", "indicator"])

    @property
    def savings(self) -> pd.DataFrame:
        """Each member's saving, with a column a mechanism."""
        columns = {label: outcome.members["saving"] for label, outcome in self.outcomes.items()}
        return pd.DataFrame(columns).rename_axis(columns="mechanism")

    @property
    def stability(self) -> pd.DataFrame:
        """A row a mechanism: the fields of its `Stability`, and its `shapley_distance`."""
        rows = [
            vars(outcome.stability) | {"shapley_distance": outcome.shapley_distance}
            for outcome in self.outcomes.values()
        ]
        return pd.DataFrame(rows, pd.Index(list(self.outcomes), name="mechanism"))

    @property
    def notes(self) -> tuple[str, ...]:
        """Every outcome's notes, once each, behind the labels of those to which it applies."""
        labels_by_note: dict[str, list[str]] = {}
        for label, outcome in self.outcomes.items():
            for note in outcome.notes:
                labels_by_note.setdefault(note, []).append(label)
        of_outcomes = (self._whose(labels) + note for note, labels in labels_by_note.items())
        return (*of_outcomes, *self._own_notes)

    def to_html(self, path: str | PathLike[str]) -> Path:
        """Write the report: one file that works offline."""
        from commonwatt.reports.comparison.page import render_page

        return write_file(Path(path), [render_page(self)])

    def to_folder(self, folder: str | PathLike[str]) -> list[Path]:
        """Write report.html, summary.csv, members.csv, intervals.csv and stability.csv.

        With batteries or flexible load there is also storage.csv, with sampled shares
        confidence.csv, with lines lines.csv and overloads.csv, with several seeds spread.csv, and
        under encryption traffic.csv.
        """
        from commonwatt.reports.comparison.page import report_files

        return write_files(Path(folder), report_files(self))

    def _whose(self, labels: list[str]) -> str:
        others = [label for label in self.outcomes if label not in labels]
        if len(labels) > 4 * len(others):
            return f"All but {', '.join(others)}: " if others else ""
        return f"{', '.join(labels)}: "

    def __repr__(self) -> str:
        return f"<Comparison for {self.community.name!r}: {', '.join(self.outcomes)}>"


def _rank_designs(
    experiment: Experiment,
    choices: Choices,
    seeds: list[int],
    congestion: str | None,
    progress: Progress | None,
) -> Comparison:
    """Clear each design in turn, once all of them are known to be valid."""
    blocks = experiment.blocks
    designs, notes = _designs(choices, congestion, blocks.community)
    if congestion and any(design.congestion for design in designs):
        notes.append(f"Every design that names no other method has congestion={congestion}.")
    with_blocks = [(blocks.for_design(design), design) for design in designs]
    jobs = [
        (replace(own_blocks, seed=seed), design)
        for seed in seeds
        for own_blocks, design in with_blocks
        if seed == seeds[0] or not design.mechanism.deterministic
    ]
    outcomes: dict[str, Outcome] = {}
    further: dict[str, list[pd.Series[float]]] = {design.label: [] for design in designs}
    for finished, (own_blocks, design) in enumerate(jobs):

        def overall(label: str, done: float, finished: int = finished) -> None:
            if progress:
                progress(label, (finished + done) / len(jobs))

        outcome = Outcome(experiment.run(own_blocks, design, overall))
        if outcomes.setdefault(design.label, outcome) is not outcome:
            further[design.label].append(outcome.indicators)
    spreads = {
        label: spread_of([outcome.indicators, *further[label]], outcome.mechanism.deterministic)
        for label, outcome in outcomes.items()
    }
    if len(jobs) > len(designs):
        notes.append(
            f"Indicators are means over {len(seeds):,} seeds. Figures by member, by interval and "
            f"by line are those of seed {seeds[0]}."
        )
    ranked = sorted(outcomes, key=lambda label: _merit(spreads[label]["mean"]))
    by_rank = {label: outcomes[label] for label in ranked}
    return Comparison(experiment.community, by_rank, tuple(seeds), spreads, tuple(notes))


def _merit(indicators: "pd.Series[float]") -> tuple[float, float, float]:
    """Order by the saving less any shortfall, then by fewer losers, then by evenness."""
    saving = indicators["saving"] + min(indicators["community_margin"], 0.0)
    inequality = np.nan_to_num(indicators["inequality"], nan=np.inf)
    return -round(saving, 2), indicators["members_worse_off"], round(inequality, 9)


def _whole_catalogue(
    congestion: str | None, community: CommunityData
) -> tuple[list[Design], list[str]]:
    designs, notes = [], []
    choose("none", congestion=congestion)  # a slip in its name is no reason to leave designs out
    # An installed mechanism may have an option without a default; it must be asked for.
    for entry in (entry for entry in catalogue().values() if not entry.required_options):
        if entry.member_limit is not None and len(community.names) > entry.member_limit:
            notes.append(
                f"Left out: mechanism {entry.name!r} takes at most {entry.member_limit:,} members."
            )
            continue
        if entry.comparison_limit is not None and len(community.names) > entry.comparison_limit:
            notes.append(
                f"Left out: mechanism {entry.name!r} is slow with more than "
                f"{entry.comparison_limit:,} members. Name it to have it cleared."
            )
            continue
        try:
            designs.append(choose(entry, congestion=congestion))
        except InputError as refusal:
            if not congestion:
                raise
            notes.append(f"Left out: {refusal}")
    if community.network and not congestion:
        designs += map(choose, PAPER_DESIGNS)
    return designs, notes


def _designs(
    choices: Choices, congestion: str | None, community: CommunityData
) -> tuple[list[Design], list[str]]:
    if choices is None:
        return _whole_catalogue(congestion, community)
    chosen = partial(choose, congestion=congestion)
    if isinstance(choices, Mapping):
        designs = [replace(chosen(choice), label=str(label)) for label, choice in choices.items()]
    elif isinstance(choices, str) or is_pair(choices) or not isinstance(choices, Iterable):
        designs = [chosen(cast(Choice, choices))]
    else:
        designs = [chosen(choice) for choice in cast(Iterable[Choice], choices)]
    if not designs:
        raise InputError("There is no mechanism to compare. Name some, or give None for all.")
    labels = [design.label for design in designs]
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(
                f"mechanism {label!r} is listed twice. Remove one, or in Python give a dict "
                "with a label for each."
            )
    return designs, []


def compare(
    community: Community,
    mechanisms: Choices = None,
    *,
    dispatch: str = "self",
    congestion: str | None = None,
    seed: int = 0,
    seeds: int | Iterable[int] = 1,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Clear the market under several designs, and rank them.

    Args:
        community: Who trades.
        mechanisms: A list of names (`"pool"`, `"imr:weight=0.3"`), functions, or pairs of either
            and a dict of options; or a dict of these by label. By default, the whole catalogue.
        congestion: How to keep trades within the lines' limits, for every design that does not
            say so itself.
        seeds: How many to try, from `seed` upward, or a list of them. With several, `summary`
            holds means and `spread` their intervals.
        dispatch, seed, threads, progress: As for `clear`.
    """
    experiment = Experiment.of(community, dispatch, seed, threads)
    tried = seeds_from(experiment.blocks.seed, seeds)
    return _rank_designs(experiment, mechanisms, tried, congestion, progress)


def compare_for_report(
    community: Community, mechanisms: Choices, progress: Progress, **settings: Any
) -> Comparison:
    """Compare and check stability, with one progress that leaves a tenth for the report."""
    comparison = compare(
        community,
        mechanisms,
        progress=lambda label, done: progress(f"Clearing {label}", 0.7 * done),
        **settings,
    )
    for done, (label, outcome) in enumerate(comparison.outcomes.items()):
        progress(f"Checking the stability of {label}", 0.7 + 0.2 * done / len(comparison.outcomes))
        _ = outcome.stability, outcome.shapley_distance
    progress("Writing the report", 0.9)
    return comparison
