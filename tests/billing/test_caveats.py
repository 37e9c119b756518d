"""A statement that rests on anything made up must not pass for a bill."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from builders import from_net, table
from files import quietly

import commonwatt as cw

NET = [(-3, 1, 2), (1, 2, -1)]
NO_BILL = "not a bill"


def settled(community, design, **settings):
    return quietly(cw.settle, community, design, **settings)


def top_of(settlement, member):
    return settlement.statement(member).partition("<body>")[2].partition('class="headline"')[0]


@pytest.mark.parametrize("name", cw.catalogue())
def test_a_design_gives_bills_unless_it_makes_bids_or_a_price_up(name):
    options = cw.catalogue()[name].options
    real = {"bids": "tariff"} if "bids" in options else {"price": 0.2} if name == "fixed" else {}
    assert NO_BILL not in top_of(settled(from_net(NET), name, **real), "b")
    assert (NO_BILL in top_of(settled(from_net(NET), name), "b")) == bool(real)


def test_random_bids_stay_no_bill_under_congestion_management():
    zones = {"north": ["a"], "south": ["b", "c"]}
    community = from_net(NET, lines=[("north", "south", 0.1)], zones=zones)
    assert "random" in top_of(settled(community, "continuous", congestion="zonal"), "b")


@pytest.mark.parametrize(
    ("device", "dispatch", "is_simulated"),
    [
        ({"battery_kwh": 2}, "self", True),
        ({"shift_share": 0.5}, "optimal", True),
        ({"shift_share": 0.5}, "self", False),
    ],
)
def test_one_members_device_marks_everyones_statement(device, dispatch, is_simulated):
    community = from_net([(-9, 1, 2), (1, 2, 1)], members=pd.DataFrame(device, ["c"]))
    assert (
        "simulated" in top_of(settled(community, "mmr", dispatch=dispatch), "b")
    ) == is_simulated


def test_the_prices_of_init_are_no_bill(tmp_path):
    table(np.ones((4, 2))).to_csv(tmp_path / "load.csv", index_label="time")
    quietly(cw.init_community, tmp_path / "new", [tmp_path / "load.csv"], unit="kWh")
    assert "placeholders" in top_of(
        settled(quietly(cw.read_community, tmp_path / "new"), "mmr"), "a"
    )


def test_a_plug_ins_assumption_is_shown_as_text():
    def guessing(book):
        return replace(cw.find_corridor(book).trade_at(0.2), assumptions="A <b>guess</b>.")

    assert "A &lt;b&gt;guess" in top_of(settled(from_net(NET), guessing), "a")


@pytest.mark.parametrize("sign", [1, -1])
def test_an_implausible_reading_is_flagged_in_its_period_and_names_nobody_else(sign):
    net = np.tile([sign, 1.0, -1.0], (48, 1))
    net[5, 0] *= 9999
    community = quietly(from_net, net, names=["spike", "b", "c"])
    whole = settled(community, "mmr")
    assert "9,999 kWh at 2025-06-01 05:00 is implausible" in top_of(whole, "spike")
    assert "Another member has an implausible" in top_of(whole, "b")
    assert "spike" not in whole.statement("b")
    assert "implausible" not in settled(community, "mmr", start="2025-06-02").statement("spike")


@pytest.mark.parametrize(
    "design",
    [*cw.catalogue(), "fixed:price=0.2", "bill-sharing:period=month", "bill-sharing:period=all"],
)
def test_settling_warns_just_if_months_do_not_add_up(design):
    net = [(-3, 1, 3, 1), (-1, 2, -2, 4), (2, -5, 1, 1), (1, -4, 2, -1)]
    buy = table(
        np.add.outer([0.0, 0.05, 0.2, 0.1], [0.3, 0.32, 0.26, 0.4]), start="2025-06-30 22:00"
    )
    community = from_net(net, buy, start="2025-06-30 22:00")
    months = community.between(end="2025-07-01"), community.between("2025-07-01")
    by_month = sum(cw.clear(month, design).members["bill"] for month in months)
    adds_up = np.allclose(by_month, cw.clear(community, design).members["bill"], rtol=0, atol=1e-6)
    with warnings.catch_warnings(record=True, action="always") as caught:
        cw.settle(community, design)
    assert any("do not add up" in str(each.message) for each in caught) != adds_up
