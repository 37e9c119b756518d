"""What `demo` and `compare` do and print."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rich import box
from rich.table import Table

import commonwatt as cw
from commonwatt.cli.terminal import (
    console,
    describe,
    print_frame,
    print_json,
    print_notes,
    print_table,
    print_written,
    printable,
    progress_bar,
    warnings_held_back,
)
from commonwatt.mechanisms.choice import choose
from commonwatt.report.findings import find_findings, lines_finding, margins_of_error
from commonwatt.report.formats import number, plus_minus
from commonwatt.report.tables import traffic_by_design

_COLUMNS = {
    "saving": ("Saving", 2),
    "consumer_saving": ("Consumers", 2),
    "prosumer_saving": ("Prosumers", 2),
    "members_worse_off": ("Worse\noff", 0),
    "inequality": ("Gini", 3),
    "mean_price": ("Mean\nprice", 4),
}
_TRAFFIC = {
    "messages": ("Messages", 0),
    "bytes": ("Bytes", 0),
    "paper_bytes": ("Bytes in the\npaper's Table 2", 0),
    "seconds": ("Processor\nseconds", 2),
}


def compare_and_show(
    read: Callable[[], cw.Community],
    mechanisms: list[str] | None,
    out: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Read a community, compare, print the result, and write the files if asked."""
    # A slip in a name should not wait for large files to be read.
    for mechanism in mechanisms or ():
        choose(mechanism, congestion=settings.get("congestion"))
    with progress_bar() as progress:
        progress("Reading", 0.0)
        with warnings_held_back() as doubts:
            community = read()
        comparison = cw.compare(
            community,
            mechanisms,
            progress=lambda label, done: progress(f"Clearing {label}", 0.9 * done),
            **settings,
        )
        progress("Writing the report", 0.9)
        written = comparison.to_folder(out) if out else []
        progress("Done", 1.0)
    if as_json:
        print_json(_as_dict(comparison))
    else:
        _print_ranking(comparison)
    print_notes(comparison.notes, doubts)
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
    for label, traffic in traffic_by_design(comparison).items():
        output.print(printable(f"What {label} sent"), style="bold")
        print_frame(traffic, _TRAFFIC)

    findings = find_findings(comparison)
    output.print(printable(findings.headline), style="bold")
    verdicts = [f"{each.question}: {each.answer}. {each.reason}" for each in findings.verdicts]
    of_lines = lines_finding(comparison) if community.network else []
    for line in (*verdicts, *findings.losses, *of_lines, ""):
        output.print(printable(line), soft_wrap=True)


def _as_dict(comparison: cw.Comparison) -> dict[str, Any]:
    indicators, spread = comparison.summary.to_dict("index"), comparison.spread
    has_lines, has_seeds = bool(comparison.community.network), len(comparison.seeds) > 1
    traffic = traffic_by_design(comparison)
    return {
        "community": comparison.community.name,
        "currency": comparison.community.currency,
        "seeds": comparison.seeds,
        "mechanisms": {
            label: {
                "options": outcome.options,
                "indicators": indicators[label],
                "members": outcome.members.to_dict("index"),
                "notes": outcome.notes,
                **({"lines": outcome.lines.to_dict("index")} if has_lines else {}),
                **({"traffic": traffic[label].to_dict("index")} if label in traffic else {}),
                **(
                    {"spread": spread.loc[[label]].droplevel(0).to_dict("index")}
                    if has_seeds
                    else {}
                ),
            }
            for label, outcome in comparison.outcomes.items()
        },
    }
