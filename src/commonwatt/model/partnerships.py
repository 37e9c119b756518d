"""Who may trade with whom, how much and how gladly, from the members table."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from commonwatt.core.arrays import FloatArray, as_float, read_only
from commonwatt.core.errors import InputError, brief, unknown

ONLY_P2P = "Members' partners, preferences and capacities count under the mechanism p2p alone."


@dataclass(frozen=True, eq=False)
class Partnerships:
    """What each member has said, by position. The two tables are made when first asked for."""

    _partners: Mapping[int, Sequence[int]]
    _preferences: Mapping[int, Mapping[int, float]]
    _default_preference: FloatArray
    _capacities: Mapping[int, Mapping[int, float]]
    notes: tuple[str, ...]

    @cached_property
    def cost(self) -> FloatArray:
        """What a kWh traded with the column's member costs the row's in dislike."""
        table = np.tile(self._default_preference[:, np.newaxis], len(self._default_preference))
        for member, costs in self._preferences.items():
            table[member, list(costs)] = list(costs.values())
        np.fill_diagonal(table, 0.0)
        return read_only(table)

    @cached_property
    def capacity_kw(self) -> FloatArray:
        """The most that two members may trade: the lower of their limits, or 0 for strangers."""
        table = np.full((len(self._default_preference),) * 2, np.inf)
        for member, partners in self._partners.items():
            table[member] = 0.0
            table[member, [member, *partners]] = np.inf
        for member, limits in self._capacities.items():
            table[member, list(limits)] = np.minimum(
                table[member, list(limits)], [*limits.values()]
            )
        return read_only(np.minimum(table, table.T))


def partnerships_of(
    traits: Mapping[str, NDArray[Any]], names: Sequence[str], location: str
) -> Partnerships | None:
    """Check the columns that name other members. Give None if they are all empty."""
    position = {name: at for at, name in enumerate(names)}
    partners: dict[int, list[int]] = {}
    by_other: dict[str, dict[int, dict[int, float]]] = {"preferences": {}, "capacities_kw": {}}
    for member, name in enumerate(names):
        for column in ("partners", *by_other):
            cell = traits[column][member]
            if cell is None or (isinstance(cell, float) and np.isnan(cell)):
                continue
            where = f"{location}, member {name!r}, {column}"
            if column == "partners":
                listed = (
                    cell if isinstance(cell, Iterable) and not isinstance(cell, str) else [cell]
                )
                partners[member] = [_other(each, name, position, where) for each in listed]
            elif amounts := _amounts(cell, name, position, where):
                by_other[column][member] = amounts
    default = traits["default_preference"].astype(float)
    if not (partners or any(by_other.values()) or default.any()):
        return None
    unreturned = [
        (names[member], names[other])
        for member, others in partners.items()
        for other in others
        if member not in partners.get(other, [member])
    ]
    notes = tuple(
        f"{one!r} lists {other!r} as a partner, but {other!r} lists only others, so they do not "
        "trade." + (f" The same holds for {len(unreturned) - 1:,} more." if unreturned[1:] else "")
        for one, other in unreturned[:1]
    )
    return Partnerships(
        partners, by_other["preferences"], default, by_other["capacities_kw"], notes
    )


def _other(given: object, own: str, position: Mapping[str, int], where: str) -> int:
    if str(given) not in position:
        raise InputError(f"{where}: {unknown('member', str(given), position)}")
    if str(given) == own:
        raise InputError(f"{where}: it names itself. Name only other members.")
    return position[str(given)]


def _amounts(cell: object, own: str, position: Mapping[str, int], where: str) -> dict[int, float]:
    if not isinstance(cell, Mapping):
        raise InputError(
            f"{where}: {cell!r} is not a number for each of some members. Write it like "
            "{ bakery = 0.02 } in community.toml, or as a dict in Python."
        )
    is_cost = where.endswith("preferences")
    for other, value in cell.items():
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not (is_number and value >= 0 and (as_float(value) < np.inf or not is_cost)):
            hint = " To favour a member, give it 0 and set `default_preference`." if is_cost else ""
            raise InputError(
                f"{where}: {other!r} has {brief(value)}. Give a number of 0 or more.{hint}"
            )
    return {_other(other, own, position, where): as_float(value) for other, value in cell.items()}
