"""The members table of a community.toml: its sections, the defaults, and what meter files add."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from commonwatt.core.errors import listing
from commonwatt.core.time_axis import TimeAxis
from commonwatt.io.config.assignment import MeterAssignment
from commonwatt.io.config.schema import CommunityFile
from commonwatt.io.files.notes import Notes
from commonwatt.io.meters.series.channel import ENERGY, Channel, by_meter
from commonwatt.io.meters.series.clock import to_index
from commonwatt.io.meters.series.resample import Slots, resample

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
