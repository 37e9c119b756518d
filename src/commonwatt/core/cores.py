"""How many cores there are to work on."""

import os

# Each thread holds a block's arrays or a file, so this bounds memory on large machines.
MAX_DEFAULT_THREADS = 4


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def default_threads() -> int:
    return min(usable_cores(), MAX_DEFAULT_THREADS)
