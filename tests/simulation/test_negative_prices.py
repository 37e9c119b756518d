"""The example's homes under Germany's day-ahead prices of 2020, with 298 negative hours."""

import numpy as np
import pandas as pd
import pytest

import commonwatt as cw


@pytest.fixture(scope="module")
def all_prices(reference):
    file = reference / "prices" / "de_day_ahead_2016_2024.csv.gz"
    return pd.read_csv(file, index_col=0, parse_dates=True)["eur_per_mwh"] / 1000


def homes_in(year, example, spot):
    times = pd.date_range(f"{year}-01-01", f"{year}-12-31 23:00", freq="h", tz="Europe/Berlin")
    january = example.times.get_loc("2017-01-01 00:00")
    rows = (january + np.arange(len(times))) % len(example.times)
    load, generation = (
        pd.DataFrame(kwh[rows], times, example.members.index)
        for kwh in (example.demand, example.supply)
    )
    return cw.Community(load, generation, buy_price=spot + 0.25, sell_price=spot)


@pytest.fixture(scope="module")
def comparison(example, all_prices):
    return cw.compare(homes_in(2020, example, all_prices))


@pytest.mark.slow
def test_every_design_saves_the_gap_on_each_kwh(comparison, all_prices):
    community = comparison.community
    spot = all_prices[community.times].to_numpy()
    assert (spot < 0).sum() == 298
    demand, supply = community.demand.sum(axis=1), community.supply.sum(axis=1)
    summary = comparison.summary.drop("none")
    gap = np.where(summary.index == "equilibrium", 0.25 - 0.0001, 0.25)
    np.testing.assert_allclose(summary["saving"], gap * summary["traded_kwh"])
    drawing = [name for name, entry in cw.catalogue().items() if "bids" in entry.options]
    on_tariffs = cw.compare(community, [f"{name}:bids=tariff" for name in drawing]).summary
    shading = [*drawing, *(f"{name}:bids=learned" for name in drawing)]
    for traded in (summary["traded_kwh"].drop(shading), on_tariffs["traded_kwh"]):
        np.testing.assert_allclose(traded, np.minimum(demand, supply).sum())
    np.testing.assert_allclose(summary["baseline_bill"], demand @ (spot + 0.25) - supply @ spot)
    assert np.isfinite(comparison.savings).all(axis=None)


def test_prices_stay_in_the_corridor(comparison, all_prices):
    for name in ("mmr", "imr", "sdr", "sdr-linear", "sdr-compensated", "pool"):
        price = comparison.outcomes[name].intervals["price"].dropna()
        assert (price - all_prices[price.index]).between(-1e-12, 0.25 + 1e-12).all()
        assert comparison.outcomes[name].worse_off.empty


def test_sdr_is_linear_in_just_the_hours_without_a_positive_floor(comparison, all_prices):
    sdr, linear = (comparison.outcomes[name] for name in ("sdr", "sdr-linear"))
    price = sdr.intervals["price"].dropna()
    hours = price.index[all_prices[price.index].to_numpy() <= 0]
    assert len(hours) > 100
    assert price[hours].min() < 0
    np.testing.assert_allclose(price[hours], linear.intervals["price"][hours])
    assert f"({len(hours)} of 8,784 intervals" in sdr.notes[0]


def test_the_two_missing_hours_of_2018_are_refused(example, all_prices):
    with pytest.raises(cw.InputError, match="none for 2 intervals, the first at 2018"):
        homes_in(2018, example, all_prices)
