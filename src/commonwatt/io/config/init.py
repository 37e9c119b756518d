"""`init`: a first community.toml, written from what the files hold."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from glob import escape
from os import PathLike
from pathlib import Path
from typing import Any

from commonwatt.core.errors import InputError, without_warnings
from commonwatt.core.facade import data_of
from commonwatt.core.time_axis import find_zone
from commonwatt.io import toml
from commonwatt.io.atomic import write_files
from commonwatt.io.config.community_file import community_of
from commonwatt.io.config.input_files import Job, find_files, read_all
from commonwatt.io.config.members import in_one_spelling
from commonwatt.io.config.schema import FORMAT, checked, parse_settings
from commonwatt.io.files.notes import Notes
from commonwatt.io.files.sources import usable_path
from commonwatt.io.meters.data_file import DataFile
from commonwatt.io.meters.layouts.portals import SMARD_AREAS
from commonwatt.io.meters.series.channel import ENERGY
from commonwatt.io.meters.series.context import FileSettings, TableSettings
from commonwatt.io.meters.series.words import key_of
from commonwatt.model.community import Community

_Paths = Iterable[str | PathLike[str]]
PLACEHOLDER = "The prices are placeholders. Set the real ones under [tariff], and delete this note."
_CURRENCIES = {
    "Europe/Zurich": "CHF",
    "Europe/London": "GBP",
    "Europe/Oslo": "NOK",
    "Australia/": "AUD",
    "America/": "USD",
}


class _Settings(FileSettings):
    @classmethod
    def known_keys(cls) -> list[str]:
        return [key for key in cls.model_fields if key not in ("timezone", "shift_years")]


def init_community(
    folder: str | PathLike[str],
    files: _Paths,
    *,
    generation: _Paths = (),
    timezone: str | None = None,
    **settings: Any,
) -> Community:
    """Write a first community.toml for some meter files, and read it.

    The meter files stay where they are. The tariffs in the new file are placeholders, so
    set yours before you use any result.

    Parameters
    ----------
    folder : str or path
        Where to write community.toml. The folder is made if need be.
    files : list of str or path
        Meter exports, price files and sharing coefficients, or folders of them. A folder
        is recorded as such, so files that you add to it later are read too.
    generation : list of str or path, default ()
        Files of generation or export whose titles do not say so.
    timezone : str, optional
        An IANA name, such as "Europe/Vienna". By default, the time zone of the files.
    **settings
        How to read all the files: `unit`, `stamps`, `cumulative`, `dates`, `decimal`,
        `encoding`, `ignore`, `columns`, `sites`, `overlaps`, `sheet`, `direction`, `meter` and
        `step_minutes`, as for `check_file`.

    Returns
    -------
    Community
        The community that the new file describes.

    Raises
    ------
    InputError
        If the folder has a community.toml already, a file cannot be read, or no file holds
        meter readings.

    Warns
    -----
    InputWarning
        As for `read_community`.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> import commonwatt as cw
    >>> readings = '''time,bakery,flat
    ... 2025-06-01 12:00,3,1
    ... 2025-06-01 13:00,4,2'''
    >>> with TemporaryDirectory() as folder:
    ...     _ = Path(folder, "load.csv").write_text(readings)
    ...     cw.init_community(folder, [Path(folder, "load.csv")], unit="kWh").names
    ...     Path(folder, "community.toml").exists()
    ('bakery', 'flat')
    True
    """
    path = usable_path(Path(folder) / "community.toml")
    _require_new(path)
    given = checked(_Settings, settings, "init").model_dump(exclude_unset=True)
    shared = {key: given.pop(key) for key in TableSettings.model_fields if key in given}
    entries = _entries(path.parent, files, generation, given)
    found = {written: find_files(_base(path), written) for written in entries}
    jobs = [
        Job(
            name,
            FileSettings(**shared, **entries[written]),
            sum(map(len, found.values())) > 1,
            name != written,
        )
        for written, names in found.items()
        for name in names
        if name == written or name not in entries
    ]
    read = read_all(_base(path), jobs, "any", find_zone(timezone))
    draft = _Draft(path, [file for file in read if file.formats], entries, found, timezone, shared)
    if not draft.holding(*ENERGY):
        raise InputError("None of these files holds meter readings. Add the members' exports.")

    skipped = Notes()
    for file in read:
        if not file.formats and file.name in entries:  # the community itself names a folder's
            skipped.extend(file.notes)
    with without_warnings():
        community = draft.community(Notes())
        draft = replace(draft, has_gaps=bool(data_of(community).missing))
        draft = draft.with_what_fits(skipped)
    community = draft.community(skipped)
    write_files(path.parent, {path.name: [draft.text()]}, lambda: _require_new(path))
    return community


def _require_new(path: Path) -> tuple[()]:
    if path.exists():
        raise InputError(f"{path} is there already. Edit it, move it away, or name another folder.")
    return ()


def _base(path: Path) -> Path:
    return path.resolve().parent


def _entries(
    folder: Path, files: _Paths, generation: _Paths, settings: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """Name each file, folder or pattern as seen from `folder`, with the settings of its own."""
    entries: dict[str, dict[str, Any]] = {}
    for given, own in ((files, {}), (generation, {"direction": "generation"})):
        for each in [given] if isinstance(given, str | PathLike) else given:
            written = os.fspath(each)
            names = find_files(Path(), written)
            if Path(written).is_dir():
                names = list(_parts_of(Path(written).resolve(), folder.resolve(), names))
            else:
                names = [_relative(Path(name), folder) for name in names]
            entries |= {name: {**settings, **own} for name in names}
    return entries


def _parts_of(data: Path, folder: Path, files: Sequence[str]) -> Iterator[str]:
    """Results are written beside community.toml, and must never be read as meter files."""
    if not folder.is_relative_to(data):
        yield _relative(data, folder)
        return
    paths = [Path(name).parent.resolve() / Path(name).name for name in files]
    if any(path.parent == data for path in paths):
        yield (Path(escape(_relative(data, folder))) / "*").as_posix()
    for name in dict.fromkeys(
        path.relative_to(data).parts[0]
        for path in paths
        if path.parent != data and path.is_relative_to(data)
    ):
        yield from _parts_of(
            data / name, folder, [str(each) for each in paths if each.is_relative_to(data / name)]
        )


def _relative(file: Path, folder: Path) -> str:
    whole = file.parent.resolve() / file.name
    try:
        return Path(os.path.relpath(whole, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return whole.as_posix()


@dataclass(frozen=True)
class _Draft:
    path: Path
    files: Sequence[DataFile]
    entries: Mapping[str, Mapping[str, Any]]
    found: Mapping[str, Sequence[str]]
    """By entry, its files."""
    timezone: str | None
    shared: Mapping[str, Any]
    has_gaps: bool = True
    uses: tuple[str, ...] = ()

    def holding(self, *kinds: str) -> list[DataFile]:
        return [file for file in self.files if any(each.kind in kinds for each in file.channels)]

    def community(self, notes: Notes) -> Community:
        settings = parse_settings(self.text(), str(self.path))
        return community_of(settings, _base(self.path) / self.path.name, notes, None, None)

    def with_what_fits(self, notes: Notes) -> _Draft:
        """Link prices and shares only where the community still runs."""
        draft = self
        for what, files in (("prices", self.holding("price")), ("shares", self._share_files())):
            linked = replace(draft, uses=(*draft.uses, what))
            try:
                if files:
                    linked.community(Notes())
                    draft = linked
            except InputError as error:
                notes.add("", f"The {what} are not used yet. {error}", warning=True)
        return draft

    def _share_files(self) -> list[DataFile]:
        return [file for file in self.files if file.coefficients] + self.holding("share")

    def _if_used(self, what: str, line: str) -> str:
        return line if what in self.uses else f"# {line}"

    def text(self) -> str:
        return "\n".join([*self._head(), *self._data(), *self._tariff(), *self._members(), ""])

    def _zone(self) -> str | None:
        zones = Counter(str(each.zone) for file in self.holding(*ENERGY) for each in file.channels)
        named = [zone for zone, _ in zones.most_common() if "/" in zone]
        return self.timezone or next(iter(named), None)

    def _currency(self) -> str:
        zone = self._zone() or ""
        return next((code for start, code in _CURRENCIES.items() if zone.startswith(start)), "EUR")

    def _head(self) -> Iterator[str]:
        zone = self._zone()
        yield from toml.pairs(format=FORMAT, name=_base(self.path).name or "Energy community")
        yield f"timezone = {toml.value(zone)}" if zone else '# timezone = "Europe/Vienna"'
        yield from toml.pairs(currency=self._currency(), notes=[PLACEHOLDER])

    def _data(self) -> Iterator[str]:
        yield "\n[data]"
        yield '# Paths are relative to this file. A folder or a pattern like "in/*.csv" works too.'
        yield "meters = ["
        metered = {file.name: file for file in self.holding(*ENERGY)}
        for written, own in self.entries.items():
            if files := [metered[name] for name in self.found[written] if name in metered]:
                remark = "; ".join(dict.fromkeys(file.formats[0].title for file in files))
                entry = {"file": written, **own} if own else written
                yield f"    {toml.value(entry)},  # {remark}"
        yield "]"
        if shares := [file.name for file in self._share_files()]:
            line = f"shares = {toml.value(shares)}  # for -m fixed:key=static"
            yield self._if_used("shares", line)
        yield "\n# A member without a reading is left out of the market (exclude), or the gap"
        yield "# counts as nothing (zero), or it is filled (interpolate). Unset, it is refused."
        yield 'gaps = "exclude"  # these files have gaps' if self.has_gaps else '# gaps = "exclude"'
        yield "\n# For ordinary tables that leave something open:"
        for key, example in (("unit", "kWh"), ("stamps", "start"), ("dates", "day-first")):
            if key not in self.shared:
                yield f"# {key} = {toml.value(example)}"
        yield from toml.pairs(**self.shared)

    def _tariff(self) -> Iterator[str]:
        currency = self._currency()
        buy, sell = ("1.50", "0.40") if currency == "NOK" else ("0.30", "0.08")
        yield f"\n[tariff]\n# In {currency} per kWh before VAT, never in cents."
        yield f"buy = {buy}  # what a member pays its retailer"
        if prices := self.holding("price"):
            columns = list(dict.fromkeys(each.meter for each in prices[0].channels))
            same = [file.name for file in prices if file.channels[0].meter == columns[0]]
            area = SMARD_AREAS.get(self._zone() or "")
            link = {
                "series": same if len(same) > 1 else same[0],
                "column": area if area in columns else columns[0],
                "factor": 1.0,
                "plus": 0.0,
            }
            if len(columns) > 1:
                yield f"# The columns are {toml.value(columns)}."
            yield self._if_used("prices", f"sell = {toml.value(link)}")
            yield from (
                f"# Further prices: {toml.value(file.name)}"
                for file in prices
                if file.name not in same
            )
        if "prices" not in self.uses:
            yield f"sell = {sell}  # what it gets for feeding in"
        yield "local_fee = 0.0  # what a buyer pays on each local kWh, say to the grid operator"
        yield "# vat = 0.20  # on statements"
        yield "# vat_on_sales = 0.0  # for members who charge none on what they sell"

    def _members(self) -> Iterator[str]:
        yield "\n# Rename a section to name its member, and list several meters to add them up."
        yield '# To take one off, write meters = ["building", "-tenant"].'
        yield "# It also takes buy, sell, local_fee, vat, joined, left, share and participation."
        channels = [each for file in self.files for each in file.channels if each.kind in ENERGY]
        labels = {each.meter: each.label for each in in_one_spelling(channels)}
        taken = Counter(map(key_of, (*labels, *labels.values())))
        for meter, label in labels.items():
            # One name on two meters may be one person or two, so they stay apart.
            name = label if taken[key_of(label)] == 1 else f"{label} {meter[-6:]}"
            yield f"\n[members.{toml.value(name if label else meter)}]"
            yield from toml.pairs(meters=[meter])
