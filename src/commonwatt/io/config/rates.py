"""Prices and shares: values that hold for a while, and have stamps of their own."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.core.arrays import BoolArray, FloatArray
from commonwatt.core.errors import InputError, unknown
from commonwatt.core.tables import SOURCE
from commonwatt.core.time_axis import TimeAxis
from commonwatt.io.config.input_files import InputFiles
from commonwatt.io.config.members import MeterAssignment
from commonwatt.io.config.price_files import PriceFiles, as_rates, as_series
from commonwatt.io.config.price_settings import LinkedPrice
from commonwatt.io.config.schema import CommunityFile
from commonwatt.io.meters.layouts.coefficients import coefficients_at
from commonwatt.io.meters.series.channel import Channel
from commonwatt.io.meters.series.merging import merge_all
from commonwatt.model.price_parts import by_interval
from commonwatt.model.price_schedule import PriceSchedule, Stamped
from commonwatt.model.sharing import pair_in
from commonwatt.model.stepwise import values_by_interval
from commonwatt.model.tariffs import PriceInput


class Tariffs:
    """Turns price settings into what Community takes. Equal settings share one series."""

    def __init__(
        self,
        location: str,
        settings: CommunityFile,
        assignment: MeterAssignment,
        inputs: InputFiles,
    ) -> None:
        self.location, self.settings, self.assignment = location, settings, assignment
        self._files = PriceFiles(inputs, settings.currency)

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

    def of_those_with_one(self, key: str, default: float | None = None) -> dict[str, Any]:
        prices: dict[str, Any] = {}
        shared: dict[int, PriceSchedule] = {}
        for name, meters in self.assignment.meters.items():
            own = getattr(self.settings.members.get(name), key, None)
            candidates = (own, getattr(self.settings.tariff, key), default)
            price: Any = next((found for found in candidates if found is not None), None)
            if isinstance(price, LinkedPrice):
                rates = self._files.read(price, (name, *meters), key == "local_fee")
                price = rates.series if isinstance(rates, Stamped) else PriceSchedule(rates, "")
                if isinstance(price, PriceSchedule):
                    price = shared.setdefault(id(rates), price)
            elif isinstance(price, PriceSchedule):
                price = self._files.read_into(price, (name, *meters), key == "local_fee")
                if id(price) not in shared:
                    section = "tariff" if own is None else f"members.{name}"
                    source = f"{Path(self.location).name}, {section}.{key}"
                    shared[id(price)] = replace(price, source=source)
                price = shared[id(price)]
            if price is not None:
                prices[name] = price
        return prices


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
            each.meter: _by_interval(each, axis, inputs, f"{location}, column {each.meter!r}")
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


def _by_interval(shares: Channel, axis: TimeAxis, inputs: InputFiles, location: str) -> FloatArray:
    rates = as_rates(as_series(shares), shares, location)
    if isinstance(rates, Stamped):
        table = rates.series.to_frame()
        return values_by_interval(table, axis, inputs.zone, location, "share")[0][:, 0]
    return by_interval(PriceSchedule(rates, location), axis, location, noun="share")


def _owners(
    name: str, assignment: MeterAssignment, periods: Mapping[str, slice], intervals: int
) -> dict[str, BoolArray]:
    """Mark the intervals in which each member goes by this name, or owns this meter."""
    members = assignment.members_for(name)
    owned = {member: np.zeros(intervals, bool) for member in members}
    for member, marks in owned.items():
        marks[periods[member] if len(members) > 1 else slice(None)] = True
    return owned
