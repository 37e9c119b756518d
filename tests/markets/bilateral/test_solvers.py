from dataclasses import replace
from importlib.metadata import EntryPoint, EntryPoints

import numpy as np
import pytest
from graphs import HOME, PLANT, pair, random_agents

import commonwatt as cw
from commonwatt.markets.bilateral import admm, solvers


def by_algebra(problem):
    """Solves `pair()`."""
    kw = (problem.b[1] - problem.b[0]) / problem.a.sum()
    price = problem.b[0] + problem.a[0] * kw
    return cw.Solution(asset_kw=[kw, -kw], link_kw=[kw], agent_price=[price, price])


def test_a_third_solver_is_a_function_or_an_entry_point(monkeypatch):
    entries = [
        EntryPoint(name, target, solvers.ENTRY_POINT_GROUP)
        for name, target in (
            ("mine", "commonwatt.markets.bilateral.solvers:solve_centrally"),
            ("gone", "no:f"),
        )
    ]
    monkeypatch.setattr(solvers, "entry_points", lambda group: EntryPoints(entries))
    for solver, name in ((by_algebra, "by_algebra"), ("mine", "mine")):
        result = cw.negotiate(pair(), solver=solver)
        assert (result.solver, result.residuals.empty) == (name, True)
        assert [result.welfare, result.mean_price] == pytest.approx([1, 0.2])
    with pytest.raises(cw.InputError, match=r"'gone'.*cannot be loaded"):
        cw.negotiate(pair(), solver="gone")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"link_kw": [9]}, "'plant' is 1 kW out of balance"),
        ({"asset_kw": [25, -25], "link_kw": [25]}, "'plant' is 5 kW past a bound"),
        ({"asset_kw": [15, -15], "link_kw": [15]}, "3 kW past a link's capacity"),
        ({"agent_price": [0.2]}, r"agent_price has the shape \(1,\)"),
        ({"link_price": [np.nan]}, "link_price is NaN"),
    ],
)
def test_a_wrong_solution_fails_the_audit(change, message):
    with pytest.raises(cw.AuditError, match=message):
        cw.negotiate(pair(capacity_kw=12), solver=lambda p: replace(by_algebra(p), **change))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"solver": "centrl"}, "Did you mean 'central'"),
        ({"solver": "central", "penalty": 1}, "penalty is for the solver 'admm'"),
        ({"penalty": 0}, "penalty is 0. Give a number above 0"),
        ({"tolerance": np.nan}, "tolerance is nan"),
        ({"max_rounds": 2.5}, "Give a whole number"),
        ({"stopping": "paper"}, "Choose from 'relative', 'published'"),
        ({"fee": -0.01}, "fee is -0.01, which would make costs concave"),
        ({"layout": "ring"}, "unknown layout"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(cw.InputError, match=message):
        cw.negotiate(pair(), **settings)


def test_a_run_that_does_not_converge_says_so_and_keeps_its_residuals():
    result = cw.negotiate(pair(), max_rounds=3)
    assert (result.converged, result.rounds) == (False, 3)
    assert result.residuals.index.tolist() == [1, 2, 3]
    assert "did not converge in 3 rounds" in result.notes[-1]
    assert "NOT CONVERGED" in repr(result)


def test_the_published_residuals_are_sums_of_squares_against_the_partners_last_offers():
    residuals = cw.negotiate(pair(), penalty=0.01, stopping="published").residuals
    # The offers are 0 and -15, which sets the price to 0.075; then 2.5 and -15.
    assert residuals.iloc[0].tolist() == pytest.approx([15**2, 15**2, 0.01])
    assert residuals.iloc[1].tolist() == pytest.approx([12.5**2 + 15**2, 2.5**2, 0.01])
    met = residuals[["primal", "dual"]].max(axis=1) <= 1e-4
    assert met.tolist() == [False] * (len(met) - 1) + [True]


@pytest.mark.parametrize("opening", [1e-6, 1e3])
def test_the_penalty_recovers_from_a_bad_start(monkeypatch, opening):
    market = cw.Market(random_agents(np.random.default_rng(3), 12)).laid_out("p2p")
    monkeypatch.setattr(admm, "opening_penalty", lambda problem: opening)
    assert cw.negotiate(market, max_rounds=2_000).converged
    assert not cw.negotiate(market, penalty=opening, max_rounds=2_000).converged


def test_the_opening_penalty_grows_with_the_number_of_partners():
    agents = [replace(each, name=f"{each.name} {n}") for n in range(20) for each in (PLANT, HOME)]
    pool, p2p = (cw.negotiate(cw.Market(agents), layout=name) for name in ("pool", "p2p"))
    assert p2p.residuals["penalty"][1] > 10 * pool.residuals["penalty"][1]


def test_reports_of_progress_change_nothing_and_can_cancel(monkeypatch):
    whole, seen = cw.negotiate(pair()), []
    monkeypatch.setattr(admm, "_ROUNDS_BETWEEN_REPORTS", 4)
    in_parts = cw.negotiate(pair(), progress=lambda rounds, _: seen.append(rounds))
    assert in_parts.residuals.equals(whole.residuals)
    assert (seen[0], seen[-1]) == (4, whole.rounds)
    with pytest.raises(ZeroDivisionError):
        cw.negotiate(pair(), progress=lambda *_: 1 / 0)


def fixed(name, kw):
    return cw.Agent(name, [cw.Asset(min_kw=kw, max_kw=kw)])


@pytest.mark.parametrize(
    ("agents", "links", "named", "message"),
    [
        (
            [fixed("a", -3), HOME, PLANT],
            [("a", "home")],
            ("a", "home"),
            "consume 3 kW but can produce at most 0 kW",
        ),
        (
            [fixed("a", 25), HOME, PLANT],
            [("a", "home")],
            ("a", "home"),
            "produce 25 kW but can consume at most 20 kW: a gap of 5",
        ),
        (
            [fixed("a", -3), fixed("b", -1), PLANT],
            [cw.Link("a", "plant", capacity_kw=2), cw.Link("b", "plant", capacity_kw=2)],
            ("a",),
            "links bring at most 2 kW: a gap of 1 kW",
        ),
    ],
)
def test_an_infeasible_market_is_refused_before_any_solver_runs(agents, links, named, message):
    with pytest.raises(cw.InfeasibleError, match=message) as refusal:
        cw.negotiate(cw.Market(agents, links), solver=lambda _: pytest.fail("it ran"))
    assert refusal.value.agents == named


def test_a_balance_that_only_rounding_spoils_is_feasible():
    agents = [fixed("a", 0.1), fixed("b", 0.2), fixed("c", -0.3)]
    links = [cw.Link("a", "b", capacity_kw=0.1), cw.Link("b", "c", capacity_kw=0.3)]
    result = cw.negotiate(cw.Market(agents, links))
    assert result.converged
    assert result.trades["kw"].tolist() == pytest.approx([0.1, 0.3])


def test_prices_that_differ_only_by_rounding_do_not_set_the_penalty():
    agents = [
        cw.Agent(name, [cw.Asset(b=b, min_kw=low, max_kw=high)])
        for name, b, low, high in (("a", 0.3, 0, 2), ("b", 0.1 + 0.2, 0, 2), ("c", 0.3, -3, -1))
    ]
    result = cw.negotiate(cw.Market(agents).laid_out("pool"), max_rounds=1_000)
    assert (result.converged, result.mean_price) == (True, pytest.approx(0.3))


@pytest.mark.parametrize(("primal", "dual"), [(1e-2, 1e-12), (1e-12, 1e-2)])
def test_the_rounds_end_once_each_residual_is_within_its_own_tolerance(primal, dual):
    market = cw.generate_market(seed=1)
    result = cw.negotiate(
        market, stopping="published", penalty=0.001, tolerance=primal, dual_tolerance=dual
    )
    within = (result.residuals["primal"] <= primal) & (result.residuals["dual"] <= dual)
    assert within.tolist() == [False] * (result.rounds - 1) + [True]
