"""Exact `shapley` against clearing each group, and what the other rules and the check cost."""

import time
from collections.abc import Iterator
from functools import partial
from math import comb

import numpy as np
import pandas as pd
from timing import Result, clearing, in_turn, timed
from workload import make_workload

import commonwatt as cw

MEMBERS, GAP = 16, 0.30 - 0.08


def by_each_group(demand: np.ndarray, supply: np.ndarray) -> np.ndarray:
    """On one tariff a group's pool is two sums and a minimum, in the hours that have a seller."""
    sunny = supply.any(axis=1)
    demand, supply = (np.ascontiguousarray(each[sunny].T) for each in (demand, supply))
    groups = np.arange(1 << MEMBERS)
    inside = (groups[:, np.newaxis] >> np.arange(MEMBERS)) & 1 > 0
    worth = [GAP * np.minimum(demand[each].sum(0), supply[each].sum(0)).sum() for each in inside]
    weight = np.array([1 / (MEMBERS * comb(MEMBERS - 1, size)) for size in range(MEMBERS)])
    shares, worths = [], np.array(worth)
    for member in range(MEMBERS):
        others = groups[~inside[:, member]]
        added = worths[others | 1 << member] - worths[others]
        shares.append(added @ weight[inside[others].sum(axis=1)])
    return np.array(shares)


def shapley_against_each_group() -> Iterator[Result]:
    workload = make_workload(MEMBERS)
    times = pd.date_range("2025-01-01", periods=8_760, freq="h")
    load, generation = (
        pd.DataFrame(kwh.reshape(8_760, 4, MEMBERS).sum(axis=1), times)
        for kwh in (workload.load, workload.generation)
    )
    community = cw.Community(load, generation, buy_price=0.30, sell_price=0.08)
    by_hand = partial(by_each_group, community.demand, community.supply)
    np.testing.assert_allclose(cw.clear(community, "shapley").members["saving"], by_hand(), 1e-6)
    masks = np.random.default_rng(0).random((200, MEMBERS)) < 0.5
    groups = [
        cw.Community(load.loc[:, each], generation.loc[:, each], buy_price=0.30, sell_price=0.08)
        for each in masks
    ]

    def each_pool() -> float:
        began = time.perf_counter()
        for group in groups:
            cw.clear(group, "pool")
        return (time.perf_counter() - began) * 2**MEMBERS / len(groups)

    ours, pools, sums = in_turn(clearing(community, "shapley"), each_pool, timed(by_hand), rounds=5)
    yield Result(
        "Exact `shapley`, 16 members, an hourly year, against clearing each group as a `pool`",
        f"{pools / ours:,.0f}x faster ({ours * 1e3:.0f} ms, {pools:.0f} s)",
        "at least 100x",
        pools / ours >= 100,
    )
    yield Result(
        "The same against two NumPy sums for each group",
        f"{sums / ours:.0f}x faster ({sums:.1f} s)",
    )


def sharing_at_size() -> Iterator[Result]:
    for members, designs in ((20, ("shapley", "nucleolus")), (1_000, ("shapley",))):
        community = make_workload(members).community()
        times = in_turn(
            *(clearing(community, design) for design in designs),
            timed(lambda community=community: cw.clear(community, "mmr").stability),
            rounds=1,
        )
        names = (*(f"`{design}`" for design in designs), "`mmr` with its stability check")
        for what, seconds in zip(names, times, strict=True):
            yield Result(f"{what}, {members:,} members with their own tariffs", f"{seconds:.1f} s")
