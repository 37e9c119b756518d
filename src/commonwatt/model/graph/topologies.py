"""The same agents as a pool, peer to peer, or in communities: Figure 1 of Baroche et al. (2019)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from commonwatt.core.errors import InputError, counted, listing, unknown
from commonwatt.model.graph.agents import Agent
from commonwatt.model.graph.links import Links

Layout = Literal["pool", "p2p", "community", "isolated"]
MAX_LINKS = 20_000_000
"""Each takes about 300 bytes while it is negotiated."""


class LaidOut(NamedTuple):
    agents: tuple[Agent, ...]
    links: Links
    notes: tuple[str, ...]


def lay_out(layout: Layout, agents: Sequence[Agent], links: Links) -> LaidOut:
    """Replace the managers and the links. A link that remains keeps its costs and capacity."""
    if layout not in get_args(Layout):
        raise InputError(unknown("layout", str(layout), get_args(Layout)))
    members = with_communities(agents, links)
    if not members:
        raise InputError("The market has only managers, so there is nobody to lay out. Add agents.")
    homes = [{"pool": "Pool", "p2p": None}.get(layout, agent.community) for agent in members]
    if layout in ("community", "isolated") and not any(homes):
        raise InputError(
            f"The layout {layout!r} needs communities, but no agent has one. Give the agents a "
            "`community`, or choose the layout 'pool' or 'p2p'."
        )
    managers = _managers([home for home in dict.fromkeys(homes) if home], members, agents)
    position = {home: len(members) + nth for nth, home in enumerate(managers)}
    inside = np.array([at for at, home in enumerate(homes) if home], np.intp)
    outside = [at for at, home in enumerate(homes) if not home]
    peers = np.array([] if layout == "isolated" else [*outside, *position.values()], np.intp)
    if (count := len(peers) * (len(peers) - 1) // 2) > MAX_LINKS:
        raise InputError(
            f"The layout {layout!r} would have {count:,} links, more than the limit of "
            f"{MAX_LINKS:,}. Choose a pool or fewer communities, or list the links yourself."
        )
    one, other = np.triu_indices(len(peers), 1)
    count += len(inside)
    plain = Links.of(
        np.concatenate([inside, peers[one]]),
        np.concatenate(
            [np.array([position[home] for home in homes if home], np.intp), peers[other]]
        ),
        *np.zeros((2, count)),
        np.full(count, np.inf),
        np.arange(count) < len(inside),
    )
    everyone = (*members, *managers.values())
    new_links, lost = _with_terms(plain, everyone, links, agents)
    notes = (
        [f"The layout {layout!r} drops {counted(lost, 'link')} with a cost or a capacity."]
        if lost
        else []
    )
    if outside and layout != "p2p":
        how = "stand alone" if layout == "isolated" else "trade as peers of the managers"
        notes.append(
            f"Agents without a community {how}: {listing([members[i].name for i in outside])}."
        )
    return LaidOut(everyone, new_links, tuple(notes))


def with_communities(agents: Sequence[Agent], links: Links) -> list[Agent]:
    """Leave the managers out. Who names no community takes that of its manager."""
    homes: dict[int, str] = {}
    for ends in zip(
        links.first[links.inner].tolist(), links.second[links.inner].tolist(), strict=True
    ):
        manager, member = ends if agents[ends[0]].manager else ends[::-1]
        homes.setdefault(member, agents[manager].name)
    return [
        agent if agent.community or at not in homes else replace(agent, community=homes[at])
        for at, agent in enumerate(agents)
        if not agent.manager
    ]


def _managers(
    homes: Sequence[str], members: Sequence[Agent], before: Sequence[Agent]
) -> dict[str, Agent]:
    """Name each after its community, unless an agent has that name."""
    known = {agent.name: agent for agent in before if agent.manager}
    taken, managers = {agent.name for agent in members}, {}
    for home in homes:
        name = home
        while name in taken or (name != home and name in homes):
            name += " manager"
        taken.add(name)
        managers[home] = known.get(name, Agent(name, manager=True))
    return managers


def _with_terms(
    new: Links, agents: Sequence[Agent], old: Links, old_agents: Sequence[Agent]
) -> tuple[Links, int]:
    """Carry costs and capacities over, and count the links that lose theirs."""
    old = old.only(old.has_terms)
    if not len(old.first):
        return new, 0
    names = pd.Index([agent.name for agent in agents])
    moved = names.get_indexer(pd.Index([agent.name for agent in old_agents]))
    staying = old._replace(first=moved[old.first], second=moved[old.second])
    staying = staying.only((staying.first >= 0) & (staying.second >= 0))
    number = np.arange(len(agents))
    found = pd.Index(new.pairs(number)).get_indexer(pd.Index(staying.pairs(number)))
    columns = [column.copy() for column in new]
    for column, kept in zip(columns[:-1], staying.only(found >= 0), strict=False):
        column[found[found >= 0]] = kept
    return Links.of(*columns), len(old.first) - int((found >= 0).sum())
