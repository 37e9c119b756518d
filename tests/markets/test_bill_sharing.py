import pandas as pd
import pytest
from builders import WORKED_BUY, WORKED_SELL, from_net, table, worked_example

import commonwatt as cw


def test_buyers_share_the_real_bill_and_sellers_the_real_revenue():
    # Imports of 0.4 kWh at 0.30 and 1.2 kWh at 0.20 cost 0.36, shared 1 to 3.
    outcome = cw.clear(from_net([[1, 3, -2.4]], buy=[0.30, 0.20, 0.30]), "bill-sharing")
    assert outcome.members["bill"].tolist() == pytest.approx([0.09, 0.27, 0])
    # Exports of 0.5 kWh at 0.10 and 1.5 kWh at 0.06 earn 0.14, shared 1 to 3.
    outcome = cw.clear(from_net([[2, -1, -3]], sell=[0, 0.10, 0.06]), "bill-sharing")
    assert outcome.members["bill"].tolist() == pytest.approx([0, -0.035, -0.105])
    assert outcome.intervals["price"].tolist() == [0]
    assert list(outcome.worse_off.index) == ["c", "b"]
    assert any("they can lose" in note for note in outcome.notes)


@pytest.mark.parametrize(
    ("period", "bills"),
    [
        ("interval", [0, 0.60 + 0.30, 0]),
        ("month", [0.30, 0.30 + 0.30, 0]),
        ("all", [0.90 * 2 / 5, 0.90 * 3 / 5, 0]),
    ],
)
def test_periods(period, bills):
    community = from_net([[2, 0, -2], [0, 2, 0], [0, 1, 0]], start="2025-01-31 22:00")
    outcome = cw.clear(community, "bill-sharing", period=period)
    assert outcome.members["bill"].tolist() == pytest.approx(bills)
    assert outcome.indicators["community_margin"] == 0


def test_months_are_those_of_the_wall_clock():
    # 23:00 UTC is already February in Vienna.
    load = table([[2, 0], [0, 2]], start="2025-01-31 22:00", tz="UTC")
    buy = pd.Series({"a": 0.2, "b": 0.4})
    community = cw.Community(load, buy_price=buy, sell_price=0.1, timezone="Europe/Vienna")
    outcome = cw.clear(community, "bill-sharing", period="month")
    assert outcome.members["bill"].tolist() == pytest.approx([0.4, 0.8])


@pytest.mark.parametrize("period", ["interval", "month", "all"])
def test_the_bills_cover_what_retailers_and_the_fee_take(period):
    members = cw.clear(worked_example(local_fee=0.02), "bill-sharing", period=period).members
    outside = members["grid_import_kwh"] @ WORKED_BUY - members["grid_export_kwh"] @ WORKED_SELL
    assert members["bill"].sum() == pytest.approx(outside + 7 * 0.02)
