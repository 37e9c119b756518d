"""Mixed strategies: how likely each member is to place each of a few limits."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from commonwatt.core.arrays import FloatArray, IntArray
from commonwatt.core.kernels import distinct_rows, kernel, packed, row
from commonwatt.markets.auctions.draws import Keys, as_price, interval_keys, member_keys, scramble
from commonwatt.model.book import Book

LIMITS = 11
"""They lie evenly from a member's ask to its bid."""
BAND_HOURS = 3
BANDS = 24 // BAND_HOURS


def bands_of(book: Book) -> IntArray:
    """Number each interval's part of the day, by the wall clock."""
    return packed(book.clock.astype("datetime64[h]").astype(np.intp) % 24 // BAND_HOURS)


@dataclass(frozen=True, eq=False, kw_only=True)
class StrategicBook(Book):
    """A Book whose members draw their limits from strategies."""

    chances: FloatArray
    """By part of the day, side, limit and member."""

    @classmethod
    def of(cls, book: Book, chances: FloatArray) -> Self:
        fields: dict[str, Any] = {**vars(book), "chances": chances}
        return cls(**fields)

    def draw(self, rows: IntArray) -> tuple[FloatArray, NDArray[np.uint8]]:
        """Give by side, interval and member the limit placed in `rows`, and which one it is."""
        limits = np.zeros((2, *self.demand.shape))
        chosen = np.zeros(limits.shape, np.uint8)
        keys = member_keys(self.members), interval_keys(self, "strategies")
        tariffs = distinct_rows(self.bid), distinct_rows(self.ask)
        cumulative = packed(self.chances.cumsum(axis=2))
        _draw(packed(rows), *keys, bands_of(self), cumulative, *tariffs, limits, chosen)
        return limits, chosen


@kernel
def _draw(
    rows: IntArray,
    members: Keys,
    intervals: Keys,
    bands: IntArray,
    cumulative: FloatArray,
    tariff_bid: FloatArray,
    tariff_ask: FloatArray,
    limits: FloatArray,
    chosen: NDArray[np.uint8],
) -> None:
    for t in rows:
        highest, lowest, interval = row(tariff_bid, t), row(tariff_ask, t), intervals[t]
        for side in range(2):
            below, placed, steps = cumulative[bands[t], side], limits[side, t], chosen[side, t]
            interval = scramble(interval)
            for i in range(len(members)):
                drawn = (float(np.int32(scramble(members[i] + interval))) + 0.5) * 2.0**-32 + 0.5
                step = 0
                for k in range(LIMITS - 1):
                    step += drawn > below[k, i]
                high, low = highest[i], lowest[i]
                between = as_price(low + step * (high - low) / (LIMITS - 1))
                # A member that sells dearer than it buys has no room, and places its tariffs.
                placed[i] = between if low < high else low if side else high
                steps[i] = step
