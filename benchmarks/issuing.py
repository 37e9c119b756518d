"""Issuing a month, against rendering bare pages. Each run is a process of its own."""

import json
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from timing import Result
from workload import make_workload

ROUNDS = 3
SETTINGS = """\
format = 1
timezone = "Europe/Vienna"
data = { load = "load.parquet", generation = "generation.parquet", unit = "kWh" }
tariff = { buy = 0.30, sell = 0.06, vat = 0.2, vat_on_sales = 0 }

[billing]
language = "de"
design = { mechanism = "fixed", key = "dynamic", buyer_price = 0.115, seller_price = 0.10 }
charges = [{ name = "Membership", per_month = 2.03 }, { name = "Meter", per_month = 0.53 }]

[billing.issuer]
name = "EEG Beispiel"
street = "Weg 1"
postcode = "1010"
town = "Wien"
country = "AT"
vat_id = "ATU12345675"
iban = "AT611904300234573201"
"""
MEMBER = """
[members.member-{0}]
address = {{ name = "House {0}", street = "Weg {0}", postcode = "1010", town = "Wien" }}
email = "house{0}@example.org"
tax_number = "12 {0:07}"
"""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float


def write_month(folder: Path, members: int) -> None:
    """June in quarter-hours. Every other member has PV, and so gets two documents."""
    times = pd.date_range("2025-06-01", "2025-06-30 23:45", freq="15min", tz="Europe/Vienna")
    workload = make_workload(members, range(151 * 24, 181 * 24))
    names = [f"member-{number}" for number in range(members)]
    for name in ("load", "generation"):
        table = pd.DataFrame(getattr(workload, name).round(3), times.rename("time"), names)
        table.to_parquet(folder / f"{name}.parquet")
    details = "".join(map(MEMBER.format, range(members)))
    (folder / "community.toml").write_text(SETTINGS + details)


def _run(*arguments: object, one_core: bool) -> tuple[Cost, bytes]:
    def pin() -> None:
        if one_core and hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])

    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    # With FORCE_COLOR, the progress bar is drawn although nobody watches.
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | {"FORCE_COLOR": "1", "TERM": "xterm"},
        preexec_fn=pin,
        capture_output=True,
        check=True,
    )
    seconds, after = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    return Cost(seconds, sum(after[:2]) - sum(before[:2])), done.stdout


def _issue(source: Path, one_core: bool) -> tuple[Cost, int]:
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(source, folder, dirs_exist_ok=True)
        command = "-m", "commonwatt", "bill", folder, "--month", "2025-06", "--issue", "--json"
        cost, printed = _run(*command, one_core=one_core)
        count = len(json.loads(printed)["documents"])
        assert len(list(Path(folder).glob("invoices/*/*.pdf"))) == count
        return cost, count


def _render_bare(count: int, tagged: bool) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        return _run(
            Path(__file__).with_name("bare_pages.py"), count, folder, tagged, one_core=True
        )[0]


def issuing(sizes: tuple[int, ...]) -> Iterator[Result]:
    def compared(what: str, ours: Cost, theirs: Cost, most: int | None) -> Result:
        ratio, by_cpu = (own / other for own, other in zip(ours, theirs, strict=True))
        figures = f"{ours.seconds:.0f} s, {theirs.seconds:.0f} s; {by_cpu:.1f}x in CPU time"
        target = f"at most {most}x" if most else ""
        return Result(what, f"{ratio:.1f}x ({figures})", target, not most or ratio <= most)

    members, *larger = sizes
    with tempfile.TemporaryDirectory() as folder:
        write_month(Path(folder), members)
        _, count = _issue(Path(folder), one_core=False)  # this also compiles the kernels
        rounds = [
            (
                _render_bare(count, tagged=True),
                _issue(Path(folder), one_core=True)[0],
                _render_bare(count, tagged=False),
                _issue(Path(folder), one_core=False)[0],
            )
            for _ in range(ROUNDS)
        ]
    bare, alone, untagged, spread = (
        Cost(*map(statistics.median, zip(*costs, strict=True)))
        for costs in zip(*rounds, strict=True)
    )
    what = f"Issuing {count:,} documents for {members:,} members, against as many bare pages"
    yield compared(what, alone, bare, 2)
    yield compared("The same against pages without tags for screen readers", alone, untagged, None)
    yield compared("The same as the first, with issuing on all cores", spread, bare, None)
    for more in larger:
        with tempfile.TemporaryDirectory() as folder:
            write_month(Path(folder), more)
            cost, _ = _issue(Path(folder), one_core=True)
        yield compared(f"Issuing for {more:,} against {members:,} members", cost, alone, 13)
