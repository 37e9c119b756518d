"""Prices and shares: values that hold for a while, and have stamps of their own."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from commonwatt.core.arrays import BoolArray
from commonwatt.core.errors import InputError, listing, unknown
from commonwatt.core.tables import SOURCE
from commonwatt.core.time_axis import TimeAxis
from commonwatt.io.config.input_files import InputFiles
from commonwatt.io.config.members import MeterAssignment, find_name
from commonwatt.io.config.price_settings import LinkedPrice
from commonwatt.io.config.schema import CommunityFile
from commonwatt.io.meters.data_file import DataFile
from commonwatt.io.meters.layouts.coefficients import coefficients_at
from commonwatt.io.meters.series.alignment import merge_all, resample, slots_for
from commonwatt.io.meters.series.channel import Channel
from commonwatt.io.meters.series.clock import to_index
from commonwatt.io.meters.series.time_text import DAY, HOUR
from commonwatt.model.sharing import pair_in
from commonwatt.model.tariffs import PriceInput, values_by_interval

_Series: TypeAlias = "pd.Series[Any]"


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


class Tariffs:
    """Turns price settings into numbers and series. Equal settings share one series."""

    def __init__(
        self,
        location: str,
        settings: CommunityFile,
        assignment: MeterAssignment,
        inputs: InputFiles,
    ) -> None:
        self.location, self.settings, self.assignment, self.inputs = (
            location,
            settings,
            assignment,
            inputs,
        )
        self._files: dict[str, tuple[bool, dict[str, Channel]]] = {}
        self._series: dict[tuple[str, str, bool], _Series] = {}

    def price(self, key: str, default: float | None = None) -> PriceInput:
        """Give each member its own setting, or else the one in [tariff]."""
        prices = self.of_those_with_one(key, default)
        for name in self.assignment.meters:
            if name not in prices:
                raise InputError(
                    f"{self.location}: member {name!r} has no {key} price. Set {key} under "
                    "[tariff] for everyone, or under that member."
                )
        return prices

    def of_those_with_one(
        self, key: str, default: float | None = None
    ) -> dict[str, "float | _Series"]:
        prices: dict[str, float | _Series] = {}
        for name in self.assignment.meters:
            own = getattr(self.settings.members.get(name), key, None)
            candidates = (own, getattr(self.settings.tariff, key), default)
            setting = next((found for found in candidates if found is not None), None)
            if isinstance(setting, LinkedPrice):
                prices[name] = self._linked(setting, name, is_fee=key == "local_fee")
            elif setting is not None:
                prices[name] = setting
        return prices

    def _linked(self, link: LinkedPrice, member: str, is_fee: bool) -> _Series:
        files = link.model_dump_json(exclude={"column", "factor", "plus"})
        if files not in self._files:
            read = self.inputs.read_named([(name, link) for name in link.series], "price")
            by_area = any(each.name == "smard" for file in read for each in file.formats)
            self._files[files] = by_area, self._channels(read, link.series[0])
        channel = self._column(*self._files[files], link, member)
        key = (link.model_dump_json(), channel.meter, is_fee)
        if key not in self._series:
            series = as_series(channel) * self._factor(channel, link, is_fee) + link.plus
            series.attrs = {SOURCE: f"{', '.join(link.series)}, column {channel.meter!r}"}
            self._series[key] = series
        return self._series[key]

    def _channels(self, files: Sequence[DataFile], name: str) -> dict[str, Channel]:
        channels = [each for file in files for each in file.channels if each.kind == "price"]
        if not channels:
            raise InputError(f"{name}: it holds no prices. Name a file that does.")
        return {each.meter: each for each in merge_all(channels, self.inputs.notes)}

    def _column(
        self, by_area: bool, channels: dict[str, Channel], link: LinkedPrice, member: str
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
        for name in (member, *self.assignment.meters[member]):
            if found := find_name(name, channels):
                return channels[found]
        raise InputError(
            f"{first.source}: none of the columns {listing(list(channels))} is named after member "
            f'{member!r}. Add one, or choose a column beside the series with column = "NAME".'
        )

    def _factor(self, channel: Channel, link: LinkedPrice, is_fee: bool) -> float:
        """The file's unit is converted already, so a factor that does the same must not count."""
        unit, notes, ours = channel.unit, self.inputs.notes, self.settings.currency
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


def read_shares(
    inputs: InputFiles, assignment: MeterAssignment, axis: TimeAxis, periods: Mapping[str, slice]
) -> pd.DataFrame | None:
    """Give a share by interval and member. That of a meter is its owner's at the time."""
    files = inputs.read(inputs.data.shares, "share")
    if not files:
        return None
    location = files[0].name
    coefficients = [each for file in files for each in file.coefficients]
    channels = [each for file in files for each in file.channels if each.kind == "share"]
    if bool(coefficients) == bool(channels):
        raise InputError(
            f"{location}: give shares either as Spanish coefficient files or as tables."
        )
    if coefficients:
        columns = {
            str(name): values.to_numpy()
            for name, values in coefficients_at(coefficients, axis.starts).items()
        }
    else:
        columns = {
            each.meter: values_by_interval(
                as_series(each).to_frame(),
                axis,
                inputs.zone,
                f"{location}, column {each.meter!r}",
                "share",
            )[0][:, 0]
            for each in merge_all(channels, inputs.notes)
        }
    shares: dict[Any, Any] = {}
    for name, values in columns.items():
        pair = None if coefficients or assignment.members_for(name) else pair_in(name)
        owners = [_owners(each, assignment, periods, len(axis)) for each in pair or [name]]
        for each, found in zip(pair or [name], owners, strict=True):
            if not found and not coefficients:
                raise InputError(f"{location}: {unknown('member', each, assignment.meters)}")
            if not found:
                inputs.notes.add(
                    location, f"{name} has no meter file, so nobody gets its share.", warning=True
                )
        for members in product(*owners):
            owned = np.all([own[each] for own, each in zip(owners, members, strict=True)], axis=0)
            title = members if pair else members[0]
            shares[title] = shares.get(title, 0.0) + np.where(owned, values, 0.0)
    table = pd.DataFrame(shares or {next(iter(assignment.meters)): 0.0}, index=axis.starts)
    table.attrs = {SOURCE: location}
    return table


def _owners(
    name: str, assignment: MeterAssignment, periods: Mapping[str, slice], intervals: int
) -> dict[str, BoolArray]:
    """Mark the intervals in which each member goes by this name, or owns this meter."""
    members = assignment.members_for(name)
    owned = {member: np.zeros(intervals, bool) for member in members}
    for member, marks in owned.items():
        marks[periods[member] if len(members) > 1 else slice(None)] = True
    return owned
