"""What `check` and `init` do and print."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import commonwatt as cw
from commonwatt.cli.terminal import (
    print_facts,
    print_frame,
    print_json,
    print_notes,
    warnings_held_back,
)
from commonwatt.core.errors import InputError
from commonwatt.core.formats import number
from commonwatt.core.time_axis import show_time
from commonwatt.io.files.sources import usable_path
from commonwatt.io.meters.file_summary import summary_of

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


def check_and_show(path: Path, settings: Mapping[str, Any], as_json: bool) -> None:
    usable_path(path)
    is_community = path.suffix.lower() == ".toml" or (path / "community.toml").is_file()
    if is_community and settings:
        raise InputError(f"{path}: a community has its settings in its file. Leave the flags out.")
    if path.is_dir() and not is_community:
        raise InputError(
            f"{path}: this is a folder without a community.toml. Name one of its files, or make a "
            "community of them all with: commonwatt init DIR FOLDER"
        )
    with warnings_held_back():
        summary = (
            summary_of(cw.read_community(path)) if is_community else cw.check_file(path, **settings)
        )
    _show(path, summary, as_json)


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
        print_frame(summary.meters, _HEADINGS)
    print_notes(summary.notes, summary.warnings)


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
        "notes": summary.notes,
    }


def _in_utc(time: pd.Timestamp | None) -> str | None:
    """Without a zone there is no telling."""
    return (
        None if time is None or time.tz is None else f"{time.tz_convert('UTC'):%Y-%m-%dT%H:%M:%SZ}"
    )
