"""`compare`: several designs on one community, from best to worst."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd

from commonwatt.analysis.experiment import Experiment
from commonwatt.analysis.outcome import Outcome
from commonwatt.analysis.recommending.choosing import Priority
from commonwatt.analysis.recommending.recommendation import Recommendation, recommend_from
from commonwatt.analysis.seeds import seeds_from, spread_of
from commonwatt.core.errors import InputError
from commonwatt.core.facade import data_of
from commonwatt.core.progress import Progress
from commonwatt.core.threads import working_ahead
from commonwatt.io.atomic import write_file, write_files
from commonwatt.markets.auctions.learning import COMPARISON_LIMIT
from commonwatt.markets.catalogue import Choice, catalogue, choose, is_pair
from commonwatt.markets.congestion.management import PAPER_DESIGNS
from commonwatt.markets.mechanism import Design
from commonwatt.model.community import Community
from commonwatt.model.community_data import CommunityData

Choices: TypeAlias = Choice | Iterable[Choice] | Mapping[str, Choice] | None


class ForAll(NamedTuple):
    """The options that hold for every design that does not set them itself."""

    congestion: str | None
    bids: str | None
    deviations: str | None

    def choose(self, choice: Choice) -> Design:
        return choose(choice, **self._asdict())


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The outcomes of several designs on one community, the best first. `compare` makes it.

    Start with `recommendation` or `summary`, or write the report with `to_html`.

    Attributes
    ----------
    community : Community
        The community that was cleared.
    outcomes : mapping of str to Outcome
        Each design's outcome under the first seed, by label.
    seeds : tuple of int
        The seeds that were tried.

    Examples
    --------
    Trading 5 kWh saves 1.00 in all. The mid-market rate splits that evenly.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> comparison = cw.compare(community, ["none", "fixed:price=0.15", "mmr"])
    >>> comparison.savings.round(2)
    mechanism  mmr  fixed:price=0.15  none
    member
    bakery     0.5              0.75   0.0
    school     0.5              0.25   0.0
    """

    community: Community
    outcomes: Mapping[str, Outcome]
    seeds: tuple[int, ...]
    _spreads: Mapping[str, pd.DataFrame]
    _own_notes: tuple[str, ...]
    _priority: Priority = "balance"
    _remarks: tuple[str, ...] = ()
    """What `recommend` adds to the reasons."""

    @cached_property
    def recommendation(self) -> Recommendation:
        """A `Recommendation`: which of these designs to take, and why."""
        return recommend_from(self, self._priority, self._remarks)

    @property
    def summary(self) -> pd.DataFrame:
        """The indicators of every design, as means over the seeds.

        Returns
        -------
        pandas.DataFrame
            Indexed by `mechanism`, the best first, with a column for each of
            `Outcome.indicators`. The mean of `members_worse_off` is rounded up.
        """
        means = [self._spreads[label]["mean"].rename(label) for label in self.outcomes]
        table = pd.DataFrame(means).rename_axis("mechanism")
        # Rounded up, so that a member who loses under one seed is not averaged away.
        return table.assign(members_worse_off=np.ceil(table["members_worse_off"]).astype(int))

    @property
    def spread(self) -> pd.DataFrame:
        """How much each indicator depends on the seed.

        Returns
        -------
        pandas.DataFrame
            Indexed by `mechanism` and `indicator`.

            - `mean`: the mean over the seeds, in the indicator's unit.
            - `low`, `high`: the 95 % interval of that mean. NaN if a design that may draw
              random numbers ran only once.
            - `seeds`: the number of runs that gave a value.
        """
        spreads = {label: self._spreads[label] for label in self.outcomes}
        return pd.concat(spreads, names=["mechanism", "indicator"])

    @property
    def savings(self) -> pd.DataFrame:
        """Each member's saving under each design, for the first seed.

        Returns
        -------
        pandas.DataFrame
            Indexed by `member`, with a column for each `mechanism`, in the community's
            currency.
        """
        columns = {label: outcome.members["saving"] for label, outcome in self.outcomes.items()}
        return pd.DataFrame(columns).rename_axis(columns="mechanism")

    @property
    def stability(self) -> pd.DataFrame:
        """Whether some group of members would gain by leaving, under each design.

        Returns
        -------
        pandas.DataFrame
            Indexed by `mechanism`. The columns `stable`, `proven`, `group`, `gain`,
            `max_gain` and `sentence` are those of `Stability`. For `shapley_distance`, see
            `Outcome`.
        """
        rows = [
            vars(outcome.stability) | {"shapley_distance": outcome.shapley_distance}
            for outcome in self.outcomes.values()
        ]
        return pd.DataFrame(rows, pd.Index(list(self.outcomes), name="mechanism"))

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes of all outcomes. A note that holds for only some designs names them."""
        labels_by_note: dict[str, list[str]] = {}
        for label, outcome in self.outcomes.items():
            for note in outcome.notes:
                labels_by_note.setdefault(note, []).append(label)
        of_outcomes = (self._whose(labels) + note for note, labels in labels_by_note.items())
        return (*of_outcomes, *self._own_notes)

    def to_html(self, path: str | PathLike[str], *, stability: bool = True) -> Path:
        """Write the report as one HTML file that works offline.

        Parameters
        ----------
        path : str or path
            The file to write. An existing file is replaced.
        stability : bool, default True
            Whether to check stability and the distance from the Shapley shares, which is
            slow in a large community.

        Returns
        -------
        pathlib.Path
            The file that was written.

        Raises
        ------
        InputError
            If the file cannot be written.

        Examples
        --------
        This continues the example of `Comparison`.

        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     comparison.to_html(f"{folder}/report.html").name
        'report.html'
        """
        from commonwatt.reports.comparison.page import render_page

        return write_file(Path(path), [render_page(self, stability)])

    def to_folder(self, folder: str | PathLike[str], *, stability: bool = True) -> list[Path]:
        """Write the report, and the tables as CSV.

        Further files come with what they describe: storage.csv with batteries or flexible
        load, lines.csv and overloads.csv with lines, spread.csv with several seeds,
        confidence.csv with sampled shares, traffic.csv with encryption, and table_NAME.csv
        for each of `Outcome.tables`.

        Parameters
        ----------
        folder : str or path
            Where to write. The folder is made if need be.
        stability : bool, default True
            As for `to_html`. If false, there is no stability.csv.

        Returns
        -------
        list of pathlib.Path
            The files that were written.

        Raises
        ------
        InputError
            If the files cannot be written.

        Examples
        --------
        This continues the example of `Comparison`.

        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     sorted(file.name for file in comparison.to_folder(folder))
        ['intervals.csv', 'members.csv', 'report.html', 'stability.csv', 'summary.csv']
        """
        from commonwatt.reports.comparison.page import report_files

        return write_files(Path(folder), report_files(self, stability))

    def _whose(self, labels: list[str]) -> str:
        others = [label for label in self.outcomes if label not in labels]
        if len(labels) > 4 * len(others):
            return f"All but {', '.join(others)}: " if others else ""
        return f"{', '.join(labels)}: "

    def __repr__(self) -> str:
        return f"<Comparison for {self.community.name!r}: {', '.join(self.outcomes)}>"


def rank_designs(
    experiment: Experiment,
    choices: Choices,
    seeds: list[int],
    for_all: ForAll,
    progress: Progress | None,
) -> Comparison:
    """Clear the designs, once all of them are known to be valid."""
    blocks = experiment.blocks
    designs, notes = _designs(choices, for_all, blocks.community)
    notes += _notes_on(for_all, designs)
    with_blocks = [(blocks.for_design(design), design) for design in designs]
    jobs = [
        (replace(own_blocks, seed=seed), design)
        for seed in seeds
        for own_blocks, design in with_blocks
        if seed == seeds[0] or not design.mechanism.deterministic
    ]
    outcomes: dict[str, Outcome] = {}
    further: dict[str, list[pd.Series[float]]] = {design.label: [] for design in designs}
    with closing(experiment.run_all(jobs, progress)) as runs:
        for outcome in map(Outcome, runs):
            if outcomes.setdefault(outcome.label, outcome) is not outcome:
                further[outcome.label].append(outcome.indicators)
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


def _notes_on(for_all: ForAll, designs: list[Design]) -> Iterator[str]:
    """Name the options that were set for all designs, as no label shows them."""
    if (method := for_all.congestion) and any(design.congestion for design in designs):
        yield f"Every design that names no other method has congestion={method}."
    if (bids := for_all.bids) and any(design.bids for design in designs):
        yield f"Every auction that names no other bids has bids={bids}."
    elif bids:
        yield f"bids={bids} changes nothing, as none of the designs is an auction."
    if (way := for_all.deviations) and any(design.deviations for design in designs):
        yield f"Every market that names no other way has deviations={way}."


def _merit(indicators: pd.Series[float]) -> tuple[float, float, float]:
    """Order by the saving less any shortfall, then by fewer losers, then by evenness."""
    saving = indicators["saving"] + min(indicators["community_margin"], 0.0)
    inequality = np.nan_to_num(indicators["inequality"], nan=np.inf)
    return -round(saving, 2), indicators["members_worse_off"], round(inequality, 9)


def _whole_catalogue(for_all: ForAll, community: CommunityData) -> tuple[list[Design], list[str]]:
    designs, notes = [], []
    chosen, congestion = for_all.choose, for_all.congestion
    chosen("none")  # a slip in an option is no reason to leave designs out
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
            designs.append(chosen(entry))
        except InputError as refusal:
            if not congestion:
                raise
            notes.append(f"Left out: {refusal}")
    if for_all.bids is None and len(community.names) > COMPARISON_LIMIT:
        notes.append(
            f"Left out: learned bids take much memory with more than {COMPARISON_LIMIT:,} members. "
            "Set bids=learned to have them."
        )
    elif for_all.bids is None:
        auctions = [design.mechanism for design in designs if design.bids]
        designs += [chosen((auction, {"bids": "learned"})) for auction in auctions]
    if community.network and not congestion:
        designs += map(chosen, PAPER_DESIGNS)
    return designs, notes


def _designs(
    choices: Choices, for_all: ForAll, community: CommunityData
) -> tuple[list[Design], list[str]]:
    if choices is None:
        return _whole_catalogue(for_all, community)
    chosen = for_all.choose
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
    bids: str | None = None,
    deviations: str | None = None,
    seed: int = 0,
    seeds: int | Iterable[int] = 1,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Clear the market under several designs, and rank them.

    The design that saves most comes first, after any shortfall that the community must
    cover. Ties go to the design with fewer losers, and then to the more equal one.

    Parameters
    ----------
    community : Community
        The members, their readings and their tariffs.
    mechanisms : list or dict, optional
        A list of mechanisms, each as `clear` takes it. Give a dict to choose their labels.
        By default, every mechanism of the `catalogue` that suits the community. Unless
        `bids` is given, each auction then comes a second time, with ``bids=learned``.
    dispatch : str, default "self"
        As for `clear`.
    congestion : {"zonal", "flexibility", "price-signal", "central"}, optional
        How to keep trades within the lines' limits, for each design that does not set this
        option itself.
    bids : {"learned", "tariff", "own", "random"}, optional
        The limit prices in each auction that does not set this option itself.
    deviations : {"tariff", "pool"}, optional
        Clear the day before, and settle deviations so, in each design that does not set this
        option itself.
    seed : int, default 0
        The first seed.
    seeds : int or list of int, default 1
        How many seeds to try from `seed` upward, or a list of the seeds themselves.
    threads : int, optional
        As for `clear`.
    progress : callable, optional
        As for `clear`.

    Returns
    -------
    Comparison
        The outcomes, and tables that set them side by side.

    Raises
    ------
    InputError
        As for `clear`, or if the list is empty or names a design twice.
    AuditError
        As for `clear`.

    Examples
    --------
    Both designs trade 5 kWh and save 0.20 on each. They differ in what the school gets.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> comparison = cw.compare(community, ["mmr", ("fixed", {"price": 0.15})])
    >>> comparison.summary[["saving", "prosumer_saving"]].round(2)
                      saving  prosumer_saving
    mechanism
    mmr                  1.0             0.50
    fixed:price=0.15     1.0             0.25
    """
    experiment = Experiment.of(community, dispatch, seed, threads)
    tried = seeds_from(experiment.blocks.seed, seeds)
    for_all = ForAll(congestion, bids, deviations)
    return rank_designs(experiment, mechanisms, tried, for_all, progress)


def compare_for_report(
    community: Community,
    mechanisms: Choices,
    progress: Progress,
    stability: bool = True,
    meanwhile: Callable[[Comparison], object] = lambda comparison: None,
    **settings: Any,
) -> Comparison:
    """Compare and check stability, with one progress that leaves a tenth for the report.

    The recommendation and `meanwhile` are worked out beside the checks.
    """
    comparison = compare(
        community,
        mechanisms,
        progress=lambda label, done: progress(f"Clearing {label}", 0.7 * done),
        **settings,
    )
    outcomes = list(comparison.outcomes.values())

    def check(tick: Callable[[float], None]) -> None:
        for done, outcome in enumerate(outcomes):
            tick(done / len(outcomes))
            _ = outcome.stability, outcome.shapley_distance

    def report(done: float) -> None:
        label = outcomes[round(done * len(outcomes))].label
        progress(f"Checking the stability of {label}", 0.75 + 0.15 * done)

    threads = data_of(outcomes[0]).run.blocks.threads
    with working_ahead([check], [stability and threads > 1], threads) as result_of:
        progress("Checking the recommendation", 0.7)
        _ = comparison.recommendation, meanwhile(comparison)
        if stability:
            result_of(0, report)
    progress("Writing the report", 0.9)
    return comparison
