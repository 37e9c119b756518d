"""From community.toml and the files that it names to a Community."""

import hashlib
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from commonwatt.model.arrays import FloatArray
from commonwatt.model.community import Community
from commonwatt.model.errors import InputError, InputWarning, unknown
from commonwatt.model.members import shared_battery_note
from commonwatt.model.tables import SOURCE
from commonwatt.model.time_axis import Moment, find_zone
from commonwatt.readers.assembly import Assembly
from commonwatt.readers.community_schema import CommunityFile, Lines, parse_settings
from commonwatt.readers.files import limits
from commonwatt.readers.files.notes import Notes
from commonwatt.readers.files.sources import read_source
from commonwatt.readers.files.text import to_utf8
from commonwatt.readers.input_files import InputFiles
from commonwatt.readers.member_traits import member_traits, periods_of
from commonwatt.readers.meter_data import read_channels
from commonwatt.readers.rates import Tariffs, read_shares
from commonwatt.readers.roster import Roster, make_roster
from commonwatt.readers.series.channel import ENERGY, SUPPLY, Channel
from commonwatt.readers.series.merge import require_all_zoned_or_none
from commonwatt.readers.series.resample import Slots, slots_for, usual_step

_Columns = dict[str, FloatArray]


def read_community(
    path: str | PathLike[str], *, start: Moment | None = None, end: Moment | None = None
) -> Community:
    """Read a community.toml, or the one in a folder. Its paths are relative to it.

    With `start` or `end`, only the intervals from the one until the other are kept, and gaps
    outside them do not matter.
    """
    path = Path(path)
    if path.is_dir():
        path /= "community.toml"
    notes = Notes()
    source = read_source(path, path.name, limits.SETTINGS_BYTES)
    settings = parse_settings(to_utf8(source, None, notes).decode(), str(path))
    community = community_of(settings, path, notes, start, end)
    own_hash = {path.name: hashlib.sha256(source.data).hexdigest()}
    return community._with(sources=own_hash | dict(community.sources))


def community_of(
    settings: CommunityFile, path: Path, notes: Notes, start: Moment | None, end: Moment | None
) -> Community:
    place, data = str(path), settings.data
    inputs = InputFiles(
        path.parent, data, find_zone(settings.timezone, f"{place}, timezone"), notes
    )
    channels = read_channels(inputs, settings, place)
    energy = [each for each in channels if each.kind in ENERGY]
    inputs.zone = inputs.zone or _zone_of(energy, notes)
    meters = list(dict.fromkeys(each.meter for each in energy))
    roster = make_roster(meters, settings.members, place)
    for member in (member for member, own in roster.meters.items() if not own):
        notes.add("", shared_battery_note(member))
    channels = _owned(channels, roster)

    step = 60 * data.interval_minutes if data.interval_minutes else usual_step(energy)
    if (slots := slots_for(energy, step, inputs.zone, place)) is None:
        raise InputError(f"{energy[0].source}: there is not one reading. Export it again.")
    slots = _narrowed(_narrowed(slots, data.start, data.end), start, end)
    axis = slots.axis()
    traits = member_traits(settings, roster, channels, slots, notes)
    members = pd.DataFrame(list(traits.values()), index=list(traits), dtype=object)
    members.attrs = {SOURCE: place}
    periods = periods_of(traits, axis, place)

    assembly = Assembly(channels, roster, slots, periods, data.gaps, notes)
    load, generation, own_use, netting = _energy_tables(assembly, data.netting)
    allocated, sales = assembly.columns("allocated"), assembly.columns("allocated_sales")
    if allocated and not data.allocated:  # a meter file without one is not an allocation of zero
        unknown_kwh = np.full(len(axis), np.nan)
        allocated = dict.fromkeys(assembly.columns("import"), unknown_kwh) | allocated
    tariffs = Tariffs(place, settings, roster, inputs)
    buy, sell, fee = tariffs.price("buy"), tariffs.price("sell"), tariffs.price("local_fee", 0.0)
    bids, asks = tariffs.of_those_with_one("bid"), tariffs.of_those_with_one("ask")
    shares = read_shares(inputs, roster, axis, periods)
    for doubt in notes.doubts:
        warnings.warn(doubt, InputWarning, stacklevel=3)

    def named(entries: Sequence[Any]) -> str:
        return str(entries[0].file) if len(entries) == 1 and not data.meters else place

    community = Community(
        assembly.table(load, named(data.load)),
        assembly.table(generation, named(data.generation or data.load)),
        buy_price=buy,
        sell_price=sell,
        local_fee=fee,
        bid_price=bids or None,
        ask_price=asks or None,
        members=members,
        name=settings.name,
        currency=settings.currency,
        timezone=inputs.zone,
        netting=netting,
        gaps=data.gaps,
        estimated=assembly.table(assembly.estimated, place) if assembly.estimated else None,
        shares=shares,
        allocated=assembly.table(allocated, place) if allocated else None,
        allocated_sales=assembly.table(sales, place) if sales else None,
        notes=[*settings.notes, *notes.all],
    )
    community = community._with_gaps(assembly.incomplete)._with_own_use(own_use)
    community = _with_network(community, settings.network, roster, place)
    return community._with(sources=inputs.hashes, doubts=(*notes.doubts, *community.doubts))


def _with_network(community: Community, network: Lines, roster: Roster, place: str) -> Community:
    """A zone may list a meter in the place of its member."""
    zones = {
        zone: [member for name in names for member in roster.members_for(name) or [name]]
        for zone, names in network.zones.items()
    }
    try:
        return community._zoned(network.lines, zones or None, network.grid_zone)
    except InputError as error:
        raise InputError(f"{place}, [network]: {error}") from None


def _owned(channels: list[Channel], roster: Roster) -> list[Channel]:
    """An allocation may be titled by member, where the readings are by meter."""
    owned, metered = [], [member for member, own in roster.meters.items() if own]
    for channel in channels:
        if channel.meter not in roster.owners:
            members = [each for each in roster.members_for(channel.meter) if roster.meters[each]]
            if not members:
                raise InputError(f"{channel.source}: {unknown('member', channel.meter, metered)}")
            channel = replace(channel, meter=roster.meters[members[0]][0])
        owned.append(channel)
    return owned


def _zone_of(channels: Sequence[Channel], notes: Notes) -> tzinfo | None:
    """Without a setting, take the zone that most files are in."""
    require_all_zoned_or_none(channels)
    zones = Counter(each.zone for each in channels)
    zone = max(zones, key=lambda each: (str(each) != "UTC", zones[each]))
    if str(zone) == "UTC" or len(zones) > 1:
        notes.add("", f"No timezone is set, so days and months are those of {zone}.")
    return zone


def _narrowed(slots: Slots, start: Moment | None, end: Moment | None) -> Slots:
    span = slots.axis().span(start, end)
    return slots._replace(first=slots.first + span.start * slots.step, size=span.stop - span.start)


def _energy_tables(
    assembly: Assembly, netting: bool | None
) -> tuple[_Columns, _Columns, _Columns, bool]:
    """Unless told, net generation against load, and leave a meter's export as it is.

    Gives load, supply, what was already taken off both, and whether they are still to be netted.
    """
    nothing = np.zeros(assembly.slots.size)
    load = dict.fromkeys(assembly.roster.meters, nothing) | assembly.columns("import")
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
