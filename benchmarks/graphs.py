"""Negotiation against OSQP and Clarabel and against its own size, and on time series."""

import os
import subprocess
import sys
import time
import timeit
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import clarabel
import numpy as np
import osqp
import pandas as pd
from memory import status_mb
from scipy import sparse
from timing import Result, clearing, in_turn, timed
from workload import EXAMPLE, make_workload

import commonwatt as cw
from commonwatt.core.facade import data_of
from commonwatt.markets.bilateral.solvers import quadratic_program

PAPER_CASES = (
    ("pool", "Pool_model", 5e-4),
    ("peer to peer", "P2P_model", 0.01),
    ("communities", "Connected_community_model", 5e-4),
)
SAME_WELFARE = 1e-5
CALLS_IN_A_ROW = 50
"""One call is too short to warm the caches, as OSQP's thousands of solves do."""


def make_market(count: int, partners: int | None = None) -> cw.Market:
    """A third produce. Sizes span two decades, and costs are like the paper's."""
    random = np.random.default_rng(0)
    agents = []
    for number, size in enumerate(10 ** random.uniform(0, 2, count)):
        a, shift = random.uniform(0.02, 0.06) / size, random.uniform(0, 0.05)
        consumer = cw.Asset(a=a, b=0.16 + shift, min_kw=-size, max_kw=-0.05 * size)
        producer = cw.Asset(a=a / 3, b=0.10 + shift, min_kw=0, max_kw=3 * size)
        agents.append(cw.Agent(f"agent-{number}", [consumer if number % 3 else producer]))
    if partners is None:
        return cw.Market(agents).laid_out("p2p")
    rings = [random.permutation(count) for _ in range(partners // 2)]
    pairs = np.concatenate([np.column_stack([ring, np.roll(ring, 1)]) for ring in rings])
    names = np.array([agent.name for agent in agents])[np.unique(np.sort(pairs), axis=0)]
    return cw.Market(agents, pd.DataFrame(names, columns=["first", "second"]))


class WithOsqp:
    """Algorithm 3 without link costs. Each agent's program is set up once, and then updated."""

    def __init__(self, problem: cw.Problem, penalty: float) -> None:
        self.problem, self.penalty, links = problem, penalty, len(problem.first)
        owner = np.concatenate([problem.first, problem.second])
        self.opposite = (np.arange(2 * links) + links) % (2 * links)
        self.agents = []
        for agent in range(len(problem.agents)):
            assets, ends = np.flatnonzero(problem.owner == agent), np.flatnonzero(owner == agent)
            balance = np.concatenate([np.ones(len(assets)), -np.ones(len(ends))])
            rows = sparse.vstack([balance[np.newaxis], sparse.eye(len(assets), len(balance))])
            linear = np.concatenate([problem.b[assets], np.zeros(len(ends))])
            solver = osqp.OSQP()
            solver.setup(
                sparse.diags([*problem.a[assets], *[penalty] * len(ends)], format="csc"),
                linear,
                sparse.csc_matrix(rows),
                np.array([0, *problem.min_kw[assets]]),
                np.array([0, *problem.max_kw[assets]]),
                eps_abs=1e-6,
                eps_rel=1e-6,
                verbose=False,
            )
            self.agents.append((solver, linear, assets, ends))

    def welfare_after(self, rounds: int) -> float:
        problem, penalty = self.problem, self.penalty
        offer, price = np.zeros((2, len(self.opposite)))
        kw = np.zeros(len(problem.a))
        for _ in range(rounds):
            pull = -penalty * (offer - offer[self.opposite]) / 2 - price
            for solver, linear, assets, ends in self.agents:
                linear[len(assets) :] = pull[ends]
                solver.update(q=linear)
                found = solver.solve(raise_error=True).x
                kw[assets], offer[ends] = found[: len(assets)], found[len(assets) :]
            price -= penalty * (offer + offer[self.opposite]) / 2
        return float(price @ offer - (problem.a * kw / 2 + problem.b) @ kw)


def against_osqp() -> Iterator[Result]:
    if not (reference := os.environ.get("COMMONWATT_REFERENCE_DATA")):
        yield Result(
            "The paper's case against OSQP", "skipped: COMMONWATT_REFERENCE_DATA is not set"
        )
        return
    for layout, file, penalty in PAPER_CASES:
        market = cw.read_market(Path(reference, "market-graphs", f"{file}.pyp2p"))

        def ours(market: cw.Market = market, penalty: float = penalty) -> tuple[int, float]:
            result = cw.negotiate(market, penalty=penalty, stopping="published")
            return result.rounds, result.welfare

        (rounds, welfare), peer = ours(), WithOsqp(data_of(market).problem(), penalty)
        np.testing.assert_allclose(peer.welfare_after(rounds), welfare, SAME_WELFARE)
        theirs, seconds = in_turn(
            timed(partial(peer.welfare_after, rounds)),
            partial(timeit.timeit, ours, number=CALLS_IN_A_ROW),
        )
        seconds /= CALLS_IN_A_ROW
        yield Result(
            f"The paper's case, {layout}, {rounds} rounds, against OSQP",
            f"{theirs / seconds:.0f}x faster ({seconds * 1e3:.2f} ms, {theirs * 1e3:.0f} ms)",
            "at least 100x",
            theirs / seconds >= 100,
        )


def against_clarabel() -> Iterator[Result]:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    for fee in (0.0, 0.01):
        market = make_market(200).with_fees(fee)
        program = quadratic_program(data_of(market).problem())

        def central(program: tuple[object, ...] = program) -> float:
            return -clarabel.DefaultSolver(*program, settings).solve().obj_val

        def ours(market: cw.Market = market) -> float:
            return cw.negotiate(market).welfare

        np.testing.assert_allclose(ours(), central(), SAME_WELFARE)
        theirs, seconds = in_turn(timed(central), timed(ours))
        yield Result(
            f"200 fully linked agents, fee {fee:g}, against Clarabel",
            f"{theirs / seconds:.1f}x faster ({seconds * 1e3:.1f} ms, {theirs * 1e3:.0f} ms)",
            "at least 5x",
            theirs / seconds >= 5,
        )


def graph_growth() -> Iterator[Result]:
    for title, sizes, partners in (
        ("{:,} fully linked agents", (316, 1_000), 0),
        ("{:,} agents with 20 links each", (10_000, 100_000), 20),
    ):
        smaller, larger = (_in_a_fresh_process(count, partners) for count in sizes)
        links, rounds, seconds, megabytes, converged = larger
        growth = megabytes / smaller[3]
        yield Result(
            f"{title.format(sizes[1])}, fee 0.01",
            f"{rounds:,.0f} rounds in {seconds:.1f} s, {seconds / rounds / links * 1e9:.0f} ns a "
            f"link and round; {megabytes:.0f} MB, {growth:.1f}x that of a tenth of the links",
            "converges; memory at most 13x",
            bool(converged) and growth <= 13,
        )


def _in_a_fresh_process(count: int, partners: int) -> list[float]:
    printed = subprocess.check_output([sys.executable, __file__, str(count), str(partners)])
    return [float(figure) for figure in printed.split()]


def ten_homes() -> Iterator[Result]:
    load, generation = (
        pd.read_parquet(EXAMPLE / f"{name}.parquet") for name in ("load", "generation")
    )
    load = load.iloc[:, :10]
    community = cw.Community(load, generation.filter(load.columns), buy_price=0.30, sell_price=0.08)
    designs = ("cadmm", "equilibrium", "p2p:shortcut=false")
    times = in_turn(*(clearing(community, design) for design in designs))
    for design, seconds in zip(designs, times, strict=True):
        target = () if design.startswith("p2p") else ("within 2 s", seconds <= 2)
        yield Result(f"`{design}`, 10 homes, 8,760 hours", f"{seconds * 1e3:.0f} ms", *target)


def a_hundred_members() -> Iterator[Result]:
    year = make_workload(100).community()
    week = year.between("2025-06-01", "2025-06-08")
    cases = (("equilibrium", year), ("cadmm", year), ("p2p:shortcut=false", week))
    times = in_turn(*(clearing(community, design) for design, community in cases), rounds=3)
    for (design, community), seconds in zip(cases, times, strict=True):
        what = f"`{design}`, 100 members, {len(community.times):,} quarter-hours"
        yield Result(what, f"{seconds:.2f} s")


def _negotiate_afresh(count: int, partners: int) -> None:
    """Print the links, rounds, seconds and the rise in peak MB, and whether it converged."""
    cw.negotiate(make_market(3))
    market = make_market(count, partners or None)
    Path("/proc/self/clear_refs").write_text("5", encoding="utf-8")  # forget the peak so far
    before, began = status_mb("VmRSS"), time.perf_counter()
    result = cw.negotiate(market, fee=0.01)
    seconds, megabytes = time.perf_counter() - began, status_mb("VmHWM") - before
    print(len(market.links), result.rounds, seconds, megabytes, int(result.converged))


if __name__ == "__main__":
    _negotiate_afresh(*map(int, sys.argv[1:]))
