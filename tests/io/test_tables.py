"""Long tables are written by Arrow, and must come out as pandas writes them."""

import csv

import numpy as np
import pandas as pd
import pytest

import commonwatt as cw
from commonwatt.io import tables


@pytest.mark.parametrize("kind", ["str", object])
def test_a_long_table_has_the_very_text_of_pandas(kind, monkeypatch):
    monkeypatch.setattr(tables, "_ROWS_AT_ONCE", 700)
    random = np.random.default_rng(0)
    odd = [0.0, -0.0, np.nan, np.inf, -np.inf, 1e-4, 9.9e-5, 3.0, 1e9, 1e9 - 0.5, 1e16, -1e-12]
    numbers = np.append(odd, random.normal(size=2_000) * 10.0 ** random.integers(-10, 18, 2_000))
    names = pd.Index(np.resize(["a", 'the "b", too', "", "é\n"], len(numbers)), kind, name="who")
    table = pd.DataFrame({"x": numbers, "text": names, "none": np.nan, "y": -numbers}, names)
    expected = pd.concat([table, table[::-1]]).round(9)
    assert "".join(tables.csv_pieces([table, table[::-1]]))[1:] == expected.to_csv(
        quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
    )


@pytest.mark.parametrize("zone", ["Europe/Vienna", "America/St_Johns", "UTC", None])
def test_intervals_keep_their_stamps_through_a_clock_change(zone, tmp_path):
    times = pd.date_range("2025-10-01", periods=1_200, freq="h", tz=zone)
    load, generation = pd.DataFrame({"a": 1.0, "b": 0.0}, times), pd.DataFrame({"b": 2.0}, times)
    community = cw.Community(load, generation, buy_price=0.3, sell_price=0.1)
    cw.compare(community, ["mmr"]).to_folder(tmp_path, stability=False)
    assert pd.read_csv(tmp_path / "intervals.csv")["time"].tolist() == list(map(str, times))
