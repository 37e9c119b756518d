"""What `check` and `init` do and print."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from rich import box
from rich.table import Table

import commonwatt as cw
from commonwatt.cli.terminal import (
    print_facts,
    print_frame,
    print_json,
    print_notes,
    print_rows,
    print_table,
    printable,
    warnings_held_back,
)
from commonwatt.core.errors import InputError
from commonwatt.core.formats import number
from commonwatt.core.time_axis import show_time
from commonwatt.io.config.input_files import find_files
from commonwatt.io.files.notes import Notes
from commonwatt.io.files.sources import is_backup, is_data_name, may_hold_data, usable_path
from commonwatt.io.meters.data_file import is_passed_over, left_out
from commonwatt.io.meters.file_summary import summary_of

_MOST_ALIKE = 8
_HEADINGS = {
    "intervals": ("Intervals", 0),
    "missing_intervals": ("Missing", 0),
    "estimated_intervals": ("Estimated", 0),
    "import_kwh": ("Import kWh", 3),
    "export_kwh": ("Export kWh", 3),
    "allocated_kwh": ("Allocated kWh", 3),
    "surplus_kwh": ("Surplus kWh", 3),
    "mean_price": ("Mean price per kWh", 5),
    "mean_share": ("Mean share", 6),
}


def roles_of(flags: list[str] | None) -> dict[str, str] | None:
    """Read each --column TITLE=ROLE. A title may have an equals sign of its own."""
    for flag in flags or ():
        if "=" not in flag:
            raise InputError(f'--column {flag}: give the role too, like --column "{flag}=export".')
    return (
        {flag.rpartition("=")[0].strip(): flag.rpartition("=")[2] for flag in flags}
        if flags
        else None
    )


def check_and_show(path: Path, settings: Mapping[str, Any], as_json: bool) -> None:
    usable_path(path)
    is_community = path.suffix.lower() == ".toml" or (path / "community.toml").is_file()
    if is_community and settings:
        raise InputError(f"{path}: a community has its settings in its file. Leave the flags out.")
    if path.is_dir() and not is_community:
        _check_folder(path, settings, as_json)
        return
    with warnings_held_back():
        summary = (
            summary_of(cw.read_community(path)) if is_community else cw.check_file(path, **settings)
        )
    _show(path, summary, as_json)


def _check_folder(folder: Path, settings: Mapping[str, Any], as_json: bool) -> None:
    """Go on after a refusal, so that all questions are seen at once."""
    found: dict[str, cw.FileSummary] = {}
    faults, passed_over = [], Notes()
    for name in find_files(Path(), str(folder)):
        if not is_data_name(name) and (is_backup(name) or not may_hold_data(Path(name))):
            left_out(name, None, passed_over)
            continue
        try:
            with warnings_held_back():
                found[name] = cw.check_file(name, **settings)
        except InputError as error:
            if is_passed_over(name, error):
                left_out(name, error, passed_over)
            else:
                faults.append(str(error))
    if as_json:
        print_json({name: _as_dict(each) for name, each in found.items()})
    elif found:
        rows = (
            [Path(name).relative_to(folder), each.format, len(each.meters), *_kwh(each)]
            for name, each in found.items()
        )
        print_rows(
            "File",
            ["Layout", "Meters", "Import kWh", "Export kWh"],
            ([*map(str, row)] for row in rows),
        )
    for each in found.values():
        print_notes(each.notes, each.warnings)
    print_notes(passed_over.all, passed_over.warnings)
    if faults or not found:
        count = f"{len(faults):,} of {len(faults) + len(found):,} files cannot be read yet."
        raise InputError(
            "\n".join([f"{folder}: {count if faults else 'it holds no meter files.'}", *faults])
        )


def _kwh(summary: cw.FileSummary) -> list[str]:
    return [
        "" if kwh is None else number(kwh, 3) for kwh in (summary.import_kwh, summary.export_kwh)
    ]


def init_and_show(folder: Path, files: list[Path], as_json: bool, **settings: Any) -> None:
    with warnings_held_back():
        community = cw.init_community(folder, files, **settings)
    path = folder / "community.toml"
    _show(path, summary_of(community), as_json)
    print(
        f"\nWrote {path}. Set your prices and members' names there, and then run:\n"
        f'  commonwatt compare "{folder}" --out results',
        file=sys.stderr,
    )


def _show(path: Path, summary: cw.FileSummary, as_json: bool) -> None:
    if as_json:
        print_json(_as_dict(summary))
    else:
        print_facts(str(path), _facts(summary))
        _print_columns(summary.columns)
        print_frame(summary.meters, _HEADINGS)
    print_notes(summary.notes, summary.warnings)


def _print_columns(columns: pd.DataFrame) -> None:
    """Files of one layout are shown once, and of many columns with one reason the first few."""
    columns = columns.drop_duplicates(["column", "role", "reason"])
    table = Table("Column", "Role", "Reason", box=box.SIMPLE_HEAD, pad_edge=False)
    alike = columns.groupby(["role", "reason"])["column"]
    places, counts = alike.cumcount(), alike.transform("size")
    for row, place, count in zip(columns.to_dict("records"), places, counts, strict=True):
        if place <= _MOST_ALIKE:
            is_rest = place == _MOST_ALIKE and count > _MOST_ALIKE + 1
            name = f"and {count - place:,} more" if is_rest else row["column"]
            table.add_row(*map(printable, (name, row["role"], row["reason"])))
    if len(columns):
        print_table(table)


def _facts(summary: cw.FileSummary) -> dict[str, str]:
    facts = {
        "Layout": f"{summary.description} [{summary.format}]",
        "Unit in the file": summary.unit,
    }
    if summary.format == "community":
        facts = {"Community": summary.description}
    if summary.first_start is None or summary.last_end is None:
        return facts
    if summary.stamps:
        facts["Stamps"] = summary.stamps
    facts |= {
        "Time zone": summary.timezone or "none; set one with --timezone",
        "Period": f"{show_time(summary.first_start)} until {show_time(summary.last_end)}",
        "Intervals": f"{summary.intervals:,} of {summary.interval_minutes:g} min",
        "With a gap": f"{summary.missing_intervals:,}",
        "With an estimate": f"{summary.estimated_intervals:,}",
    }
    if summary.mean_price is not None:
        return facts | {"Mean price": f"{number(summary.mean_price, 5)} per kWh"}
    totals = {"Import": summary.import_kwh, "Export": summary.export_kwh}
    return facts | {
        key: "none" if kwh is None else f"{number(kwh, 3)} kWh" for key, kwh in totals.items()
    }


def _as_dict(summary: cw.FileSummary) -> dict[str, Any]:
    totals: dict[str, Any] = {"import_kwh": summary.import_kwh, "export_kwh": summary.export_kwh}
    if summary.mean_price is not None:
        totals = {"mean_price": summary.mean_price}
    elif "mean_share" in summary.meters:
        totals = {
            "members": len(summary.meters),
            "sum": round(summary.meters["mean_share"].sum(), 9),
        }
    return {
        "format": summary.format,
        "unit": summary.unit,
        "timezone": summary.timezone,
        "interval_minutes": summary.interval_minutes,
        "intervals": summary.intervals,
        "first_start_utc": _in_utc(summary.first_start),
        "last_end_utc": _in_utc(summary.last_end),
        "missing_intervals": summary.missing_intervals,
        "estimated_intervals": summary.estimated_intervals,
        **totals,
        "meters": summary.meters.to_dict("index"),
        "columns": summary.columns.to_dict("records"),
        "notes": summary.notes,
    }


def _in_utc(time: pd.Timestamp | None) -> str | None:
    """Without a zone there is no telling."""
    return (
        None if time is None or time.tz is None else f"{time.tz_convert('UTC'):%Y-%m-%dT%H:%M:%SZ}"
    )
