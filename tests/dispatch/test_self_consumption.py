import pandas as pd
import pytest
from builders import block_size, from_net

import commonwatt as cw


def with_battery(net, freq="h", **battery):
    return from_net(net, freq=freq, members=pd.DataFrame(battery, index=["a"]))


@pytest.mark.parametrize("intervals", [1, 100])
def test_a_battery_serves_its_home_before_the_market(intervals):
    community = with_battery([[-3, 2], [1.5, 0], [1, 0]], battery_kwh=2)
    with block_size(intervals):
        outcome = cw.clear(community, "mmr")
    assert outcome.intervals["supply_kwh"].tolist() == [1, 0, 0]
    assert outcome.intervals["demand_kwh"].tolist() == [2, 0, 0.5]
    assert outcome.members.loc["a", "baseline_bill"] == pytest.approx(0.15 - 0.10)
    assert community.supply[0, 0] == 3


def test_losses_are_split_between_the_two_ways():
    community = with_battery([[-2], [5]], battery_kwh=0.9, battery_efficiency=0.81)
    intervals = cw.clear(community, "none").intervals
    assert intervals["supply_kwh"].tolist() == pytest.approx([1, 0])
    assert intervals["demand_kwh"].tolist() == pytest.approx([0, 5 - 0.81])


def test_power_is_limited_and_the_charge_left_is_reported():
    battery = {"battery_kwh": 10, "battery_kw": 4, "battery_start_kwh": 5}
    outcome = cw.clear(with_battery([[-3], [-3], [3]], "15min", **battery), "none")
    assert outcome.intervals["supply_kwh"].tolist() == [2, 2, 0]
    assert outcome.intervals["demand_kwh"].tolist() == [0, 0, 2]
    assert "5.0 kWh at the start and 6.0 kWh at the end" in outcome.notes[1]
    assert outcome.storage.stored_kwh()["a"].tolist() == [6, 7, 6]
    assert outcome.intervals["stored_kwh"].tolist() == [6, 7, 6]
    assert outcome.indicators["stored_kwh"] == 6


def test_an_unknown_dispatch():
    with pytest.raises(cw.InputError, match=r"unknown dispatch 'slef'\. Did you mean 'self'"):
        cw.clear(from_net([[1]]), "none", dispatch="slef")
