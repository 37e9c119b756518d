"""Results go to standard output; progress and notes go to standard error."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unicodedata import category

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

_UNLIMITED_WIDTH = 10_000


def console(stderr: bool = False) -> Console:
    """Give a console that prints users' text as it is."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def printable(text: str) -> str:
    """Spell control characters out, so that a name cannot steer the terminal."""
    return "".join(repr(char)[1:-1] if category(char) == "Cc" else char for char in text)


def print_table(table: Table) -> None:
    """Print a table at its full width: a cut-off figure is worse than a long line."""
    output = console()
    needed = output.measure(table, options=output.options.update_width(_UNLIMITED_WIDTH)).maximum
    output.width = max(output.width, needed)
    output.print(table)


def print_json(content: Any) -> None:
    """Print strict JSON, in which an undefined number is null."""
    print(json.dumps(_without_nan(content), indent=2, allow_nan=False, default=str))


def _without_nan(content: Any) -> Any:
    if isinstance(content, dict):
        return {str(key): _without_nan(value) for key, value in content.items()}
    return None if isinstance(content, float) and not math.isfinite(content) else content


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
