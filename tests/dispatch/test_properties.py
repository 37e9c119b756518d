"""What must hold of every dispatch, on any community."""

import numpy as np
import pandas as pd
import pytest
from builders import LEARNED, block_size, table
from hypothesis import given, settings
from hypothesis import strategies as st
from least_cost import least_cost
from pandas.testing import assert_frame_equal

import commonwatt as cw
from commonwatt.core.facade import data_of

PLANNED = ("individual", "optimal", "two-stage", "agents:max_rounds=4")
RULES = ("self", "community", "offer", "forecast")
EVERY = (*RULES, *PLANNED)
UNBILLED = ["discomfort", "wear_cost"]


@st.composite
def flexible_inputs(draw, intervals=(1, 3, 5)):
    """Draw a few members with batteries and flexible load, around a midnight."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = draw(st.sampled_from(intervals)), draw(st.integers(1, 4))

    def frame(values):
        return table(np.broadcast_to(values, shape), start="2025-01-31 21:00")

    prices = draw(st.sampled_from(["one", "own", "spot", "wild"]))
    size = {"one": 1, "own": shape[1], "spot": (shape[0], 1), "wild": shape}[prices]
    spot = random.choice([0.05, 0.08] if prices in ("one", "own") else [-0.4, -0.05, 0, 0.1], size)
    margin = random.choice([-0.05, 0.1, 0.25] if prices == "wild" else [0.1, 0.25], size)
    load, columns = frame(random.choice([0, 0.5, 1, 2], shape)), {}
    for column, choices in {
        "battery_kwh": [0, 1, 3],
        "battery_kw": [0.5, 2, np.inf],
        "battery_efficiency": [0.64, 0.9, 1],
        "battery_wear_cost": [0, 0, 0.04],
        "may_curtail": [False, False, True],
        "shift_share": [0, 0, 0.5],
        "shift_kw": [0.25, np.inf],
        "shift_cost": [0, 0.03],
        "participation": [1, 1, 1, 0.5] if prices != "one" else [1],
    }.items():
        columns[column] = random.choice(choices, shape[1])
    columns["battery_start_kwh"] = columns["battery_kwh"] * random.choice([0, 0.5], shape[1])
    return {
        "load": load,
        "generation": frame(random.choice([0, 0, 1, 4], shape)),
        "buy_price": frame(spot + margin),
        "sell_price": frame(spot),
        "local_fee": draw(st.sampled_from([0, 0, 0.02])),
        "members": pd.DataFrame(columns, load.columns),
    }


def cost(outcome):
    return outcome.indicators["total_bill"] + outcome.indicators[UNBILLED].sum()


def assert_physical(outcome, load, generation):
    """Each meter's change is one battery flow, plus what was moved or curtailed."""
    members, hours = outcome.community.members, data_of(outcome.community).axis.hours
    charge, shifted = (
        each.reindex(columns=load.columns, fill_value=0.0)
        for each in (outcome.storage.stored_kwh(), outcome.storage.shifted_kwh())
    )
    detail = outcome.detail()
    drawn = detail["local_bought_kwh"] + detail["grid_import_kwh"]
    drawn = (drawn - detail["local_sold_kwh"] - detail["grid_export_kwh"]).unstack()
    one_way_efficiency = np.sqrt(members["battery_efficiency"])
    stored = charge - charge.shift().fillna(members["battery_start_kwh"])
    taken = stored.clip(lower=0) / one_way_efficiency + stored.clip(upper=0) * one_way_efficiency
    curtailed = drawn - (load - generation) - shifted - taken
    surplus = (generation - load).clip(lower=0) * members["may_curtail"].astype(float)
    assert ((curtailed > -1e-6) & (curtailed < surplus + 1e-6)).all(axis=None)
    np.testing.assert_allclose(curtailed.sum(), outcome.storage.members["curtailed_kwh"], atol=1e-6)
    assert ((charge >= -1e-12) & (charge <= members["battery_kwh"] + 1e-12)).all(axis=None)
    assert (taken.abs() <= members["battery_kw"] * hours + 1e-7).all(axis=None)
    assert (shifted.abs() <= members["shift_kw"] * hours + 1e-7).all(axis=None)
    assert (-shifted <= load * members["shift_share"] + 1e-7).all(axis=None)
    np.testing.assert_allclose(shifted.groupby(load.index.date).sum(), 0, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("dispatch", EVERY)
@settings(max_examples=15)
@given(inputs=flexible_inputs(intervals=(1, 5, 55)), netting=st.booleans())
def test_limits_hold_and_energy_is_conserved(dispatch, inputs, netting):
    dispatch += ("," if ":" in dispatch else ":") + "max_integers=0" if dispatch in PLANNED else ""
    outcome = cw.clear(cw.Community(**inputs, netting=netting), "sdr", dispatch=dispatch)
    assert_physical(outcome, inputs["load"], inputs["generation"])
    split = outcome.storage.members
    bills = split["idle_bill"] - split["trading_saving"] - split["storage_saving"]
    np.testing.assert_allclose(bills, outcome.members["bill"], atol=1e-9)
    assert_frame_equal(outcome.members, outcome.detail().groupby("member").sum(), atol=1e-8)


@pytest.mark.slow
@settings(max_examples=60)
@given(inputs=flexible_inputs())
def test_the_least_costs_are_those_of_a_plain_integer_program(inputs):
    community, (load, generation, buy, sell, fee, members) = cw.Community(**inputs), inputs.values()
    for design, dispatch in (("none", "individual"), ("pool", "optimal")):
        outcome = cw.clear(community, design, dispatch=dispatch)
        prices = buy.to_numpy(), sell.to_numpy(), fee
        expected = least_cost(load, generation, *prices, members, has_market=design == "pool")
        assert cost(outcome) == pytest.approx(expected, abs=1e-5)
        assert outcome.storage.status == ("optimal" if community.is_flexible.any() else "by rule")
        rough = cw.clear(community, design, dispatch=f"{dispatch}:max_integers=0")
        assert -1e-5 < cost(rough) - expected < np.nan_to_num(rough.storage.optimality_gap) + 1e-5


@settings(max_examples=15)
@given(inputs=flexible_inputs(intervals=(80,)))
def test_over_several_horizons_a_home_plans_as_the_solver_does(inputs):
    home = {
        name: each[["a"]] for name, each in inputs.items() if name not in ("local_fee", "members")
    }
    home["sell_price"] = home["sell_price"].abs()
    home["buy_price"] = home["sell_price"] + home["buy_price"].abs()
    community = cw.Community(**home, members=inputs["members"].loc[["a"]].assign(battery_kwh=3))
    own, solved = (cw.clear(community, "pool", dispatch=each) for each in ("individual", "optimal"))
    assert cost(own) == pytest.approx(cost(solved), abs=1e-5)


@pytest.mark.slow
@settings(max_examples=30)
@given(inputs=flexible_inputs(), design=st.sampled_from(["mmr", "sdr", "continuous", "shapley"]))
def test_costs_are_ordered_and_nobody_loses_under_two_stages(inputs, design):
    community = cw.Community(**inputs)
    optimal, two_stage, individual = (
        cw.clear(community, "pool", dispatch=name)
        for name in ("optimal", "two-stage", "individual")
    )
    assert cost(optimal) - 1e-5 <= cost(two_stage) <= cost(individual) + 1e-9
    alone, other = (cw.clear(community, each, dispatch="two-stage") for each in ("none", design))
    assert cost(other) <= cost(cw.clear(community, design, dispatch="individual")) + 1e-9
    for outcome in (two_stage, other):
        assert outcome.worse_off.empty
        more = (outcome.storage.members - alone.storage.members)[UNBILLED].sum(axis=1)
        assert (outcome.members["saving"] - more > -1e-7).all()


@pytest.mark.slow
@settings(max_examples=25)
@given(inputs=flexible_inputs(intervals=(5, 55, 100)), days_ahead=st.integers(1, 2))
def test_over_any_period_no_plan_is_dearer_than_a_rule(inputs, days_ahead):
    community, options = cw.Community(**inputs), f"days_ahead={days_ahead},max_integers=0"
    planned, by_rule = (
        cw.clear(community, "none", dispatch=each) for each in (f"individual:{options}", "self")
    )
    more = (planned.storage.members - by_rule.storage.members)[UNBILLED].sum(axis=1)
    assert (planned.members["bill"] - by_rule.members["bill"] + more < 1e-5).all()
    optimal = cost(cw.clear(community, "pool", dispatch=f"optimal:{options}"))
    for other in (*RULES, f"individual:{options}"):
        assert optimal < cost(cw.clear(community, "pool", dispatch=other)) + 1e-5, other


@pytest.mark.slow
@settings(max_examples=20)
@given(inputs=flexible_inputs(intervals=(3, 5, 30)), design=st.sampled_from(["mmr", "sdr", "pool"]))
def test_no_dispatch_without_losers_beats_two_stages(inputs, design):
    community = cw.Community(**inputs)
    alone = cw.clear(community, "none", dispatch="individual")
    two_stage = cost(cw.clear(community, design, dispatch="two-stage"))
    for dispatch in (*RULES, "individual", "optimal", "agents"):
        other = cw.clear(community, design, dispatch=dispatch)
        unbilled = (other.storage.members - alone.storage.members)[UNBILLED].sum(axis=1)
        if (other.members["bill"] - alone.members["bill"] + unbilled.clip(lower=0)).max() < 1e-9:
            assert two_stage < cost(other) + 1e-6, dispatch


@pytest.mark.slow
@pytest.mark.parametrize("dispatch", PLANNED)
@settings(max_examples=6)
@given(inputs=flexible_inputs(intervals=(5, 55)))
def test_the_order_of_members_and_the_block_size_do_not_matter(dispatch, inputs):
    dispatch += ("," if ":" in dispatch else ":") + "max_integers=0"
    whole = cw.clear(cw.Community(**inputs), "mmr", dispatch=dispatch).members
    backward = cw.Community(**inputs | {"load": inputs["load"].iloc[:, ::-1]})
    with block_size(20):
        other = cw.clear(backward, "mmr", dispatch=dispatch, threads=2).members
    assert_frame_equal(whole, other.loc[whole.index], atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("dispatch", EVERY)
def test_each_dispatch_combines_with_every_mechanism(dispatch):
    load, generation = table([[1, 1, 2], [2, 1, 2], [1, 2, 0]]), table([[5], [0], [0]])
    traits = {"battery_kwh": [3, 0, 0, 2], "shift_share": [0, 0.5, 0, 0], "battery_efficiency": 0.9}
    members = pd.DataFrame(traits, [*"abc", "store"])
    community = cw.Community(load, generation, buy_price=0.3, sell_price=0.1, members=members)
    comparison = cw.compare(community, dispatch=dispatch)
    assert set(comparison.outcomes) == {*cw.catalogue(), *LEARNED}
    summary = comparison.summary
    assert summary["saving"]["none"] == 0
    assert summary["saving"]["pool"] > 0
    assert summary["baseline_bill"].nunique() == 1
    if dispatch == "two-stage":
        assert summary["members_worse_off"].drop("bill-sharing").max() == 0


@pytest.mark.slow
@pytest.mark.parametrize("dispatch", ["individual", "optimal"])
def test_no_energy_is_burnt_under_the_negative_prices_of_2020(dispatch, reference, example):
    file = reference / "prices" / "de_day_ahead_2016_2024.csv.gz"
    spot = pd.read_csv(file, index_col=0, parse_dates=True)["eur_per_mwh"] / 1000
    spot = spot["2020-04-19":"2020-04-22"]
    load, generation = (
        pd.DataFrame(kwh[6264 : 6264 + len(spot), :3], spot.index, [*"abc"])
        for kwh in (example.demand, example.supply)
    )
    members = pd.DataFrame({"battery_kwh": [4], "battery_kw": 3, "battery_efficiency": 0.8}, ["a"])
    community = cw.Community(
        load, generation, buy_price=spot + 0.01, sell_price=spot, members=members
    )
    outcome = cw.clear(community, "pool", dispatch=dispatch)
    assert (spot < -0.01).sum() > 15
    assert_physical(outcome, load, generation)
    assert outcome.storage.status == "optimal"
    assert outcome.indicators["storage_saving"] > 0.5
