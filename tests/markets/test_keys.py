"""A roof offers 10 kWh to a, b and c, who need 1, 4 and 15 and hold shares of 0.5, 0.3 and 0.2."""

import numpy as np
import pandas as pd
import pytest
from builders import from_net, table
from hypothesis import given
from hypothesis import strategies as st

import commonwatt as cw
from commonwatt.markets.pricing.keys import in_rounds

NET = [[1, 4, 15, -10]]
SHARES = pd.DataFrame({"share": [0.5, 0.3, 0.2]}, list("abc"))
PRICING_RULES = [name for name, entry in cw.catalogue().items() if entry.family == "pricing rule"]


def bought(community, design):
    return cw.clear(community, design).members["local_bought_kwh"].tolist()


@pytest.mark.parametrize("rule", PRICING_RULES)
@pytest.mark.parametrize(
    ("key", "expected"),
    [
        ("proportional", [0.5, 2, 7.5]),
        ("static", [1, 3, 2]),
        ("equal", [1, 10 / 3, 10 / 3]),
        # The 4 kWh that a leaves go 3:2 to b and c; b needs only 1, so c gets the other 3.
        ("multi-round", [1, 4, 5]),
        # The same 4 kWh go 1:13, as b and c still need.
        ("hybrid", [1, 3 + 4 / 14, 2 + 52 / 14]),
    ],
)
def test_each_key_under_each_pricing_rule(rule, key, expected):
    members = cw.clear(from_net(NET, members=SHARES), rule, key=key).members
    assert members["local_bought_kwh"].tolist() == pytest.approx([*expected, 0])
    assert members["grid_export_kwh"]["d"] == pytest.approx(10 - sum(expected))


def test_sellers_provide_what_is_taken_pro_rata():
    outcome = cw.clear(from_net([[1, 4, 15, -8, -2]], members=SHARES), "mmr:key=static")
    assert outcome.members["local_sold_kwh"].tolist()[3:] == pytest.approx([4.8, 1.2])
    assert outcome.members["local_revenue"].tolist()[3:] == pytest.approx([0.96, 0.24])


def test_an_hourly_share_serves_its_quarter_hours():
    shares = table([[1, 0], [0.25, 0.5]], "ab")
    community = from_net([[9, 9, -4]] * 8, freq="15min", shares=shares)
    assert bought(community, "mmr:key=per-interval") == pytest.approx([16 + 4, 8, 0])


def test_a_share_may_pass_from_one_member_to_the_next():
    members = pd.DataFrame({"share": 1.0, "left": ["2025-06-01 01:00", None]}, list("ab"))
    members["joined"] = [None, "2025-06-01 01:00"]
    assert bought(from_net([[5, 5, -2], [5, 5, -3]], members=members), "mmr:key=static") == [
        2,
        3,
        0,
    ]


def test_participation_scales_both_sides_before_sharing():
    members = pd.DataFrame({"participation": [0.5, 0.4]}, ["a", "c"])
    outcome = cw.clear(from_net([[4, 6, -10]], members=members), "mmr")
    assert outcome.members["local_bought_kwh"].tolist() == pytest.approx([1, 3, 0])
    assert outcome.members["grid_import_kwh"].tolist() == pytest.approx([3, 3, 0])
    assert outcome.members["grid_export_kwh"]["c"] == pytest.approx(6)


def test_a_buyer_whose_bid_is_too_low_takes_no_part_under_a_key():
    community = from_net(NET, buy=[0.3, 0.05, 0.3, 0.3], members=SHARES)
    assert bought(community, "mmr:key=multi-round") == pytest.approx([1, 0, 9, 0])


def test_the_given_allocation_holds_even_at_a_loss():
    allocated = table([[1, 0.5, 2]], "abc")
    community = from_net(NET, buy=[0.3, 0.05, 0.3, 0.3], allocated=allocated)
    outcome = cw.clear(community, "mmr:key=given")
    assert outcome.members["local_bought_kwh"].tolist() == [1, 0.5, 2, 0]
    assert outcome.worse_off.to_dict() == pytest.approx({"b": -0.5 * 0.025, "d": -3.5 * 0.025})


@pytest.mark.parametrize(
    ("sales", "sold", "noted"),
    [([3, 1], [3, 1], False), ([4, 4], [2, 2], True), ([2, 0], [2.5, 1.5], True)],
)
def test_given_sales_are_kept_if_they_add_up(sales, sold, noted):
    community = from_net(
        [[9, -4, -6]], allocated=table([[4]], "a"), allocated_sales=table([sales], "bc")
    )
    outcome = cw.clear(community, "mmr:key=given")
    assert outcome.members["local_sold_kwh"].tolist()[1:] == pytest.approx(sold)
    assert any("did not add up" in note for note in outcome.notes) == noted


@pytest.mark.parametrize(
    ("key", "settings", "message"),
    [
        ("static", {}, "'static' needs shares"),
        ("per-interval", {"members": SHARES}, "Set `shares`"),
        ("hybrid", {"members": SHARES * 1.5}, "add up to 1.5 at 2025-06-01 00:00"),
        ("static", {"shares": table([[0.6, 0.6]])}, "add up to 1.2"),
        ("static", {"shares": table([[np.nan, 0.6]])}, "a missing share is never taken as zero"),
        ("given", {}, "needs the grid operator's allocation"),
        ("given", {"allocated": table([[np.nan]])}, "'a' has no allocation"),
        ("given", {"allocated": table([[1.5]])}, "'a' was allocated 1.5 kWh"),
        ("given", {"allocated": table([[1, 4, 6]])}, "allocated 11 kWh, but the members offer 10"),
        ("dynamic", {}, "option key is 'dynamic'"),
    ],
)
def test_what_a_key_lacks_is_named(key, settings, message):
    with pytest.raises(cw.InputError, match=message):
        cw.clear(from_net(NET, **settings), "mmr", key=key)


@given(seed=st.integers(0, 2**32))
def test_rounds_without_a_loop_equal_rounds_one_by_one(seed):
    random = np.random.default_rng(seed)
    demand, shares = random.choice([0, 0.2, 1, 5], (2, 6)) * random.random((2, 6))
    offered, got = random.uniform(0, 6), np.zeros(6)
    for _ in range(7):
        wanting = shares * (got < demand)
        if wanting.any():
            got = np.minimum(demand, got + (offered - got.sum()) * wanting / wanting.sum())
    found = in_rounds(demand[None], shares[None], np.array([[offered]]))
    np.testing.assert_allclose(found[0], got, atol=1e-12)
