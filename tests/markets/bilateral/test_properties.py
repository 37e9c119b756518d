"""What must hold of any market graph."""

import numpy as np
import pytest
from graphs import ends_costs, markets, random_agents
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import commonwatt as cw

KW, PRICE = 1e-3, 1e-5
both_solvers = pytest.mark.parametrize("solver", ["admm", "central"])


@pytest.mark.slow
@settings(max_examples=150)
@given(market=markets())
def test_negotiation_reaches_the_central_solution(market):
    negotiated, central = (cw.negotiate(market, solver=name) for name in ("admm", "central"))
    assert negotiated.converged
    assert central.converged
    assert negotiated.welfare == pytest.approx(central.welfare, rel=1e-6, abs=1e-7)
    unique = [asset.a > 0 for agent in market.agents for asset in agent.assets]
    np.testing.assert_allclose(
        negotiated.assets["kw"][unique], central.assets["kw"][unique], atol=10 * KW
    )


@pytest.mark.slow
@both_solvers
@given(market=markets())
def test_the_optimality_conditions_hold(solver, market):
    """Eq. 8a to 8d, with the bounds' and the capacities' duals."""
    result = cw.negotiate(market, solver=solver)
    assets, links, own = result.assets, result.links, result.agents["price"]
    given = [asset for agent in market.agents for asset in agent.assets]
    for asset, (owner, kw) in zip(given, assets[["agent", "kw"]].to_numpy(), strict=True):
        assert asset.min_kw <= kw <= asset.max_kw
        gain = own[owner] - (asset.a * kw + asset.b)
        assert kw >= asset.max_kw - KW or gain < PRICE
        assert kw <= asset.min_kw + KW or gain > -PRICE

    sales = (
        links.groupby("first")["kw"].sum().sub(links.groupby("second")["kw"].sum(), fill_value=0)
    )
    made = assets.groupby("agent")["kw"].sum()
    np.testing.assert_allclose(made.sub(sales, fill_value=0), 0, atol=KW)

    for link, *costs in zip(links.itertuples(), *ends_costs(market), strict=True):
        assert abs(link.kw) <= link.capacity_kw + 1e-12
        is_full = abs(link.kw) > link.capacity_kw - KW
        gains = []
        for agent, cost, sold in zip(
            (link.first, link.second), costs, (link.kw, -link.kw), strict=True
        ):
            if abs(sold) > KW:
                gains.append(np.sign(sold) * (link.price - own[agent]) - cost)
                assert gains[-1] > -PRICE
            elif not is_full:
                assert abs(link.price - own[agent]) < cost + PRICE
        if gains or not is_full:
            assert sum(gains) == pytest.approx(link.congestion_price, abs=PRICE)
            assert is_full or link.congestion_price == 0


@pytest.mark.slow
@both_solvers
@given(market=markets())
def test_the_budget_balances_and_everybody_recovers_its_costs(solver, market):
    result = cw.negotiate(market, solver=solver)
    agents = result.agents
    assert agents["revenue"].sum() == pytest.approx(0, abs=1e-10)
    assert agents["fees"].sum() == pytest.approx(result.fees)
    assert agents["surplus"].sum() == pytest.approx(result.welfare, abs=1e-4)
    for agent in market.agents:
        alone = cw.negotiate(cw.Market([agent])).welfare
        assert agents["surplus"][agent.name] > alone - 1e-4
        assert alone > -1e-9
    if np.isinf(market.links["capacity_kw"]).all():
        np.testing.assert_allclose(agents["surplus"][agents["manager"]], 0, atol=1e-4)


@given(seed=st.integers(0, 2**32), count=st.integers(2, 12))
def test_without_fees_every_connected_layout_has_the_same_welfare(seed, count):
    agents = random_agents(np.random.default_rng(seed), count)
    chain = cw.Market(agents, [(f"n{n}", f"n{n + 1}") for n in range(count - 1)])
    as_one = cw.Market([cw.Agent("all", [asset for agent in agents for asset in agent.assets])])
    expected = pytest.approx(cw.negotiate(as_one, solver="central").welfare, rel=1e-6, abs=1e-7)
    for layout in (None, "pool", "p2p", "community"):
        assert cw.negotiate(chain, layout=layout).welfare == expected


@pytest.mark.slow
@settings(max_examples=200)
@given(market=markets(must=0.5))
def test_a_market_is_refused_just_if_a_linear_program_finds_it_infeasible(market):
    names, links = [agent.name for agent in market.agents], market.links
    owned = [(agent.name, asset) for agent in market.agents for asset in agent.assets]
    columns = [[owner == name for name in names] for owner, _ in owned]
    columns += [[(n == k.second) - (n == k.first) for n in names] for k in links.itertuples()]
    bounds = [(asset.min_kw, asset.max_kw) for _, asset in owned]
    bounds += [(-limit, limit) for limit in links["capacity_kw"]]
    balances = {"A_eq": np.transpose(columns), "b_eq": np.zeros(len(names)), "bounds": bounds}
    if linprog(np.zeros(len(columns)), **balances).success:
        assert cw.negotiate(market).converged
    else:
        with pytest.raises(cw.InfeasibleError):
            cw.negotiate(market)
