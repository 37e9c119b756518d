"""What the members that cannot move put on the market during a horizon, merged by tariff."""

from typing import NamedTuple, Self

import numpy as np

from commonwatt.dispatch.flows import taking_part
from commonwatt.dispatch.horizons import Horizon
from commonwatt.model.arrays import FloatArray


class Side(NamedTuple):
    """A row an interval, and a column a tariff."""

    kwh: FloatArray
    limit: FloatArray


class Orders(NamedTuple):
    """Arrays have a row an interval."""

    bids: Side
    asks: Side
    bid: FloatArray
    """With a column a member of the fleet, like the rest."""
    ask: FloatArray
    buys: FloatArray
    """The fraction of its demand that may go on the market."""
    sells: FloatArray
    one_meter: bool
    """Whether it costs the same as if all were behind one meter."""

    @classmethod
    def of(cls, horizon: Horizon) -> Self:
        fleet, community, span = horizon.fleet, horizon.fleet.community, horizon.span
        demand, supply = community.demand[span].copy(), community.supply[span].copy()
        both = np.minimum(demand[:, fleet.members], supply[:, fleet.members])
        demand[:, fleet.members] = supply[:, fleet.members] = both
        fee = community._fee.during(span)
        terms = community._buy.during(span) - fee, community._sell.during(span)
        bid, ask, buys, sells = (
            np.broadcast_to(each, demand.shape)
            for each in (*terms, *taking_part(community, community._membership.during(span)))
        )
        buyers, sellers = fleet.fixed_traders
        bids = _by_tariff((demand * buys)[:, buyers], bid[:, buyers])
        asks = _by_tariff((supply * sells)[:, sellers], ask[:, sellers])
        one_tariff = all((each == each[:, :1]).all() for each in (bid, ask)) and (bid >= ask).all()
        one_meter = bool(one_tariff and not fee.any() and (buys * sells == 1).all())
        own = (each[:, fleet.members] for each in (bid, ask, buys, sells))
        return cls(bids, asks, next(own), next(own), next(own), next(own), one_meter)


def _by_tariff(kwh: FloatArray, limit: FloatArray) -> Side:
    tariffs: dict[bytes, list[int]] = {}
    for member, prices in enumerate(limit.T):
        tariffs.setdefault(prices.tobytes(), []).append(member)
    merged = np.array([kwh[:, members].sum(axis=1) for members in tariffs.values()])
    firsts = np.array([members[0] for members in tariffs.values()], dtype=np.intp)
    return Side(merged.reshape(len(firsts), len(kwh)).T, limit[:, firsts])
