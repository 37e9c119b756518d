"""What a file holds and how it was read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any
from warnings import warn

import numpy as np
import pandas as pd

from commonwatt.core.arrays import FloatArray
from commonwatt.core.errors import InputError, InputWarning, counted
from commonwatt.core.facade import data_of
from commonwatt.core.time_axis import show_minutes, show_step
from commonwatt.io.config.members import in_one_spelling
from commonwatt.io.config.schema import checked
from commonwatt.io.files import limits
from commonwatt.io.files.notes import Notes
from commonwatt.io.meters.data_file import DataFile, read_data_file
from commonwatt.io.meters.series.alignment import (
    Slots,
    require_all_zoned_or_none,
    resample,
    slots_for,
    usual_step,
)
from commonwatt.io.meters.series.channel import ENERGY, Channel, by_meter
from commonwatt.io.meters.series.clock import show_second
from commonwatt.io.meters.series.context import FileSettings
from commonwatt.io.meters.series.merging import merge_all, note_corrections
from commonwatt.io.meters.series.roles import Finding, note_unused_roles
from commonwatt.io.meters.series.time_text import DAY, HOUR
from commonwatt.model.community import Community
from commonwatt.model.energy import implausible_reading, implausible_warning
from commonwatt.model.stored import member_totals

_TOTALS = {
    "import": "import_kwh",
    "export": "export_kwh",
    "generation": "export_kwh",
    "allocated": "allocated_kwh",
    "surplus": "surplus_kwh",
    "price": "mean_price",
    "share": "mean_share",
}
_COUNTS = ("intervals", "missing_intervals", "estimated_intervals")


@dataclass(frozen=True, eq=False, kw_only=True)
class FileSummary:
    """What a file holds, and how it was read. `check_file` makes it.

    A figure that the file does not hold is None.

    Attributes
    ----------
    format : str
        The name of the file's layout. docs/meter-files.md lists the layouts.
    description : str
        The layout in words.
    unit : str
        The unit in the file. The figures here are converted to kWh, and to currency per
        kWh.
    stamps : str
        What the time stamps were taken to mean.
    timezone : str or None
        The time zone of the stamps.
    interval_minutes : float or None
        The usual length of an interval.
    intervals : int
        The number of intervals with at least one value.
    first_start, last_end : pandas.Timestamp or None
        The start of the first interval, and the end of the last.
    missing_intervals : int
        The number of intervals in that period in which some meter lacks a value.
    estimated_intervals : int
        The number of intervals in which some value is the grid operator's estimate.
    import_kwh, export_kwh : float or None
        The totals over all meters. Generation counts as export.
    mean_price : float or None
        The mean per kWh of the first column of prices.
    meters : pandas.DataFrame
        The three counts and the totals, indexed by `meter`. Depending on the file, there
        are also the columns `allocated_kwh`, `surplus_kwh` or `mean_share`.
    columns : pandas.DataFrame
        A row for each column of the file: its `file`, its name as `column`, its `role`, the
        `reason` for that role, and the `meter` if its title names one.
    notes : tuple of str
        Sentences on what you should know about the file.
    warnings : tuple of str
        Those notes that were also raised as warnings.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> import commonwatt as cw
    >>> readings = '''time,bakery,flat
    ... 2025-06-01 12:00,3,1
    ... 2025-06-01 13:00,4,2'''
    >>> with TemporaryDirectory() as folder:
    ...     _ = Path(folder, "load.csv").write_text(readings)
    ...     summary = cw.check_file(Path(folder, "load.csv"), unit="kWh")
    >>> summary.meters["import_kwh"].to_dict()
    {'bakery': 7.0, 'flat': 3.0}
    """

    format: str
    description: str
    unit: str
    stamps: str = ""
    timezone: str | None = None
    interval_minutes: float | None = None
    intervals: int = 0
    first_start: pd.Timestamp | None = None
    last_end: pd.Timestamp | None = None
    missing_intervals: int = 0
    estimated_intervals: int = 0
    import_kwh: float | None = None
    export_kwh: float | None = None
    mean_price: float | None = None
    meters: pd.DataFrame = field(default_factory=pd.DataFrame)
    columns: pd.DataFrame = field(default_factory=lambda: columns_table(()))
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def check_file(path: str | PathLike[str], **settings: Any) -> FileSummary:
    """Read one file of meter readings, prices or shares, and say what it holds.

    Parameters
    ----------
    path : str or path
        The file. Its layout is recognised from its content.
    **settings
        Those listed below. You need one only where the file leaves the matter open.

    Returns
    -------
    FileSummary
        The layout, the period, the gaps and the totals.

    Other Parameters
    ----------------
    unit : {"kWh", "Wh", "MWh", "kW", "W", "MW"}, optional
        The unit of the readings. A power is the mean over its interval.
    stamps : {"start", "end"}, optional
        Which end of its interval a time stamp marks.
    cumulative : bool, optional
        Whether the values are a register's running totals.
    dates : {"day-first", "month-first"}, optional
        How to read 01/02/2025.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The text encoding, such as "cp1250".
    ignore : list of str, optional
        The columns, members or meters to leave out.
    columns : dict of str to str, optional
        The role of each of these columns, such as {"PV": "generation"}.
        docs/meter-files.md lists the roles.
    sites : {"one", "many"}, optional
        Whether the columns are the quantities of one site, or one member each.
    overlaps : {"refuse", "newer-file", "last-name"}, default "refuse"
        Which of two files in an archive wins where their readings differ.
    timezone : str, optional
        The IANA name of the stamps' time zone.
    sheet : str, optional
        The sheet of a workbook to read.
    direction : {"import", "export", "generation", "net"}, optional
        What the values measure. Under "net", import is positive and export is negative.
    meter : str, optional
        The name of the meter to which the file belongs.
    step_minutes : int, optional
        The length of every interval. Any longer distance between stamps is then a gap.
    shift_years : int, default 0
        Move the data by this many calendar years.

    Raises
    ------
    InputError
        If the file cannot be read, or needs a setting. The message names the setting.

    Warns
    -----
    InputWarning
        If something looks wrong, such as an implausible reading.

    Examples
    --------
    Quarter-hours at 4 kW and at 8 kW make 3 kWh.

    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> import commonwatt as cw
    >>> readings = '''time,bakery
    ... 2025-06-01 12:00,4
    ... 2025-06-01 12:15,8'''
    >>> with TemporaryDirectory() as folder:
    ...     _ = Path(folder, "load.csv").write_text(readings)
    ...     summary = cw.check_file(Path(folder, "load.csv"), unit="kW")
    >>> summary.interval_minutes, summary.import_kwh
    (15, 3.0)
    """
    path = Path(path)
    own = checked(FileSettings, settings, path.name)
    file = read_data_file(path, path.name, own, "any")
    if not (file.channels or file.coefficients):
        raise InputError(f"{file.name}: `ignore` leaves nothing of it. Take a name off that list.")
    note_unused_roles(own.columns, file.columns, file.notes)
    figures = _of_channels(file) if file.channels else _of_coefficients(file)
    for warning in file.notes.warnings:
        warn(warning, InputWarning, stacklevel=2)
    formats = list(dict.fromkeys(file.formats))
    return FileSummary(
        format="+".join(each.name for each in formats),
        description="; ".join(each.title for each in formats),
        columns=columns_table(file.columns),
        notes=tuple(file.notes.all),
        warnings=tuple(file.notes.warnings),
        **figures,
    )


def columns_table(findings: Sequence[Finding]) -> pd.DataFrame:
    return pd.DataFrame(findings, columns=list(Finding._fields)).drop(columns="position")


def summary_of(community: Community) -> FileSummary:
    """Give the same for a whole community, with a row a member."""
    data = data_of(community)
    membership, quality = data.membership, community.data_quality
    meters = quality.assign(
        import_kwh=member_totals(community.demand), export_kwh=member_totals(community.supply)
    )
    meters.insert(0, "intervals", membership.stop - membership.first - quality["missing_intervals"])
    missing, estimated = (
        len(np.unique(np.concatenate([[], *found.values()])))
        for found in (data.missing, data.estimated)
    )
    return FileSummary(
        format="community",
        description=describe(community),
        unit="kWh",
        timezone=None if community.times.tz is None else str(community.times.tz),
        interval_minutes=round(community.interval_hours * 60, 6),
        intervals=len(community.times),
        first_start=community.times[0],
        last_end=data.axis.end,
        missing_intervals=missing,
        estimated_intervals=estimated,
        import_kwh=round(float(meters["import_kwh"].sum()), 9),
        export_kwh=round(float(meters["export_kwh"].sum()), 9),
        meters=meters.round(9),
        notes=community.notes,
        warnings=data.warnings,
    )


def describe(community: Community) -> str:
    data = data_of(community)
    return (
        f"{community.name}: {counted(len(community.names), 'member')}, "
        f"{counted(len(community.times), 'interval')} of {show_step(data.axis.step)}, "
        f"money in {community.currency}"
    )


def _of_coefficients(file: DataFile) -> dict[str, Any]:
    first = file.coefficients[0]
    meters = pd.DataFrame({"mean_share": first.values.mean(axis=0)}, list(first.meters))
    hourly = (
        {"intervals": len(first.values), "interval_minutes": 60} if len(first.values) > 1 else {}
    )
    return {"unit": "fraction", "meters": meters.rename_axis("meter"), **hourly}


def _of_channels(file: DataFile) -> dict[str, Any]:
    channels = merge_all(in_one_spelling(file.channels), file.notes)
    note_corrections(channels, str, file.notes)
    require_all_zoned_or_none(channels)
    main = [each for each in channels if each.kind in ENERGY] or channels[:1]
    zone, step = main[0].zone, usual_step(main)
    if step >= DAY - HOUR and main[0].step is None:  # days or months of varying length
        step = HOUR
    if (slots := slots_for(main, step, zone, file.name)) is None:
        raise InputError(f"{file.name}: there is not one value in it. Export it again.")
    limits.require_within(slots.size * len(main), limits.CELLS, "cells", file.name)
    _note_edges(main, slots, file.notes)
    rows, overall = {}, np.zeros((len(_COUNTS), slots.size), dtype=bool)
    for meter, own in by_meter(channels).items():
        marks, totals = _of_meter(own, slots, file.notes)
        rows[meter] = dict(zip(_COUNTS, marks.sum(axis=1).tolist(), strict=True)) | totals
        if main[0].kind in ENERGY or meter == main[0].meter:
            overall |= marks
    meters = pd.DataFrame.from_dict(rows, orient="index").rename_axis("meter")
    meters = meters[[key for key in dict.fromkeys((*_COUNTS, *_TOTALS.values())) if key in meters]]
    axis = slots.axis()
    return {
        "unit": ", ".join(dict.fromkeys(each.unit.name for each in main)),
        "stamps": "; ".join(dict.fromkeys(each.stamped for each in main)),
        "timezone": None if zone is None else str(zone),
        "interval_minutes": step // 60 if step % 60 == 0 else step / 60,
        "first_start": axis.starts[0],
        "last_end": axis.end,
        **dict(zip(_COUNTS, overall.sum(axis=1).tolist(), strict=True)),
        **{
            key: round(float(meters[key].sum()), 9)
            for key in ("import_kwh", "export_kwh")
            if key in meters
        },
        "mean_price": float(meters["mean_price"].iloc[0]) if main[0].kind == "price" else None,
        "meters": meters,
    }


def _of_meter(
    channels: Sequence[Channel], slots: Slots, notes: Notes
) -> tuple[np.ndarray[Any, Any], dict[str, float]]:
    """Mark each interval that has a value, lacks one or has an estimate, and add up."""
    present, missing, estimated = marks = np.zeros((len(_COUNTS), slots.size), dtype=bool)
    totals: dict[str, float] = {}
    for channel in channels:
        if channel.kind not in _TOTALS:
            continue
        values, covered, is_estimate = resample(channel, slots)
        key, known = _TOTALS[channel.kind], ~np.isnan(values)
        if key.startswith("mean"):
            weights = np.ones(slots.size) if covered is None else covered
            totals[key] = values[known].sum() / weights[known].sum() if known.any() else np.nan
        else:
            totals[key] = round(totals.get(key, 0.0) + float(values[known].sum()), 9)
        if channel.kind in ("allocated", "surplus"):
            continue
        extent = channel.extent() if channel.marks_membership else None
        own = slice(*map(slots.position, extent)) if extent else slice(None)
        present |= known
        missing[own] |= (~known if covered is None else covered < 1)[own]
        if is_estimate is not None:
            estimated |= is_estimate & known
        if channel.kind in ENERGY:
            _note_oddities(channel, values, slots, notes)
    return marks, totals


def _note_oddities(channel: Channel, kwh: FloatArray, slots: Slots, notes: Notes) -> None:
    if (row := implausible_reading(kwh, slots.step / HOUR)) is not None:
        time = show_second(slots.first + row * slots.step, slots.zone)
        warning = implausible_warning(repr(channel.meter), kwh[row], time, slots.step / HOUR)
        notes.add(channel.source, warning, warning=True)
    if channel.step != slots.step and len(steps := set(channel.seconds.tolist()) - {slots.step}):
        notes.add(
            channel.source,
            f"it also has intervals of {show_minutes(min(steps))}, which are counted here in steps "
            f"of {show_minutes(slots.step)}.",
        )


def _note_edges(channels: Sequence[Channel], slots: Slots, notes: Notes) -> None:
    first, end = channels[0].starts[0], channels[0].starts[-1] + channels[0].seconds[-1]
    after = end - slots.first - slots.size * slots.step
    if count := int(max(slots.first - first, 0) + max(after, 0)) // slots.step:
        sentence = f"at its start or end it has {counted(count, 'interval')} without any value."
        notes.add(channels[0].source, sentence)
