"""What `demo` and `compare` do and print."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rich import box
from rich.table import Table

import commonwatt as cw
from commonwatt.analysis.comparison import compare_for_report
from commonwatt.cli.designs import with_its_files
from commonwatt.cli.terminal import (
    console,
    print_frame,
    print_json,
    print_notes,
    print_table,
    print_written,
    printable,
    progress_bar,
    warnings_held_back,
)
from commonwatt.core.facade import data_of
from commonwatt.io.meters.file_summary import describe
from commonwatt.markets.catalogue import choose
from commonwatt.reports.comparison.findings import (
    find_findings,
    lines_finding,
    margins_of_error,
    stability_finding,
)
from commonwatt.reports.comparison.storage_view import controllers, state_of, storage_finding
from commonwatt.reports.formats import number, percent, plus_minus
from commonwatt.reports.tables import result_tables, shown_tables

_COLUMNS = {
    "saving": ("Saving", 2),
    "consumer_saving": ("Consumers", 2),
    "prosumer_saving": ("Prosumers", 2),
    "members_worse_off": ("Worse\noff", 0),
    "inequality": ("Gini", 3),
    "mean_price": ("Mean\nprice", 4),
}
_STORAGE_FACTS = ("dispatch", "status", "optimality_gap", "rounds")


def compare_and_show(
    read: Callable[[], cw.Community],
    mechanisms: list[str] | None,
    out: Path | None,
    as_json: bool,
    path: Path = Path(),
    **settings: Any,
) -> None:
    """Read a community, compare, print the result, and write the files if asked."""
    # A slip in a name should not wait for large files to be read.
    for mechanism in mechanisms or ():
        choose(mechanism, congestion=settings.get("congestion"))
    with progress_bar() as progress:
        progress("Reading", 0.0)
        with warnings_held_back() as warnings:
            community, designs = read(), []
            for mechanism in mechanisms or ():
                design, community = with_its_files(mechanism, community, path)
                designs.append(design)
        comparison = compare_for_report(community, designs or None, progress, **settings)
        written = comparison.to_folder(out) if out else []
        progress("Done", 1.0)
    if as_json:
        print_json(_as_dict(comparison))
    else:
        _print_ranking(comparison)
    print_notes(comparison.notes, warnings)
    print_written(written)


def _print_ranking(comparison: cw.Comparison) -> None:
    community, output = comparison.community, console()
    output.print(printable(describe(community)), style="bold")
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("#", justify="right")
    table.add_column("Mechanism")
    for heading, _ in _COLUMNS.values():
        table.add_column(heading, justify="right")
    margins = margins_of_error(comparison)
    for rank, (label, row) in enumerate(comparison.summary.iterrows(), start=1):
        figures = (
            f"{number(row[name], decimals)}\n{plus_minus(margins[label][name], decimals)}".strip()
            for name, (_, decimals) in _COLUMNS.items()
        )
        table.add_row(str(rank), printable(str(label)), *figures)
    print_table(table)
    _print_groups_and_storage(comparison)
    for shown, by_design in shown_tables(comparison):
        for label, rows in by_design.items():
            output.print(printable(f"{shown.title}: {label}"), style="bold")
            print_frame(rows, shown.headings)

    findings = find_findings(comparison)
    output.print(printable(findings.headline), style="bold")
    verdicts = [f"{each.question}: {each.answer}. {each.reason}" for each in findings.verdicts]
    of_lines = lines_finding(comparison) if data_of(community).network else []
    further = (*stability_finding(comparison), *storage_finding(comparison), *of_lines)
    for line in (*verdicts, *findings.losses, *further, ""):
        output.print(printable(line), soft_wrap=True)


def _print_groups_and_storage(comparison: cw.Comparison) -> None:
    has_storage = comparison.community.is_flexible.any()
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("Mechanism")
    table.add_column("Family")
    headings = ["Leavers\nwould gain", "From\nShapley"]
    for heading in [*headings, "Trading", "Storage", "Schedule"] if has_storage else headings:
        table.add_column(heading, justify="right")
    summary = comparison.summary
    for label, outcome in comparison.outcomes.items():
        check = outcome.stability
        gain = ("" if check.proven else "at least ") + number(check.gain)
        cells = [
            "stable" if check.stable and check.proven else gain,
            percent(outcome.shapley_distance),
        ]
        if has_storage:
            cells += [number(summary[f"{part}_saving"][label]) for part in ("trading", "storage")]
            cells.append(state_of(outcome))
        table.add_row(printable(label), printable(outcome.mechanism.family), *cells)
    print_table(table)


def _as_dict(comparison: cw.Comparison) -> dict[str, Any]:
    indicators = comparison.summary.to_dict("index")
    designs: dict[str, dict[str, Any]] = {}
    for label, outcome in comparison.outcomes.items():
        designs[label] = {
            "options": outcome.options,
            "indicators": indicators[label],
            "notes": outcome.notes,
            "stability": vars(outcome.stability),
            "shapley_distance": outcome.shapley_distance,
        }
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
        "mechanisms": designs,
    } | ({} if by_owner is None else {"controllers": by_owner.to_dict("index")})
