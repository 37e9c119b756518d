"""Measured days of load and of sun, from which synthetic members are derived."""

import math
from dataclasses import dataclass, replace
from datetime import date
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import pyarrow.parquet

from commonwatt.core.arrays import FloatArray, IntArray
from commonwatt.core.errors import InputError, counted
from commonwatt.core.facade import data_of
from commonwatt.core.time_axis import show_step
from commonwatt.io.config.community_file import community_of, read_settings
from commonwatt.io.files.notes import Notes
from commonwatt.model.community import Community
from commonwatt.model.stored import row_blocks
from commonwatt.studies.synthetic.defaults import DEFAULTS

DAYS_A_YEAR = 365
MINUTES_A_DAY = 1440

_MAX_SHAPES = 200
_NEARLY_ALL = 0.95
_FIRST_OF_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_CREDIT = (
    "measured in Fontana, California (Nweye, Sankaranarayanan and Nagy, The CityLearn Challenge "
    "2022, from a study by EPRI; MIT licence)"
)


@dataclass(frozen=True, eq=False)
class Shapes:
    """Whole days of some homes' load, or of some roofs' generation."""

    kwh: FloatArray
    """By shape, day and interval of the day."""
    days: IntArray
    """Each one's number in a year without 29 February."""
    yearly_kwh: FloatArray
    origin: str

    @classmethod
    def of(cls, kwh: FloatArray, clock: pd.DatetimeIndex, minutes: int, origin: str) -> Self:
        """Keep the last year's whole days. The hour that spring skips repeats the one before."""
        day, slot = _day_numbers(clock), np.asarray(clock.hour * 60 + clock.minute) // minutes
        rows = np.full((DAYS_A_YEAR, MINUTES_A_DAY // minutes), -1)
        np.maximum.at(rows, (day, slot), np.arange(len(clock)))
        days = np.flatnonzero((rows < 0).sum(axis=1) * minutes <= 60)
        days = days[np.argsort(rows[days].max(axis=1))]
        taken = pd.DataFrame(rows[days]).where(rows[days] >= 0).ffill(axis=1).bfill(axis=1)
        shapes = np.moveaxis(kwh[taken.to_numpy(np.intp)], 2, 0)
        shapes = np.ascontiguousarray(shapes[shapes.any(axis=(1, 2))])
        return cls(shapes, days, shapes.sum(axis=(1, 2)) * DAYS_A_YEAR / max(len(days), 1), origin)

    def at_step(self, minutes: int) -> "Shapes":
        """Split an interval along the line to its neighbours, keeping its energy."""
        count, days, slots = self.kwh.shape
        own = MINUTES_A_DAY // slots
        parts = own // math.gcd(own, minutes)
        fine = self.kwh.reshape(count, -1, 1)
        if parts > 1:
            lean = (np.arange(parts) + 0.5) / parts - 0.5
            beside = np.where(lean < 0, np.roll(fine, 1, axis=1), np.roll(fine, -1, axis=1))
            weights = fine + np.abs(lean) * (beside - fine)
            fine = fine * weights / np.maximum(weights.sum(axis=2, keepdims=True), 1e-300)
        return replace(
            self, kwh=fine.reshape(count, days, MINUTES_A_DAY // minutes, -1).sum(axis=3)
        )

    def positions(self, clock: pd.DatetimeIndex) -> IntArray:
        """Find each time's calendar day and time of day in a shape's flattened days."""
        known = np.full(DAYS_A_YEAR, -1)
        known[self.days] = np.arange(len(self.days))
        day, slots = known[_day_numbers(clock)], self.kwh.shape[2]
        if (day < 0).any():
            raise InputError(
                f"source: it has no whole day of readings for {clock[int(day.argmin())]:%d %B}. "
                "Choose `start` and `days` within its period, or leave them out."
            )
        return np.asarray(day * slots + (clock.hour * 60 + clock.minute) * slots // MINUTES_A_DAY)


@dataclass(frozen=True, eq=False)
class SourceProfiles:
    """The shapes, and the defaults that come with them."""

    homes: Shapes
    roofs: Shapes
    start: date = DEFAULTS["start"]
    yearly_kwh: float | None = DEFAULTS["yearly_kwh"]
    """None for each home's own."""
    timezone: str | None = None
    currency: str = DEFAULTS["currency"]
    buy: float = DEFAULTS["buy"]
    sell: float = DEFAULTS["sell"]
    notes: tuple[str, ...] = ()


@cache
def shipped_source() -> SourceProfiles:
    """The example's tables have load and generation before netting."""
    shapes = []
    for name in ("load", "generation"):
        with (files("commonwatt") / "example" / f"{name}.parquet").open("rb") as file:
            table = pyarrow.parquet.read_table(file, use_threads=False).to_pandas(use_threads=False)
        shapes.append(Shapes.of(table.to_numpy(), table.index, 60, _CREDIT))
    return SourceProfiles(homes=shapes[0], roofs=shapes[1])


def read_source(path: Path) -> SourceProfiles:
    """Read a community.toml without netting, which would take the PV out of the load."""
    notes = Notes()
    settings, path, _ = read_settings(path, notes)
    data = settings.data.model_copy(update={"netting": False})
    settings = settings.model_copy(update={"data": data})
    return source_of(community_of(settings, path, notes, None, None))


def source_of(community: Community) -> SourceProfiles:
    """Take the members whose load or generation is known by itself, and nearly complete."""
    data = data_of(community)
    axis, origin = data.axis, f"of {community.name!r}"
    minutes, misfit = divmod(int(axis.step.total_seconds()), 60)
    if misfit or not 1 <= minutes <= 60 or MINUTES_A_DAY % minutes:
        raise InputError(f"source: its step is {show_step(axis.step)}. Give an hour or less.")
    using, making, both = np.zeros((3, len(community.names)))
    for load, made in zip(row_blocks(community.demand), row_blocks(community.supply), strict=True):
        using += (load > 0).sum(axis=0)
        making += (made > 0).sum(axis=0)
        both += ((load > 0) & (made > 0)).sum(axis=0)
    # Import and export registers seldom run at once, where load and generation mostly do.
    is_gross = (using == 0) | (both >= _NEARLY_ALL * making)
    known = data.membership.stop - data.membership.first
    known = known - community.data_quality["missing_intervals"].to_numpy()
    usable = is_gross & (known >= _NEARLY_ALL * len(axis))
    homes, roofs = (np.flatnonzero(usable & (each > 0))[:_MAX_SHAPES] for each in (using, making))
    clock = pd.DatetimeIndex(axis.clock)
    home_shapes = Shapes.of(community.demand[:, homes], clock, minutes, origin)
    if not len(home_shapes.days):
        raise InputError("source: it has not one whole day of readings. Give a longer period.")
    if not len(home_shapes.kwh):
        raise InputError(
            "source: no member has a complete load that its own generation has not been taken "
            "off. Give one without PV, or a community.toml with `load` and `generation`."
        )
    roof_shapes = Shapes.of(community.supply[:, roofs], sun_clock(axis.starts), minutes, origin)
    first_days = clock[_day_numbers(clock) == home_shapes.days[0]]
    return SourceProfiles(
        home_shapes,
        _sunny(roof_shapes, home_shapes.days),
        start=first_days[-1].date(),
        yearly_kwh=None,
        timezone=None if axis.starts.tz is None else getattr(axis.starts.tz, "key", "UTC"),
        currency=community.currency,
        buy=round(float(data.buy.typical().mean()), 4),
        sell=round(float(data.sell.typical().mean()), 4),
        notes=data.steady_notes,
    )


def _sunny(own: Shapes, days: IntArray) -> Shapes:
    """Keep what is dark at night, or else take the shipped roofs, which also give the seasons."""
    shipped, slots = shipped_source().roofs, own.kwh.shape[2]
    is_solar = own.kwh[:, :, : slots // 12].sum(axis=(1, 2)) < 0.01 * own.kwh.sum(axis=(1, 2))
    if not is_solar.any() or not np.isin(days, own.days).all():
        return shipped
    part_of_year = shipped.kwh[:, np.isin(shipped.days, own.days)].sum() / shipped.kwh.sum()
    kwh = own.kwh[is_solar]
    return replace(own, kwh=kwh, yearly_kwh=kwh.sum(axis=(1, 2)) / part_of_year)


def origins(source: SourceProfiles) -> str:
    homes, roofs = source.homes, source.roofs
    both = f"{counted(len(homes.kwh), 'home')} {homes.origin * (homes.origin != roofs.origin)}"
    return f"{both.strip()} and {counted(len(roofs.kwh), 'roof')} {roofs.origin}"


def sun_clock(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Give standard time, as the sun knows no summer time."""
    if times.tz is None:
        return times
    seasons = pd.DatetimeIndex([f"{times[0].year}-{month}-15" for month in ("01", "07")], tz="UTC")
    offset = (seasons.tz_convert(times.tz).tz_localize(None) - seasons.tz_localize(None)).min()
    return times.tz_convert(None) + offset


def _day_numbers(clock: pd.DatetimeIndex) -> IntArray:
    month, day = np.asarray(clock.month), np.asarray(clock.day)
    return np.asarray(_FIRST_OF_MONTH[month - 1] + day - 1 - ((month == 2) & (day == 29)))
