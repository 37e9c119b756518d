"""What sharing keys need beyond the members table: shares by interval, and a given allocation."""

from collections.abc import Sequence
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
from commonwatt.model.tariffs import values_by_interval


@dataclass(frozen=True, eq=False)
class Sharing:
    """Read-only arrays of intervals x members, each None if it was not given."""

    shares: FloatArray | None
    allocated: FloatArray | None
    allocated_sales: FloatArray | None

    def during(self, span: slice) -> Self:
        arrays = (self.shares, self.allocated, self.allocated_sales)
        return type(self)(*(None if array is None else array[span] for array in arrays))


@dataclass(frozen=True, eq=False)
class SharingTables:
    """Lays those tables over one community's intervals and members."""

    axis: TimeAxis
    names: Sequence[str]
    zone: tzinfo | None

    def shares(self, given: pd.DataFrame | None) -> FloatArray | None:
        """A share holds for its table's own step, like a price. Omitted members get none."""
        if given is None:
            return None
        location = location_of(given, "shares")
        table = require_table(given, location)
        values, _ = values_by_interval(table, self.axis, self.zone, location, "share")
        wrong = (values.min(axis=1) < 0) | (values.sum(axis=1) > 1 + SHARE_TOLERANCE)
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(
                f"{location}: the shares at {show_time(self.axis.starts[row])} add up to "
                f"{values[row].sum():.7g}, and the least is {values[row].min():g}. Give fractions "
                "from 0 to 1 that add up to 1 at most."
            )
        return self._for_all_members(values, table, location)

    def allocation(self, given: pd.DataFrame | None, argument: str) -> FloatArray | None:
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
