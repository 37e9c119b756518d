import numpy as np
import pandas as pd
import plain
import pytest
from builders import from_net, from_orders, table
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import commonwatt as cw

order = st.tuples(
    st.sampled_from([0, 0.1, 0.2, 0.3, 0.7, 1, 2.5]),
    st.sampled_from([-0.1, 0, 0.05, 0.08, 0.1, 0.2, 0.26, 0.3]),
)
orders = st.lists(order, min_size=1, max_size=9)


def cleared(bids, asks, name="pool"):
    outcome = cw.clear(from_orders(bids, asks), name)
    members = outcome.members
    return (
        outcome.intervals["price"].iloc[0],
        members["local_bought_kwh"].tolist()[: len(bids)],
        members["local_sold_kwh"].tolist()[len(bids) :],
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rule"), [("pool", plain.pool), ("sdr-linear", plain.linear_ratio)]
)
@settings(max_examples=250)
@given(bids=orders, asks=orders)
def test_kernels_match_the_plain_rule_in_exact_fractions(name, rule, bids, asks):
    price, bought, sold = cleared(bids, asks, name)
    exact_price, exact_bought, exact_sold = rule(bids, asks)
    expected = np.array(
        [np.nan if exact_price is None else exact_price, *exact_bought, *exact_sold]
    )
    np.testing.assert_allclose([price, *bought, *sold], expected.astype(float), atol=1e-12)


@given(bids=orders, asks=orders)
def test_the_pool_saves_what_a_linear_program_saves(bids, asks):
    best = linprog(
        c=[-price for _, price in bids] + [price for _, price in asks],
        A_eq=[[1] * len(bids) + [-1] * len(asks)],
        b_eq=[0],
        bounds=[(0, kwh) for kwh, _ in bids + asks],
    )
    saving = cw.clear(from_orders(bids, asks), "pool").members["saving"].sum()
    assert saving == pytest.approx(-best.fun, abs=1e-9)


@pytest.mark.parametrize("one_order_fits_all", [True, False])
def test_prices_that_change_in_time_are_ranked_in_each_interval(one_order_fits_all):
    random = np.random.default_rng(3)
    net = random.integers(-3, 4, (30, 7))
    prices = random.integers(0, 20, (1 if one_order_fits_all else 30, 7))
    prices = (prices + random.integers(-5, 9, (30, 1))) / 100
    outcome = cw.clear(from_net(net, table(prices), table(prices)), "pool")
    for kwh, limits, price in zip(net, prices, outcome.intervals["price"], strict=True):
        sides = (list(zip(side.clip(0), limits, strict=True)) for side in (kwh, -kwh))
        expected = plain.pool(*sides)[0]
        assert price == pytest.approx(np.nan if expected is None else float(expected), nan_ok=True)


def test_equal_bids_share_pro_rata():
    assert cleared([(1, 0.3), (3, 0.3)], [(2, 0.1)]) == (0.3, [0.5, 1.5], [2])


def test_bids_that_differ_only_by_rounding_tie():
    fee = pd.Series({"a": 0.02, "b": 0.0, "c": 0.0})
    outcome = cw.clear(from_net([[1, 1, -1]], buy=[0.30, 0.28, 0.3], local_fee=fee), "pool")
    assert outcome.members["local_bought_kwh"].tolist() == [0.5, 0.5, 0]


@pytest.mark.parametrize("name", ["pool", "mmr"])
def test_dust_never_sets_a_price(name):
    price, _, _ = cleared([(1, 0.3), (1e-12, 0.25)], [(1, 0.1), (1e-12, 0.12)], name)
    assert price == pytest.approx(0.2)


@pytest.mark.parametrize("crumb", [1e-14, -1e-14, 9e-10, -9e-10])
def test_a_remainder_of_dust_is_neither_accepted_nor_unserved(crumb):
    price, _, _ = cleared([(1 + crumb, 0.30), (1, 0.12)], [(1, 0.10), (1, 0.26)])
    assert price == pytest.approx((0.12 + 0.26) / 2)


def test_a_crumb_of_a_worse_bid_does_not_set_the_price():
    price, _, _ = cleared([(0.3, 0.30), (1, 0.12)], [(0.1, 0.1), (0.2, 0.1)])  # 0.1 + 0.2 > 0.3
    assert price == pytest.approx((0.12 + 0.30) / 2)
