"""Results go to standard output; progress and notes go to standard error."""

import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from commonwatt.cli.escapes import printable as printable
from commonwatt.core.errors import InputWarning
from commonwatt.core.formats import number, strict_json

_UNLIMITED_WIDTH = 10_000


class _Console(Console):
    def render_str(self, text: str, **settings: Any) -> Text:
        return super().render_str(printable(text, keep="\n"), **settings)


def console(stderr: bool = False) -> Console:
    """Give a console that prints users' text as text. Only its own styles pass as escapes."""
    stream = sys.stderr if stderr else sys.stdout
    file: Any = getattr(stream, "unfiltered", stream)
    return _Console(file=file, markup=False, emoji=False, highlight=False)


def print_table(table: Table) -> None:
    """Print a table at its full width: a cut-off figure is worse than a long line."""
    output = console()
    needed = output.measure(table, options=output.options.update_width(_UNLIMITED_WIDTH)).maximum
    output.width = max(output.width, needed)
    output.print(table)


def print_frame(frame: pd.DataFrame, headings: Mapping[str, tuple[str, int]]) -> None:
    """Print those of a table's columns that have a heading and a number of decimals."""
    shown = [column for column in headings if column in frame]
    rows = (
        [
            name,
            *(number(cell, headings[column][1]) for column, cell in zip(shown, cells, strict=True)),
        ]
        for name, *cells in frame[shown].itertuples()
    )
    print_rows(str(frame.index.name).capitalize(), [headings[column][0] for column in shown], rows)


def print_rows(title: str, headings: Iterable[str], rows: Iterable[Sequence[Any]]) -> None:
    """Each row is a name, and then its figures as text."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column(printable(title))
    for heading in headings:
        table.add_column(heading, justify="right")
    for name, *figures in rows:
        table.add_row(printable(str(name)), *figures)
    print_table(table)


def print_facts(title: str, facts: Mapping[str, str]) -> None:
    output = console()
    output.print(printable(title), style="bold", soft_wrap=True)
    for label, fact in facts.items():
        output.print(f"  {label:<17} {printable(fact)}", soft_wrap=True)


def print_notes(notes: Iterable[str], warned: Collection[str]) -> None:
    for note in notes:
        print(f"{'Warning' if note in warned else 'Note'}: {printable(note)}", file=sys.stderr)


def print_written(written: Sequence[Path]) -> None:
    """Name a report, which comes first, and its tables."""
    if written:
        report, *tables = written
        names = ", ".join(path.name for path in tables)
        print(f"\nReport: {report}\nBeside it: {names}", file=sys.stderr)


@contextmanager
def warnings_held_back() -> Iterator[list[str]]:
    """Gather warnings about the input, which are printed after the result with the other notes."""
    held_back: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = lambda message, kind, *where: (
            held_back.append(str(message)) if kind is InputWarning else show(message, kind, *where)
        )
        yield held_back


def print_json(content: Any) -> None:
    print(strict_json(content))


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Show what is being done and how far it is, if standard error is a terminal."""
    errors = console(stderr=True)
    columns = (BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(
        *columns,
        TextColumn("{task.description}", markup=False),
        console=errors,
        transient=True,
        redirect_stdout=False,
        disable=not errors.is_terminal,
    ) as bar:
        task = bar.add_task("", total=1.0)

        def update(doing: str, done: float) -> None:
            is_news = printable(doing) != bar.tasks[0].description
            bar.update(task, description=printable(doing), completed=done, refresh=is_news)

        yield update
