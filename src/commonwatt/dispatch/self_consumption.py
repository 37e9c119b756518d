"""Each battery serves its own home."""

from collections.abc import Iterable, Iterator

import numpy as np

from commonwatt.dispatch.devices import Batteries
from commonwatt.dispatch.flows import Flows
from commonwatt.model.arrays import FloatArray, IntArray
from commonwatt.model.community import Community
from commonwatt.model.kernels import bare_kernel


def self_consumption(community: Community, spans: Iterable[slice]) -> Iterator[Flows]:
    """Charge from the home's surplus and discharge into its deficit, as far as each allows."""
    batteries = Batteries.of(community)
    charge = batteries.start.copy()
    for span in spans:
        demand, supply = community.demand[span].copy(), community.supply[span].copy()
        charges = np.empty((len(demand), len(charge)))
        _serve_homes(demand, supply, *batteries[:4], 1 / batteries.one_way, charge, charges)
        yield Flows(span, demand, supply, charge=charges)


@bare_kernel
def _serve_homes(
    demand: FloatArray,
    supply: FloatArray,
    owners: IntArray,
    capacity: FloatArray,
    step_kwh: FloatArray,
    one_way: FloatArray,
    inverse: FloatArray,
    charge: FloatArray,
    charges: FloatArray,
) -> None:
    """Change `demand`, `supply` and `charge` in place, and fill `charges`."""
    for t in range(len(demand)):
        for k in range(len(owners)):
            i, held = np.uintp(owners[k]), charge[k]
            surplus = supply[t, i] - demand[t, i]
            taken = min(max(surplus, 0.0), step_kwh[k], (capacity[k] - held) * inverse[k])
            given = min(max(-surplus, 0.0), step_kwh[k], held * one_way[k])
            supply[t, i] -= taken
            demand[t, i] -= given
            held += taken * one_way[k] - given * inverse[k]
            charges[t, k] = charge[k] = min(max(held, 0.0), capacity[k])
