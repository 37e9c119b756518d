"""A sample of a period's intervals as one Book, for work that must clear them many times."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from commonwatt.core.arrays import IntArray, read_only
from commonwatt.model.book import Book

_BY_INTERVAL = (
    "demand",
    "supply",
    "bid",
    "ask",
    "local_fee",
    "clock",
    "starts",
    "share",
    "share_by_interval",
    "pair_shares",
    "allocated",
    "allocated_sales",
    "own_bid",
    "own_ask",
    "may_buy",
)
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def spread_evenly(count: int, wanted: int) -> IntArray:
    """Pick one position from each of `wanted` equal stretches of `count`.

    The place within the stretch varies, or a stride of seven days would always meet a Sunday.
    """
    if count <= wanted:
        return np.arange(count)
    edges = np.arange(wanted + 1) * count // wanted
    within = (0.5 + _GOLDEN_RATIO * np.arange(wanted)) % 1
    return np.asarray(edges[:-1] + (within * np.diff(edges)).astype(np.intp))


def sample_days(clock: NDArray[np.datetime64], days: int, intervals: int) -> IntArray:
    """Give the positions in `clock` of at most so many intervals, on at most so many days."""
    dates, day = np.unique(clock.astype("datetime64[D]"), return_inverse=True)
    positions = np.flatnonzero(np.isin(day, spread_evenly(len(dates), days)))
    return positions[spread_evenly(len(positions), intervals)]


def count_days(book: Book) -> int:
    return len(np.unique(book.clock.astype("datetime64[D]")))


def gather(books: Iterable[Book], positions: IntArray) -> Book:
    """Make one Book of the intervals at these ascending positions of the period."""
    parts = []
    for book in books:
        rows = positions - book.first_interval
        if len(rows := rows[(rows >= 0) & (rows < len(book.demand))]):
            parts.append(take_rows(book, rows))
    sizes = [len(part.demand) for part in parts]
    joined = {name: _join([getattr(part, name) for part in parts], sizes) for name in _BY_INTERVAL}
    return replace(parts[0], first_interval=0, **joined)


def take_rows(book: Book, rows: IntArray) -> Book:
    """Give a Book of these rows, which may repeat."""
    return replace(book, **{name: _take(getattr(book, name), rows) for name in _BY_INTERVAL})


def _take(values: Any, rows: IntArray) -> Any:
    if values is None:
        return None
    if isinstance(values, Mapping):
        return {key: each[rows] for key, each in values.items()}
    if values.strides[0] == 0:
        return np.broadcast_to(values[0], (len(rows), *values.shape[1:]))
    return read_only(values[rows])


def _join(parts: Sequence[Any], sizes: Sequence[int]) -> Any:
    if all(part is None for part in parts):
        return None
    if isinstance(parts[0], Mapping):
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    # Only `may_buy` can be None in some blocks alone, where it means everyone.
    width = next(part.shape[1:] for part in parts if part is not None)
    whole = np.concatenate(
        [
            np.ones((size, *width), bool) if part is None else part
            for part, size in zip(parts, sizes, strict=True)
        ]
    )
    # Kernels are faster on one row that is broadcast, as flat tariffs are.
    return np.broadcast_to(whole[0], whole.shape) if (whole == whole[0]).all() else read_only(whole)
