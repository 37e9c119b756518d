"""What `sweep` does and prints."""

import sys
from pathlib import Path
from typing import Any

import pandas as pd
import typer

import commonwatt as cw
from commonwatt.cli.terminal import (
    print_facts,
    print_json,
    print_notes,
    print_rows,
    print_written,
    printable,
    progress_bar,
)
from commonwatt.core.errors import counted
from commonwatt.core.facade import data_of
from commonwatt.reports.study.page import MAX_ROWS, findings, value_rows
from commonwatt.studies.cases import list_cases
from commonwatt.studies.result import FILES
from commonwatt.studies.study import MAX_CASES, read_study
from commonwatt.studies.sweeping import WAITING

_MAX_ERRORS = 3


def sweep_and_show(
    path: Path,
    out: Path,
    scheduler: str | None,
    workers: int | None,
    max_cases: int | None,
    dry_run: bool,
    as_json: bool,
) -> None:
    """Exit with 1 if a case failed, once all is printed and written."""
    study, limit = read_study(path), MAX_CASES if max_cases is None else max_cases
    study.require_at_most(limit)
    size = printable(f"{study.name}: {study.describe()}")
    print(size, file=sys.stdout if dry_run and not as_json else sys.stderr, flush=True)
    if dry_run:
        list_cases(study)
        if as_json:
            print_json({"study": study.name, "cases": study.size})
        return
    with progress_bar() as bar:
        said: set[str] = set()

        def progress(doing: str, done: float) -> None:
            if doing == WAITING and doing not in said and not sys.stderr.isatty():
                said.add(doing)
                print(f"{WAITING}.", file=sys.stderr, flush=True)
            bar(doing, done)

        try:
            result = cw.sweep(
                path, out, scheduler=scheduler, workers=workers, max_cases=limit, progress=progress
            )
        except (KeyboardInterrupt, SystemExit):
            print("Stopped. The same command goes on from the finished cases.", file=sys.stderr)
            raise
    if result.resumed:
        print(f"Taken from {out}: {counted(result.resumed, 'finished case')}.", file=sys.stderr)
    if as_json:
        print_json(_as_dict(result))
    else:
        _print_result(result)
    print_notes(result.notes, ())
    print_written([out / name for name in FILES])
    if len(failed := result.failed):
        for error, count in failed["error"].value_counts().head(_MAX_ERRORS).items():
            print(
                f"Error: {counted(count, 'case')} failed: {printable(str(error))}", file=sys.stderr
            )
        raise typer.Exit(1)


def _print_result(result: cw.Sweep) -> None:
    cases = data_of(result)
    print_facts(cases.tally(), {})
    for setting in cases.swept or cases.settings[:1]:
        rows = value_rows(cases, setting, cases.charted).head(MAX_ROWS)
        headings = ("\n".join(map(printable, str(heading).splitlines())) for heading in rows)
        print_rows(setting, headings, rows.itertuples(name=None))
    for finding in findings(cases):
        print(printable(finding))


def _as_dict(result: cw.Sweep) -> dict[str, Any]:
    def records(table: pd.DataFrame) -> list[dict[Any, Any]]:
        """JSON has no infinity, and null is for a setting that does not apply."""
        endless = {name: {float("inf"): "inf"} for name in result.settings}
        return table.astype(object).replace(endless).to_dict("records")

    return {
        "study": result.name,
        **{str(name): int(count) for name, count in result.counts().sum().items()},
        "resumed": result.resumed,
        "settings": result.settings,
        "summary": records(result.summary().reset_index()),
        "errors": records(result.failed),
        "notes": result.notes,
    }
