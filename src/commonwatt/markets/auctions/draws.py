"""Random numbers that depend on the seed, the member's name and the interval's start alone."""

from functools import lru_cache
from hashlib import blake2b
from statistics import NormalDist
from typing import TypeAlias

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray

from commonwatt.core.arrays import PRICE_DECIMALS, read_only
from commonwatt.core.kernels import kernel, packed
from commonwatt.model.book import Book

Keys: TypeAlias = NDArray[np.uint64]

_STEPS_PER_UNIT = 10.0**PRICE_DECIMALS
_SPREAD = NormalDist(0.5, 0.5)
_UNCLIPPED = _SPREAD.cdf(1.0) - 0.5
"""A uniform draw further than this from one half is clipped."""


def _fit_quantiles() -> tuple[float, ...]:
    """Fit P in quantile(1/2 + q) = 1/2 + q P(q²), to 1e-10. Unlike a table, it vectorises."""
    slope = np.vectorize(lambda square: (_SPREAD.inv_cdf(0.5 + square**0.5) - 0.5) / square**0.5)
    fitted = Chebyshev.interpolate(slope, 11, domain=[0, _UNCLIPPED**2])
    return tuple(map(float, fitted.convert(kind=Polynomial).coef[::-1]))


_QUANTILES = _fit_quantiles()


def _key(text: str) -> int:
    digest = blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "little")


@lru_cache(maxsize=4)
def member_keys(names: tuple[str, ...]) -> Keys:
    return read_only(np.array([_key(name) for name in names], dtype=np.uint64))


def interval_keys(book: Book, purpose: str) -> Keys:
    """Give a key an interval. Draws for different purposes are independent."""
    ticks = book.starts.astype("datetime64[s]").view(np.uint64)
    return packed(scrambled(ticks + np.uint64(_key(f"{purpose} {book.seed}"))))


def scrambled(key: Keys) -> Keys:
    """Mix the bits of each key, as the generator SplitMix64 does."""
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58_476D_1CE4_E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D0_49BB_1331_11EB)
    return key ^ (key >> np.uint64(31))


scramble = kernel(scrambled)


@kernel
def clipped_normal(bits: np.uint32) -> float:
    """Turn 32 random bits into a normal draw of mean 0.5 and deviation 0.5, clipped to [0, 1]."""
    offset = (float(np.int32(bits)) + 0.5) * 2.0**-32
    square, slope = offset * offset, 0.0
    for coefficient in _QUANTILES:
        slope = slope * square + coefficient
    drawn = 0.5 + offset * slope
    return 1.0 if offset >= _UNCLIPPED else 0.0 if offset <= -_UNCLIPPED else drawn


@kernel
def as_price(value: float) -> float:
    """Round as tariffs are rounded, so that an order at the edge of its range ties with them."""
    return float(np.rint(value * _STEPS_PER_UNIT) / _STEPS_PER_UNIT)
