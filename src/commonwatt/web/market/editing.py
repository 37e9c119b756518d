"""The graph that is being edited, with steps to undo. Each change gives a new, checked Market."""

import hashlib
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import commonwatt as cw
from commonwatt.core.errors import InputError
from commonwatt.core.facade import changed, data_of
from commonwatt.model.graph.topologies import Layout, with_communities
from commonwatt.reports.negotiation.charts import place_agents

Spot = tuple[float, float]
_USE = cw.Asset(name="Use", min_kw=-20, max_kw=0, a=0.01, b=0.3)
NEW_ASSETS = {
    "producer": (cw.Asset(name="Plant", min_kw=0, max_kw=20, a=0.01, b=0.1),),
    "consumer": (_USE,),
    "prosumer": (_USE, cw.Asset(name="Solar", min_kw=4, max_kw=4)),
    "manager": (),
}
LAYOUTS: dict[Layout, str] = {"pool": "Pool", "p2p": "Peer to peer", "community": "Communities"}
_MAX_DEALT_COMMUNITIES = 3


def placed(market: cw.Market) -> list[cw.Agent]:
    """Give each agent the position at which it is drawn, so that an edit moves no other."""
    if all(agent.position for agent in market.agents):
        return list(market.agents)
    spots, _ = place_agents(market, np.arange(len(market.agents)))
    rounded = (spots.T.round(3) + 0.0).tolist()
    return [replace(a, position=(x, y)) for a, (x, y) in zip(market.agents, rounded, strict=True)]


def find_agent(market: cw.Market, name: str) -> cw.Agent:
    for agent in market.agents:
        if agent.name == name:
            return agent
    raise InputError(f"There is no agent {name!r} any more. Choose another.")


def touching(links: pd.DataFrame, *names: str) -> "pd.Series[bool]":
    """Mark the links of one agent, or the link between two."""
    found = pd.Series(True, links.index)
    for name in names:
        found &= (links["first"] == name) | (links["second"] == name)
    return found


def exists(market: cw.Market, names: Sequence[str]) -> bool:
    """Tell whether it has this agent, or a link between these two."""
    if len(names) == 2:
        return bool(touching(market.links, *names).any())
    return set(names) <= set(data_of(market).names)


def with_new_agent(market: cw.Market | None, role: str, spot: Spot, title: str) -> cw.Market:
    agents = placed(market) if market else []
    taken = {agent.name for agent in agents}
    name = next(each for n in count(1) if (each := f"{role.capitalize()} {n}") not in taken)
    new = cw.Agent(name, NEW_ASSETS[role], manager=role == "manager", position=spot)
    return (
        _rebuilt(market, [*agents, new], market.links)
        if market
        else cw.Market([new], name=title, currency="EUR")
    )


def with_agent(market: cw.Market, old: str, changes: Mapping[str, Any]) -> cw.Market:
    """Change an agent's fields. Its links and its members follow a new name."""
    was, links = find_agent(market, old), market.links
    agents = placed(market) if "position" in changes else list(market.agents)
    agents = [replace(agent, **changes) if agent.name == old else agent for agent in agents]
    if (new := changes.get("name", old)) != old:
        links = links.assign(**{end: links[end].replace(old, new) for end in ("first", "second")})
        if was.manager:
            agents = [replace(a, community=new) if a.community == old else a for a in agents]
    return _rebuilt(market, agents, links)


def without_agent(market: cw.Market, name: str) -> cw.Market | None:
    find_agent(market, name)
    agents, links = [agent for agent in placed(market) if agent.name != name], market.links
    return _rebuilt(market, agents, links[~touching(links, name)]) if agents else None


def with_link(market: cw.Market, one: str, other: str) -> cw.Market:
    if one != other and touching(market.links, one, other).any():
        return market
    new = pd.DataFrame([cw.Link(one, other)]).astype({"kind": object})
    return _rebuilt(market, placed(market), pd.concat([market.links, new], ignore_index=True))


def with_terms(market: cw.Market, one: str, other: str, terms: Mapping[str, Any]) -> cw.Market:
    """Change a link. None stands for a term's default."""
    links = market.links.astype({"kind": object})
    for key, value in terms.items():
        links.loc[touching(links, one, other), key] = value
    return _rebuilt(market, market.agents, links)


def without_link(market: cw.Market, one: str, other: str) -> cw.Market:
    return _rebuilt(market, placed(market), market.links[~touching(market.links, one, other)])


def with_settings(market: cw.Market, settings: Mapping[str, Any]) -> cw.Market:
    return _rebuilt(market, market.agents, market.links, **settings)


def laid_out(market: cw.Market, layout: Layout) -> cw.Market:
    """Link and arrange the agents anew. The result's notes say what was lost or assumed."""
    members = with_communities(market.agents, data_of(market).links)
    homes = {agent.name: agent.community for agent in members if agent.community != "Pool"}
    notes = []
    if layout in ("community", "isolated") and members and not any(homes.values()):
        groups = min(_MAX_DEALT_COMMUNITIES, max(len(members) // 2, 1))
        homes = {agent.name: f"Community {at % groups + 1}" for at, agent in enumerate(members)}
        notes.append(
            "No agent had a community, so they were dealt out in turn. Each agent's can be changed."
        )
    homed = [replace(a, community=homes.get(a.name), position=None) for a in market.agents]
    # As peers, or the pool's manager would pass for its members' community.
    arranged = _rebuilt(market, homed, market.links.assign(kind="peer")).laid_out(layout)
    return changed(arranged, notes=tuple(notes))


def _rebuilt(
    market: cw.Market, agents: Iterable[cw.Agent], links: pd.DataFrame, **changes: Any
) -> cw.Market:
    settings = {key: getattr(market, key) for key in ("name", "currency", "fee", "community_fee")}
    return cw.Market(agents, links, **settings | changes)


MARKET = "market.json"
_MAX_UNDONE = 50


class Draft:
    """A graph without agents is None, and has no file."""

    def __init__(self, folder: Path) -> None:
        self._path, self._state = folder / MARKET, None
        self._market: cw.Market | None = None
        self._before: deque[cw.Market | None] = deque(maxlen=_MAX_UNDONE)
        self._undone: list[cw.Market | None] = []

    def current(self) -> cw.Market | None:
        """The file counts, also if something else has changed it."""
        if (state := self._file_state()) != self._state:
            self._market, self._state = cw.read_market(self._path) if state else None, state
        return self._market

    def required(self) -> cw.Market:
        if (market := self.current()) is None:
            raise InputError("The graph has no agents yet. Add some first.")
        return market

    def change(self, edit: Callable[..., cw.Market | None], *given: Any) -> None:
        self.replace(edit(self.required(), *given))

    def replace(self, market: cw.Market | None) -> None:
        if market is not (before := self.current()):
            self._save(market)
            self._before.append(before)
            self._undone.clear()

    def undo(self) -> None:
        self._step(self._before, self._undone, "There is nothing to undo.")

    def redo(self) -> None:
        self._step(self._undone, self._before, "There is nothing to redo.")

    def _step(self, source: Any, target: Any, refusal: str) -> None:
        if not source:
            raise InputError(refusal)
        now = self.current()
        self._save(source[-1])
        source.pop()
        target.append(now)

    def _save(self, market: cw.Market | None) -> None:
        if market is None:
            self._path.unlink(missing_ok=True)
        else:
            cw.write_market(market, self._path)
        self._market, self._state = market, self._file_state()

    def _file_state(self) -> Any:
        found = self._path.stat() if self._path.exists() else None
        return found and (found.st_ino, found.st_size, found.st_mtime_ns)


def terms_of(market: cw.Market) -> str:
    """Give a hash of all that a negotiation depends on. Moving an agent does not change it."""
    problem = data_of(market).problem()
    digest = hashlib.sha256(ascii(problem.agents).encode())
    for name, array in sorted(vars(problem).items()):
        if name != "agents":
            digest.update(array.astype("<f8").tobytes())
    return digest.hexdigest()
