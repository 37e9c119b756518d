"""What `demo`, `compare` and `recommend` do, and their JSON."""

from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import commonwatt as cw
from commonwatt.analysis.comparison import compare_for_report
from commonwatt.cli.designs import with_its_files
from commonwatt.cli.ranking import print_answer, print_everything
from commonwatt.cli.terminal import (
    print_json,
    print_notes,
    print_written,
    progress_bar,
    warnings_held_back,
)
from commonwatt.markets.catalogue import choose
from commonwatt.reports.comparison.lineup import Lineup
from commonwatt.reports.comparison.scorecard import scorecard
from commonwatt.reports.comparison.storage_view import controllers
from commonwatt.reports.tables import result_tables

_FOR_ALL = ("congestion", "bids", "deviations")
_STORAGE_FACTS = ("dispatch", "status", "optimality_gap", "rounds")


def compare_and_show(
    read: Callable[[], cw.Community],
    mechanisms: list[str] | None,
    out: Path | None,
    as_json: bool,
    show_all: bool,
    stability: bool = True,
    path: Path = Path(),
    **settings: Any,
) -> None:
    """Read a community, compare, print the result, and write the files if asked."""
    # A slip in a name should not wait for large files to be read.
    for mechanism in mechanisms or ():
        choose(mechanism, **{key: settings.get(key) for key in _FOR_ALL})
    stability = stability and bool(out or as_json or show_all)
    with progress_bar() as progress:
        progress("Reading", 0.0)
        with warnings_held_back() as warnings:
            community, designs = read(), []
            for mechanism in mechanisms or ():
                design, community = with_its_files(mechanism, community, path)
                designs.append(design)
        comparison = compare_for_report(
            community,
            designs or None,
            progress,
            stability,
            meanwhile=_score if out else lambda _: None,
            **settings,
        )
        written = comparison.to_folder(out, stability=stability) if out else []
        progress("Done", 1.0)
    _show(comparison, warnings, written, as_json, show_all, stability)


def _score(comparison: cw.Comparison) -> None:
    """Work out the slow part of the report. Each outcome keeps its figures."""
    list(scorecard(Lineup.of(comparison).distinct))


def recommend_and_show(
    path: Path, out: Path | None, as_json: bool, show_all: bool, **settings: Any
) -> None:
    with progress_bar() as progress:
        progress("Reading", 0.0)
        with warnings_held_back() as warnings:
            community = cw.read_community(path)
        comparison = cw.recommend(community, progress=progress, **settings).comparison
        written = comparison.to_folder(out, stability=False) if out else []
    _show(comparison, warnings, written, as_json, show_all, stability=False)


def _show(
    comparison: cw.Comparison,
    warnings: Collection[str],
    written: Sequence[Path],
    as_json: bool,
    show_all: bool,
    stability: bool,
) -> None:
    if as_json:
        print_json(_as_dict(comparison, stability))
        print_notes(comparison.notes, warnings)
        print_written(written)
    elif show_all:
        print_everything(comparison, warnings, written, stability)
    else:
        print_answer(comparison, warnings, written[0] if written else None)


def _advice_as_dict(advice: cw.Recommendation) -> dict[str, Any]:
    outcomes = advice.comparison.outcomes
    alternatives = [
        {"mechanism": label, "title": outcomes[label].title, "reason": reason}
        for label, reason in advice.alternatives.items()
    ]
    facts = {name: fact for name, fact in vars(advice).items() if name != "comparison"}
    return facts | {"alternatives": alternatives}


def _as_dict(comparison: cw.Comparison, stability: bool) -> dict[str, Any]:
    indicators = comparison.summary.to_dict("index")
    designs: dict[str, dict[str, Any]] = {}
    for label, outcome in comparison.outcomes.items():
        designs[label] = {
            "title": outcome.title,
            "options": outcome.options,
            "indicators": indicators[label],
            "notes": outcome.notes,
        }
        if outcome.learning:
            designs[label]["learning"] = vars(outcome.learning)
        if stability:
            designs[label]["stability"] = vars(outcome.stability)
            designs[label]["shapley_distance"] = outcome.shapley_distance
            designs[label]["strategic_share"] = outcome.strategic_share
        if comparison.community.is_flexible.any():
            facts = {name: getattr(outcome.storage, name) for name in _STORAGE_FACTS}
            designs[label]["storage"] = facts | {"members": None}
    for table in result_tables(comparison):
        for label, rows in table.by_design(comparison) if table.json_path else ():
            *outer, key = table.json_path
            within = designs[label]
            for each in outer:
                within = within.setdefault(each, {})
            within[key] = rows.to_dict("index")
    by_owner = controllers(comparison)
    return {
        "community": comparison.community.name,
        "currency": comparison.community.currency,
        "seeds": comparison.seeds,
        "recommendation": _advice_as_dict(comparison.recommendation),
        "mechanisms": designs,
    } | ({} if by_owner is None else {"controllers": by_owner.to_dict("index")})
