"""Columns of numbers that hold no electricity, or none that another column lacks."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from commonwatt.io.meters.inferred.evidence import Evidence
from commonwatt.io.meters.series.roles import ColumnRole, Verdict
from commonwatt.io.meters.series.titles import Title, read_title
from commonwatt.io.meters.series.units import Titled, Unit
from commonwatt.io.meters.series.vocabulary import Sense
from commonwatt.io.meters.series.words import fold

_MOST_COMPARED = 64
_ROLE_OF_SENSE: dict[Sense, ColumnRole] = {
    "reactive": "reactive",
    "gas": "gas",
    "money": "money",
    "weather": "weather",
    "other": "other",
}
_SENSE_OF_UNIT = {"°c": "weather", "w/m2": "weather", "m3": "gas"}
# "Temp agency" and "Current Ltd" are members, but no name has one of these.
_NO_NAME = re.compile(
    r"temperat|feuchte|strahlung|irradia|\b(humidity|voltage|spannung|co2|duration|dauer|offset|"
    r"minutes|seconds)\b"
)
_NOT_MEASURED = re.compile(r"\b(forecast(ed)?|predict(ed|ion)|\w*prognose|previsione?)\b")
_TITLE = "its title"


class Candidate(NamedTuple):
    """A column of numbers."""

    title: str
    name: str
    """The title without the unit."""
    unit: Unit | None
    meaning: Title
    given: ColumnRole | None = None
    """The role in the settings."""

    @classmethod
    def of(cls, title: str, split: Titled, given: ColumnRole | None = None) -> "Candidate":
        return cls(title, split.name, split.unit, read_title(split.name), given)

    @property
    def is_energy(self) -> bool:
        return self.unit is not None and self.unit.measures in ("energy", "power")

    @property
    def is_power(self) -> bool:
        return self.unit.measures == "power" if self.unit else "power" in self.meaning.senses


def by_title(column: Candidate, of_one_site: bool) -> Verdict | None:
    """Among members, "Gas station" is a name, and "Gas" may be one."""
    senses, is_generic = column.meaning.senses, column.meaning.is_generic
    if column.unit and not column.is_energy:
        named = read_title(column.title).senses | {_SENSE_OF_UNIT.get(column.unit.name.lower())}
        roles = [role for sense, role in _ROLE_OF_SENSE.items() if sense in named]
        role: ColumnRole = roles[0] if roles else "other"
        role = "money" if column.unit.measures == "price" else role
        # "Ron" is a currency, and "Va" a unit.
        return Verdict(role, f"its unit is {column.unit.name}", column.title.isalpha())
    if "reactive" in senses and (of_one_site or is_generic or "reactive" in fold(column.name)):
        return Verdict("reactive", _TITLE)
    if _NOT_MEASURED.search(fold(column.name)):
        return Verdict("other", "it is a forecast", True)
    if column.is_energy and not of_one_site:
        return Verdict("gas", _TITLE, True) if is_generic and "gas" in senses else None
    for sense, role in _ROLE_OF_SENSE.items():
        is_clear = (
            is_generic
            or of_one_site
            or (sense in ("weather", "other") and _NO_NAME.search(fold(column.name)))
        )
        if sense in senses and is_clear and not (column.is_energy and sense in ("money", "other")):
            may_be_name = sense in ("gas", "money") or (
                column.name.isalpha() and len(column.name) < 8
            )
            return Verdict(role, _TITLE, may_be_name and not of_one_site)
    may_be_max = fold(column.meaning.owner) in ("max", "min")
    if "peak power" in senses and (of_one_site or (is_generic and not may_be_max)):
        return Verdict("peak power", _TITLE, not of_one_site)
    if not of_one_site and fold(column.name) in ("tariff", "tarif", "mean", "average", "avg"):
        return Verdict("other", _TITLE, True)
    return None


def by_values(
    columns: Mapping[int, Candidate],
    evidence: Evidence,
    cumulative: bool | None,
    beside_others: bool,
) -> dict[int, Verdict]:
    """Find calendars, ids, and what repeats another column.

    The last column goes only `beside_others`, which their titles have ruled out.
    """
    found: dict[int, Verdict] = {}
    if len(columns) < 2 and not beside_others:
        return found
    unset = [at for at, column in columns.items() if column.given is None]
    whole = [at for at in unset if not columns[at].is_energy and evidence.is_whole(at)]
    has_year = False
    for at in sorted(whole, key=lambda at: -evidence.known(at)[0]):
        if verdict := _of_whole_numbers(at, columns, evidence, has_year, bool(cumulative)):
            found[at] = verdict
            has_year |= verdict.reason.endswith("year")
    rest = [at for at in columns if at not in found]
    rising = [at for at in unset if at not in found and evidence.rises(at)][:_MOST_COMPARED]
    falling = [at for at in rest if at not in rising] if rising and not cumulative else []
    for at in rising:
        if (
            other := next((o for o in falling if evidence.is_register_of(at, o)), None)
        ) is not None:
            found[at] = Verdict(
                "repeat", f"a register whose differences are {columns[other].title!r}"
            )
    if len(rest) <= _MOST_COMPARED:
        energies = [at for at in rest if not columns[at].is_power and at not in found]
        for at in (at for at in unset if columns[at].is_power and at not in found):
            for other in energies:
                is_same = set(columns[at].meaning.unknown) <= {*columns[other].meaning.unknown}
                if (is_same or columns[other].meaning.is_generic) and evidence.is_power_of(
                    at, other
                ):
                    found[at] = Verdict("repeat", f"{columns[other].title!r} again, as power")
    return found if len(found) < len(columns) or beside_others else {}


def _of_whole_numbers(
    at: int, columns: Mapping[int, Candidate], evidence: Evidence, has_year: bool, cumulative: bool
) -> Verdict | None:
    known, meaning, variety = evidence.known(at), columns[at].meaning, evidence.variety(at)
    if meaning.direction or "register" in meaning.senses:
        return None
    if "identifier" in meaning.senses and (variety == 1 or meaning.is_generic):
        return Verdict("identifier", "whole numbers under such a title")
    if meaning.is_generic and "calendar" in meaning.senses:
        return Verdict("calendar", "whole numbers under such a title")
    if known[0] <= 31 or known[0] > 1900 or variety > 2:
        part = evidence.calendar_part(at)
        is_telling = variety > 2 and len(known) >= 12
        if part and (
            is_telling or has_year or part in ("year", "date") or fold(columns[at].name) == part
        ):
            return Verdict("calendar", f"it is the stamp's {part}")
    if known.min() >= 1e9:
        return Verdict("identifier", "its numbers are too long for readings")
    if variety == 1 and len(known) > 1 and known[0] >= (1e7 if cumulative else 1e4):
        varies = any(evidence.variety(other) > 1 for other in list(columns)[:_MOST_COMPARED])
        if varies or known[0] >= 1e7:
            return Verdict("identifier", "one long number in every row", known[0] < 1e6)
    if len(known) >= 24 and not cumulative and (np.diff(known) == 1).all():
        return Verdict("identifier", "it counts the rows")
    return None
