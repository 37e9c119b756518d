from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from builders import block_size, from_net, worked_example

import commonwatt as cw
from commonwatt.analysis import detail


def test_each_seller_serves_every_buyer_pro_rata():
    trades = cw.clear(worked_example(), "pool").trades(end="2025-06-01 01:00")
    assert list(trades) == ["time", "seller", "buyer", "kwh", "price", "bid", "ask"]
    assert (trades["seller"] + trades["buyer"]).tolist() == ["ab", "ac", "db", "dc"]
    assert trades["kwh"].tolist() == pytest.approx([4 / 3, 2 / 3, 2 / 3, 1 / 3])
    assert trades["price"].tolist() == [0.26] * 4


def test_trades_add_up_to_the_members_table(example):
    outcome = cw.clear(example, "sdr")
    trades = outcome.trades().assign(money=lambda table: table["kwh"] * table["price"])
    for role, columns in (
        ("buyer", ["local_bought_kwh", "local_cost"]),
        ("seller", ["local_sold_kwh", "local_revenue"]),
    ):
        totals = trades.groupby(role)[["kwh", "money"]].sum()
        expected = outcome.members[columns]
        np.testing.assert_allclose(totals.reindex(expected.index, fill_value=0), expected)


@pytest.mark.parametrize("size", [1, 3, 100])
def test_a_stretch_of_the_period(size):
    with block_size(size):
        outcome = cw.clear(worked_example(), "pool")
    assert outcome.trades("2025-06-01 01:00", "2025-06-01 02:00")["kwh"].tolist() == [1, 1]
    bills = outcome.detail(start="2025-06-01 02:00")["bill"]
    assert bills.tolist() == pytest.approx([-0.17, 0.17, 0.17, -0.17, 0.30, 0.64, 0.26, 0.30])
    assert bills.index[0] == (pd.Timestamp("2025-06-01 02:00"), "a")


def test_a_stretch_outside_the_period_or_too_large_is_refused(monkeypatch):
    outcome = cw.clear(worked_example(), "pool")
    with pytest.raises(cw.InputError, match="No interval starts"):
        outcome.trades("2026-01-01")
    monkeypatch.setattr(detail, "MAX_ROWS", 5)
    for table in (outcome.trades, outcome.detail):
        with pytest.raises(cw.InputError, match="Ask for a part of the period"):
            table()


def test_a_mechanism_can_add_pairs_series_flags_and_notes():
    def paired(book):
        rows = np.arange(len(book.demand))
        kwh = book.supply[:, 1]
        pairs = cw.Trades(
            interval=rows, seller=rows * 0 + 1, buyer=rows * 0, kwh=kwh, price=kwh / 10
        )
        allocation = cw.Allocation.at_price(book.demand, book.supply, kwh / 10)
        return replace(
            allocation,
            price=None,
            trades=lambda: pairs,
            series={"rounds": rows + book.first_interval + book.seed},
            flags={"It was busy": kwh > 1},
            notes=("Said once.",),
        )

    with block_size(2):
        outcome = cw.clear(from_net([[1, -1], [2, -2], [3, -3]]), paired, seed=10)
    assert outcome.intervals["rounds"].tolist() == [10, 11, 12]
    assert outcome.intervals["price"].tolist() == pytest.approx([0.1, 0.2, 0.3])
    assert outcome.trades("2025-06-01 01:00")["price"].tolist() == [0.2, 0.3]
    assert outcome.notes == (
        "Said once.",
        "It was busy (2 of 3 intervals, first at 2025-06-01 01:00).",
    )


def test_changing_a_table_does_not_change_the_outcome():
    outcome = cw.clear(worked_example(), "pool")
    for table in (outcome.members, outcome.intervals, outcome.indicators):
        table.iloc[:] = 0.0
    assert outcome.members["bill"].sum() == pytest.approx(1.74)
    assert outcome.intervals["traded_kwh"].sum() == outcome.indicators["traded_kwh"] == 7


def test_progress_can_cancel():
    def cancel(label, done):
        if done >= 0.5:
            raise KeyboardInterrupt

    with block_size(1), pytest.raises(KeyboardInterrupt):
        cw.clear(worked_example(), "pool", progress=cancel, threads=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"threads": 0}, "threads is 0"),
        ({"seed": 1.5}, "seed is 1.5"),
        ({"community": "community.toml"}, "read_community"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(cw.InputError, match=message):
        cw.clear(**{"community": worked_example(), "mechanism": "pool"} | arguments)
