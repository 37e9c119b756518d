"""Reads the meter files that a community.toml names, and joins each meter's downloads."""

from collections.abc import Iterable, Sequence

from commonwatt.core.errors import InputError, unknown
from commonwatt.io.config.input_files import InputFiles
from commonwatt.io.config.members import in_one_spelling, under_claimed_names
from commonwatt.io.config.namesakes import warn_of_namesakes
from commonwatt.io.config.schema import CommunityFile
from commonwatt.io.files.notes import Notes
from commonwatt.io.meters.data_file import DataFile
from commonwatt.io.meters.series.channel import ENERGY, SUPPLY, Channel, Kind
from commonwatt.io.meters.series.merging import merge_all
from commonwatt.io.meters.series.words import key_of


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
    channels = merge_all(in_one_spelling(under_claimed_names(channels, settings.members)), notes)
    warn_of_namesakes(channels, notes)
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
        if keys.isdisjoint(map(key_of, (channel.meter, *channel.aliases[:1]))):
            raise InputError(
                f"{channel.source}: {unknown('member', channel.meter, known)} A member that only "
                "generates needs a column of zeros in the load, or a [members.NAME] section."
            )
