"""Whose values each column holds, in which direction and in which unit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import cast

import numpy as np

from commonwatt.core.errors import InputError, listing
from commonwatt.io.files.cells import Table
from commonwatt.io.files.mends import UnsettledError, leave_out, mend, setting
from commonwatt.io.files.notes import NoDataError
from commonwatt.io.meters.inferred.bystanders import Candidate, by_title, by_values
from commonwatt.io.meters.inferred.columns import Columns
from commonwatt.io.meters.inferred.evidence import Evidence
from commonwatt.io.meters.inferred.row_labels import (
    Directions,
    is_estimate,
    is_yes,
    member_name,
    unit_in_cell,
)
from commonwatt.io.meters.inferred.site_columns import Reading, Site
from commonwatt.io.meters.inferred.sites import is_one_site, is_quantity, owners_of_tariffs
from commonwatt.io.meters.inferred.strangers import beside_members, doubted_members
from commonwatt.io.meters.series import words
from commonwatt.io.meters.series.channel import Kind
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.extraction import ByRow, Fact, Quantity
from commonwatt.io.meters.series.roles import (
    ENERGY_ROLES,
    YOUR_SETTING,
    ColumnRole,
    Finding,
    Verdict,
    column_names,
)
from commonwatt.io.meters.series.titles import is_generic, read_title
from commonwatt.io.meters.series.units import (
    FRACTION,
    KWH,
    PER_KWH,
    UNITS,
    Titled,
    Unit,
    split_title,
    stated_unit,
)
from commonwatt.io.meters.series.words import fold, meter_id_in

ASSUMED_KWH = KWH._replace(name="kWh, assumed")
_UNITS = ("kWh", "Wh", "kW", "W")
_READ = (*ENERGY_ROLES, "readings")
_A_NAME = "its title is a name"
_SUPPLIED = ("export", "generation")


@dataclass
class Quantities:
    """`side` is the direction that the file was named for, or that its name suggests."""

    table: Table
    columns: Columns
    evidence: Evidence
    preamble: Sequence[str]
    context: ReadContext
    side: str | None
    read: dict[int, Reading] = field(default_factory=dict)
    left_out: dict[int, Verdict] = field(default_factory=dict)

    def find(self) -> list[Quantity]:
        self._member = self.columns.member
        titles = self._titles()
        found = {
            at: Candidate.of(self.table.titles[at], title, self.columns.given.get(at))
            for at, title in titles.items()
        }
        holds = self._what_it_holds(found)
        try:
            if holds == "energy":
                self._choose_energy(found)
            else:
                self._choose_rates(found, holds)
        except InputError:
            undecided = found.keys() - self.read.keys() - self.left_out.keys()
            self.left_out |= dict.fromkeys(undecided, Verdict("other", "its role is still open"))
            raise
        finally:
            self._record()
        self._note_what_is_left_out()
        if not self.read:
            raise NoDataError(f"{self.table.name}: no column holds {holds} values. Add one.")
        if holds == "energy" and self._directions:
            self._directions.require_known()
        has_other_units = any(found[at].unit not in (None, KWH) for at in self.read)
        return [
            self._quantity(at, found[at], self.read[at], holds, has_other_units)
            for at in sorted(self.read)
        ]

    def _quantity(
        self, at: int, column: Candidate, reading: Reading, holds: str, beside_others: bool
    ) -> Quantity:
        member, labels = self._member, self._directions
        kind: Fact[Kind | None] = cast(Kind, (reading.direction or "unstated").split()[0])
        register: Fact[str] = reading.part
        if labels and holds == "energy" and not column.given:
            kind = ByRow(labels.column, partial(labels.kind, cast(Kind, kind)))
            register = ByRow(labels.column, partial(_joined, reading.part, labels.part))
        if self.columns.meter is not None:
            register = ByRow(self.columns.meter, partial(_joined, reading.part, str))
        owner = reading.owner
        if len(self.read) == 1 and holds == "energy":
            owner = meter_id_in([owner or column.name]) or owner or meter_id_in(self.preamble) or ""
        return Quantity(
            column=at,
            meter=owner if member is None else ByRow(member, self._member_name),
            kind=kind,
            is_negated=reading.direction == "net export",
            unit=self._unit(at, column, holds, beside_others),
            register=register,
            estimated=self._estimated(at),
            label=column.title if holds != "energy" else "",
            cumulative=reading.cumulative,
            aliases=() if owner == column.name else (column.name, column.meaning.owner),
        )

    @cached_property
    def _directions(self) -> Directions | None:
        """Where the titles tell the directions apart, a label of the whole row does not."""
        at = self.columns.direction
        if at is None or len({each.direction for each in self.read.values()} - {None}) > 1:
            return None
        return Directions(self.table, at, self.context)

    @cached_property
    def _member_name(self) -> "partial[str]":
        return partial(member_name, self.columns.spellings)

    @cached_property
    def _names(self) -> list[str]:
        return column_names(self.table.titles)

    def _titles(self) -> dict[int, Titled]:
        """An ending such as "_w" is a unit only if every column has a unit."""
        titles = {at: split_title(self.table.titles[at]) for at in self.columns.values}
        written = {fold(self.table.titles[at]): at for at in titles}
        if "m3" in written and written.keys() & {"m2", "m4"}:  # a member, and no cubic metres
            titles[written["m3"]] = Titled(self.table.titles[written["m3"]], None)
        unsure = [at for at, title in titles.items() if not title.is_sure]
        all_have = bool(unsure) and all(
            title.unit or by_title(Candidate.of(title.name, title), False)
            for title in titles.values()
        )
        given = self.context.settings.unit
        for at in unsure:
            name, unit, _ = titles[at]
            is_size = unit is not None and unit.name == "kW"
            if all_have and is_size and given is None and not is_generic(name):
                raise UnsettledError(
                    f"{self.table.name}: in {self.table.titles[at]!r}, kW could be the unit or "
                    "part of the name.",
                    mend("Set {}.", "unit", *_UNITS),
                )
            is_unit = all_have if given is None else unit is not None and unit.name == given
            if not (is_unit or is_generic(name)):
                titles[at] = Titled(self.table.titles[at], None)
        return titles

    def _what_it_holds(self, found: Mapping[int, Candidate]) -> str:
        role, given = self.context.role, {each.given for each in found.values()} - {None}
        if role in ("price", "share"):
            return role
        if given:
            return str(given.pop()) if given in ({"price"}, {"share"}) else "energy"
        units = [each.unit or self._stated for each in found.values()]
        measures = [unit.measures if unit else None for unit in units]
        if role not in ("any", "meters") or not found or {"energy", "power"} & set(measures):
            return "energy"
        if all(
            each == "price" or _names_a_price(column)
            for each, column in zip(measures, found.values(), strict=True)
        ):
            return "price"
        return "share" if set(measures) == {"fraction"} else "energy"

    def _choose_rates(self, found: Mapping[int, Candidate], holds: str) -> None:
        wanted = ("price", "other") if holds == "price" else ("fraction",)
        is_set = any(each.given == holds for each in found.values())
        used = {
            at: each
            for at, each in found.items()
            if (
                each.given == holds if is_set else each.unit is None or each.unit.measures in wanted
            )
        }
        if self._member is not None and len(used) > 1:
            telling = {at: each for at, each in used.items() if is_quantity(each) or each.unit}
            if telling or self._has_several_members:
                used = telling or used
            else:
                self._member = None
        for at, each in found.items():
            if at in used:
                reason = YOUR_SETTING if each.given else f"numbers in a file of {holds}s"
                self.read[at] = Reading(each.name or each.title, holds, reason)
            else:
                self.left_out[at] = Verdict("other", f"it holds no {holds}")
        owners = {"" if self._member is not None else each.owner for each in self.read.values()}
        if len(owners) < len(used):
            names = [self._names[at] for at in used]
            raise UnsettledError(
                f"{self.table.name}: the columns {listing(names)} could be the same {holds}s.",
                leave_out("To read only the first, set {}.", *names[1:]),
            )

    @cached_property
    def _has_several_members(self) -> bool:
        at = self.columns.member
        return (
            at is not None
            and len(set(self.table.distinct(at).texts()) - {"", self.table.titles[at]}) > 1
        )

    def _choose_energy(self, found: Mapping[int, Candidate]) -> None:
        """Take out what is plainly no energy, tell one site from many, and then go by that."""
        settings = self.context.settings
        rest = self._without_bystanders(found, of_one_site=False)
        self.left_out |= by_values(rest, self.evidence, settings.cumulative, len(rest) < len(found))
        rest = {at: each for at, each in rest.items() if at not in self.left_out}
        if not rest:
            return
        if self._is_one_site(rest):
            for at, verdict in self.left_out.items():
                self.left_out[at] = verdict._replace(is_doubtful=False)
            if not all(by_title(each, of_one_site=True) for each in rest.values()):
                rest = self._without_bystanders(rest, of_one_site=True)
            self._choose_of("", rest, may_be_many=not self._has_several_members)
            return
        if len(rest) > 1:
            self._member = None  # a wide table that also names its site
        self._choose_members(rest)

    def _without_bystanders(
        self, found: Mapping[int, Candidate], of_one_site: bool
    ) -> dict[int, Candidate]:
        for at, each in found.items():
            verdict = None if each.given in _READ else by_title(each, of_one_site)
            if each.given in ("price", "share", "allocation"):
                verdict = Verdict("other", "a file is read for its energy or for its prices")
            if verdict and (len(found) > 1 or not verdict.is_doubtful or each.unit):
                self.left_out[at] = verdict
        return {at: each for at, each in found.items() if at not in self.left_out}

    def _is_one_site(self, rest: Mapping[int, Candidate]) -> bool:
        settings, label = self.context.settings, self.columns.member
        if self._has_several_members or (label is not None and len(rest) == 1):
            return True
        if settings.sites:
            return settings.sites == "one"
        has_meter_id = label is not None and self.columns.is_meter_id
        is_told = self.context.role in ("load", "generation", "allocated")
        if is_told and not has_meter_id and 2 * sum(map(is_quantity, rest.values())) < len(rest):
            return False
        gauges = (
            self.table.titles[at]
            for at, each in self.left_out.items()
            if each.role in ("reactive", "other")
        )
        has_gauges = any(read_title(title).senses & {"reactive", "other"} for title in gauges)
        return is_one_site(rest, self.evidence, has_meter_id, has_gauges)

    def _choose_of(self, owner: str, own: Mapping[int, Candidate], may_be_many: bool) -> None:
        cumulative = self.context.settings.cumulative
        site = Site(
            self.table.name, own, self._names, self.evidence, cumulative, owner, may_be_many
        )
        try:
            site.choose()
        finally:
            self.read |= site.read
            self.left_out |= site.left_out

    def _choose_members(self, rest: Mapping[int, Candidate]) -> None:
        """In a table of one direction, "Solar Street 1" is a name and nothing else."""
        self.left_out |= beside_members(rest, self.evidence, self.table.name, self._names)
        rest = {at: each for at, each in rest.items() if at not in self.left_out}
        directions = [each.meaning.direction for each in rest.values()]
        all_say = all(directions)
        is_two_sided = all_say and len({each in _SUPPLIED for each in directions}) == 2
        is_one_sided = self.side is not None and not is_two_sided
        titled = {fold(each.name) for each in rest.values()}
        by_owner: dict[str, dict[int, Candidate]] = {}
        tariff_owners = owners_of_tariffs(rest)
        for at, each in rest.items():
            if not each.title and len(rest) > 1:
                raise UnsettledError(
                    f"{self.table.name}: column {at + 1} has no name. Name it in the header.",
                    leave_out("If it is no member, set {}.", self._names[at]),
                )
            meaning, owner = each.meaning, each.name
            is_paired = meaning.direction and (all_say or fold(meaning.owner) in titled)
            if is_one_sided:
                each = each._replace(meaning=meaning._replace(direction=None))
            if (is_paired and not is_one_sided) or not meaning.direction:
                owner = meaning.owner or owner
            elif meaning.direction in _SUPPLIED and not (is_one_sided or each.given):
                self._note(f"column {owner!r} is read as {meaning.direction}, going by its title.")
            by_owner.setdefault(tariff_owners.get(at, owner), {})[at] = each
        for owner, own in by_owner.items():
            self._choose_member(owner, own)
        self._doubt_members(rest)

    def _choose_member(self, owner: str, own: dict[int, Candidate]) -> None:
        (first, column), *others = own.items()
        if not (others or column.given or column.meaning.senses):  # thousands may be so plain
            cumulative = bool(self.context.settings.cumulative)
            self.read[first] = Reading(owner, None, _A_NAME, cumulative=cumulative)
            return
        titles = [each.title for each in own.values() if not each.given]
        if len(set(titles)) < len(titles):
            raise InputError(
                f"{self.table.name}: member {owner!r} appears {len(titles)} times. "
                "Give each member a name of its own, or add its meters up."
            )
        # A member's name says nothing of the quantity, be it "Battery Park" or "Net".
        plain = read_title("")
        for at, each in own.items():
            senses = each.meaning.senses & {"register"}
            part = each.meaning.part if others else ""
            own[at] = each._replace(
                meaning=plain._replace(senses=senses, direction=each.meaning.direction, part=part)
            )
        bare = [at for at, each in own.items() if not (each.meaning.direction or each.given)]
        stated = {each.given or each.meaning.direction for each in own.values()} - {None}
        if len(bare) == 1 and stated and stated <= {*_SUPPLIED}:  # "flat" beside "flat_pv"
            meaning = own[bare[0]].meaning._replace(direction="use")
            own[bare[0]] = own[bare[0]]._replace(meaning=meaning)
        self._choose_of(owner, own, may_be_many=False)
        for at in own.keys() & self.read.keys():
            if self.read[at].direction is None and not own[at].given:
                self.read[at] = self.read[at]._replace(reason=_A_NAME)

    def _doubt_members(self, rest: Mapping[int, Candidate]) -> None:
        if self.context.settings.sites or len(rest) < 2:
            return
        read = {at: each for at, each in rest.items() if at in self.read}
        has_weather = any(each.role == "weather" for each in self.left_out.values())
        doubts = doubted_members(read, self.evidence, self.table.name, self._names, has_weather)
        have_units = sum(each.is_energy for each in rest.values())
        for at in (at for at in rest if at in self.read and not rest[at].given):
            column, name = rest[at], read_title(self.read[at].owner)
            says_energy = name.direction in ("import", "use") or "quantity" in name.senses
            is_odd = not column.is_energy and have_units > max(len(rest) / 2, 1)
            is_doubted = is_odd or (name.is_generic and says_energy) or at in doubts
            if is_doubted and "total" not in name.senses:
                why = "has no unit, unlike the others" if is_odd else doubts.get(at, "names nobody")
                self._note(
                    f"{column.title!r} {why}, but is read as a member. If it is none, leave it "
                    f"out with {setting('ignore', [self._names[at]])}.",
                    warning=True,
                )

    def _record(self) -> None:
        name, columns = self.table.name, self.columns
        if self._member is None and columns.member is not None:
            self.left_out[columns.member] = Verdict("identifier", "the same in every row")
        self.left_out |= columns.unused
        for at, verdict in (columns.labels | self.left_out).items():
            self.context.record(Finding(name, at, self._names[at], verdict.role, verdict.reason))
        for at, each in self.read.items():
            role = (
                cast(ColumnRole, each.direction)
                if each.direction in ("price", "share")
                else each.role
            )
            self.context.record(Finding(name, at, self._names[at], role, each.reason, each.owner))

    def _note_what_is_left_out(self) -> None:
        titles = self.table.titles
        for at, verdict in self.left_out.items():
            if verdict.is_doubtful:
                self._note(
                    f"{titles[at]!r} is not read as energy. If it is a member, set "
                    f"{setting('columns', {self._names[at]: 'readings'})}.",
                    warning=True,
                )
        unasked = (at for at, each in self.left_out.items() if each.reason != YOUR_SETTING)
        if unused := sorted(filter(None, (titles[at] for at in unasked))):
            self._note(f"these columns are left out: {listing(unused)}.")

    def _unit(
        self, at: int, column: Candidate, holds: str, beside_others: bool
    ) -> Fact[Unit | None]:
        named, given = column.unit or self._stated, self.context.settings.unit
        by_row = self._belonging_to(at, self.columns.units)
        if holds != "energy":
            plain, measures = (PER_KWH, "price") if holds == "price" else (FRACTION, "fraction")
            if by_row is not None:
                return ByRow(by_row, lambda text: unit_in_cell(text, (measures,)))
            return named if named and named.measures == measures else plain
        if given:
            if named and named.name != given:
                sentence = f"it names {named.name}, but is read as {given} because `unit` says so."
                self._note(sentence, warning=True)
            return UNITS[given.casefold()]
        if by_row is not None and not column.is_energy:
            return ByRow(by_row, unit_in_cell)
        if named and named.measures in ("energy", "power"):
            if column.unit is None:
                self._note(f"values are read as {named.name}, which a line above the table names.")
            return named
        if beside_others or (column.is_power and column.meaning.is_generic):
            raise UnsettledError(
                f"{self.table.name}: column {column.name!r} names no unit, and kWh is in doubt.",
                mend("Add the unit to its title, or set {}.", "unit", *_UNITS),
            )
        return ASSUMED_KWH

    @cached_property
    def _stated(self) -> Unit | None:
        units = set(filter(None, map(stated_unit, self.preamble)))
        return units.pop() if len(units) == 1 else None

    def _estimated(self, at: int) -> ByRow[bool] | None:
        if (own := self._belonging_to(at, self.columns.qualities)) is None:
            return None
        is_flag = fold(self.table.titles[own]).endswith("estimated")
        return ByRow(own, is_yes if is_flag else is_estimate)

    def _belonging_to(self, at: int, labels: Sequence[int]) -> int | None:
        """Of several columns of units or marks, a value's own follows it before the next value."""
        if len(labels) < 2:
            return next(iter(labels), None)
        following = min((each for each in self.columns.values if each > at), default=np.inf)
        return next((each for each in labels if at < each < following), None)

    def _note(self, sentence: str, warning: bool = False) -> None:
        self.context.notes.add(self.table.name, sentence, warning=warning)


def _names_a_price(column: Candidate) -> bool:
    """In "import tariff 1" the tariff is a register."""
    is_energy = (
        column.meaning.direction
        and "money" not in column.meaning.senses
        and any(map(str.isdigit, column.name))
    )
    return bool(words.PRICE.search(fold(column.name))) and not is_energy


def _joined(part: str, read: Callable[[str], str], label: str) -> str:
    return f"{read(label)} {part}".strip()
