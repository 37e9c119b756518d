"""The members of a community.toml: which meters are whose, and their columns."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from commonwatt.core.errors import InputError, listing, suggestion, unknown
from commonwatt.core.time_axis import TimeAxis
from commonwatt.io.config.schema import CommunityFile, Member
from commonwatt.io.files.notes import Notes
from commonwatt.io.meters.series.alignment import Slots, resample
from commonwatt.io.meters.series.channel import ENERGY, Channel, by_meter
from commonwatt.io.meters.series.clock import to_index
from commonwatt.io.meters.series.words import key_of


def find_name(name: str, known: Collection[str]) -> str | None:
    if name in known:
        return name
    choices = [each for each in known if key_of(each) == key_of(name)]
    return choices[0] if len(choices) == 1 else None


def in_one_spelling(channels: Sequence[Channel]) -> list[Channel]:
    """Use each meter's first spelling, unless one file has two of them side by side."""
    by_key: dict[str, list[Channel]] = {}
    for channel in channels:
        by_key.setdefault(key_of(channel.meter), []).append(channel)
    spelling = {key: group[0].meter for key, group in by_key.items() if not _are_rivals(group)}
    respelled = ((each, spelling.get(key_of(each.meter), each.meter)) for each in channels)
    return [each if each.meter == name else replace(each, meter=name) for each, name in respelled]


def _are_rivals(group: Sequence[Channel]) -> bool:
    return len({each.meter for each in group}) > 1 and any(
        (one.source, one.kind) == (other.source, other.kind)
        and one.meter != other.meter
        and np.isin(one.starts, other.starts).any()
        for position, one in enumerate(group)
        for other in group[:position]
    )


@dataclass(frozen=True)
class MeterAssignment:
    meters: Mapping[str, Sequence[str]]
    """By member, in the order of the files."""
    owners: Mapping[str, Sequence[str]]
    """By meter. There are several if a flat has changed hands."""

    def only(self, members: Sequence[str]) -> "MeterAssignment":
        """Keep some members. Their meters keep all of their owners."""
        meters = {member: self.meters[member] for member in members}
        return MeterAssignment(
            meters, {meter: self.owners[meter] for own in meters.values() for meter in own}
        )

    def members_for(self, name: str) -> Sequence[str]:
        """Look up a column of another table, which is titled by member or by meter."""
        if member := find_name(name, self.meters):
            return [member]
        meter = find_name(name, self.owners)
        return self.owners[meter] if meter else []


def assign_meters(
    meters: Sequence[str], sections: Mapping[str, Member], location: str
) -> MeterAssignment:
    """A meter that no section claims is a member of its own."""
    by_key: dict[str, list[str]] = {}
    for meter in meters:
        by_key.setdefault(key_of(meter), []).append(meter)
    owners: dict[str, list[str]] = {meter: [] for meter in meters}
    shared_batteries: dict[str, list[str]] = {}
    for member, section in sections.items():
        if key_of(member) not in by_key and _is_shared_battery(member, section, meters):
            shared_batteries[member] = []
            continue
        for written in section.meters or [member]:
            found = find_name(written, by_key.get(key_of(written), ()))
            if found is None and section.meters:
                raise InputError(
                    f"{location}, member {member!r}: {unknown('meter', written, meters)}"
                )
            if found is None:
                raise InputError(
                    f"{location}, [members]: {unknown('member', member, meters)} To name a member "
                    'otherwise than its meter, give it meters = ["ID"].'
                    + (" A shared battery has meters = []." if _has_battery(section) else "")
                )
            if member not in owners[found]:
                owners[found].append(member)
    by_member: dict[str, list[str]] = {}
    for meter, members in owners.items():
        if not members:
            members.append(meter)
        for member in members:
            by_member.setdefault(member, []).append(meter)
    return MeterAssignment(by_member | shared_batteries, owners)


def _has_battery(section: Member) -> bool:
    return bool((section.model_extra or {}).get("battery_kwh"))


def _is_shared_battery(member: str, section: Member, meters: Sequence[str]) -> bool:
    """A name that is near a meter's is more likely a slip, unless the section says otherwise."""
    is_meant = "meters" in section.model_fields_set or not suggestion(member, meters)
    return _has_battery(section) and not section.meters and is_meant


Traits = Mapping[str, Mapping[str, Any]]


def member_traits(
    settings: CommunityFile,
    assignment: MeterAssignment,
    channels: Sequence[Channel],
    slots: Slots,
    notes: Notes,
) -> Traits:
    of_meter = by_meter(channels)
    defaults = settings.tariff.model_dump(include={"vat", "vat_on_sales"}, exclude_none=True)
    traits, dated, scaled = {}, [], []
    for member, meters in assignment.meters.items():
        own = [channel for meter in meters for channel in of_meter[meter]]
        section = settings.members.get(member)
        given = (section and section.model_extra) or {}
        dates = {key: at for key, at in _dates(own, slots).items() if key not in given}
        factor = {} if "participation" in given else _participation(member, own, slots, notes)
        traits[member] = defaults | dates | factor | given
        if dates:
            dated.append(member)
        if factor:
            scaled.append(member)
    if dated:
        notes.add(
            "",
            f"The grid operator's report has values for {listing(dated)} in only a part of the "
            "period, which is taken as their membership. If the rest is still to come, settle a "
            "shorter period.",
        )
    if scaled:
        notes.add("", f"The grid operator's participation factor is applied to {listing(scaled)}.")
    return traits


def periods_of(traits: Traits, axis: TimeAxis, location: str) -> dict[str, slice]:
    """Give each member's intervals in the community."""

    def position(member: str, key: str, default: int) -> int:
        value = traits[member].get(key)
        where = f"{location}, member {member!r}, {key}"
        return default if value is None else axis.position(value, where)

    return {
        member: slice(position(member, "joined", 0), position(member, "left", len(axis)))
        for member in traits
    }


def _dates(channels: Sequence[Channel], slots: Slots) -> dict[str, Any]:
    energy = [each for each in channels if each.kind in ENERGY]
    extents = [extent for each in energy if each.marks_membership and (extent := each.extent())]
    if not energy or len(extents) < len(energy):
        return {}
    first, end = min(start for start, _ in extents), max(stop for _, stop in extents)
    joined, left = to_index(np.array([first, end]), slots.zone)
    starts_late, ends_early = first > slots.first, end < slots.first + slots.size * slots.step
    return ({"joined": joined} if starts_late else {}) | ({"left": left} if ends_early else {})


def _participation(
    member: str, channels: Sequence[Channel], slots: Slots, notes: Notes
) -> dict[str, float]:
    """Austrian operators give the readings a second time, multiplied by a whole percentage."""
    whole = {(each.meter, str(each.kind)): each for each in channels}
    pairs = [
        (resample(metered, slots).values, resample(each, slots).values)
        for each in channels
        if each.kind.startswith("participating ")
        and (metered := whole.get((each.meter, each.kind.removeprefix("participating "))))
    ]
    if not pairs:
        return {}
    metered_kwh, taking_part = np.concatenate(pairs, axis=1)
    known = ~np.isnan(metered_kwh + taking_part)
    metered_kwh, taking_part = metered_kwh[known], taking_part[known]
    factor = round(taking_part.sum() / metered_kwh.sum(), 2) if metered_kwh.any() else 1.0
    if factor > 1 or (np.abs(taking_part - factor * metered_kwh) > 0.001).any():
        notes.add(
            "",
            f"The participation factor of {member!r} changes within the period or differs between "
            "its meters, so it is not applied. Use the key 'given', or settle each part by itself.",
            warning=True,
        )
        return {}
    return {} if factor == 1 else {"participation": float(factor)}
