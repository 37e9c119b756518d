"""Bands and dates in community.toml, and files that list a price's changes."""

import re

import pandas as pd
import pytest
from files import community_of, noted, write

import commonwatt as cw
from commonwatt.cli.designs import with_its_files
from commonwatt.core.facade import data_of

HOURS = pd.date_range("2025-06-29", "2025-07-02 23:00", freq="h")
LOAD = "time,a import,b export\n" + "".join(f"{at:%Y-%m-%d %H:%M},1,1\n" for at in HOURS)
TWO_ROWS = "date,price\n2025-01-01,0.08\n2025-07-01,0.06\n"


def read(folder, tariff, prices=TWO_ROWS, zone="Europe/Vienna", **more):
    write(folder / "prices.csv", prices)
    top = f'timezone = "{zone}"' if zone else ""
    return community_of(folder, {"load.csv": LOAD}, top=top, tariff=tariff, **more)


def each_noon(community, member=0):
    return data_of(community).sell.during(slice(None))[12::24, member].tolist()


@pytest.mark.parametrize("zone", ["Europe/Vienna", None])
@pytest.mark.parametrize(
    "prices",
    [
        TWO_ROWS,
        "since,price\n2025-07-01,0.06\n2025-06-01,0.08\n",
        "gültig ab;Preis (ct/kWh)\n01.01.2025;8,0\n01.07.2025;6,0\n",
        "date,price\n2024-03-15,0.1\n2025-01-01,0.08\n2025-07-01,0.06\n",
        "from,to,price\n2025-01-01,2025-06-30,0.08\n2025-07-01,2025-12-31,0.06\n",
        "from,to,price\n2025-01-01,2025-07-01,0.08\n2025-07-01,2026-01-01,0.06\n",
    ],
)
def test_each_dated_row_holds_until_the_next(tmp_path, prices, zone):
    community = read(tmp_path, 'sell = { series = "prices.csv" }', prices, zone)
    assert each_noon(community) == pytest.approx([0.08, 0.08, 0.06, 0.06])


def test_a_last_row_that_outlasts_its_month_is_noted(tmp_path):
    prices = "date,price\n2025-04-01,0.08\n2025-05-01,0.06\n"
    community = read(tmp_path, 'sell = { series = "prices.csv" }', prices)
    assert each_noon(community) == [0.06] * 4
    assert noted(community, "the last from 2025-05-01")


@pytest.mark.parametrize(
    ("prices", "words"),
    [
        ("date,price\n2025-04-01,0.1\n2025-05-01,0.08\n2025-07-01,0.06\n", "do not cover"),
        ("date,price\n2025-06-30,0.08\n2025-07-01,0.06\n", "no price for 2025-06-29"),
        ("date,price\n2025-01-01,0.08\n2025-07-01,\n", "2025-07-01 00:00+02:00 has no value"),
        ("from,to,price\n2025-01-01,2025-05-01,0.08\n2025-07-01,2026-01-01,0.06\n", "2025-05-01"),
    ],
    ids=["a month is missing", "too late", "empty", "a hole"],
)
def test_a_missing_price_is_never_bridged(tmp_path, prices, words):
    with pytest.raises(cw.InputError, match=f"prices.csv.*{re.escape(words)}"):
        read(tmp_path, 'sell = { series = "prices.csv" }', prices)


def test_a_file_within_bands_and_a_members_own_tariff(tmp_path):
    community = read(
        tmp_path,
        'sell = { bands = [{ days = "mon-tue", price = { series = "prices.csv", plus = 0.1 } }], '
        "otherwise = 0.01 }",
        members="[members.b]\nsell = [{ since = 2025-01-01, price = 0.2 }, "
        "{ since = 2025-07-02T12:00:00, price = 0.1 }]",
    )
    assert each_noon(community) == pytest.approx([0.01, 0.18, 0.16, 0.01])
    assert each_noon(community, 1) == [0.2, 0.2, 0.2, 0.1]
    assert "prices.csv" in community.sources


def test_a_design_finds_its_file_beside_the_settings(tmp_path):
    design, community = with_its_files(
        "fixed:price={series='prices.csv',factor=2}", read(tmp_path, ""), tmp_path
    )
    cost = cw.clear(community, design).members["local_cost"]["a"]
    assert cost == pytest.approx(48 * 0.16 + 48 * 0.12)
    assert "prices.csv" in community.sources


def test_a_statement_takes_the_vat_rate_of_its_period(tmp_path):
    vat = "vat = [{ since = 2025-01-01, rate = 0.1 }, { since = 2025-07-01, rate = 0.2 }]"
    for period, expected in (({"end": "2025-07-01"}, "0.96"), ({"start": "2025-07-01"}, "1.92")):
        settlement = cw.settle(read(tmp_path, vat, **period), "fixed", price=0.2)
        assert str(settlement.members["vat"]["a"]) == expected  # of 48 kWh x 0.20


@pytest.mark.parametrize(
    ("tariff", "words"),
    [
        ('buy = { bands = [{ days = "x", price = 1 }] }', "tariff.buy, band 1: days is 'x'"),
        ("buy = [{ since = 2025-07-01, price = 0.3 }]", "tariff.buy: there is no price for"),
        ('buy = [{ since = 2025-01-01, price = { series = "a", plsu = 1 } }]', "'plus'"),
    ],
)
def test_a_slip_is_named_with_its_place(tmp_path, tariff, words):
    with pytest.raises(cw.InputError, match=f"community.toml.*{re.escape(words)}"):
        read(tmp_path, tariff)
