"""A comparison on the terminal: the answer first, on one screen unless all is asked for."""

import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from textwrap import wrap

from rich import box
from rich.table import Table

import commonwatt as cw
from commonwatt.cli.terminal import (
    console,
    print_frame,
    print_notes,
    print_table,
    print_written,
    printable,
)
from commonwatt.core.errors import counted
from commonwatt.core.facade import data_of
from commonwatt.core.formats import number, percent, plus_minus
from commonwatt.io.meters.file_summary import describe
from commonwatt.reports.comparison.findings import (
    find_findings,
    lines_finding,
    margins_of_error,
    stability_finding,
)
from commonwatt.reports.comparison.lineup import Lineup
from commonwatt.reports.comparison.notes import rank_notes
from commonwatt.reports.comparison.storage_view import state_of, storage_finding
from commonwatt.reports.tables import shown_tables

_COLUMNS = {
    "saving": ("Saving", 2),
    "consumer_saving": ("Consumers", 2),
    "prosumer_saving": ("Prosumers", 2),
    "members_worse_off": ("Losers", 0),
    "inequality": ("Gini", 3),
    "mean_price": ("Mean price", 4),
}
_FEW_COLUMNS = ("saving", "prosumer_saving", "members_worse_off")
_SCREEN_LINES, _SCREEN_WIDTH = 40, 80
_MAX_ROWS, _FEWEST_ROWS = 10, 3


def print_answer(comparison: cw.Comparison, warned: Collection[str], report: Path | None) -> None:
    """Fit one screen. Warnings get their room first, then designs, then further findings."""
    lineup, notes = Lineup.of(comparison), rank_notes(comparison)
    opening, of_grid = list(_opening(comparison)), _of_grid(comparison)[:1]
    ending = [f"Report: {report}"] if report else []
    headings_and_blanks = 6
    room = _SCREEN_LINES - _height([*opening, *of_grid, *ending]) - headings_and_blanks
    bearing = _fitting(notes.bearing, room - _FEWEST_ROWS, prefix="Warning: ")
    room -= _height(f"Warning: {note}" for note in bearing)
    of_storage = storage_finding(comparison)
    of_storage = _fitting(of_storage[:1] + of_storage[3:], room - 2 * _FEWEST_ROWS)
    room = (room - _height(of_storage)) // (1 + (len(comparison.seeds) > 1))
    shown = lineup.foremost(max(min(room, _MAX_ROWS), 1))

    _print_lines(opening, bold=(1, 3))
    _print_designs(comparison, lineup, shown, _FEW_COLUMNS, in_full=False)
    _print_lines([*of_storage, *of_grid])
    print_notes(bearing, warned)
    hidden = {
        "more design": len(comparison.outcomes) - len(shown),
        "more note": len(comparison.notes) - len(bearing),
    }
    more = [counted(count, what) for what, count in hidden.items() if count]
    ending.insert(0, f"Add --all for {' and '.join(more) or 'more figures'}.")
    print("\n".join(map(printable, ending)), file=sys.stderr)


def print_everything(
    comparison: cw.Comparison, warned: Collection[str], written: Sequence[Path], stability: bool
) -> None:
    lineup, output = Lineup.of(comparison), console()
    _print_lines(_opening(comparison), bold=(1, 3))
    _print_designs(comparison, lineup, lineup.ranked, _COLUMNS)
    if lineup.on_random_bids:
        _print_lines(["On random bids, as Regener et al. (2022) assume. These are not ranked."])
        _print_designs(comparison, lineup, lineup.on_random_bids, _COLUMNS)
    if stability or comparison.community.is_flexible.any():
        _print_groups_and_storage(lineup.distinct, stability)
    for shown, by_design in shown_tables(comparison):
        for label, rows in by_design.items():
            output.print(printable(f"{shown.title}: {label}"), style="bold")
            print_frame(rows, shown.headings)
    of_groups = stability_finding(lineup.distinct) if stability else []
    further = (*of_groups, *storage_finding(comparison), *_of_grid(comparison), "")
    _print_lines([*find_findings(comparison).losses, *further])
    notes = rank_notes(comparison)
    print_notes([*notes.bearing, *notes.others], warned)
    print_written(written)


def _opening(comparison: cw.Comparison) -> Iterator[str]:
    advice = comparison.recommendation
    yield describe(comparison.community)
    yield find_findings(comparison).headline
    yield ""
    yield f"Recommended: {advice.title} ({advice.mechanism})"
    yield from (f"- {reason}" for reason in advice.reasons)
    yield from advice.alternatives.values()


def _of_grid(comparison: cw.Comparison) -> list[str]:
    return lines_finding(comparison) if data_of(comparison.community).network else []


def _height(lines: Iterable[str]) -> int:
    return sum(len(wrap(line, _SCREEN_WIDTH)) or 1 for line in lines)


def _fitting(lines: Sequence[str], room: int, prefix: str = "") -> list[str]:
    """Give the first lines, as many as there is room for."""
    heights = [_height([prefix + line]) for line in lines]
    return [line for at, line in enumerate(lines) if sum(heights[: at + 1]) <= room]


def _print_lines(lines: Iterable[str], bold: Collection[int] = ()) -> None:
    output = console()
    for at, line in enumerate(lines):
        output.print(printable(line), style="bold" if at in bold else None, soft_wrap=True)


def _table() -> Table:
    return Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)


def _print_designs(
    comparison: cw.Comparison,
    lineup: Lineup,
    labels: Sequence[str],
    columns: Collection[str],
    in_full: bool = True,
) -> None:
    if not labels:
        return
    table, summary, margins = _table(), comparison.summary, margins_of_error(comparison)
    table.add_column("#" if in_full else "", justify="right")
    table.add_column("Design")
    table.add_column("Code")
    for name in columns:
        table.add_column(_COLUMNS[name][0], justify="right")
    for label in labels:
        figures = []
        for name in columns:
            decimals = _COLUMNS[name][1]
            margin = plus_minus(margins[label][name], decimals)
            figures.append(f"{number(summary[name][label], decimals)}\n{margin}".strip())
        rank = str(lineup.ranked.index(label) + 1) if in_full and label in lineup.ranked else ""
        rank = f"> {rank}".strip() if label == lineup.advised[0] else rank
        codes = [label, *(f"= {twin}" for twin in lineup.alike[label] if in_full)]
        outcome = comparison.outcomes[label]
        title = outcome.title if outcome.mechanism.title else ""
        table.add_row(rank, printable(title), "\n".join(map(printable, codes)), *figures)
    print_table(table)


def _print_groups_and_storage(comparison: cw.Comparison, stability: bool) -> None:
    has_storage, summary, table = (
        comparison.community.is_flexible.any(),
        comparison.summary,
        _table(),
    )
    table.add_column("Code")
    table.add_column("Family")
    headings = ["Leavers\nwould gain", "From\nShapley", "Gain by\nmisstating"] if stability else []
    for heading in [*headings, "Trading", "Storage", "Schedule"] if has_storage else headings:
        table.add_column(heading, justify="right")
    for label, outcome in comparison.outcomes.items():
        cells = []
        if stability:
            shares = percent(outcome.shapley_distance), percent(outcome.strategic_share, 0)
            cells += [_gain_of(outcome.stability), *shares]
        if has_storage:
            cells += [number(summary[f"{part}_saving"][label]) for part in ("trading", "storage")]
            cells.append(state_of(outcome))
        table.add_row(printable(label), printable(outcome.mechanism.family), *cells)
    print_table(table)


def _gain_of(check: cw.Stability) -> str:
    if check.stable:
        return "stable" if check.proven else "none found"
    return ("" if check.proven else "at least ") + number(check.gain)
