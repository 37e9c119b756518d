"""The members' batteries, as the arrays that a dispatch works on."""

from typing import NamedTuple, Self

import numpy as np

from commonwatt.model.arrays import FloatArray, IntArray
from commonwatt.model.community import Community


class Batteries(NamedTuple):
    """A value for each member that has one."""

    owners: IntArray
    capacity: FloatArray
    step_kwh: FloatArray
    """The most that goes in or out in one interval."""
    one_way: FloatArray
    """The efficiency of charging, and that of discharging."""
    charge: FloatArray
    """It is changed as time passes."""

    @classmethod
    def of(cls, community: Community) -> Self:
        traits = community.traits
        owners = np.flatnonzero(traits["battery_kwh"] > 0)
        return cls(
            owners,
            traits["battery_kwh"][owners],
            traits["battery_kw"][owners] * community.axis.hours,
            np.sqrt(traits["battery_efficiency"][owners]),
            traits["battery_start_kwh"][owners],
        )


def closing_notes(rule: str, community: Community, span: slice, stored: float) -> tuple[str, ...]:
    """After the last block, say how the batteries were run and what is left in them."""
    if span.stop < len(community.axis):
        return ()
    at_start = community.traits["battery_start_kwh"].sum()
    return (
        f"{rule} Together they hold {at_start:,.1f} kWh at the start and {stored:,.1f} kWh at "
        "the end.",
    )
