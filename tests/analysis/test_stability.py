import numpy as np
import pandas as pd
import pytest
from builders import community_inputs, from_net, table, worked_example
from coalitions import book_of, worth, worths
from hypothesis import given
from hypothesis import strategies as st

import commonwatt as cw
from commonwatt.analysis import reference_cases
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
        group: value * (len(group) > 1) - saving[[*group]].sum()  # alone, there is no market
        for group, value in worths(book_of(community)).items()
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


def with_shared_battery(hours=2, bystanders=0):
    """A roof spares 10 kWh, and an hour later a flat needs the 8.1 that a battery gives back."""
    net = np.zeros((hours, 2 + bystanders))
    net[0, 0], net[1, 1] = -10, 8.1
    members = pd.DataFrame({"battery_kwh": 20, "battery_efficiency": 0.81}, ["store"])
    return from_net(
        net, sell=0.08, names=[f"home {i}" for i in range(len(net[0]))], members=members
    )


@pytest.mark.parametrize("size", [{}, {"hours": 300}, {"bystanders": 22}])
@pytest.mark.parametrize("dispatch", ["community", "optimal"])
def test_an_owner_who_pays_more_than_alone_would_leave(dispatch, size):
    check = cw.clear(with_shared_battery(**size), "pool", dispatch=dispatch).stability
    assert (check.group, check.gain) == (("store",), pytest.approx((10 - 8.1) * 0.19))
    assert (check.proven, check.max_gain == np.inf) == (not size, bool(size))


def test_leavers_run_their_battery_for_themselves():
    # The battery serves b, whose tariff is dearer. Beside c alone it would save 2 x 0.20.
    members = pd.DataFrame({"battery_kwh": [2]}, ["a"])
    net = [[-2, 0, 0], [0, 2, 0], [0, 0, 2]]
    community = from_net(net, buy=[0.30, 0.40, 0.30], members=members)
    check = cw.clear(community, "fixed:price=0.15", dispatch="optimal").stability
    assert (check.group, check.gain, check.proven) == (("a", "c"), pytest.approx(0.4 - 0.1), True)


@pytest.mark.slow
@pytest.mark.parametrize("dispatch", ["self", "community", "offer", "optimal", "agents"])
def test_under_every_design_the_gain_of_leaving_covers_the_largest_loss(dispatch):
    random = np.random.default_rng(3)
    load, generation = table(random.uniform(0, 2, (6, 3))), table(random.uniform(0, 5, (6, 2)))
    members = pd.DataFrame({"battery_kwh": [3, 4], "battery_efficiency": 0.8}, ["a", "store"])
    community = cw.Community(
        load, generation, buy_price=0.3, sell_price=0.08, members=members, netting=False
    )
    for label, outcome in cw.compare(community, dispatch=dispatch).outcomes.items():
        check, saving = outcome.stability, outcome.members["saving"]
        assert check.gain >= -saving.min() - 1e-9, label
        if len(check.group) == 1:
            assert check.gain == pytest.approx(-saving[check.group[0]]), label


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
    monkeypatch.setattr(reference_cases, "_SHARED_BYTES", 0)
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
