"""How a layout is declared and recognised.

Patterns are matched against whole titles in their folded form: lower case, without accents or
punctuation.
"""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property
from typing import Literal, Protocol, TypeVar
from zoneinfo import ZoneInfo

from commonwatt.io.files.cells import CellTable
from commonwatt.io.files.notes import Notes
from commonwatt.io.meters.series.channel import Channel, Kind
from commonwatt.io.meters.series.roles import column_names
from commonwatt.io.meters.series.time_text import Order
from commonwatt.io.meters.series.timeline import Mark
from commonwatt.io.meters.series.words import fold

Evidence = Literal["genuine file", "published example", "parsers and notes"]
_Meaning = TypeVar("_Meaning")
_TALLEST_HEADER = 30


@dataclass(frozen=True, eq=False)
class Page:
    """A grid, seen from one of its rows as the header."""

    grid: CellTable
    header: int
    titles: Sequence[str]
    stem: str
    hidden: frozenset[int] = frozenset()
    _found: dict[str, list[int]] = field(default_factory=dict)

    @cached_property
    def folded(self) -> list[str]:
        return [fold(title) for title in self.titles]

    @cached_property
    def names(self) -> list[str]:
        return column_names(self.grid.top[self.header])

    def without(self, columns: Collection[int]) -> "Page":
        """Hide some titles from the layout."""
        titles = ["-" if at in columns else title for at, title in enumerate(self.titles)]
        return Page(self.grid, self.header, titles, self.stem, frozenset({*self.hidden, *columns}))

    @cached_property
    def labels(self) -> dict[str, tuple[int, int]]:
        """Where each folded text first stands in the rows around the header."""
        cells = (
            (cell, (number, position))
            for number, row in enumerate(self.grid.top[: self.header + _TALLEST_HEADER])
            for position, cell in enumerate(row)
        )
        return {
            fold(cell): location for cell, location in reversed(list(cells)) if cell[:1].isalpha()
        }

    def columns(self, pattern: str) -> list[int]:
        if pattern not in self._found:
            fits = re.compile(pattern).fullmatch
            self._found[pattern] = [
                at for at, title in enumerate(self.folded) if fits(title) and at not in self.hidden
            ]
        return self._found[pattern]

    def column(self, pattern: str | None) -> int | None:
        return next(iter(self.columns(pattern)), None) if pattern else None

    def cells(self, column: int | None) -> list[str]:
        """Give the first few cells under a title."""
        rows = self.grid.top[self.header + 1 :]
        return [] if column is None else [row[column] for row in rows if row[column]]


class Where(Protocol):
    """A place that holds a fact about a column of values."""

    def find(self, page: Page, column: int) -> str | int | None:
        """Give the fact's text, or the position of a column that has it for each row."""


@dataclass(frozen=True)
class Column:
    """Another column. Of several, the next to the right."""

    title: str
    adjacent: bool = False

    def find(self, page: Page, column: int) -> int | None:
        found = page.columns(self.title)
        if self.adjacent:
            return column + 1 if column + 1 in found else None
        return next((each for each in found if each > column), found[-1] if found else None)


@dataclass(frozen=True)
class Title:
    """The column's own title, or the part of it that a regular expression captures."""

    part: str = "(.*)"
    suffix: str = ""

    def find(self, page: Page, column: int) -> str | None:
        found = re.search(self.part, page.titles[column], re.I)
        return found[1] + self.suffix if found else None


@dataclass(frozen=True)
class Near:
    """What a regular expression captures in the first cell that it fits, around the titles."""

    part: str
    lies: Literal["above", "under its title"] = "above"

    def find(self, page: Page, column: int) -> str | None:
        rows = page.grid.top
        cells = [cell for row in rows[: page.header] for cell in row]
        if self.lies != "above":
            cells = [row[column] for row in rows[page.header + 1 : page.header + 2]]
        found = (re.search(self.part, cell, re.I) for cell in cells)
        return next((each[1] for each in found if each), None)


@dataclass(frozen=True)
class SheetName:
    def find(self, page: Page, column: int) -> str | None:
        return page.grid.sheet


@dataclass(frozen=True)
class FileName:
    part: str

    def find(self, page: Page, column: int) -> str | None:
        found = re.search(self.part, page.stem)
        return found[1] if found else None


@dataclass(frozen=True)
class Labelled:
    """A cell near the header, found by the folded label to its left or above it."""

    label: str
    lies: Literal["beside", "below", "in its row"] = "beside"
    """The last is for a header of several rows, where each column has a cell of its own."""

    def find(self, page: Page, column: int) -> str | None:
        places = [at for text, at in page.labels.items() if re.fullmatch(self.label, text)]
        if not places:
            return None
        rows, (number, position) = page.grid.top, min(places)
        if self.lies == "beside":
            return next(filter(None, rows[number][position + 1 :]), None)
        if self.lies == "below":
            return rows[number + 1][position] if number + 1 < len(rows) else None
        return rows[number][column]


@dataclass(frozen=True, kw_only=True)
class Layout:
    name: str
    title: str
    evidence: Evidence
    zone: str | Callable[[Page], str] | None
    """None for a device that is sold anywhere."""
    other_zones: tuple[str, ...] = ()
    """Where else it is used. If `timezone` is one of these, the stamps are in that zone."""
    clock: Callable[[Page], tzinfo | None] | None = None
    """Whose wall clock the stamps are on, if not the zone's."""

    day: str
    time: str | None = None
    end_day: str | None = None
    end_time: str | None = None
    stamps: Mark = "start"
    step_minutes: int | None = None
    summer: str | None = None
    """A column that holds 1 in summer time."""
    day_rows: bool = False
    """A day in each row. Its cells are then the columns "time of day" and "value"."""

    values: str
    cumulative: bool = False
    negated: str = ""
    """Those of the values that are written as negative numbers."""
    kind: Where | Sequence[Where] = field(default_factory=Title)
    """Of several places, the texts are joined."""
    kinds: Mapping[str, Kind | None] | Kind
    """The first pattern that is found in the kind's text decides. None leaves the values out."""
    unit: Where | str = field(default_factory=Title)
    units: tuple[str, ...] = ()
    """If given, the only ones that interval energy has. Others mean gas or peak power."""
    meter: Sequence[Where] = ()
    register: Where | None = None
    owner: Where | None = None
    quality: Where | None = None
    measured: str = ""
    """The marks of a measured value. Any other that is not empty means an estimate."""
    delivered: Where | None = None
    """When the operator issued a value."""
    only: tuple[Where, str] | None = None
    """A pattern that must be found there for a value to be read."""
    unused: str = ""
    """Columns of energy that are known and not wanted. Any other gets a warning."""

    needs: Sequence[str] = ()
    """Further titles by which it is recognised."""
    confirm: Callable[[Page], bool] | None = None
    hide: Callable[[Page], Collection[int]] | None = None
    """Gives columns that only look like the ones to read."""
    tall_header: bool = False
    """Whether labelled rows with numbers follow the titles."""
    decimal: str | None = ","
    """The mark to assume in "1,234". None for whole numbers, where that is ambiguous."""
    dates: Order | None = "day-first"
    """The order to assume in 01/02/2025. None where only a spreadsheet would write that."""
    if_empty: str = "Export a period that has some."
    marks_membership: bool = False
    is_modelled: bool = False
    is_flat: bool = False
    """Whether the format is no table, so that the columns are ours and not the file's."""
    finish: Callable[[list[Channel], Notes], list[Channel]] | None = None

    def matches(self, page: Page) -> bool:
        required = (self.day, self.time, self.values, *self.needs)
        found = all(page.columns(pattern) for pattern in required if pattern)
        return found and (self.confirm is None or self.confirm(page))

    def zones(self, page: Page, asked: tzinfo | None) -> tuple[tzinfo | None, tzinfo | None]:
        """Give the zone of the stamps' wall clock, and the zone to show."""
        if self.zone is None:
            return asked, asked
        usual = ZoneInfo(self.zone if isinstance(self.zone, str) else self.zone(page))
        own = asked if asked is not None and str(asked) in self.other_zones else usual
        return (self.clock and self.clock(page)) or own, asked or usual


def first_match(text: str, meanings: Mapping[str, _Meaning]) -> _Meaning:
    """Raise KeyError if no pattern is found in the folded text."""
    for pattern, meaning in meanings.items():
        if re.search(pattern, fold(text)):
            return meaning
    raise KeyError(text)
