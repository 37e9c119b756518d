"""Energy that meets its own meter, or passes a battery, is shown once."""

import numpy as np
import pandas as pd
import pytest
from builders import block_size, from_net, table

import commonwatt as cw
from commonwatt.reports.comparison.findings import find_findings

ONCE = ["traded_kwh", "shared_kwh", "self_matched_kwh", "resold_kwh", "demand_covered"]


def two_way_meter(neighbour):
    load, generation = table([[2, neighbour]]), table([[2]])
    return cw.Community(load, generation, buy_price=0.30, sell_price=0.08, netting=False)


@pytest.mark.parametrize(
    ("neighbour", "figures"), [(0, [2, 0, 2, 0, 0]), (6, [2, 1.5, 0.5, 0, 1.5 / 8])]
)
def test_a_meter_that_imports_and_exports_at_once(neighbour, figures):
    outcome = cw.clear(two_way_meter(neighbour), "mmr")
    assert outcome.indicators[ONCE].tolist() == pytest.approx(figures)
    assert f"{figures[2]:.1f} kWh go from a member to itself" in outcome.notes[-1]
    assert outcome.stability.stable


def test_the_report_keeps_that_apart():
    said = find_findings(cw.compare(two_way_meter(6), ["mmr"])).explanation
    assert "1.5 kWh pass between neighbours" in said
    assert "Another 0.5 kWh count as traded" in said


@pytest.mark.parametrize("intervals", [1, 100])
def test_what_a_battery_resells_counts_once(intervals):
    # b takes 1 of the 11 kWh at once. The battery buys 10, and sells b 8.1 of the 12 it needs.
    members = pd.DataFrame({"battery_kwh": 20, "battery_efficiency": 0.81}, ["store"])
    community = from_net([[-11, 1], [0, 12]], members=members)
    with block_size(intervals):
        comparison = cw.compare(community, ["mmr"], dispatch="community")
    figures = comparison.summary.loc["mmr", ONCE].tolist()
    assert figures == pytest.approx([19.1, 11, 0, 8.1, 9.1 / 13])
    assert "11.0 kWh pass between neighbours and cover 70" in find_findings(comparison).explanation


def test_a_home_that_buys_for_itself_and_sells_its_own_charge_resells_nothing():
    members = pd.DataFrame({"battery_kwh": [2]}, ["a"])
    community = from_net([[1, -1], [-2, 0], [0, 2]], members=members)
    figures = cw.clear(community, "mmr", dispatch="community").indicators[ONCE[:4]]
    assert figures.tolist() == pytest.approx([3, 3, 0, 0])


@pytest.mark.slow
@pytest.mark.parametrize("dispatch", ["self", "community", "offer", "optimal"])
def test_under_no_design_does_more_pass_than_is_spare(dispatch):
    random = np.random.default_rng(0)
    load, generation = random.uniform(0, 2, (12, 3)), np.zeros((12, 2))
    generation[:3] = 5
    members = pd.DataFrame({"battery_kwh": [3, 20], "battery_efficiency": 0.9}, ["a", "store"])
    community = cw.Community(
        table(load), table(generation), buy_price=0.3, sell_price=0.1, members=members
    )
    summary = cw.compare(community, dispatch=dispatch).summary
    assert summary["shared_kwh"].max() <= community.supply.sum() + 1e-6
    assert summary["demand_covered"].max() <= 1
