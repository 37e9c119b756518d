"""The matrix of all pairs against the list of links, which holds the same rounds."""

import numpy as np
import pytest
from builders import from_net

from commonwatt.core.facade import data_of
from commonwatt.markets.bilateral import all_pairs
from commonwatt.markets.bilateral.pairs import TOLERANCE, Pairs
from commonwatt.simulation.blocks import Blocks


@pytest.mark.slow
@pytest.mark.parametrize(
    ("members", "rounds", "penalty"), [(60, 5, 0.003), (25, 40, 0.5), (6, 100_000, 0.05)]
)
def test_each_link_ends_with_the_same_kwh_and_price(members, rounds, penalty):
    random = np.random.default_rng(members)
    net = random.lognormal(size=(1, members)) * np.resize([1, 1, -1], members)
    tariffs = random.uniform(0.12, 0.4, members), random.uniform(0.02, 0.25, members)
    names = [f"m{n:02}" for n in range(members)]
    blocks = Blocks.of(data_of(from_net(net, *map(list, tariffs), names)), 0, 1)
    pairs = Pairs.of(blocks.book(next(blocks.flows())), np.array([0]), None)
    expected = pairs.negotiate(np.array([0.2]), np.array([penalty]), rounds, adapts=False)

    sellers, buyers = int(pairs.sells.sum()), int((~pairs.sells).sum())
    orders = np.empty((all_pairs.ORDER_ROWS, members))
    links = np.empty((all_pairs.LINK_ROWS, sellers * buyers))
    orders[all_pairs.KWH], orders[all_pairs.LIMIT] = pairs.kwh, pairs.limit
    held = all_pairs.negotiate_all_pairs(
        orders, links, sellers, buyers, 0.2, penalty, rounds, TOLERANCE
    )
    assert held == expected.rounds[0]
    np.testing.assert_allclose(links[all_pairs.LINK_KWH], expected.matched, atol=1e-9)
    np.testing.assert_allclose(links[all_pairs.LINK_PRICE], expected.price, atol=1e-10)
