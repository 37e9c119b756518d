"""On what terms each member is in the market during a block: its prices, and whether it trades."""

from dataclasses import dataclass

import numpy as np

from commonwatt.dispatch.flows import taking_part
from commonwatt.model.arrays import PRICE_DECIMALS, BoolArray, FloatArray, read_only
from commonwatt.model.community import Community
from commonwatt.model.tariffs import Price


@dataclass(frozen=True, eq=False)
class Terms:
    """Arrays with a column a member, and a row an interval or one row for them all."""

    bid: FloatArray
    ask: FloatArray
    fee: FloatArray
    belongs: BoolArray
    buys: FloatArray | None
    """The fraction of each member's demand that goes on the market; None for all of it."""
    sells: FloatArray | None
    share: FloatArray | None
    """None if no member has one."""
    own_limits: tuple[FloatArray, FloatArray] | None
    """Bids and asks, with the tariff for who has set none. None if nobody has."""


def terms_during(community: Community, span: slice) -> Terms:
    """Work the terms out for some intervals."""
    members = len(community.names)
    belongs = community._membership.during(span)
    traits = community.traits
    buys, sells = taking_part(community, belongs)
    fee = community._fee.during(span)
    bid = for_each_member(np.round(community._buy.during(span) - fee, PRICE_DECIMALS), members)
    ask = for_each_member(np.round(community._sell.during(span), PRICE_DECIMALS), members)
    own = community._own_limits
    return Terms(
        bid=bid,
        ask=ask,
        own_limits=(_or_tariff(own.bid, bid, span), _or_tariff(own.ask, ask, span))
        if any(own)
        else None,
        fee=for_each_member(fee, members),
        belongs=read_only(belongs),
        buys=None if (buys == 1).all() else buys,
        sells=None if (sells == 1).all() else sells,
        share=None if np.isnan(traits["share"]).all() else belongs * np.nan_to_num(traits["share"]),
    )


def steady_terms(community: Community) -> Terms | None:
    """Give the terms of the whole period if they never change, so that blocks can share them."""
    whole = slice(0, len(community.times))
    prices = (community._buy, community._sell, community._fee, *filter(None, community._own_limits))
    if community._membership.changes_within(whole) or any(len(price.table) > 1 for price in prices):
        return None
    return terms_during(community, whole)


def _or_tariff(own: Price | None, tariff: FloatArray, span: slice) -> FloatArray:
    if own is None:
        return tariff
    limits = np.round(own.during(span), PRICE_DECIMALS)
    return np.where(np.isnan(limits), tariff, limits)


def for_each_member(prices: FloatArray, members: int) -> FloatArray:
    """Repeat a lone column."""
    return read_only(prices if prices.shape[1] == members else prices.repeat(members, axis=1))
