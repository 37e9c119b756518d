"""Each battery serves its own home."""

from collections.abc import Iterable, Iterator

from commonwatt.dispatch.batteries import Batteries, closing_notes
from commonwatt.dispatch.flows import Flows
from commonwatt.model.arrays import FloatArray, IntArray
from commonwatt.model.community import Community
from commonwatt.model.kernels import kernel

_RULE = "Each battery serves its own home, also in the baseline."


def self_consumption(community: Community, spans: Iterable[slice]) -> Iterator[Flows]:
    """Charge from the home's surplus and discharge into its deficit, as far as each allows."""
    batteries = Batteries.of(community)
    for span in spans:
        demand, supply = community.demand[span], community.supply[span]
        if not len(batteries.owners):
            yield Flows(span, demand, supply)
            continue
        demand, supply = demand.copy(), supply.copy()
        _serve_homes(demand, supply, *batteries)
        stored = float(batteries.charge.sum())
        notes = closing_notes(_RULE, community, span, stored)
        yield Flows(span, demand, supply, notes, stored_kwh=stored)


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
