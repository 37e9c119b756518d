import numpy as np
import pandas as pd
import pytest
from builders import community_inputs, from_net, table, worked_example
from hypothesis import given

import commonwatt as cw


def test_the_worked_example_under_the_pool_by_hand():
    service = [6**2 / (4 * 10), 4**2 / (4 * 6), 1]
    # Hour 1: all see 0.26. Hour 2: a sees 0.08, the others 0.065, between 0.32 and 0.05.
    experience = [1, 1 - np.std([0.08, 0.065, 0.065, 0.065]) / 0.27, 1]
    relative = np.array([0.45 / 0.22, 0.525 / 1.92, 0.285 / 1.56, 0.36 / 0.10])
    mean_price = (3 * 0.26 + 2 * 0.065 + 2 * 0.17) / 7
    expected = {
        "total_bill": 1.74,
        "baseline_bill": 3.36,
        "saving": 1.62,
        "prosumer_saving": 0.45 + 0.36,
        "consumer_saving": 0.525 + 0.285,
        "members_worse_off": 0,
        "community_margin": 0,
        "fees": 0,
        "traded_kwh": 7,
        "shared_kwh": 7,
        "self_matched_kwh": 0,
        "resold_kwh": 0,
        "demand_covered": 7 / 14,
        "efficiency": 1,
        "gross_profit_increase": 1.62 / 3.36,
        "welfare": 1.62,
        "inequality": 2 * (0.075 + 0.165 + 0.09 + 0.24 + 0.165 + 0.075) / (2 * 4 * 1.62),
        "relative_inequality": abs(relative[:, None] - relative).sum() / (2 * 4 * relative.sum()),
        "self_sufficiency": 7 / 14,
        "quality_of_service": np.mean(service),
        "quality_of_service_std": np.std(service),
        "quality_of_experience": np.mean(experience),
        "quality_of_experience_std": np.std(experience),
        "min_max_fairness": 1,
        "min_max_fairness_std": 0,
        "mean_price": mean_price,
        "price_volatility": np.std([0.26] * 3 + [0.065] * 2 + [0.17] * 2),
        "peak_import_kw": 5,
        "peak_export_kw": 3.5,
        "trading_saving": 1.62,
        "storage_saving": 0,
        "discomfort": 0,
        "wear_cost": 0,
        "curtailed_kwh": 0,
        "stored_kwh": 0,
        "contracted_hours_over": np.nan,
        "physical_hours_over": np.nan,
        "relief_volume": np.nan,
        "relief_welfare": np.nan,
        "flexibility_cost": np.nan,
    }
    indicators = cw.clear(worked_example(), "pool").indicators
    assert list(indicators.index) == list(expected)
    assert indicators.to_dict() == pytest.approx(expected, abs=1e-9, nan_ok=True)


def test_efficiency_is_against_the_pool():
    indicators = cw.clear(worked_example(), "mmr").indicators
    assert indicators["efficiency"] == pytest.approx((3.36 - 1.8262) / 1.62, abs=1e-4)
    assert indicators["min_max_fairness"] == pytest.approx(0.8 / 1.2)


def test_gross_profit_of_a_community_that_earns():
    indicators = cw.clear(from_net([[1, -5]]), "mmr").indicators
    assert indicators["gross_profit_increase"] == pytest.approx(0.2 / 0.2)


def test_a_prosumer_is_anyone_with_generation_even_if_it_never_has_a_surplus():
    community = cw.Community(table([[2, 0, 1]]), table([[1, 2, 0]]), buy_price=0.3, sell_price=0.1)
    indicators = cw.clear(community, "mmr").indicators
    assert indicators[["prosumer_saving", "consumer_saving"]].tolist() == pytest.approx([0.3, 0.1])


def test_peaks_are_in_kw():
    indicators = cw.clear(from_net([[2, -1], [1, 0.5]], freq="15min"), "none").indicators
    assert indicators[["peak_import_kw", "peak_export_kw"]].tolist() == [6, 0]


def test_welfare_is_on_the_orders_that_were_placed():
    def shaded(book):
        return cw.Allocation.at_price(
            book.demand, book.supply, 0.2, bid=book.bid - 0.05, ask=book.ask + 0.02
        )

    indicators = cw.clear(from_net([[2, -2]]), shaded).indicators
    assert indicators[["saving", "welfare"]].tolist() == pytest.approx([0.4, 2 * (0.25 - 0.12)])


def test_fairness_leaves_out_who_has_not_joined():
    members = pd.DataFrame({"joined": ["2026-01-01"]}, index=["c"])
    indicators = cw.clear(from_net([[2, -1, 9]], members=members), "pool").indicators
    fairness = ["quality_of_service", "quality_of_experience", "min_max_fairness"]
    assert indicators[fairness].tolist() == pytest.approx([1, 1, 1])


@pytest.mark.slow
@pytest.mark.parametrize("design", ["sdr", "pool", "bill-sharing"])
@given(inputs=community_inputs())
def test_fairness_matches_the_papers_equations_written_plainly(design, inputs):
    community = cw.Community(**inputs | {"members": None, "buy_price": 0.3, "sell_price": 0.08})
    outcome = cw.clear(community, design)
    rows = []
    for time, each in outcome.detail().groupby("time"):
        if outcome.intervals["traded_kwh"][time] < 1e-9:
            continue
        traded = each["local_bought_kwh"] + each["local_sold_kwh"]
        imported = each["grid_import_kwh"][each["grid_import_kwh"] >= 1e-9]
        t = community.times.get_loc(time)
        net = community.demand[t] - community.supply[t]
        perceived = each["bill"][abs(net) >= 1e-9] / net[abs(net) >= 1e-9]
        rows.append(
            [
                traded.sum() ** 2 / (len(traded) * (traded**2).sum()),
                1 - perceived.std(ddof=0) / 0.22,
                imported.min() / imported.max(),
            ]
        )
    names = ["quality_of_service", "quality_of_experience", "min_max_fairness"]
    plain = pd.DataFrame(rows, columns=names, dtype=float)
    np.testing.assert_allclose(outcome.indicators[names], plain.mean(), atol=1e-6)
    deviations = outcome.indicators[[f"{name}_std" for name in names]]
    np.testing.assert_allclose(deviations, plain.std(ddof=0), atol=1e-6)

    savings = outcome.members["saving"].to_numpy()
    if savings.sum() > 1e-3:
        gini = abs(savings[:, None] - savings).sum() / (2 * len(savings) * savings.sum())
        assert outcome.indicators["inequality"] == pytest.approx(gini)


@pytest.mark.parametrize("absent", [{"left": "2025-01-01"}, {"joined": "2026-01-01"}])
def test_who_is_no_member_in_the_period_is_in_no_gini_index(absent):
    """a and b save 0.1 and 0.3 on bills of 0.3 and 0.9. The roof saves 0.4 on its 1.0."""
    community = from_net([[1, 3, -10, 4]], members=pd.DataFrame(absent, ["d"]))
    indicators = cw.clear(community, "mmr").indicators
    assert indicators["inequality"] == pytest.approx(2 * (0.2 + 0.3 + 0.1) / (2 * 3 * 0.8))
    relative = 2 * 2 * (0.4 - 1 / 3) / (2 * 3 * (2 / 3 + 0.4))
    assert indicators["relative_inequality"] == pytest.approx(relative)


def test_a_member_without_a_bill_has_no_relative_saving():
    indicators = cw.clear(from_net([[1, 0, -3]]), "mmr").indicators
    assert indicators["relative_inequality"] == pytest.approx(0)  # both save a third
