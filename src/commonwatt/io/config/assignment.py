"""Which meters are whose."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from commonwatt.core.errors import InputError, suggestion, unknown
from commonwatt.io.config.schema import Member
from commonwatt.io.meters.series.channel import Channel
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
