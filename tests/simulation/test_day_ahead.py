"""Markets that clear the day before: by hand, against pandas, and against the pool."""

import numpy as np
import pandas as pd
import pytest
from builders import block_size, community_inputs, from_net, table, worked_example
from hypothesis import given, settings

import commonwatt as cw
from commonwatt.core.facade import data_of

NET = np.random.default_rng(5).normal(size=(96, 5)) + np.array([1, 0.5, 0, -0.5, -1])
BUY = [0.26, 0.28, 0.30, 0.32, 0.34]
WAYS = ["tariff", "pool"]


def two_days(**settings):
    """On the second day, a has 3 kWh from c under contract, uses 1, and b needs 2 unforeseen."""
    return from_net([[3, 0, -3], [1, 2, -2]], freq="D", **settings)


def test_deviations_at_the_tariff_by_hand():
    """At 0.20, a pays 0.60 and exports 2 kWh at 0.10. c gets 0.60 and imports 1 kWh at 0.30."""
    outcome = cw.clear(two_days(), "mmr", deviations="tariff")
    second = outcome.detail("2025-06-02")
    assert second["bill"].tolist() == pytest.approx([0.40, 0.60, -0.30])
    assert second["grid_import_kwh"].tolist() == [0, 2, 1]
    assert second["grid_export_kwh"].tolist() == [2, 0, 0]
    assert outcome.members["saving"].tolist() == pytest.approx([-0.10, 0, 0.10])
    assert outcome.intervals["day_ahead_kwh"].tolist() == [0, 3]
    assert outcome.intervals["undelivered_kwh"].tolist() == [0, 3]
    assert list(outcome.worse_off.index) == ["a"]


def test_deviations_in_a_pool_by_hand():
    """b and c are 3 kWh short and a has 2 over, so those go for 0.30, two thirds of them to b."""
    outcome = cw.clear(two_days(), "mmr", deviations="pool")
    assert outcome.detail("2025-06-02")["bill"].tolist() == pytest.approx([0.0, 0.60, -0.30])
    trades = outcome.trades("2025-06-02")
    assert trades["market"].tolist() == ["day-ahead", "after delivery", "after delivery"]
    assert (trades["seller"] + trades["buyer"]).tolist() == ["ca", "ab", "ac"]
    assert trades["kwh"].tolist() == pytest.approx([3, 4 / 3, 2 / 3])
    assert trades["price"].tolist() == pytest.approx([0.20, 0.30, 0.30])
    assert outcome.intervals["price"].iloc[1] == pytest.approx(0.24)
    text = str(outcome.explain("2025-06-02", "a"))
    for words in ("demand of 3.000 kWh", "0.000 kWh short, and had 2.000 kWh over", "into a pool"):
        assert words in text


def test_the_fee_is_paid_on_what_was_contracted():
    outcome = cw.clear(two_days(local_fee=0.02), "fixed", price=0.2, deviations="tariff")
    assert outcome.members["saving"].tolist() == pytest.approx([-0.16, 0, 0.10])


@pytest.mark.parametrize("days", [1, 3])
@pytest.mark.parametrize("start", ["2025-03-27 17:00", "2025-10-23 00:00"])
def test_the_forecast_is_the_mean_by_the_wall_clock(start, days):
    net = table(np.random.default_rng(0).normal(size=(150, 2)), start=start, tz="Europe/Vienna")
    community = cw.Community(net.clip(lower=0), (-net).clip(lower=0), buy_price=0.3, sell_price=0.1)
    with block_size(17):
        blocks = data_of(
            cw.clear(community, "mmr", deviations="tariff", forecast_days=days)
        ).run.blocks
        found = np.concatenate([flows.forecast for flows in blocks.flows()])
    day = net.index.tz_localize(None).normalize()
    readings = net.groupby([day, net.index.hour]).last()
    for at, (today, hour) in enumerate(zip(day, net.index.hour, strict=True)):
        past = [(today - pd.Timedelta(days=back), hour) for back in range(1, days + 1)]
        np.testing.assert_allclose(found[at], readings.reindex(past).mean().fillna(0), atol=1e-12)


@pytest.mark.parametrize("design", ["mmr", "pool", "continuous", "shapley", "stackelberg"])
def test_no_contract_depends_on_its_own_day_or_a_later_one(design):
    other = np.vstack([NET[:48], -NET[48:]])
    first, second = (
        cw.clear(from_net(net, BUY), design, deviations="tariff").trades(end="2025-06-04")
        for net in (NET, other)
    )
    assert first["time"].max().day == 3
    pd.testing.assert_frame_equal(first, second)


def test_a_perfect_forecast_changes_nothing_after_the_first_day():
    community = from_net(np.tile(NET[:24], (3, 1)), BUY)
    usual = cw.clear(community, "sdr").detail("2025-06-02")
    for way in WAYS:
        ahead = cw.clear(community, "sdr", deviations=way).detail("2025-06-02")
        pd.testing.assert_frame_equal(ahead, usual, atol=1e-9)


@pytest.mark.parametrize("name", cw.catalogue())
def test_on_one_tariff_the_pool_after_delivery_restores_the_whole_saving(name):
    options = {"admin_cost": 0} if name == "equilibrium" else {}
    found = cw.clear(from_net(NET), name, deviations="pool", **options).indicators
    shared = np.minimum(NET.clip(min=0).sum(axis=1), (-NET).clip(min=0).sum(axis=1)).sum()
    assert found["saving"] == pytest.approx(0.20 * shared)
    assert found["shared_kwh"] == pytest.approx(shared)
    assert found["efficiency"] == pytest.approx(1)


def test_about_half_of_the_examples_saving_survives():
    """An independent trial kept 48 to 58 %, without losers under mmr and pool."""
    community = cw.example_community()
    for name in ("mmr", "pool"):
        usual, ahead = (cw.clear(community, name, deviations=way) for way in (None, "tariff"))
        assert 0.48 <= ahead.indicators["saving"] / usual.indicators["saving"] <= 0.58
        assert ahead.worse_off.empty


def test_under_sdr_every_seller_loses_on_one_tariff():
    folder = cw.example.__path__[0]
    load, pv = (pd.read_parquet(f"{folder}/{name}.parquet") for name in ("load", "generation"))
    community = cw.Community(load, pv, buy_price=0.30, sell_price=0.08)
    losers = cw.clear(community, "sdr", deviations="tariff").worse_off.index
    assert set(losers) == set(pv.columns[pv.any()])


@pytest.mark.parametrize("way", WAYS)
@settings(max_examples=10)
@given(inputs=community_inputs(sizes=(1, 3, 8)))
def test_bills_follow_from_the_trades_and_the_meters(way, inputs):
    community = cw.Community(**inputs)
    outcome, alone = cw.clear(community, "continuous", deviations=way), cw.clear(community, "none")
    detail, metered = outcome.detail(), alone.detail()
    net = detail.eval("local_bought_kwh + grid_import_kwh - local_sold_kwh - grid_export_kwh")
    np.testing.assert_allclose(net, metered.eval("grid_import_kwh - grid_export_kwh"), atol=1e-8)
    data, whole = data_of(community), slice(0, len(community.times))
    shape = len(community.times), len(community.names)
    buy, sell = (
        np.broadcast_to(each.during(whole), shape).ravel() for each in (data.buy, data.sell)
    )
    grid = detail["grid_import_kwh"] * buy - detail["grid_export_kwh"] * sell
    np.testing.assert_allclose(
        detail.eval("local_cost + fees - local_revenue") + grid, detail["bill"], atol=1e-8
    )
    totals = detail.groupby("member").sum().loc[outcome.members.index]
    np.testing.assert_allclose(totals, outcome.members, atol=1e-8)


def test_blocks_threads_and_the_order_of_members_change_nothing():
    design = "discriminatory-auction:deviations=pool,forecast_days=2"
    usual = cw.clear(from_net(NET, BUY), design).members
    with block_size(5):
        turned = cw.clear(from_net(NET[:, ::-1], BUY[::-1], names="edcba"), design, threads=2)
    pd.testing.assert_frame_equal(turned.members.sort_index(), usual)


def test_the_audit_holds_contracts_to_the_forecast():
    def greedy(book):
        return cw.Allocation.at_price([[0, 0, 0], [1, 1, 0]], [[0, 0, 0], [0, 0, 2]], 0.2)

    assert cw.clear(two_days(), greedy).indicators["traded_kwh"] == 2
    with pytest.raises(cw.AuditError, match="'b' bought 1 kWh, outside its order of 0 to 0"):
        cw.clear(two_days(), greedy, deviations="tariff")


@pytest.mark.parametrize("way", WAYS)
def test_a_statement_adds_up_and_is_no_bill(way):
    with pytest.warns(cw.InputWarning, match="twelve months do not add up"):
        settlement = cw.settle(from_net(NET, BUY), "mmr", deviations=way)
    assert sum(settlement.books) == 0
    bills = settlement.members["bill"].astype(float)
    np.testing.assert_allclose(bills, settlement.outcome.members["bill"], atol=5 * 0.005)
    assert "forecast from earlier readings. No member placed them." in settlement.statement("a")


def test_lines_limit_the_contracts():
    community = two_days().with_lines(
        [("town", "hill", 1 / 24)], {"town": ["a", "b"], "hill": ["c"]}
    )
    outcome = cw.clear(community, "pool", congestion="zonal", deviations="pool")
    assert outcome.intervals["day_ahead_kwh"].tolist() == pytest.approx([0, 1])
    assert not outcome.flows()["contracted_over"].any()


def test_a_comparison_sets_it_for_every_market_but_not_for_its_yardstick():
    designs = ["none", "pool", "mmr:deviations=none"]
    comparison = cw.compare(from_net(NET), designs, deviations="tariff")
    ways = [comparison.outcomes[label].options.get("deviations") for label in designs]
    assert ways == [None, "tariff", None]
    assert comparison.summary["efficiency"]["mmr:deviations=none"] == pytest.approx(1)
    assert comparison.summary["efficiency"]["pool"] < 0.5


def test_a_design_that_needs_the_whole_period_says_so():
    for design, says in (
        ("fixed", True),
        ("fixed:price=0.2", False),
        ("continuous:bids=learned", True),
    ):
        notes = cw.clear(two_days(), design, deviations="tariff").notes
        assert any("from the whole period" in note for note in notes) == says


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ("mmr:deviations=pol", "Did you mean 'pool'"),
        ("mmr:deviation=pool", "Did you mean 'deviations'"),
        ("mmr:forecast_days=3", "needs deviations=tariff or deviations=pool"),
        ("mmr:deviations=pool,forecast_days=0", "forecast_days is '0'"),
        ("mmr:deviations=pool,key=given", "allocates after delivery"),
    ],
)
def test_bad_options(design, message):
    with pytest.raises(cw.InputError, match=message):
        cw.clear(worked_example(), design)
