"""Links between agents, and the checks on them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal, NamedTuple, Self, TypeAlias, get_args

import numpy as np
import pandas as pd

from commonwatt.core.arrays import LARGEST, BoolArray, FloatArray, IntArray
from commonwatt.core.errors import InputError, unknown
from commonwatt.core.kernels import packed
from commonwatt.model.graph.agents import Agent

Kind = Literal["peer", "community"]


class Link(NamedTuple):
    """Two agents of a `Market` who may trade with each other, in either direction.

    Parameters
    ----------
    first, second : str
        The names of the two agents.
    first_cost, second_cost : float, default 0.0
        What each kWh on this link costs that agent, in money or in dislike. It must not be
        negative.
    capacity_kw : float, default inf
        The most power that the link carries, after section 4.1 of [1]_.
    kind : {"peer", "community"}, optional
        Whether the market's `fee` or its `community_fee` applies. By default "community"
        between a manager and a member, and otherwise "peer".

    References
    ----------
    .. [1] Mello, J., de Lorenzo, C., Campos, F. A. and Villar, J. (2023). Pricing and
       simulating energy transactions in energy communities. Energies 16, 1949.
       doi:10.3390/en16041949

    Examples
    --------
    At 6 kW, a kWh costs the farm 0.16 and is worth 0.24 to the bakery. So one more kW of
    capacity would add 0.08.

    >>> import commonwatt as cw
    >>> farm = cw.Agent("farm", [cw.Asset(min_kw=0, max_kw=20, a=0.01, b=0.10)])
    >>> bakery = cw.Agent("bakery", [cw.Asset(min_kw=-20, max_kw=0, a=0.01, b=0.30)])
    >>> market = cw.Market([farm, bakery], [cw.Link("farm", "bakery", capacity_kw=6)])
    >>> cw.negotiate(market).trades[["kw", "price", "congestion_price"]].round(3)
        kw  price  congestion_price
    0  6.0    0.2              0.08
    """

    first: str
    second: str
    first_cost: float = 0.0
    second_cost: float = 0.0
    capacity_kw: float = math.inf
    kind: Kind | None = None


LinksInput: TypeAlias = pd.DataFrame | Iterable[Link | tuple[Any, ...] | Mapping[str, Any]]
_HINT = "Give each link as two names, like ('home', 'farm'), or as a Link."


class Links(NamedTuple):
    """Checked links as read-only arrays, with agents by position."""

    first: IntArray
    second: IntArray
    first_cost: FloatArray
    second_cost: FloatArray
    capacity_kw: FloatArray
    inner: BoolArray
    """Whether it lies within a community."""

    @classmethod
    def of(cls, *arrays: Any) -> Self:
        return cls(*map(packed, arrays))

    @property
    def has_terms(self) -> BoolArray:
        """Mark the links with a cost or a capacity."""
        return (self.first_cost + self.second_cost > 0) | (self.capacity_kw < np.inf)

    def only(self, chosen: BoolArray) -> Self:
        return self.of(*(column[chosen] for column in self))

    def pairs(self, number: IntArray) -> IntArray:
        """Give one integer a link, whichever way round it is, under a numbering of the agents."""
        one, other = number[self.first], number[self.second]
        return np.asarray(np.minimum(one, other) * len(number) + np.maximum(one, other))

    def table(self, names: Sequence[str]) -> pd.DataFrame:
        labels = pd.Index(names)
        kind = pd.Index(get_args(Kind))[self.inner.astype(np.intp)]
        columns = (labels[self.first], labels[self.second], *self[2:5], kind)
        return pd.DataFrame(dict(zip(Link._fields, columns, strict=True)))


def checked_links(given: LinksInput, agents: Sequence[Agent]) -> Links:
    table = _as_table(given)
    position = {agent.name: at for at, agent in enumerate(agents)}

    def location(row: int) -> str:
        return f"The link between {table['first'].iloc[row]!r} and {table['second'].iloc[row]!r}"

    first, second = (
        np.array([position.get(str(name), -1) for name in table[end].tolist()], np.intp)
        for end in ("first", "second")
    )
    for row in np.flatnonzero((first < 0) | (second < 0))[:1]:
        name = table["first" if first[row] < 0 else "second"].iloc[row]
        raise InputError(f"{location(row)}: {unknown('agent', str(name), position)}")
    for row in np.flatnonzero(first == second)[:1]:
        raise InputError(f"{location(row)} joins an agent to itself. Remove it.")

    numbers = []
    for key, largest, why in (
        ("first_cost", LARGEST, "A negative cost would be concave: put a cost on the others."),
        ("second_cost", LARGEST, "A negative cost would be concave: put a cost on the others."),
        ("capacity_kw", math.inf, "It holds in both directions."),
    ):
        numbers.append(values := _numbers(table[key], Link._field_defaults[key]))
        for row in np.flatnonzero(~((values >= 0) & (values <= largest)))[:1]:
            cell = table[key].iloc[row]
            raise InputError(
                f"{location(row)}: {key} is {cell if isinstance(cell, Real) else repr(cell)}. "
                f"Give a number of 0 or more. {why}"
            )

    kind, is_open = table["kind"], table["kind"].isna().to_numpy()
    for row in np.flatnonzero(~is_open & ~kind.isin(get_args(Kind)))[:1]:
        raise InputError(f"{location(row)}: {unknown('kind', str(kind.iloc[row]), get_args(Kind))}")
    manages = np.array([agent.manager for agent in agents])
    inner = kind.isin(["community"]).to_numpy()
    for row in np.flatnonzero(inner & (manages[first] == manages[second]))[:1]:
        raise InputError(
            f"{location(row)} is of the kind 'community', which joins a manager and an agent. Make "
            "just one of them a manager, or the kind 'peer'."
        )
    home = np.array([position.get(agent.community or "", -1) for agent in agents])
    home = np.where(manages[home] & (home >= 0), home, -1)
    for manager, member in ((first, second), (second, first)):
        belongs = (home[member] == manager) | (home[member] < 0)
        inner = inner | (is_open & manages[manager] & ~manages[member] & belongs)

    links = Links.of(first, second, *numbers, inner)
    for row in np.flatnonzero(pd.Index(links.pairs(np.arange(len(agents)))).duplicated())[:1]:
        raise InputError(f"{location(row)} is given twice. Keep one: it serves both directions.")
    return links


def _as_table(given: LinksInput) -> pd.DataFrame:
    if isinstance(given, str | Mapping | Link) or not isinstance(given, Iterable):
        raise InputError(f"links: give a list or a DataFrame. {_HINT}")
    if not isinstance(given, pd.DataFrame):
        rows = [_link(entry, number) for number, entry in enumerate(given, start=1)]
        return pd.DataFrame(rows, columns=Link._fields, dtype=object)
    _require_keys(list(given.columns), "links")
    return given.reindex(columns=list(Link._fields))


def _link(entry: Any, number: int) -> Link:
    if isinstance(entry, Mapping):
        _require_keys(list(entry), f"Entry {number} of links")
        return Link(**entry)
    if not isinstance(entry, tuple | list) or not 2 <= len(entry) <= len(Link._fields):
        raise InputError(f"Entry {number} of links is {entry!r}. {_HINT}")
    return Link(*entry)


def _require_keys(keys: list[Any], location: str) -> None:
    for key in keys:
        if key not in Link._fields:
            raise InputError(f"{location}: {unknown('key', str(key), Link._fields)}")
        if keys.count(key) > 1:
            raise InputError(f"{location}: {key} appears twice. Keep one.")
    for key in ("first", "second"):
        if key not in keys:
            raise InputError(f"{location}: {key} is missing. Name both agents.")


def _numbers(column: "pd.Series[Any]", default: float) -> FloatArray:
    """Give the default for an empty cell, and NaN for one that is no number."""
    if column.dtype.kind in "fiu":
        return np.array(column.to_numpy(np.float64, na_value=default))
    cells = column.astype(object).where(column.notna(), default)
    return np.array(
        [
            cell if isinstance(cell, Real) and not isinstance(cell, bool) else np.nan
            for cell in cells
        ],
        float,
    )
