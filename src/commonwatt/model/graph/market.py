"""A market as a graph of agents and links."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from commonwatt.core.arrays import FloatArray, IntArray, order_by_name
from commonwatt.core.errors import InputError, counted, require_whole
from commonwatt.core.kernels import packed
from commonwatt.model.graph.agents import Agent, checked_agents, finite
from commonwatt.model.graph.links import Links, LinksInput, checked_links
from commonwatt.model.graph.problem import Problem
from commonwatt.model.graph.topologies import Layout, lay_out


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Market:
    """Agents with their assets, and the links over which they may trade for one hour.

    It is checked when made, and never changes.

    Args:
        agents: The agents and the managers.
        links: Each as two names, a Link or a dict of its fields; or a DataFrame of those.
        fee: What each end of a link between peers pays on a kWh, to someone outside.
        community_fee: The same between a manager and its members.
        name: The title of reports.
        currency: The unit of all money, if it is known.
    """

    agents: tuple[Agent, ...]
    fee: float
    community_fee: float
    name: str
    currency: str | None
    _names: tuple[str, ...]
    _owner: IntArray
    _assets: FloatArray
    """A row for each of a, b, min_kw and max_kw."""
    _links: Links
    _notes: tuple[str, ...]
    _link_notes: tuple[str, ...]
    """The notes that another layout outdates."""

    def __init__(
        self,
        agents: Iterable[Agent],
        links: LinksInput = (),
        *,
        fee: float = 0.0,
        community_fee: float = 0.0,
        name: str = "Market",
        currency: str | None = None,
    ) -> None:
        if not isinstance(name, str) or not isinstance(currency, str | None):
            raise InputError("name and currency: give text, like 'Elm Street' and 'EUR'.")
        checked = checked_agents(agents)
        vars(self).update(
            _attributes_of(checked),
            _links=checked_links(links, checked),
            fee=_checked_fee(fee, "fee"),
            community_fee=_checked_fee(community_fee, "community_fee"),
            name=name,
            currency=currency,
            _notes=(),
            _link_notes=(),
        )

    @property
    def links(self) -> pd.DataFrame:
        """A row a link, with the fields of `Link` as columns."""
        return self._links.table(self._names)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know about how it was read and laid out."""
        return (*self._notes, *self._link_notes)

    def laid_out(self, layout: Layout) -> Self:
        """Give the same agents as a "pool", as "p2p", or in communities.

        Under "community" the managers are linked with one another, and under "isolated" not.
        """
        agents, links, notes = lay_out(layout, self.agents, self._links)
        return self._with(**_attributes_of(agents), _links=links, _link_notes=notes)

    def thinned(self, share: float, seed: int = 0) -> Self:
        """Remove this share of the links at random. A larger share removes the same and more."""
        if not 0 <= finite(share, "The share of links to remove") <= 1:
            raise InputError(f"The share of links to remove is {share}. Write 20 % as 0.2.")
        require_whole(seed, "seed", 0)
        # By name, so that the order of agents and links changes nothing.
        rank = np.argsort(order_by_name(self._names))
        order = np.random.default_rng(seed).permutation(np.argsort(self._links.pairs(rank)))
        kept = np.ones(len(order), bool)
        kept[order[: round(share * len(order))]] = False
        return self._with(_links=self._links.only(kept))

    def with_fees(self, fee: float | None = None, community_fee: float | None = None) -> Self:
        """Give the market with other fees. One that is not named stays as it is."""
        given = {"fee": fee, "community_fee": community_fee}
        return self._with(
            **{key: _checked_fee(value, key) for key, value in given.items() if value is not None}
        )

    def _fees(self) -> FloatArray:
        """By link, what each end pays."""
        return np.where(self._links.inner, self.community_fee, self.fee)

    def _problem(self) -> Problem:
        links, fees, (a, b, min_kw, max_kw) = self._links, self._fees(), self._assets
        return Problem(
            agents=self._names,
            owner=self._owner,
            a=a,
            b=b,
            min_kw=min_kw,
            max_kw=max_kw,
            first=links.first,
            second=links.second,
            first_cost=packed(links.first_cost + fees),
            second_cost=packed(links.second_cost + fees),
            capacity_kw=links.capacity_kw,
        )

    def _with(self, **changes: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    def _scope(self) -> list[str]:
        managers = sum(agent.manager for agent in self.agents)
        return [
            counted(len(self.agents) - managers, "agent"),
            *([counted(managers, "manager")] if managers else []),
            counted(len(self._owner), "asset"),
            counted(len(self._links.first), "link"),
        ]

    def __repr__(self) -> str:
        return f"<Market {self.name!r}: {', '.join(self._scope())}>"


def _attributes_of(agents: tuple[Agent, ...]) -> dict[str, Any]:
    rows = [(each.a, each.b, each.min_kw, each.max_kw) for agent in agents for each in agent.assets]
    return {
        "agents": agents,
        "_names": tuple(agent.name for agent in agents),
        "_owner": packed(np.arange(len(agents)).repeat([len(agent.assets) for agent in agents])),
        "_assets": packed(np.array(rows, float).reshape(-1, 4).T),
    }


def _checked_fee(fee: float, name: str) -> float:
    if finite(fee, name) < 0:
        raise InputError(f"{name} is {fee}, which would make costs concave. Give 0 or more.")
    return float(fee)


def require_market(market: object) -> None:
    if not isinstance(market, Market):
        raise InputError(
            f"market: give a Market, not a {type(market).__name__}. "
            "Make one with Market(...) or read_market(path)."
        )
