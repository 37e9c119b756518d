from pathlib import Path

import pandas as pd
import pytest

import commonwatt as cw

FOLDER = Path(cw.__file__).with_name("example")


def test_thirteen_homes_for_a_year(example):
    homes = [int(name[-2:]) for name in example.members.index]
    assert homes == [1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 13, 16, 17]
    assert (example.times == pd.date_range("2016-07-31 23:00", periods=8760, freq="h")).all()
    assert example.supply.any(axis=0).tolist() == [True, False] * 6 + [True]


@pytest.mark.parametrize(("file", "kwh"), [("load", 10583.35), ("generation", 7212.50)])
def test_the_first_homes_year_is_citylearns(file, kwh):
    total = pd.read_parquet(FOLDER / f"{file}.parquet")["home-01"].sum()
    assert total == pytest.approx(kwh, abs=0.1)  # each hour is rounded to the watt-hour


def test_it_is_small_and_credited_and_says_what_was_changed(example):
    assert sum(file.stat().st_size for file in FOLDER.glob("*.parquet")) < 1e6
    assert "MIT License" in (FOLDER / "LICENSE").read_text("utf-8")
    notes = " ".join(example.notes)
    for words in ("Nweye, Sankaranarayanan and Nagy", "EPRI", "every other home", "illustrative"):
        assert words in notes
