"""Each battery serves its own home."""

from collections.abc import Iterable, Iterator

import numpy as np

from commonwatt.dispatch.flows import Flows
from commonwatt.model.arrays import FloatArray, IntArray
from commonwatt.model.community import Community
from commonwatt.model.kernels import kernel


def self_consumption(community: Community, spans: Iterable[slice]) -> Iterator[Flows]:
    """Charge from the home's surplus and discharge into its deficit, as far as each allows."""
    traits = community.traits
    owners = np.flatnonzero(traits["battery_kwh"] > 0)
    capacity = traits["battery_kwh"][owners]
    step_kwh = traits["battery_kw"][owners] * community.axis.hours
    one_way = np.sqrt(traits["battery_efficiency"][owners])
    charge = traits["battery_start_kwh"][owners]
    at_start = charge.sum()
    for span in spans:
        demand, supply = community.demand[span], community.supply[span]
        notes: tuple[str, ...] = ()
        if len(owners):
            demand, supply = demand.copy(), supply.copy()
            _serve_homes(demand, supply, owners, capacity, step_kwh, one_way, charge)
            if span.stop == len(community.axis):
                notes = (
                    "Each battery serves its own home, also in the baseline. Together they hold "
                    f"{at_start:,.1f} kWh at the start and {charge.sum():,.1f} kWh at the end.",
                )
        yield Flows(span, demand, supply, notes)


@kernel
def _serve_homes(
    demand: FloatArray,
    supply: FloatArray,
    owners: IntArray,
    capacity: FloatArray,
    step_kwh: FloatArray,
    one_way: FloatArray,
    charge: FloatArray,
) -> None:
    """Change `demand`, `supply` and `charge` in place."""
    for t in range(len(demand)):
        for k in range(len(owners)):
            i = owners[k]
            surplus = supply[t, i] - demand[t, i]
            if surplus > 0:
                taken = min(surplus, step_kwh[k], (capacity[k] - charge[k]) / one_way[k])
                supply[t, i] -= taken
                charge[k] = min(capacity[k], charge[k] + taken * one_way[k])
            else:
                given = min(-surplus, step_kwh[k], charge[k] * one_way[k])
                demand[t, i] -= given
                charge[k] = max(0.0, charge[k] - given / one_way[k])
