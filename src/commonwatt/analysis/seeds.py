"""What several seeds say together: a mean, and an interval for it."""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import islice
from numbers import Integral

import numpy as np
import pandas as pd

from commonwatt.core.arrays import CONFIDENCE
from commonwatt.core.errors import InputError, brief

MAX_SEEDS = 10_000
_MAX_LISTED = 1_000_000


def seeds_from(seed: int, seeds: int | Iterable[int]) -> list[int]:
    """A count means that many, from `seed` upward."""
    if isinstance(seeds, Integral) and not isinstance(seeds, bool):
        if not 1 <= (count := int(seeds)) <= MAX_SEEDS:
            raise InputError(f"seeds is {brief(count)}. Give a count from 1 to {MAX_SEEDS:,}.")
        return list(range(seed, seed + count))
    listed = list(islice(seeds, _MAX_LISTED + 1)) if isinstance(seeds, Iterable) else []
    if len(listed) > _MAX_LISTED:
        raise InputError(f"seeds lists more than {_MAX_LISTED:,}. Give fewer.")
    if not listed or not all(isinstance(each, Integral) and 0 <= each < 1e300 for each in listed):
        raise InputError(
            f"seeds is {brief(seeds)}. Give a count, or a list of whole numbers from 0 up."
        )
    if len(set(listed)) < len(listed):
        raise InputError(
            "seeds: one is listed twice, which would count its result twice. Remove it."
        )
    return [int(each) for each in listed]


def spread_of(runs: Sequence["pd.Series[float]"], is_exact: bool) -> pd.DataFrame:
    """Give each indicator's mean, and Student's interval for it. One draw has no interval."""
    table = pd.DataFrame(runs)
    count, steady = table.count(), table.nunique() <= 1
    mean = table.mean().mask(steady, table.max())
    reach = table.std().mask(steady, 0.0) / np.sqrt(count) * (count - 1).map(student_quantile)
    reach = 0.0 * mean if is_exact else reach
    return pd.DataFrame({"mean": mean, "low": mean - reach, "high": mean + reach, "seeds": count})


@cache
def student_quantile(freedom: int) -> float:
    """Give the t within which, on both sides, Student's distribution has `CONFIDENCE`."""
    if freedom < 1:
        return math.nan
    # With t = sqrt(freedom) tan(angle), the density is proportional to a power of the cosine.
    angles = np.linspace(
        0, math.atan(20 / math.sqrt(freedom)) if freedom > 30 else math.pi / 2, 20_001
    )
    mass = np.cumsum(np.cos((angles[1:] + angles[:-1]) / 2) ** (freedom - 1))
    return math.sqrt(freedom) * math.tan(np.interp(CONFIDENCE * mass[-1], mass, angles[1:]))
