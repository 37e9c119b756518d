"""What a dispatch hands to the market."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from commonwatt.model.arrays import FloatArray
from commonwatt.model.community import Community


@dataclass(frozen=True, eq=False)
class Flows:
    """The kWh through each member's meter in one block of intervals."""

    span: slice
    demand: FloatArray
    supply: FloatArray
    notes: tuple[str, ...] = ()

    def during(self, span: slice) -> "Flows":
        """Give those of some intervals, by their positions in the whole period."""
        rows = slice(span.start - self.span.start, span.stop - self.span.start)
        return Flows(span, self.demand[rows], self.supply[rows])


Dispatch = Callable[[Community, Iterable[slice]], Iterator[Flows]]
"""Yields the blocks in time order, so that it can carry a charge from one to the next."""
