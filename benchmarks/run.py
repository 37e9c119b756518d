"""Measure every speed and memory target, and print the table of docs/performance.md."""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
from commands import against_the_release
from games import against_phe, aggregate_growth, game_in_the_clear
from graphs import a_hundred_members, against_clarabel, against_osqp, graph_growth, ten_homes
from issuing import issuing
from markets import auction_growth, auctions_against_the_peer, congestion
from meter_files import read_afresh, read_by_arrow, read_by_pandas, write_fluvius, write_wide
from peer import PEER_SAMPLE, PayAsClear
from sharing import shapley_against_each_group, sharing_at_size
from storage import optimal_against_linprog, serving_homes
from studies import from_disk, sparsity_study, sweep_on_cores
from timing import Result, clearing, in_turn, timed
from web import a_large_graph, during_a_comparison
from workload import INTERVALS, make_workload

import commonwatt as cw

READING_ROUNDS = 5


def against_a_sum() -> Iterator[Result]:
    workload = make_workload(1_000)
    community, spot_linked = workload.community(), workload.community(spot_linked=True)
    total, sdr, one_thread, spot, everything = in_turn(
        timed(lambda: (np.sum(workload.load), np.sum(workload.generation))),
        clearing(community, "sdr"),
        clearing(community, "sdr", threads=1),
        clearing(spot_linked, "sdr"),
        timed(lambda: cw.clear(community, "sdr").indicators),
    )
    yield Result(
        "`sdr`, 1,000 members, against `numpy.sum`",
        f"{sdr / total:.1f}x ({sdr * 1e3:.0f} ms, {total * 1e3:.1f} ms)",
        "at most 15x",
        sdr / total <= 15,
    )
    for what, seconds in (
        ("The same on one thread", one_thread),
        ("The same with a spot-linked sell price", spot),
        ("The same with indicators, which clear the pool too", everything),
    ):
        yield Result(what, f"{seconds / total:.1f}x ({seconds * 1e3:.0f} ms)")


def against_the_peer() -> Iterator[Result]:
    workload, peer = make_workload(100), PayAsClear()
    community = workload.community()
    sample = np.random.default_rng(0).choice(INTERVALS, PEER_SAMPLE, replace=False)
    ours = cw.clear(community, "pool").intervals["traded_kwh"].to_numpy()[sample]
    np.testing.assert_allclose(ours, peer.clear(workload, sample)[1], atol=1e-8)
    theirs, pool = in_turn(
        lambda: peer.clear(workload, sample)[0] * INTERVALS / PEER_SAMPLE,
        clearing(community, "pool"),
    )
    yield Result(
        "`pool`, 100 members, against assume-framework",
        f"{theirs / pool:.0f}x faster ({pool * 1e3:.0f} ms, {theirs:.1f} s)",
        "at least 300x",
        theirs / pool >= 300,
    )


def growth(sizes: tuple[int, ...]) -> Iterator[Result]:
    communities = [make_workload(members).community() for members in sizes]
    for mechanism in ("sdr", "pool"):
        times = in_turn(*(clearing(community, mechanism) for community in communities))
        for step in range(1, len(sizes)):
            ratio = times[step] / times[step - 1]
            yield Result(
                f"`{mechanism}`, {sizes[step]:,} against {sizes[step - 1]:,} members",
                f"{ratio:.1f}x ({times[step] * 1e3:,.0f} ms, {times[step - 1] * 1e3:.0f} ms)",
                "at most 13x",
                ratio <= 13,
            )


def memory() -> Iterator[Result]:
    script = Path(__file__).with_name("memory.py")
    for count in (15, 45):
        megabytes = float(subprocess.check_output([sys.executable, script, "1000", str(count)]))
        yield Result(
            f"Peak memory beyond the Community, 1,000 members, {count} mechanisms",
            f"{megabytes:.0f} MB",
            "under 300 MB",
            megabytes < 300,
        )


def reading(scale: int) -> Iterator[Result]:
    """Files are written first and read from the system's cache, by both sides."""
    for what, write, count, baseline, peer, most in (
        ("A wide CSV of {:,} members", write_wide, 1_000, read_by_arrow, "pyarrow.csv.read_csv", 2),
        ("{:,} Fluvius exports", write_fluvius, 200, read_by_pandas, "pandas.read_csv", 3),
    ):
        with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
            write(Path(small), count)
            theirs, ours = in_turn(
                timed(partial(baseline, Path(small))),
                timed(partial(cw.read_community, small)),
                rounds=READING_ROUNDS,
            )
            yield Result(
                f"{what.format(count)} to a Community, against `{peer}`",
                f"{ours / theirs:.1f}x ({ours:.1f} s, {theirs:.1f} s)",
                f"at most {most}x",
                ours / theirs <= most,
            )
            if scale == 1:
                continue
            write(Path(large), scale * count)
            (seconds, peak), (more_seconds, higher_peak) = map(read_afresh, (small, large))
        for kind, ratio, figures in (
            ("time", more_seconds / seconds, f"{more_seconds:.0f} s, {seconds:.1f} s"),
            ("peak memory", higher_peak / peak, f"{higher_peak:,.0f} MB, {peak:,.0f} MB"),
        ):
            yield Result(
                f"{what.format(scale * count)} against {count:,}, {kind}",
                f"{ratio:.1f}x ({figures})",
                "at most 13x",
                ratio <= 13,
            )


def start_up() -> Iterator[Result]:
    command = [Path(sys.executable).with_name("commonwatt"), "--help"]
    (seconds,) = in_turn(timed(partial(subprocess.check_output, command)))
    yield Result("`commonwatt --help`", f"{seconds:.2f} s", "within 0.3 s", seconds <= 0.3)


def demo() -> Iterator[Result]:
    """Each first run has an empty cache, and so compiles every kernel."""
    runs = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as folder:
            command = [Path(sys.executable).with_name("commonwatt"), "demo", "--out", folder]
            variables = {**os.environ, "NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
            run = partial(subprocess.run, command, env=variables, capture_output=True, check=True)
            runs.append([timed(run)(), timed(run)()])
    for what, seconds, most in zip(("first", "second"), np.median(runs, 0), (30, 10), strict=True):
        target = f"under {most} s"
        yield Result(f"`commonwatt demo`, {what} run", f"{seconds:.1f} s", target, seconds < most)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="skip the cases that need 13 GB")
    parser.add_argument("parts", nargs="*", help="run only these, such as auctions or reading")
    arguments = parser.parse_args()
    sizes = (100, 1_000) if arguments.small else (100, 1_000, 10_000)
    parts = {
        "sum": against_a_sum(),
        "pool": against_the_peer(),
        "growth": growth(sizes),
        "auctions": auctions_against_the_peer(),
        "auction-growth": auction_growth(sizes),
        "congestion": congestion(),
        "negotiation": chain(against_osqp(), against_clarabel(), ten_homes(), a_hundred_members()),
        "negotiation-growth": graph_growth(),
        "game": game_in_the_clear(),
        "encryption": chain(against_phe(), aggregate_growth()),
        "storage": chain(optimal_against_linprog(), serving_homes()),
        "sharing": chain(shapley_against_each_group(), sharing_at_size()),
        "sweep": chain(sweep_on_cores(), sparsity_study()),
        "on-disk": from_disk(),
        "memory": memory(),
        "reading": reading(1 if arguments.small else 10),
        "issuing": issuing(sizes[1:]),
        "web": chain(during_a_comparison(), a_large_graph()),
        "commands": against_the_release(),
        "start-up": chain(start_up(), demo()),
    }
    if not set(arguments.parts) <= set(parts):
        parser.error(f"choose parts from {', '.join(parts)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| What | Measured | Target |\n|---|---|---|")
    missed = False
    for results in (parts[name] for name in arguments.parts or parts):
        for result in results:
            missed |= not result.met
            target = result.target if result.met else f"{result.target}: **missed**"
            print(f"| {result.what} | {result.measured} | {target} |", flush=True)
    sys.exit(missed)


if __name__ == "__main__":
    main()
