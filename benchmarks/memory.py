"""Print the peak memory, in MB, that a comparison adds to a process that holds its Community.

`run.py` starts this afresh for each number of mechanisms. It reads /proc, so it needs Linux.
"""

import re
import sys
from itertools import cycle, islice
from pathlib import Path

from workload import make_workload

import commonwatt as cw


def status_mb(field: str) -> float:
    status = Path("/proc/self/status").read_text(encoding="utf-8")
    return int(re.findall(rf"{field}:\s+(\d+) kB", status)[0]) * 1024 / 1e6


def main() -> None:
    members, count = map(int, sys.argv[1:])
    community = make_workload(members).community()
    Path("/proc/self/clear_refs").write_text("5", encoding="utf-8")  # forget the peak so far
    before = status_mb("VmRSS")
    entries = cw.catalogue().values()
    fitting = [each.name for each in entries if not (each.comparison_limit or each.member_limit)]
    names = islice(cycle(fitting), count)
    comparison = cw.compare(community, {f"{name} {nth}": name for nth, name in enumerate(names)})
    for outcome in comparison.outcomes.values():
        assert (len(outcome.members), len(outcome.intervals)) == community.demand.shape[::-1]
    print(status_mb("VmHWM") - before)


if __name__ == "__main__":
    main()
