"""Markets whose answers follow from a line or two of algebra, under both solvers."""

import numpy as np
import pytest
from graphs import HOME, PLANT, pair

import commonwatt as cw

pytestmark = pytest.mark.parametrize("solver", ["admm", "central"])


def close(expected):
    return pytest.approx(expected, abs=1e-5)


def test_supply_meets_demand(solver):
    result = cw.negotiate(pair(), solver=solver)
    assert result.converged
    assert [result.welfare, result.mean_price, result.production_kw] == close([1, 0.2, 10])
    assert result.trades.iloc[0].tolist() == close(["plant", "home", 10, 0.2, 0, "peer"])
    assert result.agents["surplus"].tolist() == close([0.5, 0.5])
    assert result.assets["kw"].tolist() == close([10, -10])


def test_a_fee_of_one_cent_opens_a_gap_of_two(solver):
    result = cw.negotiate(pair(), fee=0.01, solver=solver)
    assert result.agents["price"].tolist() == close([0.19, 0.21])
    assert [result.traded_kw, result.fees, result.welfare] == close([9, 0.18, 0.81])
    assert result.mean_price == close(0.2)


def test_each_end_bears_its_own_cost(solver):
    result = cw.negotiate(pair(second_cost=0.04), solver=solver)
    assert [result.traded_kw, result.mean_price, result.fees] == close([8, 0.18, 0])
    assert result.agents["link_cost"].tolist() == close([0, 0.32])


def test_a_full_link_has_a_congestion_price_and_splits_its_rent(solver):
    trade = cw.negotiate(pair(capacity_kw=4, first_cost=0.02), solver=solver).trades.iloc[0]
    # The own prices are 0.14 and 0.26, and the plant needs 0.16.
    assert trade[["kw", "congestion_price", "price"]].tolist() == close([4, 0.10, 0.21])


def test_the_two_fees_are_separate(solver):
    result = cw.negotiate(pair(), layout="community", fee=0.01, community_fee=0.02, solver=solver)
    # Two inner links and one between the managers cost 0.10 in all, which halves the trade.
    assert result.communities.index.tolist() == ["hill", "town"]
    assert result.communities.to_numpy().ravel().tolist() == close([1, 5, 0.19, 1, -5, 0.21])
    assert [result.delivered_kw, result.traded_kw, result.fees] == close([5, 15, 0.5])
    assert cw.negotiate(pair(), layout="pool", fee=0.05, solver=solver).welfare == close(1)


def test_a_prohibitive_fee_leaves_no_trade_and_no_mean_price(solver):
    result = cw.negotiate(pair(), fee=0.2, solver=solver)
    assert result.converged
    assert result.trades.empty
    assert np.isnan(result.mean_price)
    assert result.welfare == close(0)


def test_linear_assets_go_in_merit_order_and_the_marginal_one_sets_the_price(solver):
    plants = [cw.Asset(b=b, min_kw=0, max_kw=4) for b in (0.3, 0.1, 0.2)]
    agents = [cw.Agent("plants", plants), cw.Agent("load", [cw.Asset(min_kw=-6, max_kw=-6)])]
    result = cw.negotiate(cw.Market(agents, [("load", "plants")]), solver=solver)
    assert result.assets["kw"].tolist() == close([0, 4, 2, -6])
    assert [result.mean_price, result.welfare] == close([0.2, -0.8])


def test_a_vast_bound_can_be_the_one_that_holds(solver):
    mine = cw.Agent("mine", [cw.Asset(b=0.2, min_kw=-1e7, max_kw=0)])
    dam = cw.Agent("dam", [cw.Asset(b=0.1, min_kw=0, max_kw=1e9), *PLANT.assets, *HOME.assets])
    result = cw.negotiate(cw.Market([mine, dam, HOME], [("mine", "dam")]), solver=solver)
    assert result.traded_kw == pytest.approx(1e7, rel=1e-6)


def test_agents_without_links_balance_alone(solver):
    both = cw.Agent("both", [*PLANT.assets, *HOME.assets])
    result = cw.negotiate(cw.Market([both, cw.Agent("idle", manager=True)]), solver=solver)
    assert result.welfare == close(1)
    assert result.agents["price"].tolist() == pytest.approx([0.2, np.nan], abs=1e-5, nan_ok=True)
    assert cw.negotiate(cw.Market([cw.Agent("nobody")]), solver=solver).converged


@pytest.mark.parametrize(("kw", "money"), [(1e-3, 1), (1e3, 1e3), (1e6, 1e-2)])
def test_units_do_not_matter(solver, kw, money):
    agents = [
        cw.Agent(name, [cw.Asset(a=0.01 * money / kw, b=b * money, min_kw=low, max_kw=high)])
        for name, b, low, high in (("plant", 0.1, 0, 20 * kw), ("home", 0.3, -20 * kw, 0))
    ]
    result = cw.negotiate(cw.Market(agents, [("home", "plant")]), solver=solver)
    assert [result.welfare, result.mean_price] == pytest.approx([kw * money, 0.2 * money])
