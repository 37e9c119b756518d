"""Random limit prices: their distribution, and what they may depend on."""

import numpy as np
import pytest
from builders import from_net, table
from pandas.testing import assert_frame_equal
from scipy import stats

import commonwatt as cw
from commonwatt.markets.auctions.draws import clipped_normal


def placed(community, name="uniform-auction", seed=0):
    found = []

    def spy(book):
        found.append(cw.catalogue()[name].rule(book))
        return found[-1]

    cw.clear(community, spy, seed=seed, threads=1)
    return np.array(
        [np.concatenate([getattr(each, side) for each in found]) for side in ("bid", "ask")]
    )


def test_bits_become_the_quantiles_of_a_clipped_normal():
    bits = np.random.default_rng(0).integers(-(2**31), 2**31, 2000)
    expected = stats.norm(0.5, 0.5).ppf(0.5 + (bits + 0.5) / 2**32).clip(0, 1)
    found = [clipped_normal(each) for each in bits.astype(np.uint32)]
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_limits_follow_eq_6_and_are_independent():
    community = from_net([[1, -1, 1]] * 5000, buy=[0.3, 0.3, 0.5], sell=[0.1, 0.1, -0.1])
    limits = np.concatenate([placed(community, seed=seed) for seed in (0, 1)])
    x = (limits - [0.1, 0.1, -0.1]) / [0.2, 0.2, 0.6]
    edge, inner = stats.norm.cdf(-1), stats.truncnorm(-1, 1, 0.5, 0.5)
    assert [np.isclose(x, end).mean() for end in (0, 1)] == pytest.approx([edge, edge], abs=0.006)
    assert stats.kstest(x[(x > 1e-9) & (x < 1 - 1e-9)], inner.cdf).pvalue > 0.01
    series = x.transpose(0, 2, 1).reshape(12, -1)
    correlations = np.corrcoef(np.concatenate([series[:, 1:], series[:, :-1]]))
    assert np.abs(correlations - np.eye(24)).max() < 4 / 5000**0.5


def test_a_seed_gives_every_mechanism_the_same_orders_and_another_seed_others():
    community = from_net([[1, -1, 2, -2]] * 9)
    first = placed(community, seed=7)
    for name in ("discriminatory-auction", "correlated-auction", "continuous", "max-volume"):
        assert (placed(community, name, seed=7) == first).all()
    assert (placed(community, seed=8) != first).mean() > 0.8


def test_a_members_draws_do_not_depend_on_the_others():
    few, more = from_net([[1, -1]] * 9, names="ab"), from_net([[2, 1, -1]] * 9, names="xab")
    assert (placed(few) == placed(more)[:, :, 1:]).all()


def test_a_part_of_the_period_clears_as_it_does_within_the_whole(example):
    whole = cw.clear(example, "continuous-open", seed=2**70).trades("2017-06-01", "2017-07-01")
    june = cw.settle(example, "continuous-open", start="2017-06-01", end="2017-07-01", seed=2**70)
    assert_frame_equal(june.outcome.trades(), whole, check_exact=True)


def test_the_hour_that_autumn_repeats_has_draws_of_its_own():
    net = table([[1, -1] * 5] * 2, start="2025-10-26 00:00", tz="UTC").tz_convert("Europe/Vienna")
    community = cw.Community(net.clip(lower=0), -net.clip(upper=0), buy_price=0.3, sell_price=0.1)
    bids = placed(community)[0]
    assert (bids[0] != bids[1]).any()
