"""The rule that runs batteries against the community's net."""

import pandas as pd
import pytest
from builders import block_size, from_net

import commonwatt as cw


@pytest.mark.parametrize("intervals", [1, 100])
def test_a_shared_battery_stores_the_surplus_for_the_evening(intervals):
    """Of 7 spare kWh it takes 5, as far as its power goes, holds 4.5 and gives back 4.05."""
    battery = {"battery_kwh": 10, "battery_kw": 5, "battery_efficiency": 0.81}
    community = from_net([[-8, 1], [1, 2], [1, 2]], members=pd.DataFrame(battery, ["store"]))
    with block_size(intervals):
        outcome = cw.clear(community, "mmr", dispatch="community")
    assert outcome.storage.stored_kwh()["store"].tolist() == pytest.approx([4.5, 4.5 - 3 / 0.9, 0])
    assert outcome.members["grid_export_kwh"].sum() == pytest.approx(2)
    assert outcome.members["grid_import_kwh"].sum() == pytest.approx(6 - 4.05)
    assert outcome.members["saving"]["store"] == pytest.approx((4.05 - 5) * 0.20)
    assert not any("never charges" in note for note in outcome.notes)
    assert any("Use the dispatch community" in note for note in cw.clear(community, "mmr").notes)


def test_batteries_share_the_work_by_what_each_can_do():
    members = pd.DataFrame({"battery_kwh": [2, 6]}, ["a", "b"])
    outcome = cw.clear(
        from_net([[0, 0, -4], [0, 0, 2]], members=members), "mmr", dispatch="community"
    )
    assert outcome.storage.stored_kwh().to_numpy().tolist() == [[1, 3], [0.5, 1.5]]


@pytest.mark.parametrize(
    "apart", [{"buys_locally": False}, {"participation": 0.5}, {"joined": "2025-07-01"}]
)
def test_a_battery_that_is_not_fully_in_the_market_serves_its_home(apart):
    community = from_net(
        [[-1, -4], [3, 3]], members=pd.DataFrame({"battery_kwh": 9, **apart}, ["a"])
    )
    stored = cw.clear(community, "mmr", dispatch="community").storage.stored_kwh()
    assert stored["a"].tolist() == [1, 0]


def test_on_one_flat_tariff_the_example_costs_what_an_independent_optimum_does(example):
    """Each home with PV has 10 kWh and 5 kW. The figures are those of a separate linear program."""
    tables = (
        pd.DataFrame(kwh, example.times, example.names) for kwh in (example.demand, example.supply)
    )
    battery = {"battery_kwh": 10, "battery_kw": 5, "battery_efficiency": 0.9}
    members = pd.DataFrame(battery, example.members.index[example.is_prosumer])
    community = cw.Community(*tables, buy_price=0.30, sell_price=0.08, members=members)
    bills = {
        name: cw.clear(community, "pool", dispatch=name).members["bill"].sum()
        for name in ("community", "self")
    }
    assert bills == pytest.approx({"community": 26_972.904, "self": 27_596.365}, abs=1e-3)
