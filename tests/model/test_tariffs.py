import numpy as np
import pandas as pd
import pytest
from builders import from_net, table

import commonwatt as cw

LOAD = table([[1, 10], [2, 20]])


def by_time(prices, start="2025-06-01", freq="h", tz=None):
    return pd.Series(prices, pd.date_range(start, periods=len(prices), freq=freq, tz=tz))


def bills(buy, load=LOAD, **settings):
    community = cw.Community(load, buy_price=buy, sell_price=0, **settings)
    return cw.clear(community, "none").members["bill"].tolist()


@pytest.mark.parametrize(
    ("buy", "expected"),
    [
        (0.3, [0.9, 9]),
        (pd.Series({"b": 0.2, "a": 0.3}), [0.9, 6]),
        (by_time([0.1, 0.2]), [0.5, 5]),
        (table([[0.3, 0.1], [0.4, 0.2]], "ba"), [0.5, 11]),
        ({"a": by_time([0.1, 0.2]), "b": 0.3}, [0.5, 9]),
        (by_time([np.nan, 0.1, 0.2, 1.0], "2025-05-31 23:00"), [0.5, 5]),
    ],
    ids=["number", "by member", "by time", "table", "mixed", "longer than the period"],
)
def test_forms_of_a_price(buy, expected):
    assert bills(buy) == pytest.approx(expected)


def test_a_price_is_copied():
    buy = table([[0.1, 0.1], [0.1, 0.1]])
    series = by_time([0.1, 0.1])
    community = cw.Community(LOAD, buy_price=buy, sell_price=0, local_fee=series)
    buy.iloc[0, 0] = series.iloc[0] = 1.0
    assert cw.clear(community, "none").members["bill"].tolist() == pytest.approx([0.3, 3])


def test_an_hourly_price_holds_for_its_quarter_hours():
    assert bills(by_time([0.1, 0.2]), table([[1]] * 8, freq="15min")) == pytest.approx([1.2])


def test_finer_prices_are_averaged_with_a_note():
    community = from_net([[1], [2]], by_time([0.1, 0.2, 0.3, 0.6], freq="30min"))
    assert cw.clear(community, "none").members["bill"].tolist() == pytest.approx([0.15 + 0.9])
    assert "each interval has their mean" in community.notes[0]


@pytest.mark.parametrize(("freq", "start"), [("MS", "2025-10-01"), ("D", "2025-10-26")])
def test_monthly_and_daily_prices_go_by_the_calendar(freq, start):
    buy = by_time([0.1, 0.2], start, freq, "Europe/Vienna")
    hours = round((buy.index[1] - buy.index[0]) / pd.Timedelta(hours=1))
    assert hours % 24 == 1  # the clocks go back
    load = table([[1]] * (hours + 24), start=start, tz="Europe/Vienna")
    assert bills(buy, load) == pytest.approx([0.1 * hours + 0.2 * 24])


def test_prices_in_utc_meet_local_meters():
    buy = by_time([0.1, 0.2, 0.9, 0.9], "2025-05-31 22:00", tz="UTC")
    assert bills(buy, timezone="Europe/Vienna") == pytest.approx([0.5, 5])


@pytest.mark.parametrize(
    ("buy", "message"),
    [
        (by_time([0.1]), "do not cover the period. There is none for 1 interval, the first at"),
        (by_time([0.1, 0.1], "2025-06-01 01:00"), "the first at 2025-06-01 00:00"),
        (by_time([0.1] * 5).drop(pd.Timestamp("2025-06-01 01:00")), "first at 2025-06-01 01:00"),
        (by_time([0.1] * 8, freq="15min").iloc[[0, 1, 2, 3, 4, 6, 7]], "first at 2025-06-01 01:00"),
        (by_time([0.1, np.nan]), "the price at 2025-06-01 01:00 is nan"),
        (by_time([0.1, 0.1]).iloc[[0, 0, 1]], "appears more than once"),
        (by_time([0.1, 0.1], tz="UTC"), "Set `timezone`"),
        (table([[0.1, 0.1], [0.1, np.inf]]), "the price for 'b' at 2025-06-01 01:00 is inf"),
        (pd.Series({"a": 0.3}), "there is no price for 'b'"),
        (pd.Series({"a": 0.3, "b": 0.3, "A": 0.3}), "unknown member 'A'"),
        (pd.Series({"a": 0.3, "b": np.nan}), "member 'b': the price is nan"),
        (pd.Series({"2025-06-01": 0.3}), "need a Series with a DatetimeIndex"),
        ("0.30", "a str is not a price"),
        ([0.3, 0.3], "a list is not a price"),
    ],
)
def test_bad_prices(buy, message):
    with pytest.raises(cw.InputError, match=r"^buy_price") as error:
        bills(buy)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("buy", "whose"), [(30, "The buy price averages 30"), ([0.3, 28.5], "of member 'b'")]
)
def test_cents_get_a_warning_and_a_note_but_are_not_converted(buy, whose):
    with pytest.warns(cw.InputWarning, match="looks like cents"):
        community = from_net([[0, 1]] * 2, buy)
    outcome = cw.clear(community, "none")
    assert whose in outcome.notes[0]
    assert outcome.members.loc["b", "bill"] > 50


def test_a_price_spike_or_a_smaller_currency_is_no_cause_for_a_warning():
    assert from_net([[1]] * 24, by_time([0.3] * 23 + [4.0])).notes == ()
    assert from_net([[1]] * 2, 3.0, currency="SEK").notes == ()
    assert from_net([[1]] * 2, 30, currency="JPY").notes == ()
