"""`p2p`, `cadmm` and `equilibrium` on time series."""

import numpy as np
import pandas as pd
import pytest
from builders import community_inputs, from_net, worked_example
from files import community_of
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import commonwatt as cw
from commonwatt.markets.bilateral import pairs
from commonwatt.markets.pricing.equilibrium import largest_violation


def with_members(net, members, **settings):
    table = pd.DataFrame(list(members.values()), list(members))
    return from_net(net, members=table, **settings)


def traded(outcome):
    return {
        f"{t.seller}{t.buyer}": (round(t.kwh, 7), round(t.price, 7))
        for t in outcome.trades().itertuples()
    }


def test_equilibrium_prices_are_the_long_sides_tariff_less_the_admin_cost():
    outcome = cw.clear(from_net([[1, 3, -2], [1, -3, -2]]), "equilibrium")
    assert outcome.intervals["price"].tolist() == pytest.approx([0.2999, 0.10])
    assert outcome.members["fees"].tolist() == pytest.approx([0.0002, 0.0001, 0])
    assert outcome.indicators["quality_of_experience"] == pytest.approx(1, abs=1e-3)
    assert cw.clear(from_net([[1, -1]], 0.3, 0.25), "equilibrium", admin_cost=0.06).trades().empty


def test_equilibrium_gives_those_tied_at_the_price_equal_kwh():
    community = from_net([[0.5, 3, 6, 1, -5.5]], buy=[0.3, 0.3, 0.3, 0.4, 0.3])
    bought = cw.clear(community, "equilibrium").members["local_bought_kwh"]
    assert bought.tolist() == pytest.approx([0.5, 2, 2, 1, 0])


def test_equilibrium_without_its_admin_cost_has_the_pools_bills():
    bills = cw.clear(worked_example(), "equilibrium", admin_cost=0).members["bill"]
    assert bills.tolist() == pytest.approx([-0.67, 1.395, 1.275, -0.26])


@pytest.mark.slow
@given(inputs=community_inputs(), admin_cost=st.sampled_from([0, 0.0001, 0.2]))
def test_the_equilibrium_conditions_hold(inputs, admin_cost):
    outcome = cw.clear(cw.Community(**inputs), "equilibrium", admin_cost=admin_cost)
    assert outcome.intervals["largest_violation"].max() < 1e-9


@pytest.mark.parametrize(("design", "violation"), [("mmr", 0.1), ("none", 0.2), ("pool", 0)])
def test_a_price_that_is_no_equilibrium_shows_as_a_violation(design, violation):
    def measured(book):
        result = cw.catalogue()[design].rule(book)
        price = np.where(result.bought.any(axis=1), result.cost.sum(axis=1), np.nan)
        result = cw.Allocation.at_price(result.bought, result.sold, price)
        return cw.Allocation(**vars(result) | {"series": {"v": largest_violation(book, result)}})

    assert cw.clear(from_net([[2, -1]]), measured).intervals["v"].iloc[0] == pytest.approx(
        violation
    )


def test_cadmm_moves_the_price_by_the_penalty_times_the_gap():
    community = from_net([[3, -1]])
    # In every round the buyer asks for 3 kWh and the seller offers 1.
    for rounds in (0, 1, 5):
        outcome = cw.clear(community, "cadmm", rounds=rounds)
        assert traded(outcome) == {"ba": (1, round(0.2 + rounds * 0.0015 * 2, 7))}
        assert outcome.intervals["unmatched_kwh"].iloc[0] == pytest.approx(0 if rounds else 1)


def test_cadmm_run_to_consensus_has_the_equilibriums_price():
    outcome = cw.clear(worked_example(), "cadmm", rounds=100_000)
    assert outcome.intervals["price"].iloc[0] == pytest.approx(0.26)
    outcome = cw.clear(from_net([[1, 2, -1.5, -2.5], [1, 2, -1, -1]]), "cadmm", rounds=100_000)
    assert outcome.intervals["price"].tolist() == pytest.approx([0.10, 0.30])
    assert outcome.intervals["unmatched_kwh"].max() < 1e-8
    assert outcome.intervals["rounds"].max() < 100_000


@pytest.mark.slow
@pytest.mark.parametrize("design", ["cadmm", "cadmm:rounds=60,penalty=0.02", "p2p:shortcut=false"])
@given(inputs=community_inputs())
def test_the_total_cost_is_the_optimums_and_the_pairs_add_up(design, inputs):
    community = cw.Community(**inputs)
    outcome = cw.clear(community, design)
    assert outcome.indicators["saving"] == pytest.approx(
        cw.clear(community, "pool").indicators["saving"], abs=1e-7
    )
    trades = outcome.trades()
    assert trades["price"].between(trades["ask"] - 1e-11, trades["bid"] + 1e-11).all()
    paid = (trades["kwh"] * trades["price"]).groupby(trades["buyer"]).sum()
    cost = outcome.members["local_cost"]
    np.testing.assert_allclose(paid.reindex(cost.index, fill_value=0), cost, atol=1e-9)


def test_p2p_says_when_it_takes_the_pools_result():
    quick, slow = (cw.clear(worked_example(), "p2p", shortcut=way) for way in (True, False))
    assert "computed directly" in quick.notes[0]
    assert slow.notes == ()
    assert slow.intervals["price"].iloc[0] == pytest.approx(quick.intervals["price"].iloc[0])


def test_only_partners_trade_and_nobody_passes_energy_on():
    members = {"a": {"partners": ["c"]}, "b": {"partners": ["a"]}}
    outcome = cw.clear(with_members([[-5, 1, 2, 1]], members), "p2p")
    assert traded(outcome) == {"ac": (2, 0.1)}
    assert "'b' lists 'a' as a partner, but 'a' lists only others" in outcome.notes[-1]
    assert "under the mechanism p2p alone" in cw.clear(outcome.community, "mmr").notes[0]


def test_a_preference_steers_trade_and_is_not_billed():
    members = {"a": {"default_preference": 0.03, "preferences": {"b": 0}}}
    outcome = cw.clear(with_members([[3, -2, -2]], members), "p2p")
    # The other seller is marginal at its ask, so the favoured one earns what it is liked by.
    assert traded(outcome) == {"ba": (2, 0.13), "ca": (1, 0.10)}
    assert outcome.members["bill"]["a"] == pytest.approx(0.36)
    assert outcome.intervals["preference_cost"].iloc[0] == pytest.approx(0.03)


def test_a_capacity_is_a_power_and_a_full_pair_splits_the_gain():
    members = {"a": {"capacities_kw": {"b": 6}}, "b": {"capacities_kw": {"a": 2}}}
    outcome = cw.clear(with_members([[3, -2], [0, 0]], members, freq="15min"), "p2p")
    assert traded(outcome) == {"ba": (0.5, 0.2)}


def test_p2p_that_does_not_converge_says_so_and_still_adds_up():
    outcome = cw.clear(worked_example(), "p2p", shortcut=False, max_rounds=2)
    assert "did not converge" in outcome.notes[0]
    assert "(3 of 4 intervals" in outcome.notes[0]
    assert outcome.worse_off.empty


@pytest.mark.slow
@given(seed=st.integers(0, 2**32))
def test_p2p_reaches_the_optimum_of_a_linear_program_in_any_order_of_members(seed):
    random, names = np.random.default_rng(seed), list("abcdefg")
    net = random.choice([-3, -1, -0.4, 0.5, 1, 2], 7)
    buy, sell = random.choice([0.15, 0.3, 0.31], 7), random.choice([0.05, 0.1, 0.16], 7)
    cost, limit = random.choice([0, 0, 0.02, 0.3], (7, 7)), random.choice([0, 0.3, 9, 9, 9], (7, 7))
    members = {
        name: {
            column: {other: table[i, j] for j, other in enumerate(names) if j != i}
            for column, table in (("preferences", cost), ("capacities_kw", limit))
        }
        for i, name in enumerate(names)
    }
    outcome, reverse = (
        cw.clear(
            with_members([net[way]], members, buy=[*buy[way]], sell=[*sell[way]], names=names[way]),
            "p2p",
        )
        for way in (slice(None), slice(None, None, -1))
    )
    assert traded(outcome) == traded(reverse)
    links = [(s, b) for s in np.flatnonzero(net < 0) for b in np.flatnonzero(net > 0)]
    best = linprog(
        [sell[s] - buy[b] + cost[s, b] + cost[b, s] for s, b in links] + [0],
        [[member in link for link in links] + [0] for member in range(7)],
        np.abs(net),
        bounds=[(0, min(limit[s, b], limit[b, s])) for s, b in links] + [(0, 0)],
    )
    reached = outcome.indicators["saving"] - outcome.intervals["preference_cost"].sum()
    assert reached == pytest.approx(-best.fun, abs=1e-8)


FILES = {
    "load.csv": "time,farm,flat,shop\n2025-06-01 12:00,0,2,2\n2025-06-01 13:00,0,2,2\n",
    "pv.csv": "time,farm\n2025-06-01 12:00,3\n2025-06-01 13:00,0\n",
}


def read(folder, farm):
    data = 'load = "in/load.csv"\ngeneration = "in/pv.csv"\nunit = "kWh"'
    return community_of(folder, FILES, data, members=f"[members.farm]\n{farm}")


@pytest.mark.parametrize(
    ("farm", "bought"),
    [
        ('partners = ["shop"]', [0, 0, 2]),
        ('partners = "shop"', [0, 0, 2]),
        ("partners = []", [0, 0, 0]),
        ("preferences = { flat = 0.01 }", [0, 1, 2]),
        ("capacities_kw = { shop = 0.5 }", [0, 2, 0.5]),
    ],
)
def test_partnerships_from_community_toml(tmp_path, farm, bought):
    outcome = cw.clear(read(tmp_path, farm), "p2p")
    assert outcome.members["local_bought_kwh"].tolist() == pytest.approx(bought)


@pytest.mark.parametrize(
    ("farm", "message"),
    [
        ('partners = ["shpo"]', "toml, member 'farm', partners: unknown member 'shpo'. Did you"),
        ('partners = ["farm"]', "it names itself"),
        ("preferences = { flat = -0.01 }", "'flat' has -0.01. .* set `default_preference`"),
        ("preferences = 0.01", "Write it like { bakery = 0.02 }"),
        ('capacities_kw = { shop = "5" }', "'shop' has '5'"),
    ],
)
def test_bad_partnerships(tmp_path, farm, message):
    with pytest.raises(cw.InputError, match=message):
        read(tmp_path, farm)


def test_large_communities_leave_cadmm_out_unless_named_and_have_a_limit(monkeypatch):
    community = from_net([[1] * 200 + [-1]], names=[f"m{n}" for n in range(201)])
    comparison = cw.compare(community)
    assert set(cw.catalogue()) - set(comparison.outcomes) == {"cadmm", "nucleolus"}
    assert "'cadmm' is slow with more than 200 members" in comparison.notes[-2]
    assert cw.clear(community, "cadmm").indicators["traded_kwh"] == pytest.approx(1)
    monkeypatch.setattr(pairs, "MAX_MEMBERS", 200)
    with pytest.raises(cw.InputError, match="past the limit of 200"):
        cw.clear(community, "cadmm")
