"""The files that prices name: series, and lists of prices valid from a date."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from commonwatt.core.arrays import LARGEST
from commonwatt.core.errors import InputError, listing, unknown
from commonwatt.core.tables import SOURCE
from commonwatt.core.time_axis import show_time
from commonwatt.io.config.input_files import InputFiles
from commonwatt.io.config.members import find_name
from commonwatt.io.config.price_settings import LinkedPrice
from commonwatt.io.meters.data_file import DataFile
from commonwatt.io.meters.series.alignment import resample, slots_for
from commonwatt.io.meters.series.channel import Channel
from commonwatt.io.meters.series.clock import to_index
from commonwatt.io.meters.series.merging import merge_all, note_corrections
from commonwatt.io.meters.series.time_text import DAY, HOUR
from commonwatt.model.price_schedule import Dated, PriceSchedule, Stamped

_Series: TypeAlias = "pd.Series[Any]"
_BY_AREA = ("smard", "omie")


def as_series(channel: Channel) -> _Series:
    """Give one step throughout, with NaN in the gaps. Days and months stay as they are."""
    step = channel.finest
    slots = None
    if channel.step is None and step < DAY - HOUR:
        slots = slots_for(
            [channel], int(np.gcd.reduce(channel.seconds)), channel.zone, channel.source
        )
    if slots is None:
        return pd.Series(channel.values, to_index(channel.starts, channel.zone))
    values, covered, _ = resample(channel, slots)
    return pd.Series(
        values if covered is None else np.where(covered < 1, np.nan, values), slots.times()
    )


def as_rates(series: _Series, channel: Channel, location: str) -> Dated | Stamped:
    """Tell a list of changes, each of which holds until the next, from a series with one step.

    Three rows or more that mostly follow by day or by month are a series, so that a row that is
    missing there is never bridged.
    """
    series.attrs = {SOURCE: location}
    wall = pd.DatetimeIndex(series.index).tz_localize(None)
    days = np.diff(wall.to_numpy()) / np.timedelta64(1, "D")
    is_dated = wall[0] == wall[0].normalize() if len(wall) == 1 else days.min() >= 1
    by_step = (days == 1) | ((wall.day[1:] == 1) & (days >= 28) & (days <= 31))
    if not is_dated or (len(wall) > 2 and 2 * by_step.sum() >= len(days)):
        return Stamped(series)
    lengths, distances = channel.seconds, np.diff(channel.starts)
    has_ends = not np.array_equal(lengths, [*distances, *distances[-1:]] or [HOUR])
    if has_ends and lengths.min() < DAY - HOUR:
        return Stamped(series)
    for since in series.index[~(series.abs() <= LARGEST)]:
        raise InputError(f"{location}: the row of {show_time(since)} has no value. Fill it in.")
    rows: list[tuple[Any, Any]] = list(zip(series.index, series.tolist(), strict=True))
    if has_ends:
        ends = wall + pd.to_timedelta(np.round(lengths / DAY), "D")
        holes = wall[1:] - ends[:-1]
        if (holes == pd.Timedelta(days=1)).any():  # "to 30 June" includes that day
            ends += pd.Timedelta(days=1)
        rows += [(end, None) for end in ends if end not in wall]
    return Dated(rows, location)


class PriceFiles:
    """Reads each file once. Equal settings share one result."""

    def __init__(self, inputs: InputFiles, currency: str) -> None:
        self.inputs, self.currency = inputs, currency
        self._files: dict[str, tuple[bool, dict[str, Channel]]] = {}
        self._rates: dict[tuple[str, str, bool], Dated | Stamped] = {}
        self._schedules: dict[tuple[Any, ...], PriceSchedule] = {}

    def read_into(
        self, schedule: PriceSchedule, names: Sequence[str] = (), is_fee: bool = False
    ) -> PriceSchedule:
        """`names` are a member's and its meters', and choose among a file's columns."""

        def read(settings: Mapping[str, Any]) -> Dated | Stamped:
            return self.read(LinkedPrice.model_validate(settings), names, is_fee)

        key = schedule.text, *(id(read(each)) for each in schedule.files)
        if key not in self._schedules:
            self._schedules[key] = schedule.with_files(read)
        return self._schedules[key]

    def read(self, link: LinkedPrice, names: Sequence[str], is_fee: bool) -> Dated | Stamped:
        files = link.model_dump_json(exclude={"column", "factor", "plus"})
        if files not in self._files:
            read = self.inputs.read_named([(name, link) for name in link.series], "price")
            by_area = any(each.name in _BY_AREA for file in read for each in file.formats)
            self._files[files] = by_area, self._channels(read, link.series[0])
        channel = self._column(*self._files[files], link, names)
        key = (link.model_dump_json(), channel.meter, is_fee)
        if key not in self._rates:
            location = f"{', '.join(link.series)}, column {channel.meter!r}"
            factor = self._factor(channel, link, is_fee)
            series = as_series(channel) * factor + link.plus
            self._rates[key] = as_rates(series, channel, location)
        return self._rates[key]

    def _channels(self, files: Sequence[DataFile], name: str) -> dict[str, Channel]:
        channels = [each for file in files for each in file.channels if each.kind == "price"]
        if not channels:
            raise InputError(f"{name}: it holds no prices. Name a file that does.")
        channels = merge_all(channels, self.inputs.notes)
        note_corrections(channels, str, self.inputs.notes)
        return {each.meter: each for each in channels}

    def _column(
        self, by_area: bool, channels: dict[str, Channel], link: LinkedPrice, names: Sequence[str]
    ) -> Channel:
        """Take the named column, else the only one, else the member's own."""
        first = next(iter(channels.values()))
        if link.column is not None:
            titled = {each.label: each for each in channels.values() if each.label} | channels
            written = link.column
            found = find_name(written, titled) or find_name(written.partition(" [")[0], titled)
            if found is None:
                raise InputError(f"{first.source}: {unknown('column', written, channels)}")
            return titled[found]
        if len(channels) == 1:
            return first
        if by_area:
            self.inputs.notes.add(
                first.source,
                f"it has several market areas, and {first.meter!r} is used. Choose with `column`.",
                warning=str(self.inputs.zone) not in ("Europe/Berlin", "Europe/Luxembourg"),
            )
            return first
        if not names:
            raise InputError(
                f"{first.source}: it has the columns {listing(list(channels))}. Choose one beside "
                'the series with column = "NAME".'
            )
        for name in names:
            if found := find_name(name, channels):
                return channels[found]
        raise InputError(
            f"{first.source}: none of the columns {listing(list(channels))} is named after member "
            f'{names[0]!r}. Add one, or choose a column beside the series with column = "NAME".'
        )

    def _factor(self, channel: Channel, link: LinkedPrice, is_fee: bool) -> float:
        """The file's unit is converted already, so a factor that does the same must not count."""
        unit, notes, ours = channel.unit, self.inputs.notes, self.currency
        if unit.currency not in (None, ours) and len(ours) == 3 and link.factor in (1, unit.scale):
            notes.add(
                channel.source,
                f"its prices are in {unit.currency}, and the community's in {ours}. Set `factor` "
                "to the exchange rate.",
                warning=True,
            )
        if not (unit.scale < 1 and 0 < abs(link.factor) < unit.scale**0.75):
            return link.factor
        if is_fee and link.factor != unit.scale:  # a fee may well be a small part of a price
            notes.add(
                channel.source,
                f"its prices are converted from {unit.name}, and the fee is {link.factor:g} times "
                f"that. If the factor was meant to convert, write {link.factor / unit.scale:g}.",
                warning=True,
            )
            return link.factor
        notes.add(
            channel.source,
            f"the factor of {link.factor:g} is taken to convert from {unit.name}, so that is not "
            "done a second time.",
        )
        return link.factor / unit.scale
