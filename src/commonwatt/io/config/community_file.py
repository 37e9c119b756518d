"""From community.toml and the files that it names to a Community."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, cast
from warnings import warn

import pandas as pd

from commonwatt.core.errors import InputError, InputWarning, unknown
from commonwatt.core.facade import changed, data_of, facade_of
from commonwatt.core.tables import SOURCE
from commonwatt.core.time_axis import Moment, find_zone
from commonwatt.io import toml
from commonwatt.io.config.assembly import Assembly, Readings
from commonwatt.io.config.gathering import read_channels
from commonwatt.io.config.handover import require_in_turn
from commonwatt.io.config.input_files import InputFiles
from commonwatt.io.config.member_list import with_member_list
from commonwatt.io.config.members import (
    MeterAssignment,
    assign_meters,
    member_traits,
    periods_of,
    without_phantoms,
)
from commonwatt.io.config.membership import with_one_vat_rate, without_unmetered
from commonwatt.io.config.on_disk import OnDisk, find_on_disk
from commonwatt.io.config.rates import Tariffs, read_shares
from commonwatt.io.config.schema import CommunityFile, Lines, parse_settings
from commonwatt.io.files.notes import Notes
from commonwatt.io.files.sources import usable_path
from commonwatt.io.meters.series.alignment import (
    Slots,
    require_all_zoned_or_none,
    slots_for,
    usual_step,
)
from commonwatt.io.meters.series.channel import ENERGY, Channel
from commonwatt.io.meters.series.merging import note_corrections
from commonwatt.io.meters.series.roles import note_unused_roles
from commonwatt.model.community import Community
from commonwatt.model.community_data import CommunityData
from commonwatt.model.members import shared_battery_note
from commonwatt.model.stacking import stacked


def read_community(
    path: str | PathLike[str], *, start: Moment | None = None, end: Moment | None = None
) -> Community:
    """Read a community.toml, and the files that it names.

    docs/community.md lists the keys. Paths in the file are relative to the file.

    Parameters
    ----------
    path : str or path
        The file, or a folder that holds a community.toml.
    start, end : str or datetime, optional
        Keep only the intervals that start at or after `start` and before `end`. Gaps
        outside that period do not matter.

    Returns
    -------
    Community
        The checked readings, tariffs and members.

    Raises
    ------
    InputError
        If a file is missing, or holds something that cannot be used.

    Warns
    -----
    InputWarning
        If something looks wrong, such as prices in cents or an implausible reading.

    See Also
    --------
    init_community : Write a first community.toml.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> import commonwatt as cw
    >>> readings = '''time,bakery,flat
    ... 2025-06-01 12:00,3,1
    ... 2025-06-01 13:00,4,2'''
    >>> settings = '''format = 1
    ... data = { load = "load.csv", unit = "kWh" }
    ... tariff = { buy = 0.30, sell = 0.10 }'''
    >>> with TemporaryDirectory() as folder:
    ...     _ = Path(folder, "load.csv").write_text(readings)
    ...     _ = Path(folder, "community.toml").write_text(settings)
    ...     community = cw.read_community(folder)
    >>> community.names, community.demand.tolist()
    (('bakery', 'flat'), [[3.0, 1.0], [4.0, 2.0]])
    """
    notes = Notes()
    settings, path, hashes = read_settings(Path(path), notes)
    community = community_of(settings, path, notes, start, end)
    return changed(community, sources=hashes | dict(community.sources))


def read_settings(path: Path, notes: Notes) -> tuple[CommunityFile, Path, dict[str, str]]:
    """Give a community.toml's settings, its own path, and the hashes of it and its member list."""
    if usable_path(path).is_dir():
        path /= "community.toml"
    text, data = toml.read(path, notes)
    settings, hashes = with_member_list(parse_settings(text, str(path)), path.parent, notes)
    return settings, path, {path.name: hashlib.sha256(data).hexdigest()} | hashes


class Meters(NamedTuple):
    """All that the meter files hold, before it is cut to a period."""

    inputs: InputFiles
    channels: list[Channel]
    on_disk: OnDisk | None
    slots: Slots


def read_meters(settings: CommunityFile, path: Path, notes: Notes) -> Meters:
    location, data = str(path), settings.data
    inputs = InputFiles(
        path.parent, data, find_zone(settings.timezone, f"{location}, timezone"), notes
    )
    on_disk = find_on_disk(inputs, settings, location)
    channels = on_disk.outline if on_disk else read_channels(inputs, settings, location)
    energy = [each for each in channels if each.kind in ENERGY]
    if inputs.zone is None and (zone := _zone_for_the_rest(energy)):
        notes.add(
            "",
            f"No timezone is set, so files without one are read in {zone}, like the others.",
            warning=True,
        )
        return read_meters(settings.model_copy(update={"timezone": zone}), path, notes)
    inputs.zone = inputs.zone or _zone_of(energy, notes)
    entries = (data, *data.meters, *data.load, *data.generation)
    note_unused_roles([title for each in entries for title in each.columns], inputs.columns, notes)
    energy = on_disk.periods if on_disk else energy
    step = 60 * data.interval_minutes if data.interval_minutes else usual_step(energy)
    if (slots := slots_for(energy, step, inputs.zone, location)) is None:
        raise InputError(f"{energy[0].source}: there is not one reading. Export it again.")
    return Meters(inputs, channels, on_disk, slots)


def assigned(
    settings: CommunityFile, path: Path, read: Meters, start: Moment | None, end: Moment | None
) -> tuple[CommunityFile, MeterAssignment]:
    """Give the settings of those members who need readings, and their meters."""
    meters = list(dict.fromkeys(each.meter for each in read.channels if each.kind in ENERGY))
    sections = without_phantoms(settings.members, meters, read.inputs.columns, read.inputs.notes)
    settings = without_unmetered(
        settings.model_copy(update={"members": sections}), meters, start, end
    )
    return settings, assign_meters(meters, settings.members, settings.origin.files(str(path)))


def community_of(
    settings: CommunityFile, path: Path, notes: Notes, start: Moment | None, end: Moment | None
) -> Community:
    return community_from(settings, path, read_meters(settings, path, notes), start, end)


def community_from(
    settings: CommunityFile, path: Path, read: Meters, start: Moment | None, end: Moment | None
) -> Community:
    inputs, channels, on_disk, slots = read
    location, data, notes = str(path), settings.data, inputs.notes
    settings, assignment = assigned(settings, path, read, start, end)
    for member in (member for member, own in assignment.meters.items() if not own):
        notes.add("", shared_battery_note(member))
    owners = assignment.owners
    note_corrections(channels, lambda meter: " and ".join(owners.get(meter, ())) or meter, notes)
    channels = _owned(channels, assignment)

    slots = _narrowed(_narrowed(slots, data.start, data.end), start, end)
    axis = slots.axis()
    traits = member_traits(settings, assignment, channels, slots, notes)
    traits = with_one_vat_rate(traits, axis, location, notes)
    members = pd.DataFrame(list(traits.values()), index=list(traits), dtype=object)
    members.attrs = {SOURCE: settings.origin.files(location)}
    periods = periods_of(traits, axis, settings.origin.files(location))
    require_in_turn(assignment, traits, periods, axis, settings.origin, location)

    def assembled(own: MeterAssignment, own_channels: Sequence[Channel]) -> Readings:
        return Readings(
            Assembly(own_channels, own, slots, periods, data.gaps, notes), data, location
        )

    readings = None if on_disk else assembled(assignment, channels)
    tariffs = Tariffs(location, settings, assignment, inputs)
    buy, sell, fee = tariffs.price("buy"), tariffs.price("sell"), tariffs.price("local_fee", 0.0)
    bids, asks = tariffs.of_those_with_one("bid"), tariffs.of_those_with_one("ask")
    shares = read_shares(inputs, assignment, axis, periods)
    metered = None
    if on_disk:
        pieces = (assembled(*piece) for piece in on_disk.pieces(assignment, len(axis)))
        metered = stacked((piece.alone(members) for piece in pieces), axis.starts)
    for warning in notes.warnings:
        warn(warning, InputWarning, stacklevel=4)

    def make(**settings: Any) -> CommunityData:
        if readings:
            return readings.community(**settings)
        return data_of(Community(cast(Any, metered), **settings))

    community = make(
        buy_price=buy,
        sell_price=sell,
        local_fee=fee,
        bid_price=bids or None,
        ask_price=asks or None,
        members=members,
        name=settings.name,
        currency=settings.currency,
        timezone=inputs.zone,
        gaps=data.gaps,
        shares=shares,
        notes=[*settings.notes, *notes.all],
    )
    community = _with_network(community, settings.network, assignment, location)
    warnings = (*notes.warnings, *community.warnings)
    facts: dict[str, Any] = {"sources": inputs.hashes, "synthetic": settings.synthetic}
    return facade_of(Community, replace(community, warnings=warnings, **facts))


def _with_network(
    community: CommunityData, network: Lines, assignment: MeterAssignment, location: str
) -> CommunityData:
    """A zone may list a meter in the place of its member."""
    zones = {
        zone: [member for name in names for member in assignment.members_for(name) or [name]]
        for zone, names in network.zones.items()
    }
    try:
        return community.zoned(network.lines, zones or None, network.grid_zone)
    except InputError as error:
        raise InputError(f"{location}, [network]: {error}") from None


def _owned(channels: list[Channel], assignment: MeterAssignment) -> list[Channel]:
    """An allocation may be titled by member, where the readings are by meter."""
    owned, metered = [], [member for member, own in assignment.meters.items() if own]
    for channel in channels:
        if channel.meter not in assignment.owners:
            members = [
                each for each in assignment.members_for(channel.meter) if assignment.meters[each]
            ]
            if not members:
                raise InputError(f"{channel.source}: {unknown('member', channel.meter, metered)}")
            channel = replace(channel, meter=assignment.meters[members[0]][0])
        owned.append(channel)
    return owned


def _zone_for_the_rest(channels: Sequence[Channel]) -> str | None:
    """Give the one country's zone of the known layouts, if other files have no zone at all."""
    zones = {str(each.zone) for each in channels}
    named = zones - {"None"}
    return named.pop() if len(zones) == 2 and len(named) == 1 and "/" in min(named) else None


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
