"""Time bands and dated prices, held against plain readings of the clock."""

import re
import tomllib
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from builders import block_size, from_net, table
from hypothesis import given
from hypothesis import strategies as st

import commonwatt as cw
from commonwatt.core.facade import data_of

MANUAL = (Path(__file__).parents[2] / "docs" / "tariffs.md").read_text("utf-8")
DAY = {"from": "08:00", "to": "20:00", "price": 0.34}
DAY_AND_NIGHT = {"bands": [DAY], "otherwise": 0.24}
CHANGING = [{"since": date(2025, 1, 1), "price": 0.08}, {"since": "2025-07-01", "price": 0.06}]


def community(price, start, count, freq="h", tz="Europe/Vienna"):
    load = table(np.ones((count, 1)), start=start, freq=freq, tz=tz)
    return data_of(cw.Community(load, buy_price=price, sell_price=0))


def prices(*arguments, **settings):
    data = community(*arguments, **settings)
    return pd.Series(data.buy.during(slice(None))[:, 0], data.times)


def test_a_year_of_spains_three_periods():
    tariff = tomllib.loads(re.search(r'"madrid.toml"\n(.*?)```', MANUAL, re.S)[1])["tariff"]["buy"]
    holidays = {(1, 1), (1, 6), (5, 1), (8, 15), (10, 12), (11, 1), (12, 6), (12, 8), (12, 25)}
    by_hour = [0.10] * 8 + [0.16] * 2 + [0.25] * 4 + [0.16] * 4 + [0.25] * 4 + [0.16] * 2
    found = prices(tariff, "2025-01-01", 8760, tz="Europe/Madrid")
    assert found.tolist() == [
        0.10 if at.weekday() > 4 or (at.month, at.day) in holidays else by_hour[at.hour]
        for at in found.index
    ]
    assert found["2025-04-18 11:00"] == 0.25  # Good Friday

    # 2025 has 261 weekdays, and six of the holidays fall on one.
    data = community(tariff, "2025-01-01", 8760, tz="Europe/Madrid")
    hours = {part.name: part.share.sum() for part in data.buy.parts(data.axis, 1)[0]}
    assert hours == {"P1": 255 * 8, "P2": 255 * 8, "P3": 8760 - 255 * 16}


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 0), ("2025-10-26", 2)])
def test_a_band_follows_the_wall_clock_when_it_jumps(day, hours):
    price = {"bands": [{"from": "02:00", "to": "03:00", "price": 1}], "otherwise": 0}
    assert prices(price, day, 20).sum() == hours
    assert prices(price, day, 5, "4h").sum() * 4 == hours


@pytest.mark.parametrize(
    ("holidays", "expected"),
    [
        ("AT", ["2025-01-01", "2025-01-06"]),
        ("DE", ["2025-01-01"]),
        ("DE-BY", ["2025-01-01", "2025-01-06"]),
        (["DE", date(2025, 1, 3), "7 jan"], ["2025-01-01", "2025-01-03", "2025-01-07"]),
    ],
)
def test_holidays(holidays, expected):
    inner = {"bands": [{"days": "holiday", "price": 1}], "otherwise": 0}
    price = {"bands": [{"season": "dec-feb", "price": inner}], "holidays": holidays}
    found = prices(price, "2025-01-01", 10, "24h")
    assert [str(at.date()) for at in found.index[found == 1]] == expected


def test_a_season_includes_both_ends_and_the_leap_day():
    price = {"bands": [{"season": "15 nov - feb", "price": 1}], "otherwise": 0}
    assert prices(price, "2023-07-01", 366, "24h", None).sum() == 16 + 31 + 31 + 29


@given(
    st.sampled_from(["Europe/Vienna", "Australia/Lord_Howe", "America/Santiago", None]),
    st.sampled_from(["2025-03-28", "2025-04-04", "2025-09-05", "2025-10-03", "2025-10-24"]),
    st.sampled_from([15, 60, 240]),
    st.lists(st.integers(0, 287), min_size=2, max_size=2, unique=True),
    st.sets(st.integers(0, 6), min_size=1),
)
def test_each_interval_has_the_mean_of_its_minutes(zone, start, step, edges, days):
    begins, ends = (5 * each for each in edges)
    band = {
        "from": f"{begins // 60}:{begins % 60:02}",
        "to": f"{ends // 60}:{ends % 60:02}",
        "days": [("mon", "tue", "wed", "thu", "fri", "sat", "sun")[day] for day in days],
        "price": 1,
    }
    found = prices({"bands": [band], "otherwise": 0}, start, 5760 // step, f"{step}min", zone)
    clock = pd.date_range(found.index[0], periods=5760, freq="min")
    in_hours = (clock.hour * 60 + clock.minute - begins) % 1440 < (ends - begins) % 1440
    expected = (in_hours & clock.day_of_week.isin(days)).reshape(-1, step).mean(axis=1)
    assert found.to_numpy() == pytest.approx(expected)


def test_a_change_within_an_interval_is_noted():
    data = community(DAY_AND_NIGHT, "2025-06-02 06:00", 2, "4h")
    assert data.buy.table.ravel() == pytest.approx([0.29, 0.34])
    assert "each interval has their mean" in data.notes[0]
    assert community(DAY_AND_NIGHT, "2025-06-02", 24).notes == ()


def test_a_dated_price_begins_at_local_midnight_in_any_order():
    for price in (CHANGING, CHANGING[::-1]):
        assert prices(price, "2025-06-30 23:00", 2).tolist() == [0.08, 0.06]


def test_forms_nest_and_a_series_is_needed_only_where_it_holds():
    spot = pd.Series([0.5, 0.6], pd.date_range("2025-07-01 00:00", periods=2, freq="h"))
    night = {"bands": [{"from": "22:00", "to": "02:00", "price": spot}], "otherwise": 0.1}
    price = [{"since": "2025-01-01", "price": 0.3}, {"since": "2025-07-01", "price": night}]
    assert prices(price, "2025-06-30 23:00", 4, tz=None).tolist() == [0.3, 0.5, 0.6, 0.1]


def test_members_may_have_tariffs_of_their_own_and_any_name():
    load = table([[1, 1, 1], [2, 2, 2]], ["price", "bands", "c"], "2025-06-30 19:00")
    buy = {"price": DAY_AND_NIGHT, "bands": 0.3, "c": CHANGING}
    bills = cw.clear(cw.Community(load, buy_price=buy, sell_price=0), "none").members["bill"]
    assert bills.tolist() == pytest.approx([0.34 + 0.48, 0.9, 0.24])


@pytest.mark.parametrize("size", [1, 100])
def test_the_local_price_has_bands_and_dates(size):
    neighbours = from_net(
        [[1, -1], [2, -2], [4, -4]], 0.4, 0.0, start="2025-06-30 16:00", freq="4h"
    )
    with block_size(size):
        outcome = cw.clear(neighbours, "fixed", buyer_price=DAY_AND_NIGHT, seller_price=CHANGING)
    assert outcome.members["local_cost"]["a"] == pytest.approx(0.34 + 6 * 0.24)
    assert outcome.members["local_revenue"]["b"] == pytest.approx(3 * 0.08 + 4 * 0.06)
    assert "0.0600" in str(outcome.explain("2025-07-01 00:00"))

    again = cw.compare(neighbours, [outcome.label])
    assert (
        again.outcomes[outcome.label].members["bill"].tolist() == outcome.members["bill"].tolist()
    )


def test_a_study_sweeps_over_whole_tariffs():
    neighbours = from_net([[1, -1], [2, -1]], start="2025-06-30 19:00")
    study = {
        "community": {"members": 2, "days": 1, "buy": DAY_AND_NIGHT, "sell": CHANGING},
        "mechanisms": ["none"],
    }
    assert cw.sweep(study, workers=1).table["status"].tolist() == ["ok"]
    study = {
        "community": neighbours,
        "mechanisms": ["fixed"],
        "options": {"buyer_price": [DAY_AND_NIGHT, 0.2], "seller_price": CHANGING},
    }
    margins = cw.sweep(study, workers=1).table["community_margin"]
    assert margins.tolist() == pytest.approx([0.34 + 0.24 - 0.16, 0.4 - 0.16])


def band(**changes):
    return {"bands": [DAY | changes], "otherwise": 0.24}


@pytest.mark.parametrize(
    ("price", "words"),
    [
        (band(days="werktags"), "band 1: days is 'werktags'. Write it like \"mon-fri\""),
        (band(days="holiday"), "none are set"),
        (band(season="06-01"), "season is '06-01'"),
        (band(season="30 feb"), "season is '30 feb'"),
        (band(to="19:59"), 'write "20:00"'),
        (band(to="08:00"), "from and to are the same"),
        (band(to=20), "to is 20. Give a time"),
        (band(price="0,34"), "Give a number without quotes"),
        (band(price=float("nan")), "the price is nan"),
        (band(day="mon"), "Did you mean 'days'"),
        (DAY_AND_NIGHT | {"holidays": "XY"}, "holidays of 'XY' are not known"),
        (DAY_AND_NIGHT | {"holidays": "DE-XX"}, "unknown region 'DE-XX'"),
        ({"bands": [DAY]}, "no band holds at 2024-12-31 00:00+01:00, a Tuesday"),
        ({"bands": [DAY, {"days": "sat", "price": 0.1}]}, "both hold at 08:00 on a Saturday"),
        (CHANGING, "no price for 2024-12-31 00:00+01:00, as the first holds since 2025-01-01"),
        ([*CHANGING, CHANGING[1]], "two prices begin at 2025-07-01"),
        ([{"since": "1.7.2025", "price": 0.1}], "Write a date like 2025-07-01"),
        ([*CHANGING, {"price": 0.1}], "entry 3: since is missing"),
        ({"series": "spot.csv"}, "Give a pandas Series"),
    ],
)
def test_a_slip_is_named(price, words):
    with pytest.raises(cw.InputError, match=f"^buy_price.*{re.escape(words)}"):
        community(price, "2024-12-31", 48)


def test_bands_are_never_matched_in_utc():
    with pytest.raises(cw.InputError, match="Set `timezone`"):
        community(DAY_AND_NIGHT, "2025-06-01", 24, tz="UTC")
