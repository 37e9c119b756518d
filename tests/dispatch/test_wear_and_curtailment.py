import pandas as pd
import pytest
from builders import from_net, table

import commonwatt as cw

PLANNED = ["individual", "optimal", "two-stage", "agents"]


@pytest.mark.parametrize("dispatch", PLANNED)
@pytest.mark.parametrize(("wear", "kwh"), [(0.15, 2), (0.25, 0)])
def test_a_plan_stores_only_what_earns_its_wear(dispatch, wear, kwh):
    members = pd.DataFrame({"battery_kwh": 2, "battery_wear_cost": wear}, ["a"])
    outcome = cw.clear(from_net([[-3], [3]], members=members), "mmr", dispatch=dispatch)
    assert outcome.storage.stored_kwh()["a"].tolist() == pytest.approx([kwh, 0])
    assert outcome.indicators["wear_cost"] == pytest.approx(kwh * wear)
    assert outcome.members["bill"]["a"] == pytest.approx((3 - kwh) * (0.30 - 0.10))


def test_a_rule_reports_the_wear_of_what_the_battery_gives():
    battery = {"battery_kwh": 9, "battery_efficiency": 0.81, "battery_wear_cost": 0.25}
    outcome = cw.clear(from_net([[-2], [3]], members=pd.DataFrame(battery, ["a"])), "mmr")
    assert outcome.storage.members["wear_cost"]["a"] == pytest.approx(2 * 0.81 * 0.25)


def at_a_negative_price(may_curtail=True):
    sell = table([[-0.05, -0.05], [0.10, 0.10]])
    members = pd.DataFrame({"may_curtail": [may_curtail]}, ["a"])
    return from_net([[-5, 2], [-5, 2]], sell=sell, members=members)


@pytest.mark.parametrize(
    ("dispatch", "kwh"),
    [("self", 5), ("forecast", 5), ("individual", 5), ("community", 3), ("optimal", 3)],
)
def test_nothing_is_exported_at_a_negative_price(dispatch, kwh):
    """For the community, the 2 kWh that the neighbour needs are still made."""
    outcome = cw.clear(at_a_negative_price(), "mmr", dispatch=dispatch)
    assert outcome.storage.members["curtailed_kwh"].tolist() == pytest.approx([kwh, 0])
    assert outcome.members["grid_export_kwh"]["a"] == pytest.approx(3)
    assert outcome.members["baseline_bill"]["a"] == pytest.approx(-5 * 0.10)


def test_nobody_curtails_unasked():
    outcome = cw.clear(at_a_negative_price(may_curtail=False), "mmr", dispatch="optimal")
    assert outcome.indicators["curtailed_kwh"] == 0
    assert outcome.members["grid_export_kwh"]["a"] == pytest.approx(6)


def test_a_statement_says_that_curtailment_is_simulated():
    with pytest.warns(cw.InputWarning, match="Curtailment is simulated"):
        settlement = cw.settle(at_a_negative_price(), "mmr")
    assert "simulated curtailment" in settlement.statement("b")
