"""Sorts each row of a table of integers.

NumPy sorts up to 256 of them inside vector registers. Beyond that it partitions, which on some
processors takes over twice as long as merging such runs does.
"""

import numpy as np

from commonwatt.core.kernels import kernel
from commonwatt.markets.auctions.draws import Keys

_LONGEST_RUN = 256


def table_for(rows: int, min_width: int) -> Keys:
    """Give an empty table whose rows can be halved down to runs of one length."""
    runs = _count_runs(min_width)
    return np.empty((rows, -(-min_width // runs) * runs), np.uint64)


def sort_rows(table: Keys) -> None:
    """Sort a table from `table_for` in place."""
    run = table.shape[1] // _count_runs(table.shape[1])
    table.reshape(-1, run).sort(axis=1)
    if run < table.shape[1]:
        _merge_runs(table, run)


def _count_runs(width: int) -> int:
    return 1 << ((width - 1) // _LONGEST_RUN).bit_length()


@kernel
def _merge_runs(table: Keys, shortest: int) -> None:
    """Merge pairs of runs from both ends at once, which needs neither a bound nor a branch."""
    width = table.shape[1]
    both = np.empty(2 * width, np.uint64)
    for r in range(len(table)):
        for k in range(width):
            both[k] = table[r, k]
        source, run = 0, shortest
        while run < width:
            target = width - source
            for start in range(0, width, 2 * run):
                low_left, low_right = source + start, source + start + run
                high_left, high_right = low_right - 1, low_right + run - 1
                for k in range(run):
                    left, right = both[np.uintp(low_left)], both[np.uintp(low_right)]
                    both[np.uintp(target + start + k)] = min(left, right)
                    low_left, low_right = low_left + (left <= right), low_right + (left > right)
                    left, right = both[np.uintp(high_left)], both[np.uintp(high_right)]
                    both[np.uintp(target + start + 2 * run - 1 - k)] = max(left, right)
                    high_left, high_right = high_left - (left > right), high_right - (left <= right)
            source, run = target, 2 * run
        for k in range(width):
            table[r, k] = both[np.uintp(source + k)]
