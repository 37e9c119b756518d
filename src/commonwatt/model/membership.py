"""Who belongs to the community in which interval."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from commonwatt.model.arrays import BoolArray, IntArray
from commonwatt.model.time_axis import TimeAxis


@dataclass(frozen=True, eq=False)
class Membership:
    """By member, its first interval in the community and the first one after that outside it."""

    first: IntArray
    stop: IntArray
    excluded: BoolArray | None = None
    """By interval and member, where a gap keeps a member out of the market."""

    @classmethod
    def from_table(cls, members: pd.DataFrame, axis: TimeAxis) -> Self:
        """An interval belongs to a member if it starts at or after `joined` and before `left`."""
        joined = members["joined"].fillna(axis.starts[0])
        left = members["left"].fillna(axis.end)
        return cls(
            np.asarray(axis.starts.searchsorted(pd.DatetimeIndex(joined))),
            np.asarray(axis.starts.searchsorted(pd.DatetimeIndex(left))),
        )

    def without(self, gaps: Mapping[int, IntArray], intervals: int) -> Self:
        """Keep each member out of the market in its gaps."""
        excluded = np.zeros((intervals, len(self.first)), dtype=bool)
        for member, positions in gaps.items():
            excluded[positions, member] = True
        return replace(self, excluded=excluded)

    def cut_to(self, span: slice) -> Self:
        first, stop = np.clip([self.first, self.stop], span.start, span.stop) - span.start
        return type(self)(first, stop, None if self.excluded is None else self.excluded[span])

    def changes_within(self, span: slice) -> bool:
        """Tell whether anyone joins, leaves or is kept out after the span's first interval."""
        if self.excluded is not None and self.excluded[span].any():
            return True
        return bisect_right(self._changes, span.start) < bisect_left(self._changes, span.stop)

    def during(self, span: slice, members: IntArray | slice = slice(None)) -> BoolArray:
        """Mark who belongs, by interval and member; in one row if that does not change."""
        stop = span.stop if self.changes_within(span) else span.start + 1
        intervals = np.arange(span.start, stop)[:, np.newaxis]
        belongs = (self.first[members] <= intervals) & (intervals < self.stop[members])
        if self.excluded is not None:
            belongs &= ~self.excluded[span.start : stop, members]
        return belongs

    @cached_property
    def _changes(self) -> list[int]:
        return sorted({*self.first.tolist(), *self.stop.tolist()})
