"""Checks the zones and lines that a user gives, and makes a Network of them."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from commonwatt.core.arrays import as_float, read_only
from commonwatt.core.errors import InputError, listing, unknown
from commonwatt.core.tables import require_known
from commonwatt.grid.network import Line, Network

LinesInput: TypeAlias = pd.DataFrame | Iterable[tuple[Any, Any, float] | Mapping[str, Any]]
ZonesInput: TypeAlias = Mapping[Any, Iterable[Any]]

_KEYS = ("from", "to", "limit_kw")
_LINE_HINT = "Give each line as (from, to, limit_kw), like ('north', 'south', 20)."


def zones_and_network(
    members: pd.DataFrame,
    names: tuple[str, ...],
    lines: LinesInput | None,
    zones: ZonesInput | None,
    grid_zone: str | None,
) -> tuple[pd.DataFrame, Network | None]:
    """Give the members table with each member's zone, and the network if there are lines."""
    zone_of = _zones_of_members(zones, names, members["zone"])
    if zones is not None:
        members = members.assign(zone=pd.Series(zone_of, members.index))
    by_name = dict(zip(names, zone_of, strict=True))
    return members, _make_network(lines, by_name, zones or (), grid_zone)


def _zones_of_members(
    zones: ZonesInput | None, names: Sequence[str], own: Iterable[Any]
) -> list[str | None]:
    """Join the lists by zone with the members' own `zone`."""
    found = {name: None if pd.isna(zone) else zone for name, zone in zip(names, own, strict=True)}
    if zones is not None and not isinstance(zones, Mapping):
        raise InputError("zones: give each zone's members, like {'north': ['a', 'b'], ...}.")
    for zone, members in (zones or {}).items():
        is_list = isinstance(members, Iterable) and not isinstance(members, str)
        listed = [str(name) for name in (members if is_list else [members])]
        require_known(listed, names, f"zone {str(zone)!r}")
        for name in listed:
            if found[name] not in (None, str(zone)):
                raise InputError(
                    f"Member {name!r} is in the zones {found[name]!r} and {str(zone)!r}. Keep one."
                )
            found[name] = str(zone)
    return list(found.values())


def _make_network(
    lines: LinesInput | None,
    zone_of: Mapping[str, str | None],
    declared: Iterable[Any],
    grid_zone: object,
) -> Network | None:
    """Give None without lines. `declared` adds zones that have no members."""
    checked = [_line(given, number) for number, given in enumerate(_rows(lines), start=1)]
    if not checked:
        if grid_zone is not None:
            raise InputError("grid_zone is set, but there are no lines. Add them, or remove it.")
        return None
    if homeless := [name for name, zone in zone_of.items() if zone is None]:
        raise InputError(
            f"There are lines, but no zone for {listing(homeless)}. List every member under "
            "`zones`, or give it a `zone`."
        )
    known = list(dict.fromkeys(map(str, (*zone_of.values(), *declared))))
    neighbours = _neighbours(checked, known)
    root, notes = checked[0].start, []
    if grid_zone is None:
        notes.append(
            f"The public grid is taken to connect in zone {root!r}, which decides the physical "
            "flows. If it does not, set `grid_zone`."
        )
    elif (root := str(grid_zone)) not in known:
        raise InputError(f"grid_zone: {unknown('zone', root, known)}")
    parents = _parents(neighbours, root)
    if cut_off := [zone for zone in known if zone not in parents]:
        raise InputError(
            f"No line leads from zone {root!r} to {listing(cut_off)}. Add one, or correct the "
            "zone's name."
        )
    number = {zone: at for at, zone in enumerate(parents)}
    return Network(
        zones=tuple(parents),
        parent=read_only(np.array([number[parent] for parent in parents.values()])),
        zone_of=read_only(np.array([number[str(zone)] for zone in zone_of.values()])),
        lines=tuple(checked),
        notes=tuple(notes),
    )


def _rows(lines: LinesInput | None) -> list[Any]:
    if isinstance(lines, pd.DataFrame):
        return lines.to_dict("records")
    if isinstance(lines, str | Mapping) or not isinstance(lines, Iterable | None):
        raise InputError(f"lines: give a list or a DataFrame. {_LINE_HINT}")
    return [] if lines is None else list(lines)


def _line(given: Any, number: int) -> Line:
    if isinstance(given, Mapping):
        for key in given:
            if key not in _KEYS:
                raise InputError(f"Entry {number} of lines: {unknown('key', str(key), _KEYS)}")
        for key in _KEYS:
            if key not in given:
                raise InputError(f"Entry {number} of lines: {key} is missing. Add it.")
        given = [given[key] for key in _KEYS]
    if not isinstance(given, tuple | list) or len(given) != len(_KEYS):
        raise InputError(f"Entry {number} of lines is {given!r}. {_LINE_HINT}")
    start, end, limit = str(given[0]), str(given[1]), given[2]
    if isinstance(limit, bool) or not isinstance(limit, Real) or not as_float(limit) >= 0:
        shown = repr(limit) if isinstance(limit, str) else limit
        raise InputError(
            f"The line from {start!r} to {end!r}: limit_kw is {shown}. Give a number of 0 or "
            "more, or inf. It holds in both directions."
        )
    return Line(start, end, as_float(limit))


def _neighbours(lines: Sequence[Line], known: Sequence[str]) -> dict[str, list[str]]:
    neighbours: dict[str, list[str]] = {zone: [] for zone in known}
    for line in lines:
        location = f"The line from {line.start!r} to {line.end!r}"
        for zone in (line.start, line.end):
            if zone not in neighbours:
                raise InputError(
                    f"{location}: {unknown('zone', zone, known)} A zone without members needs an "
                    "empty list under `zones`."
                )
        parents = _parents(neighbours, line.end)
        if line.start in parents:
            loop = [line.start]
            while loop[-1] != line.end:
                loop.append(parents[loop[-1]])
            raise InputError(
                f"{location} closes a loop through {listing(loop)}. Lines must form a tree: remove "
                "one, and give parallel lines as one."
            )
        neighbours[line.start].append(line.end)
        neighbours[line.end].append(line.start)
    return neighbours


def _parents(neighbours: Mapping[str, Sequence[str]], root: str) -> dict[str, str]:
    """Walk outward. Zones go by name, so that the order of the lines changes no result."""
    parents, reached = {root: root}, [root]
    for zone in reached:
        further = sorted(each for each in neighbours[zone] if each not in parents)
        parents |= dict.fromkeys(further, zone)
        reached += further
    return parents
