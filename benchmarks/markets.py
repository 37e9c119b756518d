"""The auctions against assume-framework and against their own size, and the cost of congestion."""

import math
import time
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
from peer import PEER_SAMPLE, PayAsClear
from scipy import sparse
from scipy.optimize import linprog
from timing import Result, clearing, in_turn
from workload import INTERVALS, Workload, make_workload

import commonwatt as cw

AUCTIONS = [name for name, entry in cw.catalogue().items() if entry.family == "auction"]
DESIGNS = {
    "zonal": "continuous-open",
    "flexibility": "uniform-auction",
    "price-signal": "correlated-auction",
    "central": "max-volume",
}
SLOW_ROUNDS = 3
PROGRAM_SAMPLE = 100


def drawn_limits(community: cw.Community) -> np.ndarray:
    """Give the random limit that each member places. Its tariff, where nobody could trade."""
    blocks = {}

    def note_limits(book: cw.Book) -> cw.Allocation:
        placed = cw.catalogue()["uniform-auction"].rule(book)
        two_sided = (book.supply.any(axis=1) & book.demand.any(axis=1))[:, np.newaxis]
        drawn = np.where(book.supply > 0, placed.ask, placed.bid)
        blocks[book.first_interval] = np.where(
            two_sided, drawn, np.where(book.supply > 0, book.ask, book.bid)
        )
        return placed

    cw.clear(community, note_limits)
    return np.concatenate([blocks[first] for first in sorted(blocks)])


def auctions_against_the_peer() -> Iterator[Result]:
    workload, peer = make_workload(100), PayAsClear()
    community = workload.community()
    sample = np.random.default_rng(0).choice(INTERVALS, PEER_SAMPLE, replace=False)
    by_peer = partial(peer.clear, workload, sample, drawn_limits(community))
    ours = cw.clear(community, "uniform-auction").intervals["traded_kwh"].to_numpy()[sample]
    np.testing.assert_allclose(ours, by_peer()[1], atol=1e-8)
    theirs, *times = in_turn(
        lambda: by_peer()[0] * INTERVALS / PEER_SAMPLE,
        *(clearing(community, name) for name in AUCTIONS),
    )
    for name, seconds in zip(AUCTIONS, times, strict=True):
        yield Result(
            f"`{name}`, 100 members, against assume-framework",
            f"{theirs / seconds:.0f}x faster ({seconds * 1e3:.0f} ms, {theirs:.1f} s)",
            "at least 100x",
            theirs / seconds >= 100,
        )


def auction_growth(sizes: tuple[int, ...]) -> Iterator[Result]:
    communities = [make_workload(members).community() for members in sizes]
    allowed = [size * math.log(size) / (sizes[0] * math.log(sizes[0])) for size in sizes[1:]]
    for name in AUCTIONS:
        base, *times = in_turn(*(clearing(each, name) for each in communities), rounds=SLOW_ROUNDS)
        ratios = [seconds / base for seconds in times]
        yield Result(
            f"`{name}`, {_both('{:,}', sizes[1:])} against {sizes[0]} members",
            f"{_both('{:.0f}x', ratios)} ({times[-1]:.1f} s, {base * 1e3:.0f} ms)",
            f"n log n: at most {_both('{:.0f}x', allowed)}",
            all(ratio <= most for ratio, most in zip(ratios, allowed, strict=True)),
        )


def _both(style: str, figures: Iterable[float]) -> str:
    return " and ".join(map(style.format, figures))


def congestion() -> Iterator[Result]:
    """Most roofs are on the far side, so about half the intervals with trade are congested."""
    workload, random = make_workload(100), np.random.default_rng(0)
    far = random.random(100) < np.where(np.arange(100) % 2, 0.8, 0.2)
    plain = workload.community()
    for parent, zone, limit_kw in (
        ([0, 0], far.astype(int), 10.0),
        (
            [0, 0, 0, 1, 1, 2, 2, 3],
            np.where(far, random.choice([1, 3, 4, 7], 100), random.choice([0, 2, 5, 6], 100)),
            10.0,
        ),
    ):
        names = plain.members.index
        community = plain.with_lines(
            [(z, parent[z], limit_kw) for z in range(1, len(parent))],
            {z: names[zone == z] for z in range(len(parent))},
            grid_zone="0",
        )
        by_pairs = _ByPairs(workload, community, parent, zone, limit_kw)
        for method, name in DESIGNS.items():
            managed = cw.clear(community, name, congestion=method)
            congested = np.flatnonzero(managed.intervals["relieved_kwh"] > 0)
            sample = random.choice(congested, PROGRAM_SAMPLE, replace=False)
            if method == "central":
                by_pairs.check(managed, sample)
            programs, ours, free = in_turn(
                partial(by_pairs.seconds_for, sample, len(congested)),
                clearing(community, name, congestion=method),
                clearing(plain, name),
                rounds=SLOW_ROUNDS,
            )
            yield Result(
                f"`{method}`, {len(parent)} zones, {len(congested):,} congested intervals",
                f"{ours / free:.1f}x unmanaged, {programs / ours:.0f}x faster than SciPy "
                f"({ours:.2f} s, {free * 1e3:.0f} ms, {programs:.0f} s)",
                "at most 20x, or at least 30x",
                ours / free <= 20 or programs / ours >= 30,
            )


class _ByPairs:
    """Eq. 9 of Regener et al. (2022), with a variable for each pair whose bid covers its ask."""

    def __init__(
        self,
        workload: Workload,
        community: cw.Community,
        parent: list[int],
        zone: np.ndarray,
        limit_kw: float,
    ) -> None:
        self.workload, self.limits, self.limit_kwh = workload, drawn_limits(community), limit_kw / 4
        behind = np.eye(len(parent))
        for z in range(len(parent) - 1, 0, -1):
            behind[parent[z]] += behind[z]
        self.behind = behind[1:, zone]

    def values(self, t: int) -> tuple[np.ndarray, np.ndarray]:
        """Give each member's net load, and what a kWh that it trades is worth."""
        workload, limit = self.workload, self.limits[t]
        net = workload.load[t] - workload.generation[t]
        tariff = np.where(net > 0, workload.buy, workload.sell)
        ends = np.concatenate([limit[net != 0], tariff[net != 0]])
        return net, np.where(net > 0, tariff + limit - ends.min(), ends.max() - limit - tariff)

    def solve(self, t: int) -> tuple[float, float]:
        """Give the seconds spent in `linprog` alone, and the optimum."""
        (net, value), limit = self.values(t), self.limits[t]
        buyer, seller = np.nonzero(np.outer(net > 0, net < 0) & (limit[:, np.newaxis] >= limit))
        own = sparse.eye_array(len(net), format="csc")
        flows = sparse.csc_array(self.behind[:, seller] - self.behind[:, buyer])
        rows = sparse.vstack([own[:, buyer] + own[:, seller], flows, -flows], format="csc")
        most = np.concatenate([np.abs(net), np.full(2 * len(self.behind), self.limit_kwh)])
        began = time.perf_counter()
        solution = linprog(-value[buyer] - value[seller], rows, most)
        return time.perf_counter() - began, -solution.fun

    def seconds_for(self, sample: np.ndarray, intervals: int) -> float:
        return sum(self.solve(t)[0] for t in sample) * intervals / len(sample)

    def check(self, outcome: cw.Outcome, sample: np.ndarray) -> None:
        times = outcome.community.times
        for t in sample:
            detail = outcome.detail(times[t], times[t] + np.timedelta64(1, "m"))
            traded = (detail["local_bought_kwh"] + detail["local_sold_kwh"]).to_numpy()
            np.testing.assert_allclose(self.values(t)[1] @ traded, self.solve(t)[1], rtol=1e-6)
