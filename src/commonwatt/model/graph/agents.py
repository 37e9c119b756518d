"""Agents and their assets, and the checks on them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real

from commonwatt.core.arrays import LARGEST
from commonwatt.core.errors import InputError, brief


@dataclass(frozen=True, kw_only=True)
class Asset:
    """A plant or a load that belongs to an `Agent` of a market graph.

    At a power of p kW, the asset costs ``a * p**2 / 2 + b * p`` an hour. Consumption is
    negative. The values are checked when you make a `Market`.

    Parameters
    ----------
    min_kw, max_kw : float
        The bounds of the power. They are equal for an asset that cannot be controlled.
    a : float, default 0.0
        How much the marginal cost per kWh rises with each kW. It must not be negative.
    b : float, default 0.0
        The cost of the first kWh. For a load, what the first kWh is worth.
    name : str, default ""
        The name in tables and reports.

    References
    ----------
    .. [1] Baroche, T., Moret, F. and Pinson, P. (2019). Prosumer markets: a unified
       formulation. 2019 IEEE Milan PowerTech. doi:10.1109/PTC.2019.8810474

    Examples
    --------
    An oven takes up to 20 kW. Its first kWh is worth 0.30, and at 10 kW a kWh is worth
    0.20.

    >>> import commonwatt as cw
    >>> oven = cw.Asset(min_kw=-20, max_kw=0, a=0.01, b=0.30, name="oven")
    >>> round(oven.a * -10 + oven.b, 2)
    0.2
    """

    min_kw: float
    max_kw: float
    a: float = 0.0
    b: float = 0.0
    name: str = ""


@dataclass(frozen=True)
class Agent:
    """A participant in a market graph, or the manager of a community.

    The values are checked when you make a `Market`.

    Parameters
    ----------
    name : str
        A name that no other agent in the market has.
    assets : list of Asset, default ()
        The agent's plants and loads.
    community : str, optional
        The name of the agent's manager, for `Market.laid_out`.
    manager : bool, default False
        Whether the agent is a manager, who passes power on and has no assets.
    position : tuple of float, optional
        x and y in the report's drawing. They are used if every agent has a position.

    Examples
    --------
    A school with a fixed load of 5 kW and 2 kW of solar power must buy 3 kW.

    >>> import commonwatt as cw
    >>> load, solar = cw.Asset(min_kw=-5, max_kw=-5), cw.Asset(min_kw=2, max_kw=2)
    >>> school = cw.Agent("school", [load, solar], community="town")
    >>> sum(asset.max_kw for asset in school.assets)
    -3
    """

    name: str
    assets: Sequence[Asset] = ()
    _: KW_ONLY
    community: str | None = None
    manager: bool = False
    position: tuple[float, float] | None = None


def checked_agents(agents: Iterable[Agent]) -> tuple[Agent, ...]:
    """Give copies that hold only tuples and floats."""
    if isinstance(agents, str | Agent) or not isinstance(agents, Iterable):
        raise InputError("agents: give a list of Agent.")
    checked = tuple(_agent(agent, number) for number, agent in enumerate(agents, start=1))
    if not checked:
        raise InputError("The market has no agents. Add some.")
    for name, count in Counter(agent.name for agent in checked).items():
        if count > 1:
            raise InputError(
                f"Agent {name!r} appears {count} times. Give each agent a name of its own, or "
                "list all the assets under one."
            )
    return checked


def checked_asset(asset: Asset, location: str) -> Asset:
    if not isinstance(asset, Asset) or not isinstance(asset.name, str):
        raise InputError(
            f"{location}: give an Asset(min_kw=..., max_kw=...), with text as its name."
        )
    a, b, min_kw, max_kw = (
        finite(getattr(asset, key), f"{location}: {key}") for key in ("a", "b", "min_kw", "max_kw")
    )
    if a < 0:
        raise InputError(
            f"{location}: a is {a:g}, which makes the cost concave. Give 0 or more, for consumers "
            "too."
        )
    if min_kw > max_kw:
        raise InputError(
            f"{location}: the bounds are crossed: the least power, {min_kw:g} kW, is above the "
            f"most, {max_kw:g} kW. Swap them. Consumption is negative, as in -5 to -2."
        )
    return Asset(min_kw=min_kw, max_kw=max_kw, a=a, b=b, name=asset.name)


def finite(value: object, what: str) -> float:
    """Refuse anything but a number of a size that leaves sums of its squares finite."""
    is_number = type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
    if not (is_number and abs(value) <= LARGEST):  # type: ignore[arg-type]
        shown = value if is_number and not isinstance(value, int) else brief(value)
        raise InputError(f"{what} is {shown}. Give a number from {-LARGEST:g} to {LARGEST:g}.")
    return float(value)  # type: ignore[arg-type]


def _agent(agent: Agent, number: int) -> Agent:
    if not isinstance(agent, Agent):
        raise InputError(f"Entry {number} of agents is a {type(agent).__name__}. Give an Agent.")
    if not _is_name(agent.name):
        raise InputError(f"Entry {number} of agents is named {agent.name!r}. Give it some text.")
    location = f"Agent {agent.name!r}"
    if agent.community is not None and not _is_name(agent.community):
        raise InputError(f"{location}: its community is {agent.community!r}. Give a name, or none.")
    given = agent.assets if isinstance(agent.assets, Iterable) else [agent.assets]
    assets = tuple(
        checked_asset(asset, f"{location}, asset {getattr(asset, 'name', '') or nth!r}")
        for nth, asset in enumerate(given, start=1)
    )
    if agent.manager and assets:
        raise InputError(
            f"{location} is a manager, but has assets. Give them to an agent of their own."
        )
    position = agent.position
    if position is not None:
        if not isinstance(position, tuple | list) or len(position) != 2:
            raise InputError(
                f"{location}: its position is {position!r}. Give two numbers, x and y."
            )
        position = finite(position[0], f"{location}: x"), finite(position[1], f"{location}: y")
    return replace(agent, assets=assets, manager=bool(agent.manager), position=position)


def _is_name(name: object) -> bool:
    """Half a surrogate pair, which JSON can hold, could not be written anywhere."""
    if not isinstance(name, str) or not name.strip():
        return False
    return name.isascii() or not any("\ud800" <= char <= "\udfff" for char in name)
