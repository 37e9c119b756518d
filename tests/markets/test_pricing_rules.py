import pandas as pd
import pytest
from builders import from_net

import commonwatt as cw


def price(community, name, **options):
    return cw.clear(community, name, **options).intervals["price"].iloc[0]


@pytest.mark.parametrize(("weight", "expected"), [(0, 0.10), (0.25, 0.15), (1, 0.30)])
def test_the_weight_runs_from_floor_to_ceiling(weight, expected):
    assert price(from_net([[2, -1]]), "imr", weight=weight) == pytest.approx(expected)


def test_the_buyer_pays_the_fee_which_lowers_the_ceiling():
    members = cw.clear(from_net([[2, -1]], local_fee=0.04), "mmr").members
    assert members["fees"].tolist() == pytest.approx([0.04, 0])
    assert members["bill"].tolist() == pytest.approx([0.30 + 0.18 + 0.04, -0.18])


def test_a_fee_can_change_in_time():
    fee = pd.Series([0.04, 0.10], pd.date_range("2025-06-01", periods=2, freq="h"))
    members = cw.clear(from_net([[1, -1], [2, -2]], local_fee=fee), "mmr").members
    assert members["fees"].tolist() == pytest.approx([0.24, 0])
    assert members["local_cost"].tolist() == pytest.approx([0.18 + 2 * 0.15, 0])


@pytest.mark.parametrize(("sell", "expected"), [(0.0, 0.15), (-0.10, 0.10)])
def test_sdr_is_linear_for_a_floor_of_zero_or_less_and_says_so(sell, expected):
    outcome = cw.clear(from_net([[2, -1], [1, 1]], sell=sell), "sdr")
    assert outcome.intervals["price"].iloc[0] == pytest.approx(expected)
    (note,) = outcome.notes
    assert "sdr-linear (1 of 2 intervals, first at 2025-06-01 00:00)" in note


def test_compensation_can_lift_a_negative_floor_back_onto_the_curve():
    outcome = cw.clear(from_net([[2, -1], [1, 1]], sell=-0.10), "sdr-compensated")
    assert outcome.intervals["price"].iloc[0] == pytest.approx(0.3 * 0.1 / (0.2 * 0.5 + 0.1))
    assert outcome.notes == ()


def test_compensated_sellers_average_mellos_equation_22_in_a_glut():
    bill = cw.clear(from_net([[1, -4]]), "sdr-compensated", compensation=0.25).members["bill"]
    assert -bill["b"] / 4 == pytest.approx(0.10 + 0.05 / 4)


def test_in_a_crossed_corridor_accepted_orders_take_part_in_full():
    # The pool would take a whole and b in part, and refuse the ask of 0.40.
    community = from_net([[1, 3, -2, -5]], buy=[0.32, 0.30, 0, 0], sell=[0, 0, 0.10, 0.40])
    outcome = cw.clear(community, "sdr-linear")
    assert outcome.members["local_bought_kwh"].tolist() == [0.5, 1.5, 0, 0]
    assert outcome.members["local_sold_kwh"].tolist() == [0, 0, 2, 0]
    assert outcome.intervals["price"].iloc[0] == pytest.approx(0.20)
    assert any("only the orders that a pool would accept" in note for note in outcome.notes)


def test_sdr_of_dynges_linear_form_and_the_pool_cost_the_same_under_one_tariff(example):
    load, generation = (
        pd.DataFrame(kwh, example.times, example.members.index)
        for kwh in (example.demand, example.supply)
    )
    community = cw.Community(load, generation, buy_price=0.30, sell_price=0.08)
    summary = cw.compare(community, ["sdr-linear", "pool"]).summary
    assert summary["efficiency"].tolist() == pytest.approx([1, 1])
    # Table 4 of Dynge et al. (2023): a price at one of the bounds is the same for everyone.
    assert summary.loc["pool", "quality_of_experience"] == pytest.approx(1, abs=0.001)
    assert summary.loc["sdr-linear", "consumer_saving"] > summary.loc["pool", "consumer_saving"]
