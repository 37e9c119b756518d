"""A roof offers 10 kWh to a, b and c, who need 1, 4 and 15 and hold shares of 0.5, 0.3 and 0.2."""

from typing import get_args

import numpy as np
import pandas as pd
import pytest
from builders import block_size, from_net, table
from hypothesis import given, settings
from hypothesis import strategies as st

import commonwatt as cw
from commonwatt.markets.pricing.keys import KeyName, in_rounds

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
        ("dynamic", [0.5, 2, 7.5]),
        ("static", [1, 3, 2]),
        # c gets 2, then 0.2 of the 4 kWh that are left, and then 0.2 of 2.2.
        ("czech", [1, 4, 3.24]),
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


def test_only_the_default_key_leaves_out_a_buyer_whose_bid_is_too_low():
    community = from_net(NET, buy=[0.3, 0.05, 0.3, 0.3], members=SHARES)
    assert bought(community, "mmr") == pytest.approx([10 / 16, 0, 150 / 16, 0])
    outcome = cw.clear(community, "mmr:key=multi-round")
    assert outcome.members["local_bought_kwh"].tolist() == pytest.approx([1, 4, 5, 0])
    # The price is 0.075, between b's 0.05 and the roof's 0.10.
    assert outcome.worse_off.to_dict() == pytest.approx({"d": -10 * 0.025, "b": -4 * 0.025})
    notes = " ".join(outcome.notes)
    assert "no local price could spare both a loss (1 of 1 intervals" in notes
    assert "0.25 EUR, for 'd'. Also losing: 'b'." in notes
    assert "ignores tariffs" in str(outcome.explain("2025-06-01", "b"))


@pytest.mark.parametrize("key", [key for key in get_args(KeyName) if key != "proportional"])
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32))
def test_every_other_key_fixes_the_kwh_whatever_the_tariffs(key, seed):
    random = np.random.default_rng(seed)
    net = random.uniform(0.1, 3, (4, 4)) * [1, 1, -1, -1]
    titles = ["c > a", "c > b", "d > a", "d > b"] if key == "per-pair" else "abcd"
    shares = table(random.dirichlet(np.ones(4), 4), titles)
    keyed = {"shares": shares, "allocated": table(np.full((4, 2), 0.05))}
    buy, sell = (table(random.uniform(-0.1, 0.4, (4, 4))) for _ in range(2))
    plain, wild = from_net(net, **keyed), from_net(net, buy, sell, local_fee=0.05, **keyed)
    expected = cw.clear(plain, "mmr", key=key).members.filter(like="kwh")
    assert expected["local_bought_kwh"].sum() > 0
    for rule in PRICING_RULES:
        pd.testing.assert_frame_equal(
            cw.clear(wild, rule, key=key).members.filter(like="kwh"), expected
        )


@pytest.mark.parametrize(
    ("shares", "idle", "expected"),
    [
        ([0.5], 0, 5.0),  # one consumer has one round
        ([0.333], 0, 3.33),
        ([0.029], 0, 0.29),
        ([0.1999], 0, 1.99),  # cut down, not rounded
        ([0.5, *[0.01] * 6], 0, 5 + 2.5 + 1.25 + 0.62 + 0.31),  # five rounds at most
        ([0.5, 0.1], 47, 7.5),
        ([0.5, 0.1], 48, 5.0),  # 51 meters have one round
    ],
)
def test_czech_rounds_are_counted_and_cut_down(shares, idle, expected):
    """Only the first consumer needs anything."""
    net = [20, *[0] * (len(shares) - 1 + idle), -10]
    community = from_net([net], names=range(len(net)), members=pd.DataFrame({"share": shares}))
    assert bought(community, "mmr:key=czech")[0] == pytest.approx(expected)


BY_PAIR = {("c", "a"): 0.5, ("c", "b"): 0.5, ("d", "a"): 1.0}
"""c makes 4 kWh and d 6. So a is offered 2 + 6 and takes half of each, and b gets 2 of its 5."""


def check_pairs(community):
    outcome = cw.clear(community, "fixed", price=0.2, key="per-pair")
    trades = outcome.trades(end=community.times[0] + pd.Timedelta("1h"))
    assert trades.set_index(["seller", "buyer"])["kwh"].to_dict() == pytest.approx(
        {("c", "a"): 1, ("c", "b"): 2, ("d", "a"): 3}
    )
    assert outcome.members["local_revenue"].tolist() == pytest.approx([0, 0, 2 * 0.6, 2 * 0.6])
    assert "sold 50.0 % of 6.000 kWh" in str(outcome.explain(community.times[1], "d"))


def test_shares_by_pair_of_producer_and_consumer():
    shares = table([list(BY_PAIR.values())] * 3, BY_PAIR)
    whole = from_net([[1, 1, -1, -1], *[[4, 5, -4, -6]] * 2], shares=shares)
    with block_size(1):
        check_pairs(whole.between("2025-06-01 01:00"))


def test_shares_by_pair_from_a_file_may_name_meters(tmp_path):
    table([[4, 5, 0, 0]] * 2, ["a", "m17", "c", "d"]).to_csv(
        tmp_path / "load.csv", index_label="time"
    )
    table([[4, 6]] * 2, "cd").to_csv(tmp_path / "pv.csv", index_label="time")
    shares = table([[50, 50, 100]] * 2, ["c > a (%)", "c>m17 (%)", "d > a (%)"])
    shares.to_csv(tmp_path / "shares.csv", index_label="time")
    (tmp_path / "community.toml").write_text(
        'format = 1\ntariff = { buy = 0.3, sell = 0.1 }\nmembers.b.meters = ["m17"]\n'
        'data = { load = "load.csv", generation = "pv.csv", shares = "shares.csv", unit = "kWh" }\n'
    )
    check_pairs(cw.read_community(tmp_path))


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
        ("dinamic", {}, "option key is 'dinamic'"),
        ("per-pair", {"members": SHARES}, "needs shares by pair"),
        ("static", {"shares": table([[1]], ["d > a"])}, "Use 'per-pair'"),
        ("per-pair", {"shares": table([[0.6, 0.6]], ["d > a", "d > b"])}, "'d'.* add up to 1.2"),
        ("per-pair", {"shares": table([[0.5, 0.5]], ["d > a", "b"])}, "'b' names no pair"),
        ("per-pair", {"shares": table([[0.5, 0.5]], ["d > a", "d>a"])}, "appears twice"),
        ("per-pair", {"shares": table([[0.5]], ["d > e"])}, "column 'd > e'.*'e'"),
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
