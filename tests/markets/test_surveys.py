"""What a group is worth, and each member's change to that, against the least over all prices."""

import numpy as np
import pytest

from commonwatt.markets.cooperative.merit_order import MeritOrder


class Orders:
    """The part of a Book that a merit order reads."""

    def __init__(self, seed: int, members: int, steady: bool) -> None:
        random, shape = np.random.default_rng(seed), (12, members)
        scale = random.lognormal(sigma=2, size=(2, 12, 1))
        kwh = random.lognormal(sigma=1.5, size=(2, *shape)).round(seed % 3) * scale.round(1)
        self.demand, self.supply = kwh * (random.random(kwh.shape) < 0.45)
        limits = random.uniform([[[0.1]], [[0.0]]], [[[0.4]], [[0.2]]], (2, *shape))
        limits = limits.round(2 + seed % 2 * 3)[:, : 1 if steady else None]
        self.bid, self.ask = np.broadcast_to(limits, kwh.shape)

    def worth(self, inside: np.ndarray) -> float:
        prices = np.hstack([self.bid, self.ask]).T[..., np.newaxis]
        gains = self.demand * (self.bid - prices).clip(0) + self.supply * (prices - self.ask).clip(
            0
        )
        return (gains @ inside).min(axis=0).sum()


@pytest.mark.parametrize("steady", [True, False])
@pytest.mark.parametrize(("seed", "members"), list(enumerate([2, 3, 7, 7, 45, 45])))
def test_a_survey_gives_the_worth_of_a_group_and_of_each_with_one_member_changed(
    seed, members, steady
):
    orders = Orders(seed, members, steady)
    for part in (0.1, 0.6, 1.0):
        inside, changes = (
            (np.random.default_rng(seed).random(members) < part) * 1.0,
            np.zeros((1, members)),
        )
        gains, worth = MeritOrder.of(orders).survey(inside, changes), orders.worth(inside)
        expected = [orders.worth(np.abs(inside - one)) - worth for one in np.eye(members)]
        assert gains @ inside == pytest.approx(worth, abs=1e-9)
        np.testing.assert_allclose(changes[0], expected, atol=1e-9)
