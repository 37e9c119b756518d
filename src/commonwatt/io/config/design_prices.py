"""Reads the files that prices name outside [tariff]: in a design's options, or in a study."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any
from warnings import warn

from commonwatt.core.errors import InputWarning
from commonwatt.core.facade import changed, data_of
from commonwatt.io.config.community_file import read_settings
from commonwatt.io.config.input_files import InputFiles
from commonwatt.io.config.price_files import PriceFiles
from commonwatt.io.config.price_settings import checked_schedule
from commonwatt.io.files.notes import Notes
from commonwatt.model.community import Community
from commonwatt.model.price_schedule import PriceSchedule, is_schedule


def naming_files(options: Mapping[str, Any]) -> dict[str, PriceSchedule]:
    """Give those of some options or settings that are prices with a file still to be read."""
    found = {key: checked_schedule(each, key) for key, each in options.items() if is_schedule(each)}
    return {key: each for key, each in found.items() if each.files}


def with_files_read(options: Mapping[str, Any], files: PriceFiles) -> dict[str, Any]:
    warned = len(files.inputs.notes.warnings)
    read = {
        key: files.read_into(each, is_fee=key == "local_fee")
        for key, each in naming_files(options).items()
    }
    for warning in files.inputs.notes.warnings[warned:]:
        warn(warning, InputWarning, stacklevel=2)
    return {**options, **read}


def with_price_files(
    options: Mapping[str, Any], community: Community, path: Path
) -> tuple[dict[str, Any], Community]:
    """Read a design's files from beside a community.toml, and list them among its sources."""
    if not naming_files(options):
        return dict(options), community
    settings, path, _ = read_settings(path, Notes())
    inputs = InputFiles(path.parent, settings.data, community.times.tz, notes := Notes())
    options, data = (
        with_files_read(options, PriceFiles(inputs, community.currency)),
        data_of(community),
    )
    return options, changed(
        community,
        sources={**data.sources, **inputs.hashes},
        steady_notes=(*data.steady_notes, *notes.all),
        warnings=(*data.warnings, *notes.warnings),
    )
