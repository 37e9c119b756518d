"""What a sweep costs beside its cases, and a community that is cleared from disk."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
from timing import Result, in_turn, timed

import commonwatt as cw

COMMAND = Path(sys.executable).with_name("commonwatt")
EXAMPLES = Path(__file__).parents[1] / "examples"
CASE_SECONDS, CASES, ROUNDS = 0.05, 1_000, 3

# What a researcher would write without `sweep`: it keeps nothing on disk, and makes no report.
LOOP = """
import sys, pandas, commonwatt as cw
members, days, cases = map(int, sys.argv[1:])
rows = []
for seed in range(cases):
    community = cw.generate_community(members=members, days=days, seed=seed)
    rows.append(cw.clear(community, "continuous", seed=seed, threads=1).indicators)
print(pandas.DataFrame(rows)["saving"].sum())
"""
FROM_DISK = """
import json, sys, time, commonwatt as cw
began = time.perf_counter()
community = cw.read_community(sys.argv[1])
read = time.perf_counter()
outcome = cw.clear(community, "sdr")
assert community.on_disk and len(outcome.members) and len(outcome.intervals)
cleared = time.perf_counter()
outcome.indicators
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
print(json.dumps([read - began, cleared - read, int(peak) * 1024 / 1e6]))
"""


def run(*command: object) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def processor_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def members_for_a_case() -> int:
    """Size the community so that a case takes 50 ms on this machine."""

    def case(members: int) -> object:
        community = cw.generate_community(members=members, days=180)
        return cw.clear(community, "continuous", threads=1).indicators

    small, large = in_turn(timed(lambda: case(20)), timed(lambda: case(120)))
    return max(2, round(20 + 100 * (CASE_SECONDS - small) / (large - small)))


def sweep_on_cores() -> Iterator[Result]:
    members, sums, busy = members_for_a_case(), [], []
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder) / "study.toml"
        study.write_text(
            f'format = 1\nseeds = {CASES}\nmechanisms = ["continuous"]\n'
            f"[community]\nmembers = {members}\ndays = 180\n"
        )

        def loop() -> None:
            sums.append(float(run(sys.executable, "-c", LOOP, members, 180, CASES)))

        def sweep(workers: int) -> None:
            out, before, began = (
                tempfile.mkdtemp(dir=folder),
                processor_seconds(),
                time.perf_counter(),
            )
            run(COMMAND, "sweep", study, "--out", out, "--workers", workers)
            if workers == 1:
                busy.append((processor_seconds() - before) / (time.perf_counter() - began))
            sums.append(pd.read_parquet(Path(out) / "results.parquet")["saving"].sum())

        # A shared machine's speed drifts by more than the overhead, so these two run side by side.
        with ThreadPoolExecutor(2) as cores:
            timers = timed(loop), timed(lambda: sweep(1))
            pairs = [list(cores.map(lambda timer: timer(), timers)) for _ in range(ROUNDS + 1)][1:]
        plain, beside = sorted(pairs, key=lambda pair: pair[1] / pair[0])[ROUNDS // 2]
        busy.clear()
        one, two = in_turn(timed(lambda: sweep(1)), timed(lambda: sweep(2)), rounds=ROUNDS)
    busy_cores = f"one worker keeps {max(busy):.2f} cores busy"
    assert max(sums) - min(sums) <= 1e-9 * max(sums)
    yield Result(
        f"A sweep of {CASES:,} cases of {plain / CASES * 1e3:.0f} ms, one core, over a plain loop",
        f"{beside / plain - 1:+.1%} ({beside:.1f} s, {plain:.1f} s)",
        "under 10%",
        beside / plain < 1.1,
    )
    yield Result(
        "The same on two cores against one",
        f"{one / two:.2f}x faster ({two:.1f} s, {one:.1f} s); {busy_cores}",
        "at least 1.7x",
        one / two >= 1.7,
    )


def sparsity_study() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        printed = run(COMMAND, "sweep", EXAMPLES / "baroche-sparsity.toml", "--out", out, "--json")
        seconds = time.perf_counter() - began
    what = f"The sparsity study, {json.loads(printed)['cases']:,} cases"
    yield Result(what, f"{seconds:.0f} s", "within 10 minutes", seconds <= 600)


def from_disk() -> Iterator[Result]:
    """The second has many members and few intervals, which shows what a member costs."""
    for members, days, most_mb in ((20_000, 365, 2_000), (200_000, 7, None)):
        with tempfile.TemporaryDirectory() as folder:
            settings = ("--members", members, "--days", days, "--interval-minutes", 15)
            run(COMMAND, "generate", "community", "--out", folder, *settings)
            size = sum(path.stat().st_size for path in Path(folder).rglob("*.parquet")) / 1e9
            read, clear, peak = json.loads(run(sys.executable, "-c", FROM_DISK, folder))
        yield Result(
            f"`sdr` from {size:.1f} GB of Parquet, {members:,} members, {96 * days:,} intervals",
            f"{peak:,.0f} MB at the peak; {read:.0f} s to read, {clear:.1f} s to clear",
            f"under {most_mb:,} MB" if most_mb else "",
            not most_mb or peak < most_mb,
        )
