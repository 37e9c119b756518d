"""The dispatch `optimal` against one `linprog` a horizon, and `self` against no batteries."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import linprog
from scipy.sparse import block_array, diags_array, eye_array, kron
from timing import Result, clearing, in_turn, timed
from workload import Workload, make_workload

import commonwatt as cw

DAY, DAYS = 96, 14
OWNERS = np.arange(1, 100, 4)
FIRST_DAY = 296
"""Late May in the measured year, when every battery has work to do."""


def batteries_of(owners: np.ndarray) -> pd.DataFrame:
    random, count = np.random.default_rng(2), len(owners)
    columns = {
        "battery_kwh": random.uniform(5, 15, count),
        "battery_kw": random.uniform(2.5, 6, count),
        "battery_efficiency": random.uniform(0.85, 0.95, count),
    }
    return pd.DataFrame(columns, [f"member-{number}" for number in owners])


def one_linprog(
    workload: Workload, fee: float, day: int, start: np.ndarray, may_resell: bool = False
) -> tuple[float, np.ndarray]:
    """Solve two days, and give their cost and the charge after the first.

    Every member has an import, an export, a local purchase and a local sale, and an owner also
    what its battery takes, gives and holds. Under unequal tariffs, two more rows for each battery
    keep an owner from passing on energy that its meter would never show.
    """
    rows = slice(day * DAY, (day + 2) * DAY)
    net = workload.load[rows] - workload.generation[rows]
    (intervals, members), own = net.shape, net[:, OWNERS].ravel()
    kwh, kw, efficiency = (np.tile(each, intervals) for each in batteries_of(OWNERS).to_numpy().T)
    step, one_way_efficiency = kw / 4, np.sqrt(efficiency)
    each, battery = eye_array(net.size), eye_array(len(own))
    owned = kron(eye_array(intervals), eye_array(members, format="csc")[:, OWNERS])
    summed = kron(eye_array(intervals), np.ones((1, members)))
    carried = battery - eye_array(len(own), k=-len(OWNERS))
    blocks = [
        [each, -each, each, -each, -owned, owned, None],
        [None, None, summed, -summed, None, None, None],
        [None] * 4
        + [diags_array(-one_way_efficiency), diags_array(1 / one_way_efficiency), carried],
    ]
    equal = np.concatenate(
        [net.ravel(), np.zeros(intervals), start, np.zeros(len(own) - len(start))]
    )
    at_most = None
    if np.ptp(workload.buy) and not may_resell:
        beyond, imports = np.maximum(1 - np.abs(own) / step, 0), own > 0
        into, out = diags_array(1.0 * ~imports) @ owned.T, diags_array(1.0 * imports) @ owned.T
        taken, given = diags_array(-beyond * ~imports), diags_array(-beyond * imports)
        blocks += [[into, out, into, out, taken, given, None], [None] * 4 + [battery] * 2 + [None]]
        at_most = np.concatenate([np.zeros(len(own)), step])
    matrix, reach = block_array(blocks, format="csr"), owned @ step
    needed, spare = np.maximum(net.ravel() + reach, 0), np.maximum(reach - net.ravel(), 0)
    upper = np.concatenate([needed, spare, needed, spare, step, step, kwh])
    cost = np.zeros(len(upper))
    cost[: 2 * net.size] = np.tile([workload.buy, -workload.sell], intervals).ravel()
    cost[2 * net.size : 3 * net.size] = fee
    limited = None if at_most is None else matrix[len(equal) :]
    found = linprog(cost, limited, at_most, matrix[: len(equal)], equal, np.c_[0 * upper, upper])
    return found.fun, found.x[-len(own) :].reshape(intervals, -1)[DAY - 1]


def linprog_each_day(workload: Workload, fee: float, may_resell: bool = False) -> None:
    charge = np.zeros(len(OWNERS))
    for day in range(FIRST_DAY, FIRST_DAY + DAYS - 1):
        charge = one_linprog(workload, fee, day, charge, may_resell)[1]


def optimal_against_linprog() -> Iterator[Result]:
    unequal = make_workload(100)
    for what, workload, fee, least in (
        ("100 tariffs", unequal, 0.0, 5),
        ("one tariff", unequal.on_one_tariff(), 0.0, 15),
        ("one tariff and a local fee", unequal.on_one_tariff(), 0.02, 5),
    ):
        year = workload.community(members=batteries_of(OWNERS), local_fee=fee)
        first, second, end = (year.times[(FIRST_DAY + days) * DAY] for days in (0, 2, DAYS))
        horizon = cw.clear(year.between(first, second), "pool", dispatch="optimal")
        bill, gap = horizon.indicators["total_bill"], horizon.storage.optimality_gap
        expected = one_linprog(workload, fee, FIRST_DAY, np.zeros(len(OWNERS)))[0]
        np.testing.assert_allclose(bill - gap, expected, rtol=1e-6)
        timers = [
            clearing(year.between(first, end), "pool", dispatch="optimal"),
            timed(partial(linprog_each_day, workload, fee)),
            timed(partial(linprog_each_day, workload, fee, may_resell=True)),
        ]
        ours, theirs, *loose = in_turn(*timers[: 3 if gap else 2], rounds=2)
        yield Result(
            f"`optimal`, 100 members, 25 batteries, {what}, against `linprog`",
            f"{theirs / ours:.1f}x faster ({ours / DAYS:.2f} s, {theirs / DAYS:.1f} s a day)",
            f"at least {least}x",
            theirs / ours >= least,
        )
        for seconds in loose:
            yield Result(
                "The same against a `linprog` that lets owners resell",
                f"{seconds / ours:.1f}x faster ({seconds / DAYS:.1f} s a day)",
            )
            yield Result("Its real bill over the least that `linprog` allows", f"{gap / bill:.2%}")


def serving_homes() -> Iterator[Result]:
    workload = make_workload(1_000)
    fleets = {"250": np.arange(1, 1_000, 4), "1,000": np.arange(1_000)}
    communities = {n: workload.community(members=batteries_of(each)) for n, each in fleets.items()}
    cases = [(dispatch, count) for dispatch in ("self", "community") for count in fleets]
    without, *times = in_turn(
        clearing(workload.community(), "sdr"),
        *(clearing(communities[count], "sdr", dispatch=dispatch) for dispatch, count in cases),
    )
    for (dispatch, count), seconds in zip(cases, times, strict=True):
        yield Result(
            f"`{dispatch}`, 1,000 members, {count} batteries, against none",
            f"{seconds / without:.1f}x ({seconds * 1e3:.0f} ms, {without * 1e3:.0f} ms)",
            "at most 3x",
            seconds / without <= 3,
        )
