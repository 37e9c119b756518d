"""Tasks that make a community in the working folder, and say what was read."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.resources import as_file, files
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

import commonwatt as cw
from commonwatt.billing.periods import period_in_words
from commonwatt.core.errors import InputError, counted
from commonwatt.core.facade import data_of
from commonwatt.core.formats import number
from commonwatt.core.progress import Progress
from commonwatt.core.time_axis import Moment, show_step, show_time
from commonwatt.io.config.community_file import community_of
from commonwatt.io.config.schema import CommunityFile, checked
from commonwatt.io.files.notes import Notes
from commonwatt.io.meters.file_summary import summary_of
from commonwatt.io.meters.series.context import FileSettings, TableSettings
from commonwatt.io.toml import value_at
from commonwatt.reports.comparison.day_charts import readings_chart
from commonwatt.reports.style import Figure
from commonwatt.web.community.folder import PRICES, SETTINGS, require_confined, stamp, uses
from commonwatt.web.community.settings import SettingsFile
from commonwatt.web.workspace import content_of, table_at

HERE = Path()
MAX_GAPS = 500
_MAX_DESCRIBED_BYTES = 30 * 10**6
_OF_ENERGY = ("unit", "stamps", "cumulative")


@dataclass(frozen=True)
class Overview:
    """With a `problem`, the rest is what could be read all the same, or empty."""

    problem: str | None
    names: tuple[str, ...] = ()
    sources: Mapping[str, str] = field(default_factory=dict)
    facts: Mapping[str, str] = field(default_factory=dict)
    members: Sequence[Mapping[str, Any]] = ()
    gaps: Sequence[Mapping[str, Any]] = ()
    chart: Figure | None = None
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    currency: str = ""
    period: str = ""
    days: tuple[str, str] = ("", "")
    """The first and the last."""


def read(start: Moment | None = None, end: Moment | None = None) -> cw.Community:
    """The only way by which the app opens a community."""
    require_confined(content_of(HERE / SETTINGS))
    return _read_once(Path.cwd(), stamp(HERE), start, end)


@lru_cache(maxsize=1)
def _read_once(folder: Path, state: Any, start: Moment | None, end: Moment | None) -> cw.Community:
    return cw.read_community(SETTINGS, start=start, end=end)


def overview(progress: Progress) -> Overview:
    progress("Reading the files", 0.1)
    try:
        community, problem = read(), None
    except InputError as error:
        if (readable := _only_the_readings()) is None:
            return Overview(str(error))
        community, problem = readable, str(error)
    summary, times = summary_of(community), community.times
    facts = {
        "Members": f"{len(community.names):,}",
        "Prosumers": f"{community.is_prosumer.sum():,}",
        "Intervals": f"{len(times):,} of {show_step(data_of(community).axis.step)}",
        "Needed": f"{number(summary.import_kwh or 0.0, 0)} kWh",
        "To spare": f"{number(summary.export_kwh or 0.0, 0)} kWh",
        "With a gap": counted(summary.missing_intervals, "interval"),
    }
    members = summary.meters.assign(member=community.names).to_dict("records")
    return Overview(
        problem=problem,
        names=community.names,
        sources=dict(community.sources),
        facts=facts,
        members=[{str(key): cell for key, cell in row.items()} for row in members],
        gaps=list(islice(_gaps(community), MAX_GAPS)),
        chart=readings_chart(community),
        notes=()
        if problem
        else [each for each in community.notes if each not in data_of(community).warnings],
        warnings=() if problem else list(dict.fromkeys(data_of(community).warnings)),
        currency=community.currency,
        period=period_in_words(times[0], data_of(community).axis.end),
        days=(f"{times[0]:%Y-%m-%d}", f"{times[-1]:%Y-%m-%d}"),
    )


def _only_the_readings() -> cw.Community | None:
    """Leave out tariffs, traits and lines, so that members and gaps show while those are wrong."""
    with suppress(InputError):
        require_confined(content := content_of(HERE / SETTINGS))
        bare = {key: content[key] for key in ("format", "timezone") if key in content} | {
            "data": table_at(content, ("data",)) | {"gaps": "zero", "shares": []},
            "tariff": {"buy": 0.0, "sell": 0.0},
        }
        sections = table_at(content, ("members",))
        meters = {name: value_at(own, ("meters",)) for name, own in sections.items()}
        for members in ({name: {"meters": own} for name, own in meters.items() if own}, {}):
            with suppress(InputError):
                settings = checked(CommunityFile, bare | {"members": members}, SETTINGS)
                return community_of(settings, HERE / SETTINGS, Notes(), None, None)
    return None


def _gaps(community: cw.Community) -> Iterator[dict[str, Any]]:
    times, step = community.times, data_of(community).axis.step
    for member, positions in sorted(data_of(community).missing.items()):
        for run in np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1):
            start, end = show_time(times[run[0]]), show_time(times[run[-1]] + step)
            yield {"member": community.names[member], "from": start, "until": end, "size": len(run)}


def describe_files(progress: Progress, names: Sequence[str]) -> dict[str, tuple[bool, str]]:
    """Say for each file whether it can be read, and what it holds or why not."""
    content, described = content_of(HERE / SETTINGS), {}
    used = uses(HERE, content)
    for done, name in enumerate(names):
        progress(name, done / len(names))
        if name in used and Path(name).stat().st_size > _MAX_DESCRIBED_BYTES:
            continue
        role, _, own = used.get(name, ("", "", {}))
        try:
            described[name] = True, _in_a_line(_checked(name, content, role, own))
        except InputError as error:
            described[name] = False, str(error)
    return described


def _checked(
    name: str, content: Mapping[str, Any], role: str = "", own: Mapping[str, Any] | None = None
) -> cw.FileSummary:
    keys = set(TableSettings.model_fields) - set(_OF_ENERGY if role in (PRICES, "shares") else ())
    settings = {key: value for key, value in table_at(content, ("data",)).items() if key in keys}
    settings |= {"timezone": content.get("timezone")}
    settings |= {
        key: value for key, value in (own or {}).items() if key in FileSettings.model_fields
    }
    return cw.check_file(name, **settings)


def _in_a_line(summary: cw.FileSummary) -> str:
    parts = [summary.description[:1].upper() + summary.description[1:], f"in {summary.unit}"]
    if summary.mean_price is None:
        parts.append(counted(len(summary.meters), "meter"))
    if summary.first_start is not None and summary.last_end is not None:
        parts.append(period_in_words(summary.first_start, summary.last_end))
        gaps = summary.missing_intervals
        parts.append(f"{counted(gaps, 'interval')} with a gap" if gaps else "no gaps")
    if summary.mean_price is not None:
        parts.append("a price can follow it, under Members and tariffs")
    return " · ".join(parts)


def adopt(progress: Progress, names: Sequence[str], title: str) -> None:
    """Use newly dropped files. One that cannot be read stays unused, and spoils no other."""
    settings = SettingsFile(HERE)
    if (HERE / SETTINGS).exists():
        used = uses(HERE, settings.content())
        roles = _roles(progress, [name for name in names if name not in used], settings.content())
        settings.use_files({name: role for name, role in roles.items() if role != PRICES})
        return
    progress("Reading", 0.1)
    if not _initialised(names):
        roles = _roles(progress, names, {})
        if not (roles and len(roles) < len(names) and _initialised(list(roles))):
            meters = [name for name, role in roles.items() if role == "meters"]
            settings.use_files(
                dict.fromkeys(meters or [n for n in names if n not in roles], "meters")
            )
    settings.set({("name",): title})


def _initialised(names: Sequence[str]) -> bool:
    try:
        cw.init_community(HERE, names)
    except InputError:  # the page says why, from reading the files as they are then named
        return False
    return True


def _roles(progress: Progress, names: Sequence[str], content: Mapping[str, Any]) -> dict[str, str]:
    roles = {}
    for done, name in enumerate(names):
        progress(name, done / len(names))
        with suppress(InputError):
            summary = _checked(name, content)
            is_energy = summary.import_kwh is not None or summary.export_kwh is not None
            roles[name] = (
                "meters" if is_energy else "shares" if "mean_share" in summary.meters else PRICES
            )
    return roles


def generate(progress: Progress, folder: Path, settings: Mapping[str, Any]) -> None:
    progress("Deriving the homes", 0.2)
    cw.generate_community(folder=folder, **settings)


def copy_example(folder: Path) -> None:
    """Its README and licence go with it, as they credit the data."""
    with as_file(files("commonwatt.example")) as example:
        folder.mkdir()
        for path in example.iterdir():
            if path.is_file() and path.suffix != ".py":
                shutil.copyfile(path, folder / path.name)
