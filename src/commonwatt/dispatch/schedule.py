"""What a dispatch hands to the market."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from commonwatt.core.arrays import BoolArray, FloatArray
from commonwatt.model.community_data import CommunityData

Status = Literal["by rule", "optimal", "stopped short", "constrained", "settled", "unsettled"]
Tick = Callable[[float], None]
"""Told the fraction of the planning that is done. It may raise to cancel."""


@dataclass(frozen=True, eq=False)
class Flows:
    """The kWh through each member's meter in one block of intervals."""

    span: slice
    demand: FloatArray
    supply: FloatArray
    offered: FloatArray | None = None
    """The part of the supply that goes on the market, if the dispatch decides that."""
    soc_kwh: FloatArray | None = None
    """What each battery holds at the end of each interval. None without a battery."""
    shifted: FloatArray | None = None
    """The load that each member with a `shift_share` moved into each interval, or as minus out."""
    curtailed: FloatArray | None = None
    """The surplus that each member who `may_curtail` did not generate."""
    forecast: FloatArray | None = None
    """The demand less the supply that was expected the day before, if the market clears then."""

    def battery_intake(self, community: CommunityData) -> FloatArray:
        """Give by interval and member what the battery takes, or as minus gives."""
        intake = self.demand - self.supply
        intake -= community.demand[self.span] - community.supply[self.span]
        for moved, trait in ((self.shifted, "shift_share"), (self.curtailed, "may_curtail")):
            if moved is not None:
                intake[:, community.traits[trait] > 0] -= moved
        return np.asarray(intake * (community.traits["battery_kwh"] > 0))

    def during(self, span: slice) -> "Flows":
        """Give those of some intervals, by their positions in the whole period."""
        rows = slice(span.start - self.span.start, span.stop - self.span.start)
        arrays = {name: each for name, each in vars(self).items() if name != "span"}
        parts = {name: each[rows] for name, each in arrays.items() if each is not None}
        return replace(self, span=span, **parts)


Rule = Callable[[CommunityData, Iterable[slice]], Iterator[Flows]]
"""Yields the blocks in time order, so that it can carry a charge from one to the next."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """How one community's batteries and flexible load run over the whole period."""

    flows: Rule
    notes: tuple[str, ...] = ()
    status: Status = "by rule"
    gap: float | None = None
    """The most by which a plan may cost more than the best one for its horizons."""
    history: tuple[Mapping[str, float], ...] = ()
    """A row for each of the agents' rounds."""


def stage(tick: Tick, first: float, last: float) -> Tick:
    """Report one stage's progress as a stretch of the whole."""
    return lambda done: tick(first + (last - first) * done)


def _as_metered(community: CommunityData, spans: Iterable[slice]) -> Iterator[Flows]:
    return (Flows(span, community.demand[span], community.supply[span]) for span in spans)


IDLE = Schedule(_as_metered)
"""No battery runs, and no load moves."""


def taking_part(community: CommunityData, belongs: BoolArray) -> tuple[FloatArray, FloatArray]:
    """Give the fractions of demand and of supply that may go on the market, shaped as `belongs`."""
    traits = community.traits
    fraction = belongs * traits["participation"]
    return fraction * traits["buys_locally"], fraction * traits["sells_locally"]
