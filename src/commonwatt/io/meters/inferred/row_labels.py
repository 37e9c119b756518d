"""Columns that say of each row what it holds: its direction, its unit, its status."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import cast

import numpy as np

from commonwatt.core.errors import listing
from commonwatt.io.files.cells import Table
from commonwatt.io.files.mends import Mend, UnsettledError, leave_out
from commonwatt.io.meters.series import words
from commonwatt.io.meters.series.channel import Kind
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.roles import (
    ENERGY_ROLES,
    YOUR_SETTING,
    ColumnRole,
    Finding,
    Verdict,
    given_roles,
)
from commonwatt.io.meters.series.titles import read_title
from commonwatt.io.meters.series.units import Unit, unit_alone
from commonwatt.io.meters.series.vocabulary import Sense
from commonwatt.io.meters.series.words import fold

_NOT_READ: dict[Sense, ColumnRole] = {
    "reactive": "reactive",
    "gas": "gas",
    "weather": "weather",
    "money": "money",
    "own use": "behind the meter",
    "battery": "behind the meter",
}
_MOST_LABELS = 100


@dataclass(eq=False)
class Directions:
    """A column of directions. Each of its labels has a role, as a column's title has."""

    table: Table
    column: int
    context: ReadContext

    @cached_property
    def _labels(self) -> dict[str, int]:
        cells = self.table.distinct(self.column)
        counts = np.bincount(cells.codes, minlength=len(cells.values))
        labels = dict(zip(cells.texts(), counts.tolist(), strict=True))
        return {
            label: count
            for label, count in labels.items()
            if label != self.table.titles[self.column]
        }

    @cached_property
    def _given(self) -> Mapping[str, ColumnRole]:
        labels, settings = list(self._labels), self.context.settings
        found = given_roles(labels, settings.columns, settings.ignore)
        return {labels[at]: role for at, role in found.items()}

    def verdict(self, label: str) -> Verdict | None:
        if label in self._given:
            return Verdict(self._given[label], YOUR_SETTING)
        title = read_title(label)
        role = next((role for sense, role in _NOT_READ.items() if sense in title.senses), None)
        is_plain = title.is_generic and "quantity" in title.senses  # such as "Electricity"
        role = role or title.direction or ("readings" if is_plain else None)
        return role and Verdict(role, f"a label in {self.table.titles[self.column]!r}")

    def require_known(self) -> None:
        """Record each label's role, and ask about the others. A lone one may be in a footer."""
        name, verdicts = self.table.name, {label: self.verdict(label) for label in self._labels}
        for number, (label, verdict) in enumerate(list(verdicts.items())[:_MOST_LABELS]):
            if verdict:
                at = len(self.table.titles) + number
                self.context.record(Finding(name, at, label, verdict.role, verdict.reason))
        if unread := [
            label for label, each in verdicts.items() if each and not _is_read(each.role)
        ]:
            self.context.notes.add(name, f"its rows of {listing(unread)} are left out.")
        self._require_no_battery({label: each.role for label, each in verdicts.items() if each})
        often = 1 + (len(self.table) > 20)
        unknown = [
            label
            for label, count in self._labels.items()
            if label and count >= often and not verdicts[label]
        ]
        if unknown:
            example = {"columns": dict.fromkeys(unknown, "import")}
            raise UnsettledError(
                f"{name}: the column {self.table.titles[self.column]!r} sets rows apart, and "
                f"nothing shows what {listing(unknown)} stands for.",
                Mend("Call each import, export, generation or ignore, as in {}.", [example]),
                Mend(
                    "If they are members, set {}.",
                    [{"columns": {self.table.titles[self.column]: "member"}}],
                ),
            )

    def _require_no_battery(self, roles: Mapping[str, ColumnRole]) -> None:
        """Without rows of export, a battery's rows decide how much generation is fed in."""
        stored = [
            label
            for label in roles
            if label not in self._given and "battery" in read_title(label).senses
        ]
        if stored and "generation" in roles.values() and not {"export", "net"} & {*roles.values()}:
            raise UnsettledError(
                f"{self.table.name}: it has no rows of export, and {listing(stored)} would change "
                "how much of the generation is fed in.",
                *(
                    Mend(
                        f"If {charge!r} charges the battery, set {{}}.",
                        [{"columns": {charge: "use", discharge: "generation"}}],
                    )
                    for charge, discharge in (permutations(stored) if len(stored) == 2 else ())
                ),
                leave_out("To go by the other rows alone, set {}.", *stored),
            )

    def kind(self, titled: Kind, label: str) -> Kind | None:
        """`titled` is what the title of the column of values says."""
        if (verdict := self.verdict(label)) is None:
            raise ValueError(
                f"{label!r} is no direction. Write import, export, load or generation."
            )
        if not _is_read(verdict.role):
            return None
        return titled if verdict.role == "readings" else cast(Kind, verdict.role.split()[0])

    def part(self, label: str) -> str:
        """A label with a role of the user's adds to the others of that role."""
        return label if label in self._given else ""


def _is_read(role: ColumnRole) -> bool:
    return role in (*ENERGY_ROLES, "readings")


def member_name(spellings: Mapping[str, str], text: str) -> str:
    if not text:
        raise ValueError("there is no member in this row. Name one, or remove the row.")
    return spellings.get(text, text)


def unit_in_cell(text: str, measures: tuple[str, ...] = ("energy", "power")) -> Unit | None:
    """Give None for rows of gas or reactive energy."""
    unit = unit_alone(text)
    if (
        unit
        and "energy" in measures
        and (unit.name == "m3" or "reactive" in read_title(text).senses)
    ):
        return None
    if unit is None or unit.measures not in measures:
        raise ValueError(f"{text!r} is no unit of {measures[0]}. Correct it, or remove the row.")
    return unit


def is_estimate(text: str) -> bool:
    return words.ESTIMATED.search(fold(text)) is not None


def is_yes(text: str) -> bool:
    return fold(text) in ("1", "true", "yes", "y", "x", "ja") or is_estimate(text)
