"""What a dispatch hands to the market."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from commonwatt.model.arrays import BoolArray, FloatArray
from commonwatt.model.community import Community


@dataclass(frozen=True, eq=False)
class Flows:
    """The kWh through each member's meter in one block of intervals."""

    span: slice
    demand: FloatArray
    supply: FloatArray
    notes: tuple[str, ...] = ()
    offered: FloatArray | None = None
    """The part of the supply that goes on the market, if the dispatch decides that."""
    stored_kwh: float = 0.0
    """What all batteries hold after a whole block."""

    def during(self, span: slice) -> "Flows":
        """Give those of some intervals, by their positions in the whole period."""
        rows = slice(span.start - self.span.start, span.stop - self.span.start)
        offered = None if self.offered is None else self.offered[rows]
        return Flows(span, self.demand[rows], self.supply[rows], offered=offered)


@dataclass(frozen=True, eq=False)
class Dispatch:
    """A way to run batteries."""

    flows: Callable[[Community, Iterable[slice]], Iterator[Flows]]
    """Yields the blocks in time order, so that it can carry a charge from one to the next."""
    alone: "Dispatch | None" = None
    """How members would run them without a local market, if that differs."""


def taking_part(community: Community, belongs: BoolArray) -> tuple[FloatArray, FloatArray]:
    """Give the fractions of demand and of supply that may go on the market, shaped as `belongs`."""
    traits = community.traits
    fraction = belongs * traits["participation"]
    return fraction * traits["buys_locally"], fraction * traits["sells_locally"]
