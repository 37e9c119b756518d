"""The edits that the pages make to a community.toml."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from commonwatt.core.errors import InputError
from commonwatt.io import toml
from commonwatt.io.atomic import write_file
from commonwatt.io.config.init import PLACEHOLDER
from commonwatt.io.config.schema import FORMAT
from commonwatt.io.toml import KeyPath, value_at
from commonwatt.web.community.folder import ROLES, SETTINGS, data_files
from commonwatt.web.workspace import as_list, content_of, edit, table_at, text_of

_BY_PARTNER = ("partners", "preferences", "capacities_kw")
_GRID_ZONE = ("network", "grid_zone")


class SettingsFile:
    """Each edit is saved, even one that leaves the community unreadable until the next."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / SETTINGS

    def content(self) -> dict[str, Any]:
        return content_of(self._made())

    def text(self) -> str:
        return text_of(self._made())

    def replace_text(self, text: str) -> None:
        write_file(self._path, [text])

    def set(self, changes: Mapping[KeyPath, Any]) -> None:
        edit(self._made(), changes)

    def confirm_prices(self) -> None:
        notes = [each for each in as_list(self.content().get("notes")) if each != PLACEHOLDER]
        self.set({("notes",): notes or None})

    def use_files(self, roles: Mapping[str, str | None]) -> None:
        """Name each file under another key of [data], or with None under none."""
        content, changes = self.content(), dict[KeyPath, Any]()
        entries = {role: as_list(value_at(content, ("data", role))) for role in ROLES}
        own = {_file_of(each): each for listed in entries.values() for each in listed}
        for role, listed in entries.items():
            kept = [each for each in listed if _file_of(each) not in roles]
            kept += [_undirected(own.get(name, name)) for name in roles if roles[name] == role]
            if kept != listed:
                changes["data", role] = kept or None
        if None in roles.values():  # a section for a meter that is gone would be an error
            for name, section in table_at(content, ("members",)).items():
                if section == {"meters": [name]}:
                    changes["members", name] = None
        self.set(changes)

    def remove_file(self, name: str) -> None:
        if name in data_files(self._folder):
            self.use_files({name: None})
            (self._folder / name).unlink()

    def member_rows(self, names: Sequence[str]) -> list[dict[str, Any]]:
        """Give what is set for each member, and for each section that matches none."""
        content = self.content()
        sections = table_at(content, ("members",))
        zones = table_at(content, ("network", "zones"))
        zone_of = {str(name): zone for zone, listed in zones.items() for name in as_list(listed)}
        rows = []
        for name in dict.fromkeys((*names, *sections)):
            own = table_at(sections, (name,))
            listed = (zone_of.get(str(each)) for each in (name, *as_list(own.get("meters"))))
            rows.append({"zone": next(filter(None, listed), None)} | own | {"name": name})
        return rows

    def set_of_member(self, name: str, key: str, value: Any) -> None:
        content = self.content()
        changes: dict[KeyPath, Any] = {("members", name, key): value}
        own = [name, *as_list(value_at(content, ("members", name, "meters")))]
        for zone, listed in table_at(content, ("network", "zones")).items():
            if key == "zone" and any(each in own for each in as_list(listed)):
                changes["network", "zones", zone] = [e for e in as_list(listed) if e not in own]
        self.set(changes)

    def rename_member(self, old: str, new: str, names: Sequence[str]) -> None:
        content = self.content()
        if new != old and (new in names or new in table_at(content, ("members",))):
            raise InputError(f"Another member is called {new!r}. Give each a name of its own.")
        section = {"meters": [old]} | table_at(content, ("members", old))
        mentions = dict(_mentions(content, old, new))
        self.set(mentions | {("members", old): None} | {("members", new): section})

    def add_battery(self, names: Sequence[str]) -> None:
        taken = {*names, *table_at(self.content(), ("members",))}
        name = next(each for n in count(1) if (each := f"Shared battery {n}") not in taken)
        self.set({("members", name): {"meters": [], "battery_kwh": 20}})

    def lines(self) -> list[dict[str, Any]]:
        listed = as_list(value_at(self.content(), ("network", "lines")))
        return [each if isinstance(each, dict) else {} for each in listed]

    def add_line(self, zones: Sequence[str]) -> None:
        """Lead it to the first zone that has none yet."""
        lines = self.lines()
        joined = [str(line.get(end)) for line in lines for end in ("from", "to")]
        spare = [f"zone {number}" for number in range(1, len(joined) + 3)]
        unjoined = [zone for zone in dict.fromkeys((*zones, *spare)) if zone not in joined]
        start, end = (*joined[-1:], *unjoined)[:2]
        self.set({("network", "lines"): [*lines, {"from": start, "to": end, "limit_kw": 20}]})

    def set_of_line(self, row: int, key: str, value: Any) -> None:
        lines = self.lines()
        self._require_line(row, lines)
        lines[row][key] = value
        self.set({("network", "lines"): lines})

    def remove_line(self, row: int) -> None:
        lines = self.lines()
        self._require_line(row, lines)
        del lines[row]
        self.set({("network", "lines"): lines or None} | ({} if lines else {_GRID_ZONE: None}))

    def _require_line(self, row: int, lines: list[dict[str, Any]]) -> None:
        if row >= len(lines):
            raise InputError("The lines were changed elsewhere. Reload the page.")

    def _made(self) -> Path:
        if not self._path.exists():
            lines = toml.pairs(format=FORMAT, notes=[PLACEHOLDER]) + toml.section("data", meters=[])
            self.replace_text("\n".join([*lines, *toml.section("tariff", buy=0.3, sell=0.08), ""]))
        return self._path


def _file_of(entry: Any) -> str:
    return str(entry.get("file") if isinstance(entry, dict) else entry)


def _undirected(entry: Any) -> Any:
    """The new role says which way the energy goes, where the file does not."""
    if not isinstance(entry, dict):
        return entry
    kept = {key: value for key, value in entry.items() if key != "direction"}
    return kept if len(kept) > 1 else _file_of(entry)


def _mentions(content: Mapping[str, Any], old: str, new: str) -> Iterator[tuple[KeyPath, Any]]:
    """Find where zones and other members name a member, and give those with its new name."""
    zones = [("network", "zones", zone) for zone in table_at(content, ("network", "zones"))]
    own = [("members", m, key) for m in table_at(content, ("members",)) for key in _BY_PARTNER]
    for keys in (*zones, *own):
        value = value_at(content, keys)
        if isinstance(value, dict) and old in value:
            yield keys, {new if key == old else key: each for key, each in value.items()}
        elif old in as_list(value):
            yield keys, [new if each == old else each for each in as_list(value)]
