"""Every mechanism under every dispatch and congestion method, on a community that has it all.

It has lines, a local fee, spot prices that go negative, batteries, load that can move, a member
that joins and one that leaves, and the hour that autumn repeats. Bills are worked out again from
the tariffs in this file.
"""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from builders import UNMANAGEABLE

import commonwatt as cw

DISPATCHES = [
    "self",
    "community",
    "offer",
    "forecast",
    "individual",
    "optimal",
    "two-stage",
    "agents:max_rounds=3",
]
BY_WHOLE_PERIOD = ["fixed", "marginal-contribution", "nucleolus"]
METHODS = ["zonal", "flexibility", "price-signal", "central"]

TIMES = pd.date_range("2025-10-25 09:00", "2025-10-26 16:00", freq="h", tz="Europe/Vienna")
JOINED, LEFT = TIMES[4], TIMES[-4]
NOON, SECOND_TWO_OCLOCK = "2025-10-26 12:00+01:00", "2025-10-26 02:00+01:00"
SUN = np.maximum(np.sin((TIMES.hour.to_numpy() - 7) / 10 * np.pi), 0) * (TIMES.hour > 6)
SPOT = np.round(0.11 - 0.14 * SUN**2, 4)
BUY_PLUS = pd.Series(
    {"bakery": 0.17, "flat": 0.22, "late": 0.20, "school": 0.20, "farm": 0.20, "store": 0.20}
)
SELL_PLUS, FEE, LIMIT_KW = -0.01, 0.02, 1.5
SETTINGS = f"""format = 1
timezone = "Europe/Vienna"
data = {{ load = "load.csv", generation = "pv.csv", unit = "kWh" }}

[tariff]
buy = {{ series = "spot.csv", plus = 0.20 }}
sell = {{ series = "spot.csv", plus = {SELL_PLUS} }}
local_fee = {FEE}
vat = 0.2

[network]
grid_zone = "village"
lines = [{{ from = "village", to = "hill", limit_kw = {LIMIT_KW} }}]
zones = {{ village = ["bakery", "flat", "late", "store"], hill = ["school", "farm"] }}

[members]
bakery = {{ buy = {{ series = "spot.csv", plus = 0.17 }}, shift_share = 0.2, shift_cost = 0.01 }}
flat = {{ buy = {{ series = "spot.csv", plus = 0.22 }}, left = {LEFT.isoformat()} }}
late = {{ joined = {JOINED.isoformat()}, battery_kwh = 2 }}
school = {{ battery_kwh = 6, battery_kw = 3, battery_efficiency = 0.9 }}
store = {{ battery_kwh = 4, battery_kw = 2, meters = [] }}
"""


def write_community(folder):
    random = np.random.default_rng(0)
    load = pd.DataFrame(random.uniform(0.3, 2, (len(TIMES), 5)), TIMES, BUY_PLUS.index[:5])
    # The farm's turbine turns at night too, so that both of the repeated hours have a trade.
    generation = pd.DataFrame({"school": 7 * SUN, "farm": 2.5 + 3 * SUN, "late": 2 * SUN}, TIMES)
    for name, table in (("load", load), ("pv", generation)):
        table.round(3).tz_localize(None).to_csv(folder / f"{name}.csv", index_label="time")
    spot = pd.DataFrame({"eur_per_mwh": 1000 * SPOT}, TIMES.tz_convert("UTC"))
    spot.to_csv(folder / "spot.csv", index_label="time")
    (folder / "community.toml").write_text(SETTINGS)


@pytest.fixture(scope="module")
def community(tmp_path_factory):
    write_community(folder := tmp_path_factory.mktemp("everything"))
    return cw.read_community(folder)


def check_bills(outcome):
    detail = outcome.detail()
    table = {name: detail[name].unstack()[BUY_PLUS.index] for name in detail}
    bought, sold = table["local_bought_kwh"], table["local_sold_kwh"]
    assert list(bought.index) == list(TIMES)
    np.testing.assert_allclose(bought.sum(axis=1), sold.sum(axis=1), atol=1e-7)
    traded = bought + sold
    assert not traded["late"][TIMES < JOINED].any()
    assert not traded["flat"][TIMES >= LEFT].any()
    assert traded.any(axis=None) == (outcome.mechanism.name != "none")

    fee = FEE + outcome.options.get("admin_cost", 0)
    bill = (
        table["grid_import_kwh"] * np.add.outer(SPOT, BUY_PLUS.to_numpy())
        - table["grid_export_kwh"].mul(SPOT + SELL_PLUS, axis=0)
        + table["local_cost"]
        + fee * bought
        - table["local_revenue"]
    )
    np.testing.assert_allclose(outcome.members["bill"][BUY_PLUS.index], bill.sum(), atol=1e-7)
    if "congestion" in outcome.options:
        uphill = (bought - sold)[["school", "farm"]].sum(axis=1)
        assert uphill.abs().max() <= LIMIT_KW + 1e-6

    for at in (NOON, SECOND_TWO_OCLOCK):
        explanation = outcome.explain(at, "school")
        assert explanation.time == pd.Timestamp(at)
        assert explanation.figures["bill"] == pytest.approx(bill["school"][at], abs=1e-7)
        assert "nan" not in str(explanation).lower().split()


def check_settlement(outcome, dispatch):
    with pytest.warns(cw.InputWarning) as warned:
        settlement = cw.settle(
            outcome.community, outcome.mechanism.name, dispatch=dispatch, **outcome.options
        )
    others = [str(each.message) for each in warned if "simulated" not in str(each.message)]
    assert len(others) < len(warned)
    assert len(others) == (outcome.mechanism.name in BY_WHOLE_PERIOD)
    assert all("twelve months do not add up" in each for each in others)
    assert sum(settlement.books) == Decimal("0.00")
    bills = settlement.members["bill"].astype(float)
    np.testing.assert_allclose(bills, outcome.members["bill"], atol=5 * 0.005)  # five lines
    assert "late" in settlement.statement("late")


@pytest.mark.slow
@pytest.mark.parametrize("dispatch", DISPATCHES)
def test_every_mechanism_under_a_dispatch(community, dispatch):
    outcomes = cw.compare(community, list(cw.catalogue()), dispatch=dispatch).outcomes
    assert outcomes["pool"].lines["contracted_hours_over"].item() > 0
    for outcome in outcomes.values():
        check_bills(outcome)
        check_settlement(outcome, dispatch)


@pytest.mark.slow
@pytest.mark.parametrize("dispatch", DISPATCHES)
def test_encryption_changes_no_bill_under_a_dispatch(community, dispatch):
    hours = community.between("2025-10-26 11:00", "2025-10-26 17:00")
    plain, encrypted = (
        cw.clear(hours, "stackelberg", dispatch=dispatch, **options).members["bill"]
        for options in ({}, {"encryption": "aggregate", "insecure_key_bits": 512})
    )
    np.testing.assert_allclose(encrypted, plain, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_mechanism_within_the_lines(community, method):
    """The dispatches take turns, so that each meets every method and most mechanisms."""
    names = [name for name in cw.catalogue() if name not in UNMANAGEABLE]
    for turn, name in enumerate(names, start=METHODS.index(method)):
        dispatch = DISPATCHES[turn % len(DISPATCHES)]
        outcome = cw.clear(community, name, dispatch=dispatch, congestion=method)
        check_bills(outcome)
        check_settlement(outcome, dispatch)


@pytest.mark.parametrize("method", METHODS)
def test_the_others_are_refused_with_the_reason(community, method):
    for name, reason in UNMANAGEABLE.items():
        for call in (cw.clear, cw.compare, cw.settle):
            with pytest.raises(cw.InputError, match=f"'{name}' cannot be used with .*{reason}"):
                call(community, name, congestion=method)
