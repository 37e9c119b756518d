"""From the files' channels to the arguments of a Community: one step, a column a member."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from commonwatt.core.arrays import BoolArray, FloatArray
from commonwatt.core.errors import InputError, unknown, without_warnings
from commonwatt.core.facade import data_of
from commonwatt.core.tables import SOURCE
from commonwatt.core.time_axis import show_minutes
from commonwatt.io.config.data_settings import Data
from commonwatt.io.config.input_files import InputFiles
from commonwatt.io.config.members import MeterAssignment, in_one_spelling
from commonwatt.io.config.schema import CommunityFile
from commonwatt.io.files import limits
from commonwatt.io.files.notes import Notes
from commonwatt.io.meters.data_file import DataFile
from commonwatt.io.meters.series.alignment import Slots, merge_all, resample
from commonwatt.io.meters.series.channel import ENERGY, SUPPLY, Channel, Kind, by_meter
from commonwatt.io.meters.series.time_text import HOUR
from commonwatt.io.meters.series.words import key_of
from commonwatt.model.community import Community
from commonwatt.model.community_data import CommunityData
from commonwatt.model.gaps import GapRule

_Column = TypeVar("_Column", FloatArray, BoolArray)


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
        self._note_steps()

    def columns(self, *kinds: Kind) -> dict[str, FloatArray]:
        """Give a column for each member that has a channel of these kinds."""
        found = {}
        for member, meters in self.assignment.meters.items():
            own = [each for meter in meters for each in self._by_meter[meter] if each.kind in kinds]
            if own:
                found[member] = self._sum(member, own)
        return found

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


def warn_of_twins(channels: Iterable[Channel], notes: Notes) -> None:
    """A second download of a file without an id would become a second member."""
    seen: dict[tuple[str, int, float], Channel] = {}
    for channel in channels:
        if channel.named_by_file and (total := float(np.nansum(channel.values))):
            twin = seen.setdefault((channel.kind, int(channel.starts[0]), total), channel)
            same = np.array_equal(twin.values, channel.values, equal_nan=True)
            if same and twin.meter != channel.meter:
                notes.add(
                    channel.source,
                    f"it has the same readings as {twin.source}, but counts as another meter. If "
                    "it is a copy, remove it, or give both one `meter`.",
                    warning=True,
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
    kinds = {each.kind for each in assembly.channels}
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


def read_channels(inputs: InputFiles, settings: CommunityFile, location: str) -> list[Channel]:
    """Give one channel for each meter and kind."""
    data, notes, channels = settings.data, inputs.notes, []
    for file in inputs.read(data.meters, "meters"):
        metered = [each for each in file.channels if each.kind not in ("price", "share")]
        if file.formats and not metered:
            notes.add(file.name, "it holds prices or shares, and is not read as a meter.")
        channels += metered
    load, generation = inputs.read(data.load, "load"), inputs.read(data.generation, "generation")
    in_both = {file.name for file in load} & {file.name for file in generation}
    for file in load:
        _require_some(file, "load", ("import",))
        channels += _without(file, SUPPLY if generation else (), file.name in in_both, notes)
    known = [*dict.fromkeys(each.meter for each in channels), *settings.members]
    for file in generation:
        _require_some(file, "generation", SUPPLY)
        found = _without(file, ("import",), file.name in in_both, notes)
        if load:
            _require_known(found, known, settings)
        channels += found
    for file in inputs.read(data.allocated, "allocated"):
        _require_some(file, "allocated", ("allocated",))
        channels += [each for each in file.channels if each.kind.startswith("allocated")]
    if not any(each.kind in ENERGY for each in channels):
        raise InputError(f"{location}: none of its files holds meter readings. Name some that do.")
    channels = merge_all(in_one_spelling(channels), notes)
    warn_of_twins(channels, notes)
    return channels


def _require_some(file: DataFile, role: str, kinds: Sequence[Kind]) -> None:
    if file.formats and not any(each.kind in kinds for each in file.channels):
        raise InputError(
            f"{file.name}: it is named as {role}, but holds none. Name it under `meters`, where "
            "every direction is read."
        )


def _without(
    file: DataFile, kinds: Sequence[Kind], is_read_elsewhere: bool, notes: Notes
) -> list[Channel]:
    for channel in file.channels:
        if channel.kind in kinds and not is_read_elsewhere:
            sentence = f"its {channel.kind} is not used. To use it, name the file under `meters`."
            notes.add(file.name, sentence, warning=True)
    return [each for each in file.channels if each.kind not in kinds]


def _require_known(found: Iterable[Channel], known: Sequence[str], settings: CommunityFile) -> None:
    """A slip in the title of a column of generation would otherwise make a new member."""
    claimed = (meter for member in settings.members.values() for meter in member.meters)
    keys = set(map(key_of, (*known, *claimed)))
    for channel in found:
        if key_of(channel.meter) not in keys:
            raise InputError(
                f"{channel.source}: {unknown('member', channel.meter, known)} A member that only "
                "generates needs a column of zeros in the load, or a [members.NAME] section."
            )
