"""Batteries that plan from past days alone."""

import numpy as np
import pandas as pd
import pytest
from builders import from_net, table

import commonwatt as cw

BATTERY = {"battery_kwh": 10, "battery_kw": 5, "battery_efficiency": 0.9}


def charge(load, generation, buy, sell, start):
    frames = (
        table(each, start=start, tz="Europe/Berlin") for each in (load, generation, buy, sell)
    )
    load, generation, buy, sell = frames
    members = pd.DataFrame(BATTERY | {"may_curtail": [True, False]}, ["a", "b"])
    community = cw.Community(load, generation, buy_price=buy, sell_price=sell, members=members)
    return cw.clear(community, "mmr", dispatch="forecast").storage.stored_kwh()


@pytest.mark.parametrize("start", ["2025-06-01", "2025-03-26 07:00", "2025-10-22 23:00"])
@pytest.mark.parametrize("known", [30, 101, 140])
def test_it_never_looks_ahead(start, known):
    """Later readings change nothing, and nor do the prices of later days."""
    random = np.random.default_rng(known)
    real, other = random.uniform(0, 1, (2, 4, 200, 2)) * np.reshape([2, 3, 0.4, 0.1], (4, 1, 1))
    real[2:] += np.reshape([0.1, -0.03], (2, 1, 1))
    before = charge(*real, start)
    same_day = (before.index.date <= before.index[known - 1].date()).sum()
    other[:2, :known], other[2:, :same_day] = real[:2, :known], real[2:, :same_day]
    after = charge(*other, start)
    assert before.iloc[:known].equals(after.iloc[:known])
    assert not before.iloc[known:].equals(after.iloc[known:])
    assert charge(*real[:, :known], start).iloc[: known - 24].equals(before.iloc[: known - 24])


def test_after_one_day_it_buys_at_night_what_the_day_will_need():
    buy = table(np.tile([[0.10], [0.40]], (4, 1)), freq="12h")
    members = pd.DataFrame({"battery_kwh": [8]}, ["a"])
    community = from_net(np.tile([[0], [8]], (4, 1)), buy, 0.05, freq="12h", members=members)
    storage = cw.clear(community, "none", dispatch="forecast").storage
    assert storage.stored_kwh()["a"].tolist() == [0, 0, 8, 0, 8, 0, 8, 0]
    assert storage.status == "by rule"
    by_hand = {"self": 0, "forecast": 3 * 8 * 0.30, "individual": 4 * 8 * 0.30}
    assert storage.controllers.loc["a"].to_dict() == pytest.approx(by_hand)


def share_of_foresight(example, buy, sell):
    owners = np.flatnonzero(example.is_prosumer)
    load, generation = (
        pd.DataFrame(kwh[:, owners], example.times).rename(columns=str)
        for kwh in (example.demand, example.supply)
    )
    members = pd.DataFrame(BATTERY, load.columns)
    community = cw.Community(load, generation, buy_price=buy, sell_price=sell, members=members)
    savings = cw.clear(community, "none").storage.controllers.sum()
    assert 0.995 * savings["self"] < savings["forecast"] < savings["individual"]
    return savings["forecast"] / savings["individual"]


@pytest.mark.slow
def test_it_keeps_most_of_what_foresight_saves_on_day_and_night_prices(example):
    is_day = (example.times.hour >= 7) & (example.times.hour < 22)
    buy = pd.Series(np.where(is_day, 0.36, 0.22), example.times)
    assert share_of_foresight(example, buy, 0.08) >= 0.85


@pytest.mark.slow
@pytest.mark.parametrize("year", ["2019", "2023", "2024"])
def test_it_keeps_most_of_what_foresight_saves_on_spot_prices(example, reference, year):
    file = reference / "prices" / "de_day_ahead_2016_2024.csv.gz"
    hourly = pd.read_csv(file, index_col=0, parse_dates=True)["eur_per_mwh"].loc[year] / 1000
    spot = pd.Series(hourly.to_numpy().repeat(4)[: len(example.times)], example.times)
    assert share_of_foresight(example, spot + 0.18, spot) >= 0.85
