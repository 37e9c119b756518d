"""A market as a graph of agents and links."""

from __future__ import annotations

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
    """A market graph: agents, and the links over which they may trade for one hour.

    Make one here, or with `read_market` or `generate_market`. Then pass it to `negotiate`.
    A Market checks its input, and never changes.

    Parameters
    ----------
    agents : list of Agent
        The agents and the managers.
    links : list or pandas.DataFrame, default ()
        Each link as two names, a `Link`, or a dict of a Link's fields. Or a table with
        those fields as columns.
    fee : float, default 0.0
        What each end of a link between peers pays per kWh, to someone outside. A fee of
        0.01 thus opens a gap of 0.02 between the two agents' own prices.
    community_fee : float, default 0.0
        The same for a link between a manager and a member.
    name : str, default "Market"
        The title of reports.
    currency : str, optional
        The unit of all money.

    Raises
    ------
    InputError
        If a name or a link is given twice, a link names an unknown agent, an asset's bounds
        are crossed, or a fee, a link's cost or an asset's `a` is negative.

    References
    ----------
    .. [1] Baroche, T., Moret, F. and Pinson, P. (2019). Prosumer markets: a unified
       formulation. 2019 IEEE Milan PowerTech. doi:10.1109/PTC.2019.8810474

    Examples
    --------
    >>> import commonwatt as cw
    >>> farm = cw.Agent("farm", [cw.Asset(min_kw=0, max_kw=20, a=0.01, b=0.10)])
    >>> bakery = cw.Agent("bakery", [cw.Asset(min_kw=-20, max_kw=0, a=0.01, b=0.30)])
    >>> school = cw.Agent("school", [cw.Asset(min_kw=-3, max_kw=-3)])
    >>> links = [("farm", "bakery"), ("farm", "school")]
    >>> market = cw.Market([farm, bakery, school], links, name="Valley")
    >>> market
    <Market 'Valley': 3 agents, 3 assets, 2 links>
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
        """What each end of a link between peers pays per kWh."""
        return self._data.fee

    @property
    def community_fee(self) -> float:
        """What each end of a link between a manager and a member pays per kWh."""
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
        """The links as a table.

        Returns
        -------
        pandas.DataFrame
            A numbered row for each link. The columns are the fields of `Link`: `first`,
            `second`, `first_cost` and `second_cost` per kWh, `capacity_kw` and `kind`.
        """
        return self._data.links.table(self._data.names)

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what you should know about how the market was made."""
        return (*self._data.notes, *self._data.link_notes)

    def laid_out(self, layout: Layout) -> Self:
        """Give a market with the same agents, linked in a standard way.

        Managers are added or removed as the layout needs. A link that remains keeps its
        costs and its capacity.

        Parameters
        ----------
        layout : str
            Who is linked with whom.

            - "pool": every agent with one manager.
            - "p2p": every agent with every other.
            - "community": every agent with the manager of its `community`, and the managers
              with one another.
            - "isolated": as "community", but with no links between communities.

        Returns
        -------
        Market
            A new market.

        Raises
        ------
        InputError
            If the layout is unknown, or would have over 20 million links.

        Examples
        --------
        This continues the example of `Market`.

        >>> market.laid_out("pool")
        <Market 'Valley': 3 agents, 1 manager, 3 assets, 3 links>
        """
        agents, links, notes = lay_out(layout, self.agents, self._data.links)
        return changed(self, agents=agents, links=links, link_notes=notes)

    def thinned(self, share: float, seed: int = 0) -> Self:
        """Give the market without some of its links, which are chosen at random.

        Parameters
        ----------
        share : float
            The fraction of the links to remove, from 0 to 1.
        seed : int, default 0
            Under the same seed, a larger share removes the same links and more.

        Returns
        -------
        Market
            A new market, which may be infeasible.

        Raises
        ------
        InputError
            If `share` lies outside 0 to 1, or `seed` is not a whole number from 0 up.

        Examples
        --------
        This continues the example of `Market`.

        >>> market.thinned(0.5)
        <Market 'Valley': 3 agents, 3 assets, 1 link>
        """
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
        """Give the market with other fees.

        Parameters
        ----------
        fee, community_fee : float, optional
            Per kWh, as for `Market`. A fee that you leave out stays as it is.

        Returns
        -------
        Market
            A new market.

        Raises
        ------
        InputError
            If a fee is negative.

        Examples
        --------
        This continues the example of `Market`.

        >>> dearer = market.with_fees(fee=0.01)
        >>> dearer.fee, dearer.community_fee
        (0.01, 0.0)
        """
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
