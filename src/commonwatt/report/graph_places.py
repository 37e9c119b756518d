"""Where the agents of a market graph are drawn."""

import numpy as np

from commonwatt.model.arrays import FloatArray, IntArray
from commonwatt.negotiation.market import Market


def place_agents(market: Market, shown: IntArray) -> tuple[FloatArray, FloatArray]:
    """Give x and y for the shown agents, and the angle from which each faces its ring's middle.

    Members ring their manager. Those rings, and all other agents, lie on one large ring.
    """
    agents, links = market.agents, market._links
    given = [agents[at].position for at in shown]
    if all(given):
        return np.array(given, float).T, np.full(len(shown), np.pi / 2)

    manages = np.array([agent.manager for agent in agents])
    head, is_shown = np.arange(len(agents)), np.isin(np.arange(len(agents)), shown)
    for manager, member in ((links.first, links.second), (links.second, links.first)):
        holds = links.inner & manages[manager] & is_shown[manager]
        head[member[holds]] = manager[holds]
    heads, ring, counts = np.unique(head[shown], return_inverse=True, return_counts=True)
    radius = np.where(counts > 1, np.maximum((counts - 1) / (2 * np.pi), 1.2), 0.0)
    # Each ring takes an arc as long as it is wide, with room for its names.
    arc = np.where(counts > 1, 2 * radius + 2.5, 1.0)
    bearing = np.pi / 2 - 2 * np.pi * (np.cumsum(arc) - arc / 2 - arc[0] / 2) / arc.sum()
    if len(heads) == 2:
        bearing += np.pi / 2  # side by side
    reach = (arc / 2 / np.sin(np.minimum(np.pi * arc / arc.sum(), np.pi / 2))).max()
    middle = (reach if len(heads) > 1 else 0.0) * np.exp(1j * bearing)

    spots, angle = middle[ring], bearing[ring]
    for number, manager in enumerate(heads):
        members = np.flatnonzero((ring == number) & (shown != manager))
        # They leave a gap towards the middle, through which the manager's own links pass.
        sweep = 2 * np.pi if len(heads) == 1 else 1.5 * np.pi
        angle[members] += sweep / 2 - sweep * (np.arange(len(members)) + 0.5) / max(len(members), 1)
        spots[members] += radius[number] * np.exp(1j * angle[members])
    return np.array([spots.real, spots.imag]), angle
