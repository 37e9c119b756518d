from datetime import date

import numpy as np
import pandas as pd
import pytest
from builders import from_net, table

import commonwatt as cw


def member(name, **columns):
    return pd.DataFrame({key: [value] for key, value in columns.items()}, index=[name])


def test_a_member_trades_from_joined_until_left_and_is_billed_throughout():
    members = member("a", joined="2025-06-01 01:00", left=pd.Timestamp("2025-06-01 03:00"))
    outcome = cw.clear(from_net([[1, -1]] * 4, members=members), "mmr")
    assert outcome.intervals["traded_kwh"].tolist() == [0, 1, 1, 0]
    assert outcome.members.loc["a", "bill"] == pytest.approx(2 * 0.30 + 2 * 0.20)
    assert "whole period: 'a'" in outcome.notes[0]


def test_a_date_is_its_first_instant_on_the_wall_clock():
    members = member("a", joined=date(2025, 6, 2))
    made = from_net([[1, -1]] * 2, start="2025-06-01 23:00", members=members, timezone="Asia/Tokyo")
    assert cw.clear(made, "mmr").intervals["traded_kwh"].tolist() == [0, 1]


def test_readings_may_be_missing_only_outside_the_membership():
    load = table([[np.nan, 1], [2, 1]])
    prices = {"buy_price": 0.3, "sell_price": 0.1}
    made = cw.Community(load, members=member("a", joined="2025-06-01 01:00"), **prices)
    assert made.demand.tolist() == [[0, 1], [2, 1]]
    with pytest.raises(cw.InputError, match="no value"):
        cw.Community(load, members=member("a", left="2025-06-01 01:00"), **prices)


def test_who_does_not_trade_locally_sets_no_price():
    members = pd.DataFrame(
        {"buys_locally": [False, None], "sells_locally": [np.nan, False]}, index=["a", "c"]
    )
    made = from_net([[5, 1, -5, -2]], [0.2, 0.3, 0.3, 0.3], [0.1, 0.1, 0.16, 0.1], members=members)
    outcome = cw.clear(made, "mmr")
    assert outcome.members["saving"].tolist() == pytest.approx([0, 0.1, 0, 0.1])
    assert outcome.intervals.iloc[0].tolist() == pytest.approx([7, 6, 1, 0.2])


def test_a_communitys_own_table_is_accepted_again():
    first = from_net([[1, 1]], members=member("b", zone=2, share=0.5, vat=0.2, left="2026-01-01"))
    pd.testing.assert_frame_equal(from_net([[1, 1]], members=first.members).members, first.members)
    assert first.members.loc["b", ["zone", "share", "vat"]].tolist() == ["2", 0.5, 0.2]


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (member("bakry", share=1), "unknown member 'bakry'. Did you mean 'bakery'?"),
        (member("bakery", batery_kwh=1), "Did you mean 'battery_kwh'?"),
        (member("bakery", buys_locally="perhaps"), "member 'bakery': buys_locally is 'perhaps'"),
        (member("bakery", vat=20), "vat is 20. Input should be less than or equal to 1"),
        (member("bakery", battery_efficiency=90), "battery_efficiency is 90"),
        (member("bakery", battery_efficiency=1e-320), "battery_efficiency is 1e-320"),
        (member("bakery", flex_down_price=1e308), "flex_down_price is 1e+308"),
        (pd.DataFrame({"battery_kwh": [10**400]}, ["bakery"], dtype=object), "over 300 digits"),
        (member("bakery", battery_kwh=-1), "battery_kwh is -1"),
        (member("bakery", battery_kwh=1, battery_start_kwh=2), "more than the battery_kwh of 1"),
        (member("bakery", joined="01/02/2025"), "cannot read '01/02/2025' as a time"),
        (member("bakery", joined=2025), "cannot read '2025' as a time"),
        (member("bakery", joined="2025-06-01T00:00Z"), "the meter data has no time zone"),
        (member("bakery", joined="2025-06-02", left="2025-06-01"), "is not after joined"),
        ({"bakery": {}}, "give a DataFrame"),
    ],
)
def test_bad_members(members, message):
    with pytest.raises(cw.InputError) as error:
        from_net([[1]], names=["bakery"], members=members)
    assert message in str(error.value)
