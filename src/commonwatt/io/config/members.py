"""The members of a community.toml: which meters are whose, and their columns."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from commonwatt.core.errors import InputError, listing, suggestion, unknown
from commonwatt.core.time_axis import TimeAxis
from commonwatt.io.config.schema import CommunityFile, Member
from commonwatt.io.files.notes import Notes
from commonwatt.io.meters.series.alignment import Slots, resample
from commonwatt.io.meters.series.channel import ENERGY, Channel, by_meter
from commonwatt.io.meters.series.clock import to_index
from commonwatt.io.meters.series.roles import Finding
from commonwatt.io.meters.series.units import split_title
from commonwatt.io.meters.series.words import SPOILT_ID, key_of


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


def under_claimed_names(
    channels: Sequence[Channel], sections: Mapping[str, Member]
) -> list[Channel]:
    """A section may call a meter by its column's title or its file's name."""
    claimed = {
        key_of(name.removeprefix("-")): name.removeprefix("-")
        for member, section in sections.items()
        for name in section.meters or [member]
    }
    unfound = claimed.keys() - {key_of(each.meter) for each in channels}
    choices: dict[str, str] = {}
    own: dict[Channel, str] = {}  # a member's tariffs may each be called by its title
    for channel in channels if unfound else ():
        keys = [key for key in map(key_of, channel.aliases) if key in unfound]
        if keys and key_of(channel.meter) not in claimed:
            choices.setdefault(channel.meter, claimed[keys[0]])
            if channel.register:
                own[channel] = claimed[keys[0]]
    # A rounded id is that of every neighbour too.
    shared = Counter(choices.values())
    choices = {
        meter: name
        for meter, name in choices.items()
        if shared[name] == 1 or not SPOILT_ID.fullmatch(name)
    }
    return [
        replace(each, meter=own.get(each, choices[each.meter]), named_by_file=False)
        if each.meter in choices
        else each
        for each in channels
    ]


def without_phantoms(
    sections: Mapping[str, Member],
    meters: Collection[str],
    columns: Sequence[Finding],
    notes: Notes,
) -> dict[str, Member]:
    """Pass over a section for a column that holds no energy, unless it sets anything else."""
    known, kept = set(map(key_of, meters)), {}
    titles = {
        key_of(name): each
        for each in columns
        for name in (each.column, split_title(each.column).name)
    }
    for member, section in sections.items():
        keys = set(map(key_of, section.meters))
        if (
            keys
            and section.model_fields_set == {"meters"}
            and not section.model_extra
            and keys.isdisjoint(known)
            and keys <= titles.keys()
        ):
            column = titles[keys.pop()]
            sentence = (
                f"column {column.column!r} is no member, and has the role {column.role!r}. "
                f"Remove the section of {member!r}."
            )
            notes.add(column.file, sentence, warning=True)
        else:
            kept[member] = section
    return kept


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
    """By meter. There are several if a flat has changed hands, and none if it is only taken off."""
    less: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By member, the meters that are taken off its own."""

    def only(self, members: Sequence[str]) -> "MeterAssignment":
        """Keep some members. Their meters keep all of their owners."""
        meters = {member: self.meters[member] for member in members}
        less = {member: self.less[member] for member in members if member in self.less}
        needed = (meter for own in (*meters.values(), *less.values()) for meter in own)
        return MeterAssignment(meters, {meter: self.owners[meter] for meter in needed}, less)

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
    less: dict[str, list[str]] = {}
    for member, section in sections.items():
        if key_of(member) not in by_key and _is_shared_battery(member, section, meters):
            shared_batteries[member] = []
            continue
        for written in section.meters or [member]:
            is_taken_off = (
                bool(section.meters) and key_of(written) not in by_key and written[:1] == "-"
            )
            written = written[1:].strip() if is_taken_off else written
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
            own = less.setdefault(member, []) if is_taken_off else owners[found]
            if (entry := found if is_taken_off else member) not in own:
                own.append(entry)
    for member, own in less.items():
        if any(member in owners[meter] for meter in own) or not any(
            member in each for each in owners.values()
        ):
            raise InputError(
                f"{location}, member {member!r}: {listing(own)} must be taken off another meter. "
                'Write it like meters = ["building", "-tenant"].'
            )
    taken_off = {meter for own in less.values() for meter in own}
    by_member: dict[str, list[str]] = {}
    for meter, members in owners.items():
        if not members and meter not in taken_off:
            members.append(meter)
        for member in members:
            by_member.setdefault(member, []).append(meter)
    return MeterAssignment(by_member | shared_batteries, owners, less)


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
