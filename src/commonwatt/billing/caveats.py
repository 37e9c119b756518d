"""What must stand at the top of a statement: why it is no bill, and readings that look wrong."""

from collections.abc import Iterator

import numpy as np

from commonwatt.analysis.experiment import OutcomeData
from commonwatt.core.time_axis import show_time
from commonwatt.io.config.init import PLACEHOLDER
from commonwatt.model.community_data import CommunityData
from commonwatt.model.energy import implausible_reading, may_be_implausible
from commonwatt.model.stored import row_blocks


def reasons_not_to_bill(outcome: OutcomeData) -> Iterator[str]:
    """Each holds for all members, as one member's kWh change everyone's share."""
    community = outcome.community
    if community.synthetic:
        yield "The readings are synthetic. No meter measured them."
    if PLACEHOLDER in community.steady_notes:
        yield "The tariffs are placeholders."
    if community.traits["battery_kwh"].any():
        yield "It includes simulated batteries, so the kWh differ from what was metered."
    if outcome.metered.member_shifted.any():
        yield "It includes simulated shifts of load, so the kWh differ from what was metered."
    if outcome.metered.member_curtailed.any():
        yield "It includes simulated curtailment, so the kWh differ from what was metered."
    yield from outcome.run.assumptions


def implausible_readings(community: CommunityData) -> dict[int, str]:
    """Describe the largest such reading of each member who has one."""
    found, hours = {}, community.interval_hours
    for kwh in (community.supply, community.demand):
        peak = np.max([block.max(axis=0) for block in row_blocks(kwh)], axis=0)
        for member in may_be_implausible(peak, hours):
            if (row := implausible_reading(kwh[:, member], hours)) is not None:
                found[member] = f"{peak[member]:,.6g} kWh at {show_time(community.times[row])}"
    return found


def reading_warning(implausible: dict[int, str], member: int) -> str | None:
    if member in implausible:
        return f"Your reading of {implausible[member]} is implausible. Please have it checked."
    if implausible:
        return "Another member has an implausible reading, which may have changed your figures."
    return None
