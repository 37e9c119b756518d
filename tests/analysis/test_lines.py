"""Contracted and physical flow, side by side."""

import pandas as pd
import pytest
from builders import from_net

import commonwatt as cw

ZONES = {"station": [], "village": ["a"], "hill": ["b"], "farm": ["c"]}
LINES = [("station", "village", 100), ("hill", "village", 6), ("hill", "farm", 10)]


def community(net, lines=LINES, grid_zone="station", **settings):
    return from_net(net, freq="15min", lines=lines, zones=ZONES, grid_zone=grid_zone, **settings)


def test_flows_by_hand():
    # The farm sells 3 of its 5 kWh locally, and the other 2 pass through to the grid.
    flows = cw.clear(community([[2, 1, -5], [1, 1, 1]]), "mmr").flows()
    assert flows["contracted_kw"].tolist() == [0, 8, -12, 0, 0, 0]
    assert flows["physical_kw"].tolist() == [-8, 16, -20, 12, -8, 4]
    assert flows["contracted_over"].tolist() == [False, True, True, False, False, False]
    assert flows["physical_over"].tolist() == [False, True, True, False, True, False]


def test_a_line_that_is_still_physically_overloaded_is_not_called_relieved():
    outcome = cw.clear(community([[2, 1, -5], [1, 1, 1]]), "mmr", congestion="zonal")
    assert outcome.lines.loc["hill to village"].to_dict() == {
        "from": "hill",
        "to": "village",
        "limit_kw": 6,
        "unmanaged_peak_kw": 8,
        "unmanaged_hours_over": 0.25,
        "contracted_peak_kw": pytest.approx(6),
        "contracted_hours_over": 0,
        "physical_peak_kw": 16,
        "physical_hours_over": 0.5,
        "status": "overloaded",
    }
    assert outcome.indicators[["contracted_hours_over", "physical_hours_over"]].tolist() == [0, 0.5]
    assert any("hill to village is physically over its 6 kW in 2" in n for n in outcome.notes)


def test_a_line_can_be_overbooked_although_little_flows():
    # The hill's own load stays out of the market, but takes up most of what the farm feeds in.
    members = pd.DataFrame({"buys_locally": [False]}, ["b"])
    stays_out = community([[2, 1, -2]], members=members)
    assert cw.clear(stays_out, "mmr").lines["status"]["hill to village"] == "overbooked"
    managed = cw.clear(stays_out, "mmr", congestion="central")
    assert managed.lines["status"].tolist() == ["within limit", "relieved", "within limit"]


def test_a_battery_does_change_the_physical_flow():
    members = pd.DataFrame({"battery_kwh": [4]}, ["c"])
    outcome = cw.clear(community([[2, 1, -5]], members=members), "none")
    assert outcome.lines["physical_peak_kw"].tolist() == [8, 0, 4]


def test_the_grid_connection_decides_the_physical_flow_and_is_never_guessed_in_silence():
    at_farm = cw.clear(community([[1, 1, 1]], grid_zone="farm"), "none")
    assert at_farm.flows()["physical_kw"].tolist() == [0, 4, -8]
    assert "taken to connect in zone 'station'" in community([[1, 1, 1]], grid_zone=None).notes[0]


def test_without_lines_there_are_no_flows():
    outcome = cw.clear(from_net([[1, -1]]), "mmr")
    assert outcome.indicators[["contracted_hours_over", "relief_volume"]].isna().all()
    with pytest.raises(cw.InputError, match="has no lines"):
        outcome.flows()
