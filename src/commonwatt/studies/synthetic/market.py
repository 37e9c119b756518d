"""Random market graphs, after section III-B of Baroche et al. (2019)."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from commonwatt.core.arrays import LARGEST
from commonwatt.core.facade import changed
from commonwatt.io.meters.series.context import Section
from commonwatt.model.graph.agents import Agent, Asset
from commonwatt.model.graph.market import Market
from commonwatt.studies.synthetic.defaults import DEFAULTS, KINDS
from commonwatt.studies.synthetic.recipe import Recipe, plain

MAX_OF_A_KIND = 100_000
SYNTHETIC = "The market is synthetic: its agents are drawn at random."

_DRAWS = 20
_HEADROOM = 0.9
"""A market that had to be made feasible keeps this much room, so that it has a price."""
_NUMBER = r"\s*(-?\d+(?:\.\d+)?(?:e-?\d+)?)\s*"
_RANGE_HINT = 'Give a number, or a range such as "2..6".'


def _as_range(given: Any) -> tuple[float, float]:
    if isinstance(given, str) and (found := re.fullmatch(rf"{_NUMBER}(?:\.\.{_NUMBER})?", given)):
        given = float(found[1]), float(found[2] or found[1])
    ends = [plain(end) for end in (given if isinstance(given, tuple | list) else (given, given))]
    if len(ends) != 2 or not all(type(end) in (int, float) and abs(end) <= LARGEST for end in ends):
        raise ValueError(f"{given!r} cannot be used. {_RANGE_HINT}")
    if ends[0] > ends[1]:
        raise ValueError(f"the range runs from {ends[0]:g} down to {ends[1]:g}. Swap its ends.")
    return float(ends[0]), float(ends[1])


def _not_negative(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] < 0:
        raise ValueError(f"{ends[0]:g} is negative. Give 0 or more, for consumption too.")
    return ends


def _whole(ends: tuple[float, float]) -> tuple[float, float]:
    if not all(end.is_integer() and 0 <= end <= MAX_OF_A_KIND for end in ends):
        raise ValueError(f"give whole numbers from 0 to {MAX_OF_A_KIND:,}.")
    return ends


_Range = Annotated[tuple[float, float], BeforeValidator(_as_range)]
_Power = Annotated[_Range, AfterValidator(_not_negative)]


class Kind(Section):
    """The ranges of one kind of agent. Powers are sizes, whether it consumes or produces."""

    count: Annotated[_Range, AfterValidator(_whole)]
    min_kw: _Power
    max_kw: _Power
    low_price: _Range
    high_price: _Range
    pv_kw: _Power

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        for lower, upper in (("min_kw", "max_kw"), ("low_price", "high_price")):
            if (top := getattr(self, lower)[1]) > (bottom := getattr(self, upper)[0]):
                raise ValueError(
                    f"{lower} reaches {top:g}, above the least {upper} of {bottom:g}. Set both, "
                    "so that the two ranges do not overlap."
                )
        return self


def _over_defaults(kind: str) -> BeforeValidator:
    def filled(given: Any) -> Any:
        return KINDS[kind][1] | (dict(given) if isinstance(given, Mapping) else {"count": given})

    return BeforeValidator(filled)


_Defaults: Any = Field(default_factory=dict, validate_default=True)


class MarketRecipe(Recipe):
    consumers: Annotated[Kind, _over_defaults("consumers")] = _Defaults
    producers: Annotated[Kind, _over_defaults("producers")] = _Defaults
    houses: Annotated[Kind, _over_defaults("houses")] = _Defaults
    flats: Annotated[Kind, _over_defaults("flats")] = _Defaults
    stores: Annotated[Kind, _over_defaults("stores")] = _Defaults
    factories: Annotated[Kind, _over_defaults("factories")] = _Defaults
    communities: Annotated[int, Field(ge=1, le=MAX_OF_A_KIND)] = DEFAULTS["communities"]
    layout: Literal["pool", "p2p", "community"] = "community"
    name: str = "Synthetic market"
    currency: str | None = None

    @model_validator(mode="after")
    def _never_empty(self) -> Self:
        if not any(getattr(self, kind).count[0] for kind in KINDS):
            raise ValueError("every count may be 0, which leaves no agent. Raise one.")
        return self

    def make(self) -> Market:
        """Draw again while demand and supply cannot meet, and at last lower the least powers."""
        notes = [SYNTHETIC]
        for attempt in range(_DRAWS):
            agents = list(self._agents(attempt))
            if not (eased := _eased(agents)):
                break
        if eased:
            agents, note = eased
            notes.append(note)
        order = self.random(0).permutation(len(agents))
        placed = [
            replace(agent, community=f"Community {at % self.communities + 1}")
            for agent, at in zip(agents, order, strict=True)
        ]
        market = Market(placed, name=self.name, currency=self.currency)
        return changed(market.laid_out(self.layout), notes=tuple(notes))

    def _agents(self, attempt: int) -> Iterator[Agent]:
        for number, (name, (title, _)) in enumerate(KINDS.items()):
            kind: Kind = getattr(self, name)
            fewest, most = map(int, kind.count)
            count = self.random(1, number).integers(fewest, most, endpoint=True)
            ranges = np.array(
                [kind.min_kw, kind.max_kw, kind.low_price, kind.high_price, kind.pv_kw]
            )
            drawn = self.random(2, number, attempt).uniform(
                ranges[:, 0], ranges[:, 1], (count, len(ranges))
            )
            for nth, (min_kw, max_kw, low, high, pv_kw) in enumerate(drawn.tolist(), start=1):
                assets = [flexible_asset(min_kw, max_kw, low, high, produces=name == "producers")]
                assets += [Asset(min_kw=pv_kw, max_kw=pv_kw, name="PV")] if pv_kw > 0 else []
                yield Agent(f"{title} {nth}", assets)


def flexible_asset(
    min_kw: float, max_kw: float, low_price: float, high_price: float, produces: bool
) -> Asset:
    """The marginal price runs straight from the low one to the high one, between the bounds.

    A producer asks the low price for its first kW, and a consumer bids the high one.
    """
    lower, upper = (min_kw, max_kw) if produces else (-max_kw, 0.0 - min_kw)
    a = (high_price - low_price) / (upper - lower) if upper > lower else 0.0
    b = low_price - a * lower if upper > lower else (low_price + high_price) / 2
    return Asset(min_kw=lower, max_kw=upper, a=a, b=b, name="Plant" if produces else "Load")


def _eased(agents: list[Agent]) -> tuple[list[Agent], str] | None:
    """Give the agents with what they must run at scaled down; None if they can balance already."""
    assets = [asset for agent in agents for asset in agent.assets]
    for sign, bound, what in ((-1, "max_kw", "consumption"), (1, "min_kw", "production")):
        kw = sign * np.array([getattr(asset, bound) for asset in assets])
        must, can = kw[kw > 0].sum(), -kw[kw < 0].sum()
        if must <= can:
            continue
        factor = _HEADROOM * can / must

        def lowered(
            asset: Asset, sign: int = sign, bound: str = bound, by: float = factor
        ) -> Asset:
            kw = getattr(asset, bound)
            return replace(asset, **{bound: by * kw + 0.0}) if sign * kw > 0 else asset

        return [replace(each, assets=tuple(map(lowered, each.assets))) for each in agents], (
            f"The ranges gave no feasible market, so the least {what} of every asset is lowered to "
            f"{abs(factor):.0%} of what was drawn."
        )
    return None


def generate_market(*, seed: int = 0, **settings: Any) -> Market:
    """Draw a random market graph that is feasible, after section III-B of [1]_.

    Parameters
    ----------
    seed : int, default 0
        The same seed and settings give the same market.
    **settings
        Those listed below.

    Returns
    -------
    Market
        If 20 draws give no feasible market, the assets' least powers are lowered, and the
        market's `notes` say so.

    Other Parameters
    ----------------
    consumers, producers, houses, flats, stores, factories : int, tuple or dict, optional
        The agents of each kind. Give a count, a range of counts such as (5, 10), or a dict
        with any of the keys in the table under Notes.
    communities : int, default 3
        The number of communities, to which the agents are dealt at random.
    layout : {"community", "pool", "p2p"}, default "community"
        How the agents are linked, as for `Market.laid_out`.
    name : str, default "Synthetic market"
        The title of reports.
    currency : str, optional
        The unit of all money.

    Raises
    ------
    InputError
        If a setting is unknown or out of range. Also if the ranges of `min_kw` and `max_kw`
        overlap, or those of the two prices.

    Notes
    -----
    Each figure is drawn evenly from its range. Write a range as (2, 6) or "2..6", and a
    fixed figure as one number. These are the defaults::

        kind       count  min_kw  max_kw    low_price     high_price    pv_kw
        consumers  20     2..20   20..120   0.1..0.135    0.15..0.18    0
        producers  10     0       100..450  0.12..0.14    0.17..0.19    0
        houses     8      2..4    5..8      0.11..0.135   0.145..0.165  2..6
        flats      6      35..70  75..245   0.11..0.135   0.145..0.17   10..70
        stores     3      5..15   15..90    0.105..0.115  0.16..0.19    10..30
        factories  3      5..9    40..100   0.09..0.1     0.15..0.18    20..150

    Powers are positive here, for loads too. From `min_kw` to `max_kw`, a producer's
    marginal cost per kWh rises from `low_price` to `high_price`. What a load would pay
    falls from `high_price` to `low_price`. `pv_kw` is PV that cannot be controlled.

    References
    ----------
    .. [1] Baroche, T., Moret, F. and Pinson, P. (2019). Prosumer markets: a unified
       formulation. 2019 IEEE Milan PowerTech. doi:10.1109/PTC.2019.8810474

    Examples
    --------
    Four agents make six pairs. The house has two assets: a load and PV.

    >>> import commonwatt as cw
    >>> others = {"flats": 0, "stores": 0, "factories": 0}
    >>> cw.generate_market(consumers=2, producers=1, houses=1, layout="p2p", **others)
    <Market 'Synthetic market': 4 agents, 5 assets, 6 links>
    """
    return MarketRecipe.of({"seed": seed, **settings}, "generate market").make()
