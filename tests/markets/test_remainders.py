"""Less than 1 Wh sets no price."""

import numpy as np
import pandas as pd
import pytest
from builders import from_net, table

import commonwatt as cw

ONE_PRICE = ["pool", "uniform-auction:bids=tariff", "equilibrium:admin_cost=0"]


@pytest.mark.parametrize("design", ONE_PRICE)
@pytest.mark.parametrize(
    ("supply", "price"),
    [(3, 0.20), (3.0009, 0.20), (2.9991, 0.20), (3.001, 0.10), (2.999, 0.30)],
)
def test_a_whole_wh_sets_the_price_and_less_does_not(design, supply, price):
    outcome = cw.clear(from_net([[1, 2, -supply]]), design)
    assert outcome.intervals["price"].item() == pytest.approx(price)
    assert outcome.indicators["traded_kwh"] == pytest.approx(min(supply, 3))


@pytest.mark.parametrize("design", ONE_PRICE)
def test_a_remainder_that_is_served_trades_at_its_own_limit(design):
    # Without the 0.5 Wh, b is unserved, and the price is halfway from its 0.14 to a's 0.30.
    outcome = cw.clear(from_net([[5, 3, -5.0005]], buy=[0.30, 0.14, 0.30]), design)
    assert outcome.intervals["price"].item() == pytest.approx(0.22)
    assert outcome.members["local_cost"].tolist() == pytest.approx([5 * 0.22, 0.0005 * 0.14, 0])
    assert outcome.members["local_revenue"]["c"] == pytest.approx(5 * 0.22 + 0.0005 * 0.14)
    assert outcome.worse_off.empty
    assert outcome.stability.stable


@pytest.mark.parametrize("congestion", ["zonal", "price-signal", "flexibility", "central"])
def test_congestion_is_managed_around_a_served_remainder(congestion):
    community = from_net([[5, 3, -5.0005]], buy=[0.30, 0.14, 0.30])
    wired = community.with_lines([("town", "hill", 2)], {"town": ["a", "b"], "hill": ["c"]})
    outcome = cw.clear(wired, "pool", congestion=congestion)
    assert outcome.indicators["traded_kwh"] <= 5.0005
    assert outcome.worse_off.empty


def test_the_explanation_names_the_remainder():
    balanced, off = (cw.clear(from_net([[3, -kwh]]), "pool") for kwh in (3, 3.0005))
    assert "remainder" not in str(balanced.explain("2025-06-01"))
    assert "A remainder of less than 1 Wh is left out" in str(off.explain("2025-06-01"))


@pytest.mark.slow
@pytest.mark.parametrize("tariffs", ["one", "own"])
def test_under_no_design_does_a_remainder_move_a_bill(tariffs):
    """Tenths of a kWh often balance exactly, in all or at some price."""
    random = np.random.default_rng(1)
    net = random.choice([-0.3, -0.2, -0.1, 0.1, 0.2, 0.3], (40, 4))
    prices = {} if tariffs == "one" else {"buy": [0.3, 0.2, 0.25, 0.3], "sell": [0.1, 0.05] * 2}
    exact = from_net(net, **prices)
    nudged = from_net(net + random.uniform(-1e-4, 1e-4, net.shape), **prices)
    as_float32 = from_net(net.astype(np.float32), **prices)
    designs = [*cw.catalogue(), *ONE_PRICE[1:]]
    bills, *others = (cw.compare(each, designs).savings for each in (exact, nudged, as_float32))
    for other, allowed in zip(others, (2e-3, 2e-4), strict=True):
        moved = (other - bills).abs().max()
        assert moved[moved > allowed].to_dict() == {}


@pytest.mark.parametrize("dispatch", ["two-stage", "agents"])
@pytest.mark.parametrize("spare", [10, 7, 3.3])
def test_no_search_leaves_a_remainder_that_sets_the_price(dispatch, spare):
    load, generation = table([[0, 0], [0, 0.81 * spare]]), table([[spare], [0]])
    members = pd.DataFrame({"battery_kwh": 20, "battery_efficiency": 0.81}, ["store"])
    community = cw.Community(load, generation, buy_price=0.3, sell_price=0.08, members=members)
    intervals = cw.clear(community, "pool", dispatch=dispatch).intervals
    is_balanced = (intervals["supply_kwh"] - intervals["demand_kwh"]).abs() < 1e-3
    is_halfway = np.isclose(intervals["price"], 0.19)
    assert (is_balanced == is_halfway)[intervals["traded_kwh"] > 0].all()
