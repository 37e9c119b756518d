"""A market as a graph of agents and links."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from commonwatt.core.arrays import FloatArray, order_by_name
from commonwatt.core.errors import InputError, counted, require_whole
from commonwatt.core.facade import Facade, changed
from commonwatt.core.kernels import packed
from commonwatt.model.graph.agents import Agent, checked_agents, finite
from commonwatt.model.graph.links import Links, LinksInput, checked_links
from commonwatt.model.graph.problem import Problem
from commonwatt.model.graph.topologies import Layout, lay_out


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MarketData:
    """What a Market holds."""

    agents: tuple[Agent, ...]
    links: Links
    fee: float
    community_fee: float
    name: str
    currency: str | None
    notes: tuple[str, ...] = ()
    link_notes: tuple[str, ...] = ()
    """The notes that another layout outdates."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(agent.name for agent in self.agents)

    @property
    def link_fees(self) -> FloatArray:
        """By link, what each end pays."""
        return np.where(self.links.inner, self.community_fee, self.fee)

    def problem(self) -> Problem:
        agents, links, fees = self.agents, self.links, self.link_fees
        rows = [(each.a, each.b, each.min_kw, each.max_kw) for own in agents for each in own.assets]
        a, b, min_kw, max_kw = packed(np.array(rows, float).reshape(-1, 4).T)
        return Problem(
            agents=self.names,
            owner=packed(np.arange(len(agents)).repeat([len(agent.assets) for agent in agents])),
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

    def scope(self) -> list[str]:
        """Count its parts, in words."""
        managers = sum(agent.manager for agent in self.agents)
        return [
            counted(len(self.agents) - managers, "agent"),
            *([counted(managers, "manager")] if managers else []),
            counted(sum(len(agent.assets) for agent in self.agents), "asset"),
            counted(len(self.links.first), "link"),
        ]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Market(Facade[MarketData]):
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
        vars(self)["_data"] = MarketData(
            agents=checked,
            links=checked_links(links, checked),
            fee=_checked_fee(fee, "fee"),
            community_fee=_checked_fee(community_fee, "community_fee"),
            name=name,
            currency=currency,
        )

    @property
    def agents(self) -> tuple[Agent, ...]:
        """The agents and the managers."""
        return self._data.agents

    @property
    def fee(self) -> float:
        """Per kWh, at each end of a link between peers."""
        return self._data.fee

    @property
    def community_fee(self) -> float:
        """Per kWh, at each end of a link between a manager and a member."""
        return self._data.community_fee

    @property
    def name(self) -> str:
        """The title of reports."""
        return self._data.name

    @property
    def currency(self) -> str | None:
        """The unit of all money, if it is known."""
        return self._data.currency

    @property
    def links(self) -> pd.DataFrame:
        """A row a link, with the fields of `Link` as columns."""
        return self._data.links.table(self._data.names)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know about how it was read and laid out."""
        return (*self._data.notes, *self._data.link_notes)

    def laid_out(self, layout: Layout) -> Self:
        """Give the same agents as a "pool", as "p2p", or in communities.

        Under "community" the managers are linked with one another, and under "isolated" not.
        """
        agents, links, notes = lay_out(layout, self.agents, self._data.links)
        return changed(self, agents=agents, links=links, link_notes=notes)

    def thinned(self, share: float, seed: int = 0) -> Self:
        """Remove this share of the links at random. A larger share removes the same and more."""
        if not 0 <= finite(share, "The share of links to remove") <= 1:
            raise InputError(f"The share of links to remove is {share}. Write 20 % as 0.2.")
        require_whole(seed, "seed", 0)
        # By name, so that the order of agents and links changes nothing.
        rank = np.argsort(order_by_name(self._data.names))
        order = np.random.default_rng(seed).permutation(np.argsort(self._data.links.pairs(rank)))
        kept = np.ones(len(order), bool)
        kept[order[: round(share * len(order))]] = False
        return changed(self, links=self._data.links.only(kept))

    def with_fees(self, fee: float | None = None, community_fee: float | None = None) -> Self:
        """Give the market with other fees. One that is not named stays as it is."""
        given = {"fee": fee, "community_fee": community_fee}
        return changed(
            self,
            **{key: _checked_fee(value, key) for key, value in given.items() if value is not None},
        )

    def __repr__(self) -> str:
        return f"<Market {self.name!r}: {', '.join(self._data.scope())}>"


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
