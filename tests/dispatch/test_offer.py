import numpy as np
import pandas as pd
import pytest
from builders import block_size, community_inputs, from_net
from hypothesis import given
from pandas.testing import assert_frame_equal

import commonwatt as cw


def with_batteries(net, freq="h", **columns):
    return from_net(net, freq=freq, members=pd.DataFrame(columns, index=["a"]))


@pytest.mark.parametrize("intervals", [1, 100])
def test_the_charge_is_offered_and_what_is_not_sold_is_stored(intervals):
    # a sells 1 of its 5, stores 3 and exports 1. It then uses 1, sells the other 2, and runs dry.
    community = with_batteries([[-5, 1], [1, 4], [2, 1]], battery_kwh=3)
    with block_size(intervals):
        outcome = cw.clear(community, "mmr", dispatch="offer")
        detail = outcome.detail().xs("a", level="member")
    assert detail["local_sold_kwh"].tolist() == [1, 2, 0]
    assert detail["grid_export_kwh"].tolist() == [1, 0, 0]
    assert detail["grid_import_kwh"].tolist() == [0, 0, 2]
    assert outcome.members["bill"].tolist() == pytest.approx([0.6 - 0.1 - 0.6, 0.6 + 0.9])


def test_the_baseline_keeps_each_battery_for_its_own_home():
    # Alone, a exports 2 and never buys, so selling its charge at 0.20 to buy at 0.30 is a loss.
    community = with_batteries([[-5, 1], [1, 4], [2, 1]], battery_kwh=3)
    outcome = cw.clear(community, "mmr", dispatch="offer")
    assert outcome.members["baseline_bill"].tolist() == pytest.approx([-0.2, 1.8])
    assert outcome.worse_off.to_dict() == pytest.approx({"a": -0.1})
    figures = outcome.indicators[["saving", "members_worse_off", "efficiency"]]
    assert figures.tolist() == pytest.approx([0.2, 1, 1])
    assert outcome.explain("2025-06-01 02:00", "a").figures["saving"] == pytest.approx(-0.6)
    with pytest.warns(cw.InputWarning, match="Batteries are simulated"):
        settlement = cw.settle(community, "mmr", dispatch="offer")
    assert settlement.members["saving"].map(str).tolist() == ["-0.10", "0.30"]


def test_offers_are_rationed_with_the_charge_in_them():
    community = with_batteries([[0, -1, 2]], battery_kwh=10, battery_start_kwh=3)
    outcome = cw.clear(community, "mmr", dispatch="offer")
    assert outcome.members["local_sold_kwh"].tolist() == [1.5, 0.5, 0]
    assert outcome.members["grid_export_kwh"].tolist() == [0, 0.5, 0]
    assert "3.0 kWh at the start and 1.5 kWh at the end (3.0 kWh in the base" in outcome.notes[3]
    assert outcome.storage.stored_kwh()["a"].tolist() == [1.5]


def test_power_and_losses_limit_the_offer():
    battery = {"battery_kwh": 9, "battery_start_kwh": 2, "battery_kw": 4}
    community = with_batteries([[0.25, 9], [0, 9]], "15min", battery_efficiency=0.81, **battery)
    traded = cw.clear(community, "mmr", dispatch="offer").intervals["traded_kwh"]
    assert traded.tolist() == pytest.approx([0.75, 0.8])


def test_without_a_local_market_or_a_sale_a_battery_serves_its_home():
    net = [[-5, 1], [1, 4], [2, 1]]
    for community, design in (
        (with_batteries(net, battery_kwh=3), "none"),
        (with_batteries(net, battery_kwh=3, sells_locally=False), "mmr"),
        (from_net(net), "pool"),
    ):
        offer, own = (cw.clear(community, design, dispatch=name) for name in ("offer", "self"))
        assert_frame_equal(offer.members, own.members)


@pytest.mark.slow
@given(inputs=community_inputs())
def test_energy_is_conserved_and_the_books_add_up(inputs):
    community = cw.Community(**inputs)
    outcome = cw.clear(community, "sdr", dispatch="offer")
    detail = outcome.detail()
    assert_frame_equal(outcome.members, detail.groupby("member", sort=False).sum(), atol=1e-8)
    drawn = detail.eval("local_bought_kwh + grid_import_kwh - local_sold_kwh - grid_export_kwh")
    own = community.demand - community.supply
    charge = np.cumsum(drawn.to_numpy().reshape(own.shape) - own, axis=0)
    assert (charge > -1e-8).all()
    assert (charge < community.members["battery_kwh"].to_numpy() + 1e-8).all()
