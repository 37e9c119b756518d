import numpy as np
import pandas as pd
import pytest
from builders import community_inputs, from_net, worked_example
from coalitions import book_of, nucleolus_with_every_group, shapley_over_all_orders, worth, worths
from hypothesis import given, settings

import commonwatt as cw

RULES = ("shapley", "marginal-contribution", "nucleolus")


def savings(community, design, **settings):
    return cw.clear(community, design, **settings).members["saving"].to_numpy()


def random_community(members, intervals=6, seed=0):
    random = np.random.default_rng(seed)
    net, names = random.normal(0.2, 1, (intervals, members)), [f"m{n}" for n in range(members)]
    buy, sell = (random.choice(each, members).tolist() for each in ([0.26, 0.3], [0.05, 0.1]))
    return from_net(net, buy, sell, names)


def test_the_worked_example():
    bills = cw.clear(worked_example(), "shapley").members["bill"]
    assert bills.tolist() == pytest.approx([-0.655, 1.46, 1.19, -0.255])


@pytest.mark.parametrize(
    ("design", "shares"),
    [("shapley", [4, 1, 1]), ("marginal-contribution", [6, 0, 0]), ("nucleolus", [6, 0, 0])],
)
def test_one_seller_and_two_buyers_are_the_glove_game(design, shares):
    assert savings(from_net([[-1, 1, 1]], buy=0.7), design) * 10 == pytest.approx(shares)


@pytest.mark.slow
@given(inputs=community_inputs(sizes=(1, 2, 3, 5, 6)))
def test_shapley_and_contributions_against_every_group_cleared_by_itself(inputs):
    community = cw.Community(**inputs)
    values, members = worths(book_of(community)), len(community.names)
    expected = shapley_over_all_orders(values, members)
    np.testing.assert_allclose(savings(community, "shapley"), expected, atol=1e-9)
    everyone = frozenset(range(members))
    added = np.array([values[everyone] - values[everyone - {i}] for i in range(members)])
    scaled = added * values[everyone] / max(added.sum(), 1e-12)
    np.testing.assert_allclose(savings(community, "marginal-contribution"), scaled, atol=1e-9)


@pytest.mark.slow
@settings(max_examples=25)
@given(inputs=community_inputs(sizes=(1, 2, 3, 4, 5)))
def test_the_nucleolus_against_programs_that_hold_every_group(inputs):
    community = cw.Community(**inputs)
    expected = nucleolus_with_every_group(worths(book_of(community)), len(community.names))
    np.testing.assert_allclose(savings(community, "nucleolus"), expected, atol=1e-6)


@pytest.mark.parametrize("design", RULES)
def test_all_is_shared_twins_get_the_same_and_who_adds_nothing_gets_nothing(design):
    net = np.random.default_rng(1).normal(0, 1, (5, 7))
    net[:, 5], net[:, 6] = net[:, 0], 0
    community = from_net(net)
    shares = savings(community, design)
    assert shares.sum() == pytest.approx(worth(book_of(community), range(7)))
    assert shares[5] == pytest.approx(shares[0])
    assert shares[6] == 0


def test_shapley_adds_up_over_games():
    first, second = np.random.default_rng(2).normal(0, 1, (2, 3, 9))
    apart = savings(from_net(first), "shapley") + savings(from_net(second), "shapley")
    np.testing.assert_allclose(savings(from_net([*first, *second]), "shapley"), apart)


def test_twenty_members_are_exact():
    # The seller adds the gap unless it comes first, and the buyers share the rest.
    outcome = cw.clear(from_net([[-1] + [1] * 19], names=range(20)), "shapley")
    assert outcome.members["saving"].tolist() == pytest.approx([0.19] + [0.01 / 19] * 19)
    assert (outcome.confidence["low"] == outcome.confidence["high"]).all()
    assert "estimated" not in str(outcome.notes)


def test_sampled_intervals_cover_the_exact_shares_as_often_as_they_say():
    community = random_community(16, intervals=30)
    exact, covered = savings(community, "shapley"), []
    for seed in range(25):
        table = cw.clear(community, "shapley", samples=64, seed=seed).confidence
        assert table["saving"].sum() == pytest.approx(exact.sum())
        covered += list((table["low"] <= exact) & (exact <= table["high"]))
    assert 0.92 < np.mean(covered) < 0.99


def test_beyond_twenty_members_it_samples_by_the_seed_and_says_so():
    community = from_net([[-1] + [1] * 20] * 40, names=range(21))
    first, again, other = (cw.clear(community, "shapley", seed=seed) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first.confidence, again.confidence, check_exact=True)
    assert not first.confidence.equals(other.confidence)
    low, high = first.confidence.iloc[0][["low", "high"]]
    assert low < 40 * 0.2 * 20 / 21 < high < low + 0.3
    assert "estimated from random orders" in first.notes[0]


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ("nucleolus", "takes at most 20 members, and the community has 21"),
        ("shapley:samples=2", "greater than or equal to 4"),
        ("shapley:samples=7", "multiple of 2"),
        ("shapley:congestion=zonal", "members have prices of their own"),
    ],
)
def test_refusals(design, message):
    with pytest.raises(cw.InputError, match=message):
        cw.clear(random_community(21), design)


def test_a_share_is_explained():
    community = from_net([[-1, 1, 1], [-1, 1, 0]], buy=0.7)
    text = str(cw.clear(community, "shapley").explain("2025-06-01 00:00", "b"))
    assert "The share of 'b' in this interval is 0.1000." in text
    # Without a the community loses 1.2, without b 0.6; the 1.2 that it saves is 2/3 of both.
    text = str(cw.clear(community, "marginal-contribution").explain("2025-06-01 01:00", "b"))
    assert "0.6000 less here, and 0.6000 less in all. Its share of the whole is 0.4000" in text
