"""What must hold of every mechanism in the catalogue, on any community."""

import numpy as np
import pandas as pd
import pytest
from builders import block_size, community_inputs, fitting, from_net, in_batches
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal, assert_series_equal

import commonwatt as cw

VARIANTS = [
    "bill-sharing:period=month",
    "bill-sharing:period=all",
    "fixed:buyer_price=0.2,seller_price=0.15",
    "imr:weight=1",
    "p2p:shortcut=false",
    "sdr:key=equal",
    "sdr-compensated:key=dynamic",
    "imr:key=czech",
    "mmr:key=hybrid",
    "bill-sharing:key=multi-round",
]
ALL_TO_A = pd.DataFrame({"share": [1.0]}, ["a"])
DESIGNS = [*cw.catalogue(), *VARIANTS]
every_design = pytest.mark.parametrize("design", DESIGNS)


def everywhere(price, like):
    """Spell a price out for each interval and member."""
    by_time = isinstance(price, pd.Series) and isinstance(price.index, pd.DatetimeIndex)
    return (like * 0).add(price, axis=0 if by_time else 1).to_numpy()


def assert_close(one, other):
    tolerance = {"rtol": 1e-9, "atol": 1e-9}
    assert_frame_equal(one.members, other.members.loc[one.members.index], **tolerance)
    assert_frame_equal(one.intervals, other.intervals, **tolerance)
    assert_series_equal(one.indicators, other.indicators, rtol=1e-6, atol=1e-6)


@pytest.mark.slow
@in_batches(DESIGNS)
@given(inputs=community_inputs())
def test_the_audit_holds_when_done_again_in_plain_numpy(designs, inputs):
    community = cw.Community(**inputs)
    prices = [
        everywhere(inputs[name], inputs["load"])
        for name in ("buy_price", "sell_price", "local_fee")
    ]
    for design in fitting(designs, community):
        audit_plainly(cw.clear(community, design), inputs["members"], *prices)


def audit_plainly(outcome, members, buy, sell, fee):
    community, detail = outcome.community, outcome.detail()
    cells = {name: detail[name].to_numpy().reshape(community.demand.shape) for name in detail}
    bought, sold = cells["local_bought_kwh"], cells["local_sold_kwh"]

    assert np.isfinite(outcome.members).all(axis=None)
    np.testing.assert_allclose(bought.sum(axis=1), sold.sum(axis=1), atol=1e-8)
    assert ((bought >= 0) & (bought <= community.demand + 1e-9)).all()
    assert ((sold >= 0) & (sold <= community.supply + 1e-9)).all()
    assert (outcome.intervals["price"].notna() == (bought.sum(axis=1) >= 1e-9)).all()

    with_grid = cells["grid_import_kwh"] * buy - cells["grid_export_kwh"] * sell
    local = cells["local_cost"] - cells["local_revenue"]
    fees = bought * (fee + outcome.options.get("admin_cost", 0))
    bills = (with_grid + local + fees).sum(axis=0)
    np.testing.assert_allclose(outcome.members["bill"], bills, atol=1e-8)
    assert_frame_equal(outcome.members, detail.groupby("member", sort=False).sum(), atol=1e-8)
    assert local.sum() == pytest.approx(outcome.indicators["community_margin"], abs=1e-6)
    if outcome.mechanism.balanced_budget:
        assert local.sum() == pytest.approx(0, abs=1e-8)
    if outcome.mechanism.nobody_worse_off and outcome.options.get("key") in (None, "proportional"):
        assert cells["saving"].min() > -1e-9
    assert not outcome.indicators["efficiency"] > 1 + 1e-9

    if members is not None:
        times = community.times.to_numpy()[:, np.newaxis]
        outside = (times < members["joined"].to_numpy()) | (times >= members["left"].to_numpy())
        assert not bought[outside | ~members["buys_locally"].to_numpy()].any()
        assert not sold[outside | ~members["sells_locally"].to_numpy()].any()
        assert not local[outside].any()


@pytest.mark.slow
@in_batches(DESIGNS)
@given(inputs=community_inputs(), random=st.randoms(use_true_random=False))
def test_the_order_of_members_does_not_matter(designs, inputs, random):
    names = random.sample(list(inputs["load"]), inputs["load"].shape[1])
    shuffled = cw.Community(**inputs | {"load": inputs["load"][names]})
    community = cw.Community(**inputs)
    for design in fitting(designs, community):
        assert_close(cw.clear(community, design), cw.clear(shuffled, design))


@pytest.mark.slow
@in_batches(DESIGNS)
@given(inputs=community_inputs(), size=st.integers(1, 5), threads=st.integers(2, 4))
def test_block_size_and_threads_do_not_matter(designs, inputs, size, threads):
    community = cw.Community(**inputs)
    for design in fitting(designs, community):
        whole = cw.clear(community, design)
        with block_size(size):
            alone, together = (cw.clear(community, design, threads=count) for count in (1, threads))
        assert_close(whole, alone)
        assert_frame_equal(alone.members, together.members, check_exact=True)
        assert_frame_equal(alone.intervals, together.intervals, check_exact=True)
        assert_series_equal(alone.indicators, together.indicators, check_exact=True)
        assert alone.notes == together.notes


@every_design
@pytest.mark.parametrize(
    ("net", "buy", "sell", "bills"),
    [
        pytest.param([[1, 2]], 0.3, 0.1, [0.3, 0.6], id="no sellers"),
        pytest.param([[-1, -2]], 0.3, 0.1, [-0.1, -0.2], id="no buyers"),
        pytest.param([[2], [-1]], 0.3, 0.1, [0.5], id="one member"),
        pytest.param([[0, 0]], 0.3, 0.1, [0, 0], id="nothing at all"),
    ],
)
@pytest.mark.slow
def test_markets_without_a_trade_are_ordinary(design, net, buy, sell, bills):
    outcome = cw.clear(from_net(net, buy, sell, members=ALL_TO_A), design)
    assert outcome.members["bill"].tolist() == pytest.approx(bills)
    assert_nothing_traded(outcome)


def assert_nothing_traded(outcome):
    assert outcome.intervals["price"].isna().all()
    assert outcome.trades().empty
    undefined = ["efficiency", "inequality", "mean_price", "quality_of_service"]
    assert outcome.indicators[undefined].isna().all()


@pytest.mark.slow
@every_design
def test_only_a_legal_key_trades_where_selling_pays_more_than_buying_costs(design):
    outcome = cw.clear(from_net([[1, -2]], 0.1, 0.3, members=ALL_TO_A), design)
    if "key=" in design:  # 1 kWh stays, and the other is exported
        assert outcome.indicators[["traded_kwh", "total_bill"]].tolist() == pytest.approx([1, -0.3])
    else:
        assert outcome.members["bill"].tolist() == pytest.approx([0.1, -0.6])
        assert_nothing_traded(outcome)


@every_design
@pytest.mark.parametrize(("buy", "sell"), [(0, 0), (0.3, 0), (0, -0.1), (-0.05, -0.2)])
def test_zero_and_negative_prices_are_ordinary(design, buy, sell):
    outcome = cw.clear(from_net([[2, -1]], buy, sell, members=ALL_TO_A), design)
    admin_cost = outcome.options.get("admin_cost", 0)
    needs_a_gain = design in ("equilibrium", "p2p:shortcut=false")
    traded = 0 if design == "none" or (needs_a_gain and buy == sell) else 1
    total = outcome.indicators[["total_bill", "community_margin"]] @ [1, -1]
    assert outcome.indicators["traded_kwh"] == traded
    assert total == pytest.approx((2 - traded) * buy - (1 - traded) * sell + traded * admin_cost)
