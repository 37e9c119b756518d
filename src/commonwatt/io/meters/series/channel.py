"""What every reader ends in: one quantity of one meter over time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Literal, NamedTuple

import numpy as np

from commonwatt.core.arrays import BoolArray, FloatArray, IntArray
from commonwatt.io.meters.series.units import Unit

Kind = Literal[
    "import",
    "export",
    "generation",  # before the member's own use, unlike export
    "use",  # a site's whole consumption, until it is known whether its import is there too
    "net",  # import less export, until it is split
    "allocated",
    "allocated_sales",
    "participating import",  # times the participation factor
    "participating export",
    "surplus",  # export that no member used
    "residual",  # import that the community did not cover
    "spare import",  # a second measurement, used only without the first
    "spare export",
    "spare surplus",
    "spare net",
    "spare unstated",
    "unstated",  # energy, in a direction that the file does not give
    "price",
    "share",
]
SUPPLY: tuple[Kind, ...] = ("export", "generation")
ENERGY: tuple[Kind, ...] = ("import", *SUPPLY)


class Correction(NamedTuple):
    """Readings that took the place of others."""

    source: str
    """The file that has the new ones."""
    reason: str
    starts: IntArray
    change: float
    """New less old, in sum."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Channel:
    source: str
    meter: str
    """Its id or its member's name; for prices, the market area or the column."""
    kind: Kind
    starts: IntArray
    """Sorted seconds since 1970: in UTC if there is a zone, else on the wall clock."""
    seconds: IntArray
    values: FloatArray
    """kWh, currency per kWh, or a fraction. NaN where there is none."""
    zone: tzinfo | None
    unit: Unit
    """The unit that the file has."""
    stamped: str
    """What the file's stamps were taken to be."""
    step: int | None = None
    """Set if all intervals are this long and follow one another without a hole."""
    estimated: BoolArray | None = None
    register: str = ""
    """Tells apart several channels of one meter and kind, which add up."""
    label: str = ""
    """The name that the file gives the meter's owner."""
    named_by_file: bool = False
    marks_membership: bool = False
    """Whether having no values at either end means not being a member then."""
    column: int | None = None
    aliases: tuple[str, ...] = ()
    """What else a member's section may call the meter: the column's title, or the file's name."""
    is_modelled: bool = False
    """Generation of a plant that is only planned is in no meter's export."""
    delivered: IntArray | None = None
    """By row, when the operator issued the value, in seconds; 0 if that is not known."""
    precedence: str | None = None
    """Of two files that differ, the one for which this is greater wins."""
    corrections: tuple[Correction, ...] = ()

    def take(self, rows: IntArray | BoolArray | slice) -> "Channel":
        return replace(
            self,
            starts=self.starts[rows],
            seconds=self.seconds[rows],
            values=self.values[rows],
            estimated=None if self.estimated is None else self.estimated[rows],
            delivered=None if self.delivered is None else self.delivered[rows],
            step=self.step if isinstance(rows, slice) else None,
        )

    @property
    def finest(self) -> int:
        return self.step or int(self.seconds.min())

    def extent(self) -> tuple[int, int] | None:
        """Give the start of the first value and the end of the last; None without any."""
        values, first, last = self.values, 0, -1
        if not len(values) or np.isnan(values[0]) or np.isnan(values[-1]):
            known = np.flatnonzero(~np.isnan(values))
            if not len(known):
                return None
            first, last = known[0], known[-1]
        return int(self.starts[first]), int(self.starts[last] + self.seconds[last])


def by_meter(channels: Iterable[Channel]) -> dict[str, list[Channel]]:
    grouped: dict[str, list[Channel]] = {}
    for channel in channels:
        grouped.setdefault(channel.meter, []).append(channel)
    return grouped


def even_step(starts: IntArray, seconds: IntArray) -> int | None:
    step = int(seconds[0])
    return step if (seconds == step).all() and (np.diff(starts) == step).all() else None
