"""What misstated prices gain: by hand, and against communities that really have those tariffs."""

import numpy as np
import pandas as pd
import pytest
from builders import block_size, from_net, worked_example

import commonwatt as cw
from commonwatt.analysis import strategic_gains

NET = np.random.default_rng(3).normal(size=(72, 5))
BUY, SELL = [0.26, 0.28, 0.30, 0.32, 0.34], [0.05, 0.08, 0.10, 0.08, 0.06]


def test_a_lone_buyer_takes_the_whole_gain_of_a_pair():
    """Bidding the ask of 0.10 moves the price there from 0.20, on 2 kWh."""
    found = cw.clear(from_net([[2, -3]]), "discriminatory-auction").strategic_gains()
    assert found.members.loc["a"].tolist() == pytest.approx([0.2, 0.2, 1, 0])
    assert found.members.loc["b"].tolist() == pytest.approx([0.2, 0.2, 0, 1])
    assert found.share == pytest.approx(1)


def test_nobody_can_move_the_price_of_a_pool_with_rivals_to_spare():
    """Two sellers at 0.10 could each serve all buyers, so the price is 0.10 whatever one does."""
    outcome = cw.clear(from_net([[1, 1, -5, -5]]), "pool")
    assert (
        not outcome.strategic_gains().members[["gain", "bid_shading", "ask_shading"]].any(axis=None)
    )
    assert outcome.strategic_share == 0


def test_a_keener_limit_jumps_the_queue():
    """Of two equal buyers, one bids 0.302. It then gets 1 kWh at 0.201, not half at 0.20."""
    found = cw.clear(from_net([[1, 1, -1]]), "discriminatory-auction").strategic_gains()
    assert found.members.loc["a"].tolist() == pytest.approx([0.05, 0.049, -0.01, 0])


def test_tariffs_do_not_matter_at_a_set_price_under_an_operators_key():
    assert cw.clear(worked_example(), "fixed:price=0.2,key=dynamic").strategic_gains().share == 0


@pytest.mark.parametrize(
    "design",
    [
        "mmr",
        "pool",
        "fixed",
        "bill-sharing",
        "continuous:bids=tariff",
        "marginal-contribution",
        "sdr:deviations=tariff",
        "pool:deviations=pool",
    ],
)
def test_each_gain_is_what_a_community_with_that_false_tariff_gives(design):
    honest = cw.clear(from_net(NET, BUY, SELL), design)
    found = honest.strategic_gains().members
    np.testing.assert_allclose(found["saving"], honest.members["saving"])
    assert found["gain"].max() > 0
    for at, (name, row) in enumerate(found.iterrows()):
        buy, sell, gap = list(BUY), list(SELL), BUY[at] - SELL[at]
        buy[at] -= row["bid_shading"] * gap
        sell[at] += row["ask_shading"] * gap
        told = cw.clear(from_net(NET, buy, sell), design).members.loc[name]
        at_the_grid = told["grid_import_kwh"] * BUY[at] - told["grid_export_kwh"] * SELL[at]
        bill = at_the_grid + told["local_cost"] - told["local_revenue"]
        assert honest.members.loc[name, "bill"] - bill == pytest.approx(row["gain"], abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("auction", "share"),
    [
        ("uniform-auction", 0.07),
        ("discriminatory-auction", 0.14),
        ("continuous", 0.48),
        ("max-volume", 0.23),
    ],
)
def test_an_independent_trial_with_limits_between_the_tariffs(auction, share, monkeypatch):
    within = tuple(each for each in strategic_gains.SHADINGS if each > 0)
    monkeypatch.setattr(strategic_gains, "SHADINGS", within)
    found = cw.clear(cw.example_community(), auction).strategic_gains(days=366)
    assert found.share == pytest.approx(share, abs=0.015)


def test_the_share_is_the_designs_whatever_the_bids():
    community = from_net(NET, BUY, SELL, bid_price={"a": 0.12})
    shares = {
        cw.clear(community, "max-volume", bids=bids).strategic_share
        for bids in ("random", "tariff", "own", "learned")
    }
    assert len(shares) == 1


def test_a_sample_is_stated_and_scaled_to_the_period():
    outcome = cw.clear(cw.example_community(), "mmr")
    found = outcome.strategic_gains(members=4, days=30)
    assert (len(found.members), found.days) == (4, 30)
    assert f"4 of 13 members, in {found.intervals} of 3,666 intervals on 30 days" in str(found)
    whole = outcome.members["saving"][found.members.index]
    assert found.members["saving"].sum() == pytest.approx(whole.sum(), rel=0.15)
    assert outcome.strategic_share == pytest.approx(outcome.strategic_gains().share, abs=0.06)


def test_blocks_and_the_order_of_members_change_nothing():
    def found(community):
        return cw.clear(community, "continuous").strategic_gains(3, 2).members.sort_index()

    usual = found(from_net(NET, BUY, SELL))
    with block_size(5):
        turned = found(from_net(NET[:, ::-1], BUY[::-1], SELL[::-1], names="edcba"))
    pd.testing.assert_frame_equal(turned, usual)


@pytest.mark.parametrize("name", cw.catalogue())
def test_every_design_has_gains_and_the_slow_ones_no_quick_share(name):
    outcome = cw.clear(worked_example(), name)
    assert np.isnan(outcome.strategic_share) == (name in ("none", "cadmm", "shapley", "nucleolus"))
    assert (outcome.strategic_gains(members=1).members["gain"] >= 0).all()


def test_a_line_gives_a_seller_a_market_of_its_own():
    zones = {"town": ["a", "b"], "hill": ["c", "d"]}
    community = from_net([[2, -5, -5, -5]]).with_lines([("town", "hill", 0.5)], zones)
    free, managed = (
        cw.clear(community, "discriminatory-auction", congestion=each) for each in (None, "zonal")
    )
    # Behind the line, b asks 0.30 for the 1.5 kWh that nobody else can deliver.
    row = managed.strategic_gains().members.loc["b"]
    assert (row["saving"] + row["gain"], row["ask_shading"]) == pytest.approx((0.3, 1))
    assert free.strategic_gains().members.loc["b", "ask_shading"] <= 0
    assert np.isnan(managed.strategic_share)


def test_without_a_trade_there_is_no_share():
    found = cw.clear(from_net([[1, 1]]), "pool").strategic_gains()
    assert np.isnan(found.share)
    assert "save nothing" in str(found)


def test_refusals():
    outcome = cw.clear(worked_example(), "pool")
    for wrong in ({"members": 0}, {"days": 1.5}):
        with pytest.raises(cw.InputError, match=next(iter(wrong))):
            outcome.strategic_gains(**wrong)
    secret = cw.clear(worked_example(), "stackelberg:encryption=aggregate,insecure_key_bits=512")
    assert np.isnan(secret.strategic_share)
    with pytest.raises(cw.InputError, match="without encryption"):
        secret.strategic_gains()
