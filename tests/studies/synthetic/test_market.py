from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import commonwatt as cw

KINDS = ("consumers", "producers", "houses", "flats", "stores", "factories")
NOBODY = dict.fromkeys(KINDS, 0)


def members(market):
    return [agent for agent in market.agents if not agent.manager]


def kinds(market):
    return Counter(agent.name.split()[0] for agent in members(market))


def test_the_default_has_fifty_agents_of_six_kinds_in_three_communities():
    market = cw.generate_market()
    expected = {"Consumer": 20, "Producer": 10, "House": 8, "Flats": 6, "Store": 3, "Factory": 3}
    assert kinds(market) == expected
    assert sorted(cw.negotiate(market).communities["members"]) == [16, 17, 17]
    assert "synthetic" in market.notes[0]


def test_prices_and_powers_give_the_curves_worked_out_by_hand():
    """Supply asks 0.10 + 0.001 p, and demand bids 0.30 - 0.002 (p - 20), less 10 kW of its PV."""
    plant = {"count": 1, "min_kw": 0, "max_kw": 100, "low_price": 0.1, "high_price": 0.2}
    house = {
        "count": 1,
        "min_kw": 20,
        "max_kw": 120,
        "low_price": 0.1,
        "high_price": 0.3,
        "pv_kw": 10,
    }
    result = cw.negotiate(cw.generate_market(**NOBODY | {"producers": plant, "houses": house}))
    assert list(result.assets["kw"]) == pytest.approx([220 / 3, -250 / 3, 10], rel=1e-5)
    assert result.mean_price == pytest.approx(0.1 + 0.22 / 3, rel=1e-5)


def test_draws_fill_their_ranges():
    ranges = {"min_kw": (1, 2), "max_kw": "5..9", "low_price": (0.1, 0.12), "pv_kw": (3, 4)}
    market = cw.generate_market(**NOBODY | {"houses": {"count": 400, **ranges}})
    drawn = np.array(
        [
            (
                -load.max_kw,
                -load.min_kw,
                load.b + load.a * load.min_kw,
                pv.min_kw,
                pv.max_kw - pv.min_kw,
            )
            for load, pv in (agent.assets for agent in members(market))
        ]
    )
    for column, (low, high) in zip(
        drawn.T, [(1, 2), (5, 9), (0.1, 0.12), (3, 4), (0, 0)], strict=True
    ):
        near = 0.03 * (high - low)
        assert low <= column.min() <= low + near
        assert high - near <= column.max() <= high


def test_a_range_of_counts_is_drawn_with_both_ends():
    counts = {kinds(cw.generate_market(seed=seed, stores=(1, 3)))["Store"] for seed in range(25)}
    assert counts == {1, 2, 3}


def test_the_seed_decides_and_one_kind_moves_no_other():
    first, again, other = (cw.generate_market(seed=seed) for seed in (4, 4, 5))
    assert first.agents == again.agents != other.agents
    more = cw.generate_market(seed=4, consumers=21)
    assert [each.assets for each in more.agents[:20]] == [each.assets for each in first.agents[:20]]


@given(
    st.lists(st.sampled_from([0, 0, 1, 7]), min_size=6, max_size=6).filter(any),
    st.sampled_from(["pool", "p2p", "community"]),
    st.sampled_from([0, 5000]),
    st.integers(0, 99),
)
def test_every_market_is_feasible(counts, layout, pv_kw, seed):
    settings = dict(zip(KINDS, counts, strict=True))
    settings["factories"] = {"count": counts[-1], "pv_kw": pv_kw}
    market = cw.generate_market(seed=seed, layout=layout, **settings)
    bounds = [(each.min_kw, each.max_kw) for agent in market.agents for each in agent.assets]
    assert linprog(
        np.zeros(len(bounds)), A_eq=np.ones((1, len(bounds))), b_eq=[0], bounds=bounds
    ).success
    assert cw.negotiate(market, solver="central").converged


def test_ranges_that_cannot_balance_are_eased_with_a_note():
    consumers = {"count": 10, "min_kw": 10, "max_kw": 30}
    market = cw.generate_market(
        **NOBODY | {"consumers": consumers, "producers": {"count": 1, "max_kw": 50}}
    )
    assert "least consumption of every asset is lowered to 45%" in market.notes[1]
    assert market.agents[0].assets[0].max_kw == pytest.approx(-4.5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"housse": 3}, "Did you mean 'houses'"),
        ({"houses": {"pv": 3}}, r"\[houses\], unknown key 'pv'"),
        ({"houses": (5, 2)}, "houses.count.*Swap its ends"),
        ({"houses": 2.5}, "whole numbers"),
        ({"houses": True}, "a range such as"),
        ({"houses": {"pv_kw": "2-6"}}, 'a range such as "2..6"'),
        ({"houses": {"pv_kw": float("nan")}}, "cannot be used"),
        ({"consumers": {"min_kw": (-5, -2)}}, "for consumption too"),
        ({"consumers": {"min_kw": (5, 50)}}, "min_kw reaches 50, above the least max_kw of 20"),
        ({"consumers": {"low_price": 0.4}}, "low_price reaches 0.4"),
        (NOBODY | {"houses": (0, 4)}, "leaves no agent"),
        ({"layout": "isolated"}, "layout is 'isolated'"),
        ({"seed": -1}, "seed is -1"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(cw.InputError, match=message):
        cw.generate_market(**settings)
