"""From the files' channels to the arguments of a Community: one step, a column a member."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from commonwatt.core.arrays import BoolArray, FloatArray
from commonwatt.core.errors import counted, listing, without_warnings
from commonwatt.core.facade import data_of
from commonwatt.core.tables import SOURCE
from commonwatt.core.time_axis import show_minutes
from commonwatt.io.config.data_settings import Data
from commonwatt.io.config.members import MeterAssignment
from commonwatt.io.files import limits
from commonwatt.io.files.notes import Notes
from commonwatt.io.meters.series.alignment import Slots, resample
from commonwatt.io.meters.series.channel import ENERGY, SUPPLY, Channel, Kind, by_meter
from commonwatt.io.meters.series.time_text import HOUR
from commonwatt.model.community import Community
from commonwatt.model.community_data import CommunityData
from commonwatt.model.gaps import GapRule

_Column = TypeVar("_Column", FloatArray, BoolArray)
_ROUNDING_KWH = 0.001
_CLOCKS_APART = 0.1
"""The part of the export that may exceed the generation, as two devices differ."""


@dataclass
class Assembly:
    """Adds up each member's meters. A reading that is missing stays NaN, for the Community."""

    channels: Sequence[Channel]
    assignment: MeterAssignment
    slots: Slots
    periods: Mapping[str, slice]
    """By member, its intervals in the community."""
    gaps: GapRule
    notes: Notes
    estimated: dict[str, BoolArray] = field(default_factory=dict)
    incomplete: dict[str, BoolArray] = field(default_factory=dict)
    """Where only a part of a member's energy is missing, and the rest was kept."""

    def __post_init__(self) -> None:
        members = len(self.assignment.meters)
        limits.require_within(self.slots.size * members, limits.CELLS, "cells", "the community")
        self.times = self.slots.times()
        self._by_meter = by_meter(self.channels)
        self._inside = set(self._behind_the_meter())
        self._note_steps()

    def columns(self, *kinds: Kind) -> dict[str, FloatArray]:
        """Give a column for each member that has a channel of these kinds."""
        found = {}
        for member, meters in self.assignment.meters.items():
            own = [each for meter in meters for each in self._by_meter[meter] if each.kind in kinds]
            own = [each for each in own if each not in self._inside]
            if own:
                found[member] = self._less(member, self._sum(member, own), kinds)
        return found

    @property
    def kinds(self) -> set[Kind]:
        return {each.kind for each in self.channels if each not in self._inside}

    def _less(self, member: str, values: FloatArray, kinds: Sequence[Kind]) -> FloatArray:
        """Take off the meters that sit behind the member's, direction by direction."""
        meters = self.assignment.less.get(member, ())
        behind = [each for meter in meters for each in self._by_meter[meter] if each.kind in kinds]
        if not behind or behind[0].kind not in ENERGY:
            return values
        rest = np.round(values - self._sum(member, behind), 9)
        own = rest[self.periods[member]]
        if (short := own < -_ROUNDING_KWH).any():
            self.notes.add(
                "",
                f"In {counted(int(short.sum()), 'interval')}, {listing(meters)} has more "
                f"{behind[0].kind} than the meters of {member!r}, by {-own[short].sum():,.3f} kWh "
                "in all. The difference counts as zero there.",
            )
        return np.asarray(np.maximum(rest, 0.0))

    def _behind_the_meter(self) -> Iterator[Channel]:
        """Find generation that contains its member's export, as an inverter's file does."""
        for member, meters in self.assignment.meters.items():
            own = [each for meter in meters for each in self._by_meter[meter]]
            made = [each for each in own if each.kind == "generation" and not each.is_modelled]
            fed_in = [each for each in own if each.kind == "export"]
            if not (made and fed_in):
                continue
            generation, export = (
                np.sum([resample(each, self.slots).values for each in side], axis=0)
                for side in (made, fed_in)
            )
            known = ~np.isnan(generation + export)
            excess = np.maximum(export - generation, 0)[known].sum()
            if excess < _CLOCKS_APART * export[known].sum():
                self.notes.add(
                    made[0].source,
                    f"the generation of {member!r} contains the export of the member's meter, so "
                    "it is left out. If it is a plant with a connection of its own, give it "
                    'direction = "export".',
                    warning=True,
                )
                yield from made

    def table(self, columns: Mapping[str, FloatArray | BoolArray], location: str) -> pd.DataFrame:
        table = pd.DataFrame(dict(columns), index=self.times, copy=False)
        table.attrs = {SOURCE: location}
        return table

    def _sum(self, member: str, channels: Sequence[Channel]) -> FloatArray:
        parts = [self._part(member, channel) for channel in channels]
        if len(parts) == 1:
            return parts[0]
        total = np.sum(parts, axis=0)
        partly = np.isnan(total) & ~np.isnan(parts).all(axis=0)
        if partly.any() and self.gaps != "refuse" and channels[0].kind in ENERGY:
            _mark(self.incomplete, member, partly)
            filled = list(map(_interpolated, parts)) if self.gaps == "interpolate" else parts
            total[partly] = np.nansum(filled, axis=0)[partly]
        return np.asarray(total)

    def _part(self, member: str, channel: Channel) -> FloatArray:
        values, covered, estimated = resample(channel, self.slots)
        is_energy = channel.kind in ENERGY
        if covered is not None:
            partly = (covered > 0) & (covered < 1)
            if self.gaps == "refuse" or not is_energy:
                values[partly] = np.nan
            else:
                _mark(self.incomplete, member, partly)
                values[partly] /= covered[partly] if self.gaps == "interpolate" else 1.0
        if self.gaps == "interpolate" and is_energy and np.isnan(values[[0, -1]]).any():
            values = self._bridged(member, channel, values)
        if channel.marks_membership and (extent := channel.extent()):
            values = _only_in(values, slice(*map(self.slots.position, extent)))
        if len(self.assignment.owners[channel.meter]) > 1:
            values = _only_in(values, self.periods[member])
            if estimated is not None:
                estimated = _only_in(estimated, self.periods[member])
        if is_energy and estimated is not None and estimated.any():
            _mark(self.estimated, member, estimated & ~np.isnan(values))
        return values

    def _bridged(self, member: str, channel: Channel, values: FloatArray) -> FloatArray:
        """Interpolate towards readings outside the period, which the Community will not see."""
        known, step = channel.take(~np.isnan(channel.values)), self.slots.step
        if not len(known.values):
            return values
        middles = self.slots.first + step * (np.arange(self.slots.size) + 0.5)
        rates = known.values * step / known.seconds
        line = np.interp(middles, known.starts + known.seconds / 2, rates, np.nan, np.nan)
        filled = np.isnan(values) & ~np.isnan(line)
        _mark(self.incomplete, member, filled)
        return np.where(filled, line, values)

    def _note_steps(self) -> None:
        step = self.slots.step
        for channel in self.channels:
            if channel.kind not in ENERGY or channel.step == step:
                continue
            for own in np.unique(channel.seconds[channel.seconds != step])[:3]:
                how = "added up" if step % own == 0 else "spread evenly"
                self.notes.add(
                    channel.source,
                    f"readings of {show_minutes(own)} are {how} to the community's step of "
                    f"{show_minutes(step)}, with the same energy.",
                    warning=channel.finest > max(step, HOUR),
                )


def _only_in(values: _Column, span: slice) -> _Column:
    """Give zero, or False, outside the span."""
    if (span.start, span.stop) == (0, len(values)):
        return values
    kept = np.zeros_like(values)
    kept[span] = values[span]
    return kept


def _mark(marks: dict[str, BoolArray], member: str, found: BoolArray) -> None:
    marks[member] = marks[member] | found if member in marks else found


def _interpolated(values: FloatArray) -> FloatArray:
    """Beyond its first and last reading, one of a member's several meters adds nothing."""
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        return np.zeros_like(values)
    return np.interp(np.arange(len(values)), known, values[known], left=0.0, right=0.0)


_Columns = dict[str, FloatArray]
_BEARING_ON_READINGS = ["joined", "left", "shift_share"]


class Readings:
    def __init__(self, assembly: Assembly, data: Data, location: str) -> None:
        load, generation, self._own_use, netting = _energy_tables(assembly, data.netting)
        allocated, sales = assembly.columns("allocated"), assembly.columns("allocated_sales")
        # A meter file without an allocation is not one of zero.
        if allocated and not data.allocated:
            unknown_kwh = np.full(assembly.slots.size, np.nan)
            allocated = dict.fromkeys(assembly.columns("import"), unknown_kwh) | allocated

        def named(entries: Sequence[Any]) -> str:
            return str(entries[0].file) if len(entries) == 1 and not data.meters else location

        self._assembly = assembly
        self._arguments: dict[str, Any] = {
            "load": assembly.table(load, named(data.load)),
            "generation": assembly.table(generation, named(data.generation or data.load)),
            "netting": netting,
            "estimated": assembly.table(assembly.estimated, location)
            if assembly.estimated
            else None,
            "allocated": assembly.table(allocated, location) if allocated else None,
            "allocated_sales": assembly.table(sales, location) if sales else None,
        }

    def community(self, **settings: Any) -> CommunityData:
        community = data_of(Community(**self._arguments, **settings))
        return community.with_gaps(self._assembly.incomplete).with_own_use(self._own_use)

    def alone(self, members: pd.DataFrame) -> CommunityData:
        """Give these members without prices, as a part of a community on disk."""
        own = members.filter(_BEARING_ON_READINGS).loc[list(self._assembly.assignment.meters)]
        with without_warnings():
            return self.community(
                buy_price=0.0, sell_price=0.0, members=own, gaps=self._assembly.gaps
            )


def _energy_tables(
    assembly: Assembly, netting: bool | None
) -> tuple[_Columns, _Columns, _Columns, bool]:
    """Unless told, net generation against load, and leave a meter's export as it is.

    Gives load, supply, what was already taken off both, and whether they are still to be netted.
    """
    nothing = np.zeros(assembly.slots.size)
    load = dict.fromkeys(assembly.assignment.meters, nothing) | assembly.columns("import")
    supply = assembly.columns(*SUPPLY)
    kinds = assembly.kinds
    if netting is not None or not kinds >= set(SUPPLY):
        return load, supply, {}, "export" not in kinds if netting is None else netting
    netted = {}
    for member, made in assembly.columns("generation").items():
        netted[member] = own_use = np.nan_to_num(np.minimum(load[member], made))
        load[member], supply[member] = (
            load[member] - own_use,
            np.maximum(supply[member] - own_use, 0.0),
        )
    return load, supply, netted, False
