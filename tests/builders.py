"""Communities small enough to work out by hand, and random ones."""

from contextlib import contextmanager
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import note
from hypothesis import strategies as st

import commonwatt as cw
from commonwatt.markets.catalogue import find_mechanism
from commonwatt.simulation import blocks

WORKED_NET = [(-2, 2, 3, -1), (-3.5, 1, 1, -2), (-1, 1, 1, -1), (1, 2, 1, 1)]
WORKED_BUY = pd.Series({"a": 0.30, "b": 0.32, "c": 0.26, "d": 0.30})
WORKED_SELL = pd.Series({"a": 0.08, "b": 0.08, "c": 0.08, "d": 0.05})

UNMANAGEABLE = {
    "bill-sharing": "Leave congestion out",
    "equilibrium": "admin_cost=0",
    **dict.fromkeys(["p2p", "cadmm"], "pairs have prices of their own"),
    **dict.fromkeys(["stackelberg", "pfet"], "sellers have prices of their own"),
    **dict.fromkeys(
        ["shapley", "marginal-contribution", "nucleolus"], "members have prices of their own"
    ),
}
"""The mechanisms that refuse congestion management, with words of each one's reason."""

AUCTIONS = [name for name, entry in cw.catalogue().items() if entry.family == "auction"]
LEARNED = [f"{name}:bids=learned" for name in AUCTIONS]
"""A comparison of the whole catalogue has these besides."""


def table(rows, names=None, start="2025-06-01", freq="h", tz=None):
    rows = np.array(rows, dtype=float)
    times = pd.date_range(start, periods=len(rows), freq=freq, tz=tz)
    return pd.DataFrame(rows, times, list(names or "abcdefghij"[: rows.shape[1]]))


def from_net(net, buy=0.30, sell=0.10, names=None, start="2025-06-01", freq="h", **settings):
    """Make a community from load less generation, a row an interval."""
    net = table(net, names, start, freq)
    buy, sell = (pd.Series(p, net.columns) if isinstance(p, list) else p for p in (buy, sell))
    return cw.Community(
        net.clip(lower=0), (-net).clip(lower=0), buy_price=buy, sell_price=sell, **settings
    )


def worked_example(**settings):
    return from_net(WORKED_NET, WORKED_BUY, WORKED_SELL, **settings)


def from_orders(bids, asks):
    """Make one interval from (kWh, price) orders. The members are the bids, then the asks."""
    orders = [*bids, *((-kwh, price) for kwh, price in asks)] or [(0, 0)]
    prices = [price for _, price in orders]
    names = [f"order {position}" for position in range(len(orders))]
    return from_net([[kwh for kwh, _ in orders]], prices, prices, names, currency="XXX")


@contextmanager
def block_size(intervals):
    with mock.patch.object(blocks, "MAX_BLOCK_INTERVALS", intervals):
        yield


def in_batches(designs, count=3):
    """Give a test its designs a batch at a time, as making a community costs more than clearing."""
    designs = list(designs)
    return pytest.mark.parametrize("designs", [designs[at::count] for at in range(count)])


def fitting(designs, community):
    """Yield the designs that take so many members, and name each in case the test fails."""
    for design in designs:
        limit = find_mechanism(design.partition(":")[0]).member_limit
        if limit is None or len(community.names) <= limit:
            note(design)
            yield design


@st.composite
def community_inputs(draw, sizes=(1, 2, 3, 5, 8, 41)):
    """Draw the arguments of a Community: ties, dust, crossed and negative prices, part-timers."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = draw(st.integers(1, 12)), draw(st.sampled_from(sizes))
    names = [f"m{number}" for number in range(shape[1])]

    def frame(values):
        return table(values, names, start="2025-01-31 19:00")

    def energy():
        round_kwh = random.choice([0, 0, 0, 1e-14, 0.1, 0.2, 0.3, 1, 2, 60], shape)
        return frame(round_kwh * (random.uniform(0.5, 1, shape) if draw(st.booleans()) else 1))

    def price(usual):
        prices = frame(
            random.choice(usual if draw(st.booleans()) else [*usual, -0.1, 0, 0.2], shape)
        )
        return draw(st.sampled_from([prices.iloc[0, 0], prices.iloc[0], prices.iloc[:, 0], prices]))

    load = energy()
    members = None
    if draw(st.booleans()):
        members = pd.DataFrame(index=names)
        members["buys_locally"] = random.random(shape[1]) < 0.8
        members["sells_locally"] = random.random(shape[1]) < 0.8
        members["joined"] = load.index[random.integers(shape[0], size=shape[1]) // 3]
        members["left"] = members["joined"] + pd.to_timedelta(random.integers(1, 20, shape[1]), "h")
        members["battery_kwh"] = random.choice([0, 0, 1.5], shape[1])
        members["participation"] = random.choice([1, 1, 0.4], shape[1])
    return {
        "load": load,
        "generation": energy(),
        "buy_price": price([0.26, 0.28, 0.30, 0.32]),
        "sell_price": price([0.05, 0.08, 0.10]),
        "local_fee": price([0, 0.02]),
        "members": members,
        "shares": frame(random.choice([0, 0.5, 1], shape) / shape[1]),
        "netting": draw(st.booleans()),
    }
