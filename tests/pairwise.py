"""Random books on random trees, and the linear program by pairs that Regener et al. write."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from builders import from_net
from hypothesis import strategies as st
from scipy.optimize import linprog

from commonwatt.core.facade import data_of
from commonwatt.markets.auctions.order_levels import by_arrival
from commonwatt.simulation.blocks import Blocks

BUY, SELL = 0.30, 0.08


@dataclass
class Market:
    """One hour. A member buys if its `net` is positive, at its own `limit` price."""

    net: np.ndarray
    limit: np.ndarray
    zone: np.ndarray
    parent: list
    limit_kw: np.ndarray
    """Of the line from zone z to its parent. The first entry is not used."""

    @property
    def names(self):
        return [f"m{number}" for number in range(len(self.net))]

    def community(self, members=None, buy=BUY, sell=SELL):
        limits = pd.Series(self.limit, self.names)
        zones = {f"z{z}": np.array(self.names)[self.zone == z] for z in range(len(self.parent))}
        lines = [(f"z{z}", f"z{self.parent[z]}", self.limit_kw[z]) for z in range(1, len(zones))]
        return from_net(
            [self.net], buy, sell, self.names, bid_price=limits, ask_price=limits, members=members,
            lines=lines, zones=zones, grid_zone="z0" if lines else None,
        )  # fmt: skip

    def behind(self):
        """Mark, for each line, the members on its far side."""
        marks = np.eye(len(self.parent), dtype=bool)
        for z in range(len(self.parent) - 1, 0, -1):
            marks[self.parent[z]] |= marks[z]
        return marks[1:, self.zone].astype(float)

    def flows(self, traded):
        return self.behind() @ (-np.sign(self.net) * traded)

    def queue(self, seed):
        """Give the members in the order in which they arrive."""
        blocks = Blocks.of(data_of(self.community()), seed, 1)
        return by_arrival(blocks.book(next(blocks.flows())), np.arange(1)).order_member

    def solve(self, up_price, down_price, start=0.0, up_kwh=np.inf, down_kwh=np.inf):
        """Give the least cost of moving each member from `start`, or None if nothing fits."""
        net, count = self.net, len(self.net)
        buyer, seller = np.nonzero(np.outer(net > 0, net < 0) & (self.limit[:, None] >= self.limit))
        pairs, own = np.eye(count)[:, buyer] + np.eye(count)[:, seller], np.eye(count)
        flows = self.behind()[:, seller] - self.behind()[:, buyer]
        flows = np.hstack([flows, np.zeros((len(flows), 2 * count))])
        start, ones = np.broadcast_to(start, count), np.ones(count)
        most = [np.minimum(up_kwh, abs(net) - start), np.minimum(down_kwh, start)]
        solution = linprog(
            np.concatenate([np.zeros(len(buyer)), up_price * ones, down_price * ones]),
            A_ub=np.vstack([flows, -flows]),
            b_ub=np.tile(self.limit_kw[1:], 2),
            A_eq=np.hstack([pairs, -own, own]),
            b_eq=start,
            bounds=[(0, None)] * len(buyer) + [(0, max(kwh, 0)) for kwh in np.concatenate(most)],
        )
        return solution.fun if solution.success else None


def traded_by_member(outcome):
    return (outcome.members["local_bought_kwh"] + outcome.members["local_sold_kwh"]).to_numpy()


@st.composite
def markets(draw, zones=(2, 3, 6)):
    """Limits often tie, and sellers lean toward one zone so that lines fill."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    count, zones = draw(st.sampled_from([2, 4, 9, 25])), draw(st.sampled_from(zones))
    net = random.choice([-3, -1, -0.5, 0.5, 1, 2], count)
    net *= random.uniform(0.5, 1, count).round(3) if draw(st.booleans()) else 1
    limit = random.uniform(SELL, BUY, count).round(draw(st.sampled_from([1, 2, 6])))
    zone = np.where(
        (net < 0) & (random.random(count) < 0.6), zones - 1, random.integers(zones, size=count)
    )
    parent = [int(random.integers(max(z, 1))) for z in range(zones)]
    return Market(net, limit, zone, parent, random.choice([0, 0.3, 1, 2.5], zones))
