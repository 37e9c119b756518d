"""Chooses among the columns of one meter, so that each kWh is read once."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

from commonwatt.core.errors import InputError, listing
from commonwatt.io.files.mends import Mend, UnsettledError, leave_out, mend, role_mend
from commonwatt.io.meters.inferred.bystanders import Candidate
from commonwatt.io.meters.inferred.evidence import Evidence
from commonwatt.io.meters.series.registers import stands_high
from commonwatt.io.meters.series.roles import YOUR_SETTING, ColumnRole, Verdict
from commonwatt.io.meters.series.words import fold

_AT_THE_METER = {"grid", "net"}
_FEW_CODES = 6


class Reading(NamedTuple):
    """A column that is read."""

    owner: str
    direction: str | None
    """A role of energy, without "register". None if the column does not say."""
    reason: str
    part: str = ""
    cumulative: bool = False

    @property
    def role(self) -> ColumnRole:
        is_register = self.cumulative and self.direction in ("import", "export", "generation")
        return cast(
            ColumnRole,
            f"{self.direction} register" if is_register else self.direction or "readings",
        )


def _is_battery_flow(column: Candidate) -> bool:
    """A state of charge is no flow."""
    is_state = re.search(r"\bsoc\b|stand\b|level|remaining|capacity", fold(column.name))
    return "battery" in column.meaning.senses and not is_state


@dataclass
class Site:
    location: str
    columns: Mapping[int, Candidate]
    names: Sequence[str]
    """By position, how the settings call a column."""
    evidence: Evidence
    cumulative: bool | None
    owner: str = ""
    may_be_many: bool = False
    read: dict[int, Reading] = field(default_factory=dict)
    left_out: dict[int, Verdict] = field(default_factory=dict)

    def choose(self) -> None:
        sides: dict[str | None, list[int]] = {}
        for at in self.columns:
            if verdict := self._inside(at):
                self.left_out[at] = verdict
            else:
                sides.setdefault(self._direction(at), []).append(at)
        sides = self._with_values(sides)
        is_metered = {"import", "export"} <= sides.keys()
        if is_metered or sides.keys() & {"net", "net export"}:
            for side in ("net", "net export") if is_metered else ("import", "export"):
                self._leave(sides.pop(side, []), "repeat", "other columns have both directions")
            is_metered = True
        for side in ("use", "generation") if is_metered else ():
            reason = f"{side} does not pass the meter; import and export do"
            self._leave(sides.pop(side, []), "behind the meter", reason)
        unstated = sides.pop(None, [])
        if sides.keys() == {"export"} and (drawn := self._drawn(unstated, sides["export"])):
            sides["import"], unstated = drawn, [at for at in unstated if at not in drawn]
        if sides.keys() == {"use"} and all(self.columns[at].is_power for at in sides["use"]):
            # Beside "Energy (kWh)", "Demand (kW)" is the same again, or its peak.
            energy = [at for at in unstated if self._is_plain_energy(at)]
            sides["use"], unstated = (
                sides["use"] + energy,
                [at for at in unstated if at not in energy],
            )
        for direction, own in sides.items():
            self._take(direction, own)
        if not sides and unstated:
            generic = [at for at in unstated if self._is_plain(at)]
            self._take(None, generic or unstated)
        self._account_for(
            [at for at in unstated if at not in self.read and at not in self.left_out], is_metered
        )
        if not is_metered and "export" not in sides:
            self._require_no_detour()
        elif not is_metered and sides.keys() == {"use", "export"}:
            self._require_use_is_import()

    def _require_use_is_import(self) -> None:
        """Consumption that contains the self-consumption did not all come from the grid."""
        use = [at for at, each in self.read.items() if each.direction == "use"]
        for at, column in self.columns.items():
            is_own_use = "own use" in column.meaning.senses and not column.given
            if (
                is_own_use
                and not self.evidence.is_silent(at)
                and self.evidence.covers(use[0], [at])
            ):
                roles = {
                    self.names[o]: "use" if o in use else "generation" for o in (*self.read, at)
                }
                raise UnsettledError(
                    f"{self.location}: {self.names[use[0]]!r} may contain {self.names[at]!r}, "
                    "which did not come from the grid.",
                    Mend("If it does, set {}.", [{"columns": roles}]),
                    role_mend("If not, set {}.", [self.names[o] for o in use], "import"),
                )

    def _require_no_detour(self) -> None:
        """Use less generation is the flow at the meter only if nothing else takes a part."""
        columns, evidence = self.columns, self.evidence
        roles = {at: each.direction for at, each in self.read.items()}
        made = [at for at, role in roles.items() if role == "generation"]
        inside = [
            at
            for at, verdict in self.left_out.items()
            if verdict.role == "behind the meter" and not evidence.is_silent(at)
        ]
        stored = [at for at in inside if _is_battery_flow(columns[at])]
        own_use = [at for at in inside if "own use" in columns[at].meaning.senses]
        if "use" in roles.values():
            roles, own_use = {at: role for at, role in roles.items() if role != "import"}, []
        if not made or not (detour := own_use[:1] + stored):
            return
        known = {self.names[at]: "generation" if at in made else "use" for at in roles}
        known |= {self.names[at]: "use" for at in own_use[:1]}
        names = [self.names[at] for at in detour]
        mends = []
        if len(stored) == 1 and evidence.known(stored[0]).min(initial=0) < 0:
            known = {name: "net" if role == "use" else "net export" for name, role in known.items()}
            mends = [
                Mend(f"If {sign} is plus, set {{}}.", [{"columns": known | {names[-1]: role}}])
                for sign, role in (("charging", "net"), ("discharging", "net export"))
            ]
        elif len(stored) == 2 and not own_use:
            mends = [
                Mend(
                    f"If {charge!r} charges the battery, set {{}}.",
                    [{"columns": known | {charge: "use", discharge: "generation"}}],
                )
                for charge, discharge in (names, names[::-1])
            ]
        elif not stored:
            mends = [Mend("To net them in each interval, set {}.", [{"columns": known}])]
        raise UnsettledError(
            f"{self.location}: it has no column of export, and {listing(names)} "
            f"{'changes' if len(names) == 1 else 'change'} how much of the generation is fed in.",
            *mends,
            leave_out("To go by the other columns alone, set {}.", *names),
        )

    def _drawn(self, unstated: Sequence[int], exports: Sequence[int]) -> list[int]:
        """Beside "Returned energy", plain "Energy" is the import, unless it contains the export."""
        shared = set(self.columns[exports[0]].meaning.unknown)
        return [
            at
            for at in unstated
            if "quantity" in self.columns[at].meaning.senses
            and set(self.columns[at].meaning.unknown) <= shared
            and not self.columns[at].given
            and not (self.evidence.covers(at, exports) and self.evidence.variety(exports[0]) > 1)
        ]

    def _is_plain_energy(self, at: int) -> bool:
        column = self.columns[at]
        return (
            column.is_energy
            and not column.is_power
            and column.meaning.is_generic
            and (column.meaning.senses <= {"quantity", "filler"})
        )

    def _is_plain(self, at: int) -> bool:
        column = self.columns[at]
        return bool(column.given) or column.meaning.is_generic

    def _inside(self, at: int) -> Verdict | None:
        column = self.columns[at]
        if column.given or len(self.columns) == 1:
            return None
        senses = column.meaning.senses
        is_difference = senses & _AT_THE_METER == {"net"} and not column.meaning.direction
        has_battery = any("battery" in each.meaning.senses for each in self.columns.values())
        if is_difference and not has_battery and self._sign_by_balance(at):
            return Verdict("sum", "consumption less generation")
        if "own use" in senses:
            return Verdict("behind the meter", "generation that is used on the site")
        if "battery" in senses:
            return Verdict("behind the meter", "a battery")
        return None

    def _direction(self, at: int) -> str | None:
        column = self.columns[at]
        if column.given:
            return None if column.given == "readings" else column.given.removesuffix(" register")
        meaning = column.meaning
        if meaning.direction is None and meaning.is_generic and meaning.senses & _AT_THE_METER:
            sign = self._sign_by_balance(at) or self.evidence.sign_of_import(at)
            return {1: "net", -1: "net export"}.get(sign)
        is_home = meaning.is_generic and "home" in meaning.senses and len(self.columns) > 1
        return meaning.direction or ("use" if is_home else None)

    def _sign_by_balance(self, at: int) -> int:
        """What a site takes from the grid is its use, less what its plant and its battery give."""
        others = {other: each.meaning for other, each in self.columns.items() if other != at}
        uses = [
            o for o, each in others.items() if each.direction == "use" or each.senses == {"home"}
        ]
        made = [o for o, each in others.items() if each.direction == "generation"]
        stored = [o for o, each in others.items() if "battery" in each.senses]
        return self.evidence.sign_in_balance(at, uses[0], made[:1], stored[:2]) if uses else 0

    def _with_values(self, sides: dict[str | None, list[int]]) -> dict[str | None, list[int]]:
        """An empty column of import or export must not push aside one that has the energy."""
        for side in ("import", "export"):
            inner = sides.get("use" if side == "import" else "generation", [])
            own = sides.get(side, [])
            if any(len(self.evidence.known(at)) for at in inner) and all(
                self.evidence.is_silent(at) and not len(self.evidence.known(at)) for at in own
            ):
                self._leave(sides.pop(side, []), "empty", "it has no values")
        return sides

    def _take(self, direction: str | None, own: list[int]) -> None:
        """Of one direction, read the plainest column, or else the parts."""
        columns, evidence = self.columns, self.evidence
        if len(own) > 1:
            own = self._prefer(
                own, [at for at in own if columns[at].given], "ignore", "you chose {}"
            )
            active = [at for at in own if not evidence.is_silent(at)]
            parts = [at for at in own if columns[at].meaning.part and not self._is_register(at)]
            has_active_part = any(at in active for at in parts)
            kept = [at for at in own if at in active or (at in parts and has_active_part)]
            filled = [at for at in own if len(evidence.known(at))]
            own = self._prefer(own, kept or filled, "empty", "it has no energy, unlike {}")
            if direction in ("use", "generation"):
                generic = [at for at in own if columns[at].meaning.is_generic]
                if len(generic) == 1 and all(evidence.covers(generic[0], [at]) for at in own):
                    own = self._prefer(own, generic, "part", "it is contained in {}")
            own = self._plainest(own)
        named = {columns[at].meaning.part for at in own} - {""}
        add_up = columns[own[0]].given or len(named) == len(own)
        if len(own) > 1 and not add_up:
            raise self._same_readings(own, direction)
        for at in own:
            reason = YOUR_SETTING if columns[at].given else self._reason(at, direction)
            is_part = len(own) > 1 or (direction == "net export" and columns[at].given)
            part = fold(columns[at].title) if is_part else ""
            self.read[at] = Reading(self.owner, direction, reason, part, self._is_register(at))

    def _plainest(self, own: list[int]) -> list[int]:
        columns, evidence = self.columns, self.evidence
        if any(columns[at].given for at in own):
            return own
        for at in own:
            others = [other for other in own if other != at]
            if evidence.is_sum_of(at, others) and not columns[at].meaning.part:
                return self._prefer(own, [at], "part", "a part of {}")
        fine = [at for at in own if not any(evidence.is_coarser(at, other) for other in own)]
        own = self._prefer(own, fine, "sum", "{} again, over longer intervals")
        direct = [at for at in own if not self._is_register(at)]
        own = self._prefer(own, direct, "repeat", "a register; {} has the energy per interval")
        energy = [at for at in own if not columns[at].is_power]
        own = self._prefer(own, energy, "repeat", "power; {} has the energy")
        unsplit = [at for at in own if not columns[at].meaning.part]
        if any(
            columns[at].meaning.unknown == columns[o].meaning.unknown
            for at in unsplit
            for o in own
            if o not in unsplit
        ):
            own = self._prefer(own, unsplit, "part", "a tariff or phase of {}")
        firsts = [
            at for n, at in enumerate(own) if not any(evidence.is_copy_of(at, o) for o in own[:n])
        ]
        if not all(columns[at].meaning.part for at in own):
            own = self._prefer(own, firsts, "repeat", "the same as {}")
        return own

    def _reason(self, at: int, direction: str | None) -> str:
        if direction in ("net", "net export"):
            return "its title; the other columns or the nights show its sign"
        is_titled = "register" in self.columns[at].meaning.senses or self.cumulative
        rising = "; its values count up" if self._is_register(at) and not is_titled else ""
        is_stated = self.columns[at].meaning.direction or direction == "use"
        return ("its title" if is_stated else "the site's energy") + rising

    def _is_register(self, at: int) -> bool:
        column = self.columns[at]
        if column.given and column.given != "readings":
            return column.given.endswith("register") or bool(self.cumulative)
        if self.cumulative is not None:
            return self.cumulative
        if "register" in column.meaning.senses:
            return True
        return (
            bool(column.meaning.direction)
            and not column.is_power
            and (stands_high(self.evidence[at]) or self.evidence.restarts_daily(at))
        )

    def _account_for(self, rest: Sequence[int], is_metered: bool) -> None:
        """Leave out what cannot be the site's energy, and ask about what can."""
        columns, evidence, read = self.columns, self.evidence, list(self.read)
        have_units = all(columns[at].is_energy for at in read)
        read_power = any(columns[at].is_power for at in read)
        unsettled = []
        for at in rest:
            column, known = columns[at], evidence.known(at)
            senses, is_generic = column.meaning.senses, column.meaning.is_generic
            copied = next((other for other in read if evidence.is_copy_of(at, other)), None)
            if evidence.is_silent(at):
                verdict = Verdict("empty", "it has no values" if not len(known) else "only zeros")
            elif copied is not None:
                verdict = Verdict("repeat", f"the same as {columns[copied].title!r}")
            elif evidence.is_sum_of(at, read) or (is_generic and "total" in senses):
                verdict = Verdict("sum", "a total beside the columns that are read")
            elif is_generic and senses & _AT_THE_METER and not is_metered:
                raise self._unsigned(at)
            elif is_generic and ((column.is_power and not read_power) or "register" in senses):
                verdict = Verdict("repeat", "power or a register beside the energy")
            elif is_generic and column.meaning.part and not any(self.read[o].part for o in read):
                verdict = Verdict("part", "a tariff or phase beside the whole")
            elif len(known) >= 24 and evidence.variety(at) == 1:
                verdict = Verdict("other", "one number in every row")
            elif (
                len(known) >= 24
                and evidence.is_whole(at)
                and evidence.variety(at) <= _FEW_CODES
                and not column.is_energy
            ):
                verdict = Verdict("other", "a few whole numbers, like codes")
            elif is_metered:
                verdict = Verdict(
                    "other",
                    "import and export are in other columns",
                    column.is_energy and not is_generic,
                )
            elif have_units and not column.unit and len(known) and known.min() < 0:
                verdict = Verdict("other", "it has no unit, and negative values")
            else:
                unsettled.append(at)
                continue
            self.left_out[at] = verdict
        drawn = [
            at
            for at, each in self.read.items()
            if each.direction in ("import", "use") and not each.cumulative
        ]
        if unsettled and drawn and evidence.are_circuits(unsettled, drawn):
            self._leave(unsettled, "part", "it is contained in the consumption")
        elif unsettled:
            raise self._unknown(unsettled)

    def _prefer(self, own: list[int], kept: list[int], role: ColumnRole, reason: str) -> list[int]:
        if kept:
            titles = listing([self.columns[at].title for at in kept])
            self._leave([at for at in own if at not in kept], role, reason.format(titles))
        return kept or own

    def _leave(self, columns: Sequence[int], role: ColumnRole, reason: str) -> None:
        self.left_out |= dict.fromkeys(columns, Verdict(role, reason))

    def _many(self) -> list[Mend]:
        return [mend("If each column is a member, set {}.", "sites", "many")] * self.may_be_many

    def _unknown(self, columns: Sequence[int]) -> InputError:
        names = [self.names[at] for at in columns]
        read = listing([self.columns[at].title for at in self.read])
        are_parts = all(self.columns[at].meaning.part for at in columns)
        return UnsettledError(
            f"{self.location}: beside one site's energy in {read}, nothing shows what "
            f"{listing(names)} {'holds' if len(names) == 1 else 'hold'}.",
            leave_out("If that is no energy at the site's meter, set {}.", *names),
            role_mend(
                "Or give a role, like {}.",
                names if are_parts else names[:1],
                "export",
                "generation",
                "import",
            ),
            *self._many(),
        )

    def _unsigned(self, at: int) -> InputError:
        name = [self.names[at]]
        return UnsettledError(
            f"{self.location}: {name[0]!r} may be the flow at the meter, but its values do not "
            "show which sign is import.",
            role_mend("If import is plus, set {}.", name, "net"),
            role_mend("If export is plus, set {}.", name, "net export"),
            leave_out("To go by the other columns, set {}.", *name),
        )

    def _same_readings(self, own: Sequence[int], direction: str | None) -> InputError:
        titles, names = [self.columns[at].title for at in own], [self.names[at] for at in own]
        pair = [
            {"columns": dict(zip(names, roles, strict=False))}
            for roles in (("import", "export"), ("export", "import"))
        ]
        return UnsettledError(
            f"{self.location}: the columns {listing(titles)} could each hold the same readings.",
            leave_out("To read only the first, set {}.", *names[1:]),
            role_mend("To add them up, set {}.", names, direction or "readings"),
            *[Mend("If they are two directions, set {}.", pair)] * (direction is None),
            *self._many(),
        )
