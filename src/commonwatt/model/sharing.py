"""What sharing keys need beyond the members table: shares by interval, and a given allocation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Self

import numpy as np
import pandas as pd

from commonwatt.core.arrays import LARGEST, SHARE_TOLERANCE, FloatArray, read_only
from commonwatt.core.errors import InputError
from commonwatt.core.tables import (
    location_of,
    member_names,
    numbers_of,
    require_known,
    require_table,
)
from commonwatt.core.time_axis import TimeAxis, in_time_order, require_same_clock, show_time
from commonwatt.model.stepwise import values_by_interval


@dataclass(frozen=True, eq=False)
class Sharing:
    """Read-only arrays of intervals x members, each None if it was not given."""

    shares: FloatArray | None
    allocated: FloatArray | None
    allocated_sales: FloatArray | None
    pair_shares: Mapping[tuple[int, int], FloatArray] | None
    """By the positions of seller and buyer, the share in each interval."""

    def during(self, span: slice) -> Self:
        arrays = (self.shares, self.allocated, self.allocated_sales)
        shares, allocated, sales = (None if array is None else array[span] for array in arrays)
        pairs = self.pair_shares and {pair: own[span] for pair, own in self.pair_shares.items()}
        return type(self)(shares, allocated, sales, pairs)


def pair_in(title: object) -> tuple[str, str] | None:
    """Read the producer and the consumer from a column's title: a tuple, or 'roof > flat'."""
    names = title if isinstance(title, tuple) else str(title).split(">")
    return (str(names[0]).strip(), str(names[1]).strip()) if len(names) == 2 else None


@dataclass(frozen=True, eq=False)
class SharingTables:
    """Lays those tables over one community's intervals and members."""

    axis: TimeAxis
    names: Sequence[str]
    zone: tzinfo | None

    def checked(
        self,
        shares: pd.DataFrame | None,
        allocated: pd.DataFrame | None,
        allocated_sales: pd.DataFrame | None,
    ) -> Sharing:
        """A share holds for its table's own step, like a price. Omitted members get none."""
        by_member = by_pair = None
        if shares is not None:
            location = location_of(shares, "shares")
            table = require_table(shares, location)
            values, _ = values_by_interval(table, self.axis, self.zone, location, "share")
            if any(pair_in(title) and str(title) not in self.names for title in table.columns):
                by_pair = self._by_pair(values, table, location)
            else:
                self._require_fractions(values, location)
                by_member = self._for_all_members(values, table, location)
        purchases = self._allocation(allocated, "allocated")
        sales = self._allocation(allocated_sales, "allocated_sales")
        return Sharing(by_member, purchases, sales, by_pair)

    def _by_pair(
        self, values: FloatArray, table: pd.DataFrame, location: str
    ) -> dict[tuple[int, int], FloatArray]:
        columns: dict[tuple[int, int], int] = {}
        for column, title in enumerate(table.columns):
            if (names := pair_in(title)) is None:
                raise InputError(
                    f"{location}: column {str(title)!r} names no pair, as the others do. Write it "
                    "like 'school > bakery', the producer first."
                )
            require_known(names, self.names, f"{location}, column {str(title)!r}")
            seller, buyer = map(self.names.index, names)
            if columns.setdefault((seller, buyer), column) != column:
                raise InputError(f"{location}: column {str(title)!r} appears twice. Keep one.")
        shares: dict[tuple[int, int], FloatArray] = {}
        for seller in sorted({seller for seller, _ in columns}):
            pairs = sorted(pair for pair in columns if pair[0] == seller)
            own = values[:, [columns[pair] for pair in pairs]]
            self._require_fractions(own, f"{location}, producer {self.names[seller]!r}")
            own = read_only(own / np.maximum(own.sum(axis=1, keepdims=True), 1.0))
            shares.update(zip(pairs, own.T, strict=True))
        return shares

    def _require_fractions(self, values: FloatArray, location: str) -> None:
        wrong = (values.min(axis=1) < 0) | (values.sum(axis=1) > 1 + SHARE_TOLERANCE)
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(
                f"{location}: the shares at {show_time(self.axis.starts[row])} add up to "
                f"{values[row].sum():.7g}, and the least is {values[row].min():g}. Give fractions "
                "from 0 to 1 that add up to 1 at most."
            )

    def _allocation(self, given: pd.DataFrame | None, argument: str) -> FloatArray | None:
        """What is not settled yet stays NaN, which only the key `given` minds."""
        if given is None:
            return None
        location = location_of(given, argument)
        table = in_time_order(require_table(given, location), location, self.zone)
        require_same_clock(table.index, self.axis, location)
        starts = self.axis.starts
        inside = table.index[(table.index >= starts[0]) & (table.index < self.axis.end)]
        if len(stray := inside[~inside.isin(starts)]):
            raise InputError(
                f"{location}: no interval starts at {show_time(stray[0])}. Give it the load's step."
            )
        values = numbers_of(table.reindex(starts), location)
        if (wrong := (values < 0) | (values > LARGEST)).any():
            row, column = (int(position) for position in np.argwhere(wrong)[0])
            raise InputError(
                f"{location}: member {str(table.columns[column])!r} has {values[row, column]:g} "
                f"kWh at {show_time(starts[row])}. Give the operator's figure, which is zero or "
                "more."
            )
        return self._for_all_members(values, table, location)

    def _for_all_members(
        self, values: FloatArray, table: pd.DataFrame, location: str
    ) -> FloatArray:
        listed = member_names(table.columns, location)
        require_known(listed, self.names, location)
        array = np.zeros((len(self.axis), len(self.names)))
        array[:, pd.Index(self.names).get_indexer(pd.Index(listed))] = values
        return read_only(array)
