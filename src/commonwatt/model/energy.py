"""From tables of load and generation to checked arrays of demand and supply."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from commonwatt.model.arrays import BoolArray, FloatArray, IntArray
from commonwatt.model.errors import InputError
from commonwatt.model.membership import Membership
from commonwatt.model.tables import LARGEST, member_names, numbers_of, place_of, require_known
from commonwatt.model.time_axis import TimeAxis, require_same_clock, show_time

# Tables are copied a piece at a time, so that no third array of their size is ever held.
_CELLS_AT_ONCE = 1 << 21


@dataclass(frozen=True, eq=False)
class EnergyTables:
    """Lays tables of kWh over one community's intervals and members."""

    axis: TimeAxis
    names: Sequence[str]
    membership: Membership

    def to_array(self, table: pd.DataFrame, argument: str) -> FloatArray:
        """Copy a sorted table. Members that it omits get zeros."""
        place = place_of(table, argument)
        self._require_same_intervals(table.index, place)
        listed = member_names(table.columns, place)
        hint = " A member that only generates needs a column of zeros in the load."
        require_known(listed, self.names, place, hint)
        columns = pd.Index(self.names).get_indexer(pd.Index(listed))
        array = np.zeros((len(self.axis), len(self.names)))
        in_order = listed == tuple(self.names)
        for piece in _pieces(len(listed), len(self.axis)):
            values = numbers_of(table.iloc[:, piece], place)
            values = self._checked(values, columns[piece], place)
            array[:, piece if in_order else columns[piece]] = values
        return array

    def _require_same_intervals(self, stamps: pd.Index, place: str) -> None:
        require_same_clock(stamps, self.axis, place)
        ours = self.axis.starts
        if len(missing := ours[~ours.isin(stamps)]):
            raise InputError(
                f"{place}: there is no row for {show_time(missing[0])}, which the load has "
                f"({len(missing):,} missing in all). Give both tables the same intervals; "
                "a gap is never taken as zero."
            )
        if len(extra := stamps[~stamps.isin(ours)]):
            raise InputError(
                f"{place}: there is a row for {show_time(extra[0])}, which the load lacks "
                f"({len(extra):,} in all). Give both tables the same intervals."
            )

    def _checked(self, values: FloatArray, columns: IntArray, place: str) -> FloatArray:
        if values.min() >= 0 and values.max() <= LARGEST:
            return values
        # Nobody has readings of a member from before it joined or after it left.
        belongs = self.membership.during(slice(0, len(values)), columns)
        values = np.where(np.isnan(values) & ~belongs, 0.0, values)
        faults: list[tuple[BoolArray, str]] = [
            (
                np.isnan(values),
                "has no value (NaN) at {time}. Fill it in; a gap is never taken as zero. "
                "If it was not a member then, set `joined` or `left`.",
            ),
            (
                values < 0,
                "has negative energy ({kwh:g} kWh) at {time}. Give what was consumed as load and "
                "what was produced as generation, both as zero or more.",
            ),
            (values > LARGEST, "has {kwh:g} kWh at {time}. Replace it with the real reading."),
        ]
        for found, message in faults:
            if found.any():
                row, column = np.unravel_index(found.argmax(), found.shape)
                time = show_time(self.axis.starts[int(row)])
                fault = message.format(time=time, kwh=values[row, column])
                count = int(found[:, column].sum())
                more = f" It has {count:,} such intervals." if count > 1 else ""
                raise InputError(f"{place}: member {self.names[columns[column]]!r} {fault}{more}")
        return values


def net_in_place(load: FloatArray, generation: FloatArray) -> None:
    """Take what a member generates for itself off both arrays, leaving demand and supply."""
    for piece in _pieces(*load.shape):
        own_use = np.minimum(load[piece], generation[piece])
        load[piece] -= own_use
        generation[piece] -= own_use


def _pieces(count: int, cells_each: int) -> Iterator[slice]:
    size = max(1, _CELLS_AT_ONCE // cells_each)
    return (slice(start, start + size) for start in range(0, count, size))
