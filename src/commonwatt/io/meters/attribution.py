"""Gives a file's channels their direction and their meter, from the file and its settings."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from commonwatt.core.errors import InputError, listing
from commonwatt.io.files.cells import clean
from commonwatt.io.meters.series.channel import ENERGY, SUPPLY, Channel, Kind, even_step
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.directions import at_the_meter, require_plain_directions
from commonwatt.io.meters.series.roles import YOUR_SETTING, ColumnRole
from commonwatt.io.meters.series.time_text import DAY
from commonwatt.io.meters.series.titles import read_title, side_in_name
from commonwatt.io.meters.series.words import SPOILT_ID, fold

_BY_ROLE = {"load": "import", "generation": "generation", "allocated": "allocated"}


def side_of(context: ReadContext, sheet: str | None = None) -> str | None:
    """Give the direction that the settings, the role or a name has for the whole file."""
    if found := context.settings.direction or _BY_ROLE.get(context.role):
        return found
    return side_in_name(sheet or "") or (
        "export" if context.is_export_twin else side_in_name(context.stem)
    )


def attributed(
    channels: Sequence[Channel], context: ReadContext, side: str | None, metered: bool
) -> list[Channel]:
    """A file is `metered` if a grid operator wrote it, so that it cannot hold generation."""
    settings, unwanted = context.settings, set(map(fold, context.settings.ignore))
    channels = at_the_meter(
        [each for each in channels if fold(each.meter) not in unwanted or not each.meter], context
    )
    is_told = settings.direction is not None or context.role not in ("any", "meters")
    require_plain_directions(channels, context, is_told or side not in (None, "import"), metered)
    _note_coarse(channels, context)
    is_one_way = len({each.kind for each in channels if each.kind in (*ENERGY, "unstated")}) == 1
    overrules = is_one_way and (settings.direction or (context.role == "allocated" and not metered))
    found: list[Channel] = []
    for channel in _with_sound_ids(channels, context):
        finding = context.findings.get(
            (channel.source, -1 if channel.column is None else channel.column)
        )
        is_set = finding is not None and finding.reason == YOUR_SETTING
        is_open = channel.kind == "unstated" or (
            channel.kind in ENERGY and overrules and not is_set
        )
        kind = cast(Kind, side or "import") if is_open else channel.kind
        if metered and kind == "generation" and is_open and not settings.direction:
            kind = "export"
        if is_open:
            why = _note_direction(channel, kind, context, side, is_told)
            if finding and (finding.role == "readings" or channel.kind != kind):
                role = cast(ColumnRole, "allocation" if kind == "allocated" else kind)
                is_plain = not channel.stamped.endswith("reading")
                context.record(
                    finding._replace(
                        role=role
                        if is_plain or kind == "net"
                        else cast(ColumnRole, f"{role} register"),
                        reason=why,
                    )
                )
        meter, stem = _meter_name(channel.meter, kind, context)
        aliases = (
            tuple(filter(None, (*channel.aliases, stem, context.stem)))
            if not settings.meter
            else ()
        )
        channel = replace(
            channel,
            kind=kind,
            meter=meter,
            named_by_file=not channel.meter,
            aliases=aliases,
            precedence=context.precedence,
        )
        if settings.shift_years:
            channel = _in_another_year(channel, settings.shift_years)
        found.extend(_split_net(channel) if kind == "net" else [channel])
    return found


def _note_direction(
    channel: Channel, kind: Kind, context: ReadContext, side: str | None, is_told: bool
) -> str:
    """Say what was assumed or overruled, and give the reason for the direction."""
    if kind in ENERGY and channel.kind in ENERGY and (kind in SUPPLY) != (channel.kind in SUPPLY):
        context.notes.add(
            channel.source,
            f"it states {channel.kind}, but is read as {kind} because `direction` says so. Remove "
            "that setting unless the file is wrong.",
            warning=True,
        )
    if is_told:
        return "the file's direction in your settings"
    why = "going by the name" if side else "as it states no direction"
    if side != "import":
        context.notes.add(channel.source, f"read as {kind}, {why}; if not, set `direction`.")
    return "the name of the file or sheet" if side else "assumed, as the file states no direction"


def _note_coarse(channels: Sequence[Channel], context: ReadContext) -> None:
    energy = [each for each in channels if each.kind not in ("price", "share")]
    if energy and all(each.finest >= DAY - 3600 for each in energy):
        sentence = "its rows are a day or more apart, which is too coarse for a local market."
        context.notes.add(energy[0].source, sentence, warning=True)


def _with_sound_ids(channels: Sequence[Channel], context: ReadContext) -> Sequence[Channel]:
    """A spreadsheet turns a long id into 9,99001E+12, which the neighbours' ids become too."""
    meters = {each.meter for each in channels}
    if not (spoilt := sorted(filter(SPOILT_ID.fullmatch, meters))):
        return channels
    fault = f"a spreadsheet has rounded the meter's id to {listing(spoilt)}"
    if len(meters) > 1:
        raise InputError(
            f"{channels[0].source}: {fault}, so that meters cannot be told apart. Download the "
            "file again, and do not save it in a spreadsheet."
        )
    if not context.settings.meter:
        sentence = (
            f"{fault}, so the meter is named after the file. To name it yourself, set `meter`."
        )
        context.notes.add(channels[0].source, sentence, warning=True)
    return [replace(each, meter="", aliases=(each.meter,)) for each in channels]


def _meter_name(own: str, kind: Kind, context: ReadContext) -> tuple[str, str]:
    """Give the meter's name, and the name that it would have from its file."""
    stem = clean(context.stem)
    title = read_title(stem)
    if (
        title.direction
        and (title.direction in SUPPLY) == (kind in SUPPLY)
        and re.search(r"[_-]", stem)
    ):
        stem = title.owner or stem  # bakery_load.csv and bakery_pv.csv
    if (given := context.settings.meter) and kind not in ("price", "share"):
        return given.replace("{file}", stem).replace("{folder}", context.folder), stem
    return own or stem, stem


def _split_net(channel: Channel) -> Iterator[Channel]:
    yield replace(channel, kind="import", values=np.maximum(channel.values, 0.0))
    yield replace(channel, kind="export", values=np.maximum(-channel.values, 0.0))


def _in_another_year(channel: Channel, years: int) -> Channel:
    """Move by the calendar. A 29 February without a place is dropped, and a new one is a gap."""
    times = pd.DatetimeIndex(channel.starts.astype("datetime64[s]"))
    moved = times + pd.DateOffset(years=years)
    starts = moved.as_unit("s").to_numpy().astype(np.int64)
    shifted = replace(channel, starts=starts).take(np.asarray(moved.day == times.day))
    return replace(shifted, step=even_step(shifted.starts, shifted.seconds))
