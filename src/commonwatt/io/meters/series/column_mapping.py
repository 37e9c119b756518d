"""Which column of a table holds what. A known layout declares it; otherwise it is inferred."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

from commonwatt.io.meters.series.channel import Kind
from commonwatt.io.meters.series.stamps import TimeColumns
from commonwatt.io.meters.series.time_text import Order
from commonwatt.io.meters.series.timeline import Timing
from commonwatt.io.meters.series.units import Unit

_Meaning = TypeVar("_Meaning", covariant=True)


@dataclass(frozen=True)
class ByRow(Generic[_Meaning]):
    """A fact that each row has in a column. `read` raises ValueError for what it does not know."""

    column: int
    read: Callable[[str], _Meaning]


Fact: TypeAlias = _Meaning | ByRow[_Meaning]


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """A column of numbers. Rows whose kind or unit is None are not wanted."""

    column: int
    meter: Fact[str]
    """Empty if the file does not say."""
    kind: Fact[Kind | None]
    unit: Fact[Unit | None]
    register: Fact[str] = ""
    wanted: Fact[bool] = True
    estimated: ByRow[bool] | None = None
    label: str = ""
    cumulative: bool = False


@dataclass(frozen=True, kw_only=True)
class ColumnMapping:
    time: TimeColumns
    timing: Timing
    quantities: Sequence[Quantity]
    summer: ByRow[bool] | None = None
    """A column that tells summer time from winter time."""
    usual_order: Order | None = None
    usual_mark: str | None = None
    """The decimal mark, where the numbers leave it open."""

    def columns(self) -> set[int]:
        """List all that are used."""
        facts = [self.summer, *(fact for each in self.quantities for fact in vars(each).values())]
        return {
            *(column for column in self.time if column is not None),
            *(quantity.column for quantity in self.quantities),
            *(fact.column for fact in facts if isinstance(fact, ByRow)),
        }
