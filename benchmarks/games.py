"""The Stackelberg game: in the clear against `sdr`, and encrypted against the paper's protocol."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from published_protocol import PublishedProtocol
from timing import Result, clearing, in_turn
from workload import make_workload

import commonwatt as cw

HOURS = 8_784
PAPER_ROUNDS = 31
"""Table 6, for 100 sellers and 100 buyers."""
PART = 27
"""Sellers, and as many buyers, in the part of `pairwise` that is timed."""


def game_in_the_clear() -> Iterator[Result]:
    workload = make_workload(200)
    times = pd.date_range("2024-01-01", periods=HOURS, freq="h")
    load, generation = (
        pd.DataFrame(np.resize(kwh.reshape(-1, 4, 200).sum(axis=1), (HOURS, 200)), times)
        for kwh in (workload.load, workload.generation)
    )
    buy, sell = pd.Series(workload.buy), pd.Series(workload.sell)
    community = cw.Community(load, generation, buy_price=buy, sell_price=sell)
    designs = [
        name + how for how in ("", ":stepping=published") for name in ("stackelberg", "pfet")
    ]
    sdr, *games = in_turn(*(clearing(community, design) for design in ("sdr", *designs)))
    for design, seconds in zip(designs, games, strict=True):
        yield Result(
            f"`{design}`, 200 members, 8,784 hours, against `sdr`",
            f"{seconds / sdr:.1f}x ({seconds * 1e3:.0f} ms, {sdr * 1e3:.0f} ms)",
            "at most 50x",
            seconds / sdr <= 50,
        )


def one_hour(each_side: int) -> cw.Community:
    """The paper's tariffs, and buyers with preferences of their own."""
    random, times = np.random.default_rng(0), pd.date_range("2025-06-01", periods=1, freq="h")
    generation = pd.DataFrame(random.uniform(1.5, 4, (1, each_side)), times)
    load = pd.DataFrame([[0] * each_side + [*random.uniform(0.1, 1, each_side)]], times)
    members = pd.DataFrame(
        {
            "willingness_to_pay": random.uniform(0.401, 0.45, 2 * each_side),
            "willingness_slope": random.uniform(0.15, 0.35, 2 * each_side),
        }
    )
    return cw.Community(load, generation, buy_price=0.40, sell_price=0.08, members=members)


def against_phe() -> Iterator[Result]:
    community, part, published = one_hour(100), one_hour(PART), PublishedProtocol()
    buyers = community.members[["willingness_to_pay", "willingness_slope"]].to_numpy()[100:]
    prices = np.array([0.12, 0.24, 0.36])

    def a_pair() -> float:
        welfare, seconds = published.one_round(prices.tolist(), buyers.tolist())
        plain = ((buyers[:, 0] - prices[:, np.newaxis]) ** 2 / (2 * buyers[:, 1])).sum(axis=1)
        np.testing.assert_allclose(welfare, plain, rtol=1e-12)
        return seconds

    clear, hidden = (cw.clear(community, "stackelberg", encryption=e) for e in (None, "aggregate"))
    np.testing.assert_allclose(hidden.trades()["price"], clear.trades()["price"], atol=1e-6)
    pairwise = {"encryption": "pairwise", "stepping": "published", "tolerance": 1e-12}
    pair, aggregate, one_round, three_rounds = in_turn(
        a_pair,
        clearing(community, "stackelberg", encryption="aggregate"),
        clearing(part, "stackelberg", max_rounds=1, **pairwise),
        clearing(part, "stackelberg", max_rounds=3, **pairwise),
        rounds=3,
    )
    theirs = pair * 100 * 100 * PAPER_ROUNDS
    yield Result(
        "`aggregate`, 100 sellers and 100 buyers, against the paper's protocol on `phe`",
        f"{theirs / aggregate:,.0f}x faster ({aggregate:.2f} s, {theirs:,.0f} s)",
        "at least 1,000x",
        theirs / aggregate >= 1_000,
    )
    # Set-up grows with the members and a round with the pairs, but both are scaled by the pairs.
    a_round = (three_rounds - one_round) / 2
    set_up, scale = max(one_round - a_round, 0.0), (100 / PART) ** 2
    usual = int(clear.intervals["rounds"].iloc[0])
    for rounds, how in ((PAPER_ROUNDS, "as many rounds"), (usual, f"the default's {usual} rounds")):
        ours = scale * (set_up + rounds * a_round)
        yield Result(
            f"`pairwise`, the same, with {how}",
            f"{theirs / ours:.1f}x faster ({ours:,.0f} s, {theirs:,.0f} s)",
            "at least 2x",
            theirs / ours >= 2,
        )


def aggregate_growth() -> Iterator[Result]:
    timers = (clearing(one_hour(n), "stackelberg", encryption="aggregate") for n in (100, 1_000))
    small, large = in_turn(*timers, rounds=3)
    yield Result(
        "`aggregate`, 2,000 against 200 members",
        f"{large / small:.1f}x ({large:.1f} s, {small:.2f} s)",
        "at most 13x",
        large / small <= 13,
    )
