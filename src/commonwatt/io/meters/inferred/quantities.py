"""Whose values each column holds, in which direction and in which unit."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import cast

from commonwatt.core.errors import InputError, listing
from commonwatt.io.files.cells import Table
from commonwatt.io.files.notes import IGNORE, NoDataError, setting
from commonwatt.io.meters.inferred.columns import Columns
from commonwatt.io.meters.series import words
from commonwatt.io.meters.series.channel import Kind
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.extraction import ByRow, Fact, Quantity
from commonwatt.io.meters.series.units import (
    FRACTION,
    KWH,
    PER_KWH,
    UNITS,
    Titled,
    Unit,
    split_title,
    stated_unit,
    unit_alone,
)
from commonwatt.io.meters.series.words import direction_of, fold, says_no_name, without_direction

ASSUMED_KWH = KWH._replace(name="kWh, assumed")
_UNIT_SETTING = setting("unit", "kWh", "Wh", "kW", "W")


@dataclass(frozen=True)
class Quantities:
    """`side` is the direction that the file was named for, or that its name suggests."""

    table: Table
    columns: Columns
    preamble: Sequence[str]
    context: ReadContext
    side: str | None

    def find(self) -> list[Quantity]:
        titles = self._titles()
        holds = self._what_it_holds(titles)
        used = {at: title for at, title in titles.items() if self._is_wanted(at, title, holds)}
        member = self.columns.member
        if member is not None and len(used) > 1:
            telling = {
                at: each for at, each in used.items() if says_no_name(each.name) or each.unit
            }
            if len(self.table.distinct(member).values) > 1 or telling:
                used = telling or used
            else:
                member = None  # a wide table that also names its site
        if is_one_meter := holds == "energy" and all(
            says_no_name(each.name) for each in used.values()
        ):
            used = self._most_direct(used)
        registers = {at: _tariff(each.name) if is_one_meter else "" for at, each in used.items()}
        unused = [self.table.titles[at] for at in (*self.columns.unused, *titles) if at not in used]
        if unused := sorted(filter(None, unused)):
            self._note(f"these columns are left out: {listing(unused)}.")
        if not used:
            raise NoDataError(f"{self.table.name}: no column holds {holds} values. Add one.")
        whose = (
            self._whose(used) if holds == "energy" else self._rate_names(used, cast(Kind, holds))
        )
        self._require_distinct(whose, registers, member is not None)
        by_name = ByRow(member or 0, partial(_member_name, self.columns.spellings))
        has_other_units = any(title.unit not in (None, KWH) for title in used.values())
        return [
            Quantity(
                column=at,
                meter=whose[at][0] if member is None else by_name,
                kind=self._kind(whose[at][1], holds),
                unit=self._unit(title, holds, has_other_units),
                register=registers[at]
                if self.columns.meter is None
                else ByRow(self.columns.meter, str),
                estimated=self._estimated(at),
                label=self.table.titles[at] if holds != "energy" else "",
                cumulative=holds == "energy" and self._is_cumulative(at),
            )
            for at, title in used.items()
        ]

    def _titles(self) -> dict[int, Titled]:
        """An ending such as "_w" is a unit only if every column has a unit."""
        titles = {at: split_title(self.table.titles[at]) for at in self.columns.values}
        written = {fold(self.table.titles[at]): at for at in titles}
        if "m3" in written and written.keys() & {"m2", "m4"}:  # a member, and no cubic metres
            titles[written["m3"]] = Titled(self.table.titles[written["m3"]], None)
        unsure = [at for at, title in titles.items() if not title.is_sure]
        all_have = all(title.unit for title in titles.values())
        given = self.context.settings.unit
        for at in unsure:
            name, unit, _ = titles[at]
            is_size = unit is not None and unit.name == "kW"
            if all_have and is_size and given is None:
                raise InputError(
                    f"{self.table.name}: in {self.table.titles[at]!r}, kW could be the unit or "
                    f"part of the name. Set {_UNIT_SETTING}."
                )
            is_unit = all_have if given is None else unit is not None and unit.name == given
            if not (is_unit or says_no_name(name)):
                titles[at] = Titled(self.table.titles[at], None)
        return titles

    def _what_it_holds(self, titles: dict[int, Titled]) -> str:
        role = self.context.role
        if role in ("price", "share"):
            return role
        units = [title.unit or self._stated for title in titles.values()]
        measures = [unit.measures if unit else None for unit in units]
        names = [fold(title.name) for title in titles.values()]
        if role not in ("any", "meters") or not titles or {"energy", "power"} & set(measures):
            return "energy"
        if all(
            each == "price" or words.PRICE.search(name)
            for each, name in zip(measures, names, strict=True)
        ):
            return "price"
        return "share" if set(measures) == {"fraction"} else "energy"

    def _is_wanted(self, at: int, title: Titled, holds: str) -> bool:
        folded = fold(self.table.titles[at])
        if holds != "energy":
            wanted = ("price", "other") if holds == "price" else ("fraction",)
            return title.unit is None or title.unit.measures in wanted
        if title.unit and title.unit.measures in ("energy", "power"):
            return "reactive" not in folded
        written = self.table.titles[at]
        # "Ron" is a currency, and "Va" a unit.
        may_be_name = written.isalpha() if title.unit else words.NO_MEMBER.fullmatch(folded)
        if may_be_name and len(self.columns.values) > 1:
            sentence = f"{written!r} is not read as energy. If it is a member, add (kWh) to it."
            self.context.notes.add(self.table.name, sentence, warning=True)
            return False
        return not title.unit and not words.NOT_ENERGY.fullmatch(folded)

    def _most_direct(self, used: dict[int, Titled]) -> dict[int, Titled]:
        """One meter's file may have the same energy several times: as power, or as a register."""
        directions = {at: direction_of(title.name) for at, title in used.items()}
        ranks = {
            at: (
                bool(_tariff(name)),
                self._is_cumulative(at),
                bool(unit and unit.measures == "power"),
            )
            for at, (name, unit, _) in used.items()
            if directions[at] or not any(directions.values())
        }
        return {
            at: used[at]
            for at, rank in ranks.items()
            if rank == min(ranks[other] for other in ranks if directions[other] == directions[at])
        }

    def _whose(self, used: dict[int, Titled]) -> dict[int, tuple[str, Kind]]:
        """In a table of one direction, "Solar Street 1" is a name and nothing else."""
        directions = {at: direction_of(title.name) for at, title in used.items()}
        sides = {direction == "import" for direction in directions.values()}
        all_say = all(directions.values())
        nameless = all(says_no_name(title.name) for title in used.values())
        is_one_sided = self.side is not None and not (all_say and len(sides) == 2)
        names = {fold(title.name) for title in used.values()}
        whose: dict[int, tuple[str, Kind]] = {}
        for at, title in used.items():
            name, direction = words.without(words.CUMULATIVE, title.name), directions[at]
            if nameless and (all_say or len(used) == 1 or self.columns.member is not None):
                name = ""
            elif is_one_sided:
                direction = None
            elif direction and (all_say or fold(without_direction(name)) in names):
                name = without_direction(name)
            elif direction not in (None, "import"):
                self._note(f"column {name!r} is read as {direction}, going by its title.")
            if not self.table.titles[at] and len(used) > 1:
                raise InputError(
                    f"{self.table.name}: column {at + 1} has no name. Name it in the header."
                )
            whose[at] = (name, direction or "unstated")
        return whose

    def _rate_names(self, used: dict[int, Titled], kind: Kind) -> dict[int, tuple[str, Kind]]:
        return {at: (title.name or self.table.titles[at], kind) for at, title in used.items()}

    def _require_distinct(
        self, whose: dict[int, tuple[str, Kind]], registers: dict[int, str], is_long: bool
    ) -> None:
        keys = {
            at: ("" if is_long else name, kind, registers[at]) for at, (name, kind) in whose.items()
        }
        (name, *rest), count = Counter(keys.values()).most_common(1)[0]
        if count == 1:
            return
        titles = [self.table.titles[at] for at, key in keys.items() if key == (name, *rest)]
        if len(set(titles)) == 1 and name:
            raise InputError(
                f"{self.table.name}: member {name!r} appears {count} times. "
                "Give each member a name of its own, or add its meters up."
            )
        raise InputError(
            f"{self.table.name}: the columns {listing(titles)} could each hold the same readings. "
            f"Title them import and export, or leave all but one out with {IGNORE}."
        )

    def _kind(self, titled: Kind, holds: str) -> Fact[Kind | None]:
        if holds != "energy" or self.columns.direction is None:
            return titled
        return ByRow(self.columns.direction, _direction)

    def _unit(self, title: Titled, holds: str, beside_others: bool) -> Fact[Unit | None]:
        named, given = title.unit or self._stated, self.context.settings.unit
        if holds != "energy":
            plain, measures = (PER_KWH, "price") if holds == "price" else (FRACTION, "fraction")
            if self.columns.unit is not None:
                return ByRow(self.columns.unit, lambda text: _unit_in_cell(text, (measures,)))
            return named if named and named.measures == measures else plain
        if given:
            if named and named.name != given:
                sentence = f"it names {named.name}, but is read as {given} because `unit` says so."
                self.context.notes.add(self.table.name, sentence, warning=True)
            return UNITS[given.casefold()]
        if self.columns.unit is not None:
            return ByRow(self.columns.unit, _unit_in_cell)
        if named and named.measures in ("energy", "power"):
            if title.unit is None:
                self._note(f"values are read as {named.name}, which a line above the table names.")
            return named
        if beside_others or (words.POWER.search(fold(title.name)) and says_no_name(title.name)):
            raise InputError(
                f"{self.table.name}: column {title.name!r} names no unit, and kWh is in doubt. "
                f"Add the unit to its title, or set {_UNIT_SETTING}."
            )
        return ASSUMED_KWH

    @cached_property
    def _stated(self) -> Unit | None:
        units = set(filter(None, map(stated_unit, self.preamble)))
        return units.pop() if len(units) == 1 else None

    def _is_cumulative(self, at: int) -> bool:
        given = self.context.settings.cumulative
        return (
            bool(words.CUMULATIVE.search(fold(self.table.titles[at]))) if given is None else given
        )

    def _estimated(self, at: int) -> ByRow[bool] | None:
        qualities = self.columns.qualities
        own = qualities[0] if len(qualities) == 1 else at + 1 if at + 1 in qualities else None
        if own is None:
            return None
        is_flag = fold(self.table.titles[own]).endswith("estimated")
        return ByRow(own, _is_yes if is_flag else _is_estimate)

    def _note(self, sentence: str) -> None:
        self.context.notes.add(self.table.name, sentence)


def _tariff(title: str) -> str:
    """Give "ht" of "Bezug HT": such registers of one meter add up."""
    found = words.TARIFF.search(fold(title))
    return found[0] if found else ""


def _member_name(spellings: Mapping[str, str], text: str) -> str:
    if not text:
        raise ValueError("there is no member in this row. Name one, or remove the row.")
    return spellings.get(text, text)


def _direction(text: str) -> Kind:
    if (direction := direction_of(text)) is None:
        raise ValueError(f"{text!r} is no direction. Write import, export, load or generation.")
    return direction


def _unit_in_cell(text: str, measures: tuple[str, ...] = ("energy", "power")) -> Unit:
    unit = unit_alone(text)
    if unit is None or unit.measures not in measures:
        raise ValueError(f"{text!r} is no unit of {measures[0]}. Correct it, or remove the row.")
    return unit


def _is_estimate(text: str) -> bool:
    return words.ESTIMATED.search(fold(text)) is not None


def _is_yes(text: str) -> bool:
    return fold(text) in ("1", "true", "yes", "y", "x", "ja") or _is_estimate(text)
