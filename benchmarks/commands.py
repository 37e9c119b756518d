"""Whole commands on 200 members, side by side with the release that set their targets."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
from meter_files import EDGES, write_settings
from timing import Result, in_turn, timed
from workload import make_workload

RELEASE = "1f3c615"
REPOSITORY = Path(__file__).resolve().parents[1]
MEMBERS = 200


def write_community(folder: Path) -> None:
    """Write a wide CSV each of load and generation, and every member's own tariff."""
    workload = make_workload(MEMBERS)
    stamps = {"time": EDGES[:-1].strftime("%Y-%m-%d %H:%M")}
    for name, kwh in (("load", workload.load), ("generation", workload.generation)):
        columns = {f"member-{n}": own.round(3) for n, own in enumerate(kwh.T) if own.any()}
        options = pa.csv.WriteOptions(quoting_style="none")
        pa.csv.write_csv(pa.table(stamps | columns), folder / f"{name}.csv", options)
    write_settings(folder, 'load = "load.csv", generation = "generation.csv"')
    with (folder / "community.toml").open("a") as settings:
        for n, (buy, sell) in enumerate(zip(workload.buy, workload.sell, strict=True)):
            settings.write(f"[members.member-{n}]\nbuy = {buy:.6f}\nsell = {sell:.6f}\n")


def unpack_release(folder: Path) -> Path:
    archive = subprocess.check_output(["git", "-C", REPOSITORY, "archive", RELEASE, "src"])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder / "src"


def whole_command(source: Path, name: str, folder: Path) -> Callable[[], float]:
    """Time a fresh process. Each source keeps its compiled kernels beside its own files."""
    command = [sys.executable, "-m", "commonwatt", name, folder, "--out", folder / name]
    variables = {**os.environ, "PYTHONPATH": str(source)}
    variables.pop("NUMBA_CACHE_DIR", None)
    return timed(partial(subprocess.run, command, env=variables, capture_output=True, check=True))


def against_the_release() -> Iterator[Result]:
    targets = {"compare": 3, "recommend": 6}
    with tempfile.TemporaryDirectory() as name:
        write_community(folder := Path(name))
        released, *times = in_turn(
            whole_command(unpack_release(folder), "compare", folder),
            *(whole_command(REPOSITORY / "src", command, folder) for command in targets),
            rounds=3,
        )
    for (command, least), seconds in zip(targets.items(), times, strict=True):
        yield Result(
            f"`commonwatt {command} --out`, {MEMBERS} members, against `compare` of {RELEASE}",
            f"{released / seconds:.1f}x faster ({seconds:.1f} s, {released:.1f} s)",
            f"at least {least}x",
            released / seconds >= least,
        )
