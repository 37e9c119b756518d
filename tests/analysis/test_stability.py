import numpy as np
import pytest
from builders import community_inputs, from_net, worked_example
from coalitions import book_of, worth, worths
from hypothesis import given
from hypothesis import strategies as st

import commonwatt as cw
from commonwatt.markets.cooperative import coalitions

DESIGNS = ("none", "mmr", "sdr", "bill-sharing", "continuous", "shapley", "marginal-contribution")


def many(members, seed=0):
    random = np.random.default_rng(seed)
    net = random.normal(random.normal(0, 1, members), 1, (24, members))
    return from_net(net, random.uniform(0.2, 0.4, members).tolist(), names=range(members))


@pytest.mark.slow
@given(inputs=community_inputs(sizes=(1, 2, 3, 5, 7)), design=st.sampled_from(DESIGNS))
def test_against_every_group_cleared_by_itself(inputs, design):
    community = cw.Community(**inputs)
    outcome = cw.clear(community, design)
    saving, check = outcome.members["saving"].to_numpy(), outcome.stability
    gains = {
        group: value - saving[[*group]].sum() for group, value in worths(book_of(community)).items()
    }
    found = frozenset(map(community.names.index, check.group))
    assert check.proven
    assert check.gain == check.max_gain == pytest.approx(max(gains.values()), abs=1e-6)
    assert gains[found] == pytest.approx(check.gain, abs=1e-8)
    assert check.stable == (not found) == (max(gains.values()) < 1e-6)


@pytest.mark.slow
@given(inputs=community_inputs())
def test_the_pool_is_always_stable_and_so_is_the_nucleolus(inputs):
    community = cw.Community(**inputs)
    for design in ("pool", "nucleolus")[: 1 + (len(community.names) <= 20)]:
        check = cw.clear(community, design).stability
        assert (check.stable, check.proven, check.gain, check.group) == (True, True, 0, ())
        assert str(check) == "No group would do better on its own."


def test_under_bill_sharing_the_seller_leaves_with_one_buyer():
    # The seller loses 0.10, b saves 0.10 and c 0.20. As a pool, a and b would save 0.20.
    check = cw.clear(from_net([[-1, 1, 2, 0]]), "bill-sharing").stability
    assert (check.stable, check.group, check.gain) == (False, ("a", "b"), pytest.approx(0.2))
    assert (
        str(check)
        == "2 of the 4 members would save 0.20 EUR more as a pool of their own: 'a', 'b'."
    )


@pytest.mark.parametrize("design", ["mmr", "sdr", "shapley"])
def test_the_search_finds_the_exact_answer_or_brackets_it(design, monkeypatch):
    community = many(16)
    exact = cw.clear(community, design).stability
    monkeypatch.setattr(coalitions, "MAX_EXACT", 0)
    monkeypatch.setattr(coalitions, "_MAX_KEPT_CELLS", 0)
    found = cw.clear(community, design).stability
    assert 0.9 * exact.gain <= found.gain <= exact.gain + 1e-9 <= found.max_gain + 1e-6
    assert not found.proven or found.group == exact.group


def test_beyond_twenty_members_an_answer_says_whether_it_is_proven():
    community = many(90)
    outcome = cw.clear(community, "mmr")
    check, saving = outcome.stability, outcome.members["saving"]
    group = [int(name) for name in check.group]
    assert check.gain == pytest.approx(worth(book_of(community), group) - saving[group].sum())
    assert (check.proven, check.max_gain > check.gain > 0) == (False, True)
    assert "not proven" in str(check)
    alone = cw.clear(community, "none").stability
    assert (alone.proven, len(alone.group)) == (True, 90)


def test_a_comparison_has_the_check_and_the_distance_from_shapley():
    table = cw.compare(worked_example(), ["none", "pool", "shapley"]).stability
    assert table["stable"].to_dict() == {"shapley": False, "pool": True, "none": False}
    # The two sets of bills differ by 0.015, 0.065, 0.085 and 0.005, and the saving is 1.62.
    distances = table["shapley_distance"][["pool", "shapley", "none"]]
    np.testing.assert_allclose(distances, [0.085 / 1.62, 0, np.nan], atol=1e-12)
