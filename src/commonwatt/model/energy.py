"""From tables of load and generation to checked arrays of demand and supply."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from commonwatt.core.arrays import LARGEST, BoolArray, FloatArray, IntArray, read_only
from commonwatt.core.errors import InputError
from commonwatt.core.tables import location_of, member_names, numbers_of, require_known
from commonwatt.core.time_axis import GAP_HINT, TimeAxis, require_same_clock, show_time
from commonwatt.model import gaps
from commonwatt.model.members import Membership
from commonwatt.model.stored import StoredKwh

# No home reaches the first, so only beyond it is a reading held against the member's usual ones.
_HOME_KW = 100.0
_ANY_MEMBER_KW = 20_000.0
_TIMES_THE_USUAL = 50.0


def may_be_implausible(peak_kwh: FloatArray, hours: float) -> list[int]:
    """Pick the members whose readings are worth a closer look."""
    return [int(member) for member in np.flatnonzero(peak_kwh > _HOME_KW * hours)]


def implausible_reading(kwh: FloatArray, hours: float) -> int | None:
    """Give the position of the largest reading, if it is far beyond the others or any member's."""
    used = kwh[kwh > 0]
    if not len(used) or used.max() <= _HOME_KW * hours:
        return None
    usual = np.quantile(used, 0.9, method="lower")
    limit = min(_ANY_MEMBER_KW * hours, _TIMES_THE_USUAL * usual)
    return int(np.nanargmax(kwh)) if used.max() > limit else None


def implausible_warning(whose: str, kwh: float, time: str, hours: float) -> str:
    return (
        f"{whose} has {kwh:,.6g} kWh at {time}, a mean of {kwh / hours:,.0f} kW, which is "
        "implausible. It is used as given: check the reading and its unit."
    )


# Tables are copied a piece at a time, so that no third array of their size is ever held.
_CELLS_AT_ONCE = 1 << 21
_COPYING_THREADS = 2
_MAX_WARNINGS = 5


@dataclass(frozen=True, eq=False)
class Energy:
    """One table of kWh, laid over intervals x members."""

    kwh: FloatArray
    peak: FloatArray
    """By member, its largest reading."""
    missing: gaps.Positions = field(default_factory=dict)
    """Where a member had no reading although it belonged."""
    warnings: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Metered:
    """All that a Community keeps of its readings."""

    outline: pd.DataFrame
    """It has the intervals as its index and the members as its columns."""
    demand: FloatArray | StoredKwh
    supply: FloatArray | StoredKwh
    shiftable: FloatArray
    is_prosumer: BoolArray
    missing: gaps.Positions
    estimated: gaps.Positions
    warnings: Sequence[str]


@dataclass(frozen=True, eq=False)
class EnergyTables:
    """Lays tables of kWh over one community's intervals and members."""

    axis: TimeAxis
    names: Sequence[str]
    membership: Membership
    gap_rule: gaps.GapRule

    def metered(
        self,
        load: pd.DataFrame,
        generation: pd.DataFrame | None,
        netting: bool,
        shift_share: FloatArray,
    ) -> Metered:
        used = self.lay(load, "load")
        made = self.nothing() if generation is None else self.lay(generation, "generation")
        shiftable = used.kwh[:, shift_share > 0] * shift_share[shift_share > 0]
        if netting and made.peak.any():
            net_in_place(used.kwh, made.kwh)
        return Metered(
            outline=load,
            demand=read_only(used.kwh),
            supply=read_only(made.kwh),
            shiftable=shiftable,
            is_prosumer=made.peak > 0,
            missing=gaps.united(used.missing, made.missing),
            estimated={},
            warnings=[*used.warnings, *made.warnings],
        )

    def nothing(self) -> Energy:
        return Energy(np.zeros((len(self.axis), len(self.names))), np.zeros(len(self.names)))

    def lay(self, table: pd.DataFrame, argument: str) -> Energy:
        """Copy a sorted table, and treat its gaps by the rule. Members that it omits get zeros."""
        location = location_of(table, argument)
        table = self._on_the_axis(table, location)
        listed = member_names(table.columns, location)
        hint = " A member that only generates needs a column of zeros in the load."
        require_known(listed, self.names, location, hint)
        columns = pd.Index(self.names).get_indexer(pd.Index(listed))
        in_order = listed == tuple(self.names)
        laid = self.nothing()
        missing: dict[int, IntArray] = {}

        def copy(piece: slice, part: pd.DataFrame) -> dict[int, IntArray]:
            values = numbers_of(part, location)
            peak, found = values.max(axis=0), {}
            if not (values.min() >= 0 and peak.max() <= LARGEST):
                self._require_possible(values, columns[piece], location)
                found = self._gaps(values, columns[piece])
                values = np.nan_to_num(values)
                peak = values.max(axis=0)
            laid.kwh[:, piece if in_order else columns[piece]] = values
            laid.peak[columns[piece]] = peak
            return found

        pieces = list(_pieces(len(listed), len(self.axis)))
        with ThreadPoolExecutor(_COPYING_THREADS) as threads:
            for found in threads.map(copy, pieces, [table.iloc[:, piece] for piece in pieces]):
                missing |= found
        if missing and self.gap_rule == "refuse":
            raise gaps.refusal(missing, self.names, self.axis, location)
        if self.gap_rule == "interpolate":
            gaps.interpolate(laid.kwh, missing, self.membership, self.names, self.axis, location)
        return Energy(laid.kwh, laid.peak, missing, self._warnings(laid))

    def _on_the_axis(self, table: pd.DataFrame, location: str) -> pd.DataFrame:
        ours, stamps = self.axis.starts, table.index
        require_same_clock(stamps, self.axis, location)
        if stamps.equals(ours):
            return table
        if self.gap_rule == "refuse" and len(absent := ours[~ours.isin(stamps)]):
            raise InputError(
                f"{location}: there is no row for {show_time(absent[0])}, which the load has "
                f"({len(absent):,} missing in all). {GAP_HINT}"
            )
        if len(extra := stamps[~stamps.isin(ours)]):
            raise InputError(
                f"{location}: there is a row for {show_time(extra[0])}, which the load lacks "
                f"({len(extra):,} in all). Give both tables the same intervals."
            )
        return table.reindex(ours)

    def _require_possible(self, values: FloatArray, columns: IntArray, location: str) -> None:
        for found, message in (
            (
                values < 0,
                "has negative energy ({kwh:g} kWh) at {time}. Give what was consumed as load and "
                "what was produced as generation, both as zero or more.",
            ),
            (values > LARGEST, "has {kwh:g} kWh at {time}. Replace it with the real reading."),
        ):
            if found.any():
                row, column = np.unravel_index(found.argmax(), found.shape)
                time = show_time(self.axis.starts[int(row)])
                fault = message.format(time=time, kwh=values[row, column])
                count = int(found[:, column].sum())
                more = f" It has {count:,} such intervals." if count > 1 else ""
                raise InputError(
                    f"{location}: member {self.names[columns[column]]!r} {fault}{more}"
                )

    def _gaps(self, values: FloatArray, columns: IntArray) -> dict[int, IntArray]:
        # Nobody has readings of a member from before it joined or after it left.
        lacking = np.isnan(values) & self.membership.during(slice(0, len(values)), columns)
        return {
            int(columns[column]): np.flatnonzero(lacking[:, column])
            for column in np.flatnonzero(lacking.any(axis=0))
        }

    def _warnings(self, laid: Energy) -> list[str]:
        hours, warnings = self.axis.hours, []
        for member in may_be_implausible(laid.peak, hours):
            if (row := implausible_reading(laid.kwh[:, member], hours)) is not None:
                whose, time = f"Member {self.names[member]!r}", show_time(self.axis.starts[row])
                warnings.append(implausible_warning(whose, laid.kwh[row, member], time, hours))
        if (rest := len(warnings) - _MAX_WARNINGS) > 1:
            warnings[_MAX_WARNINGS:] = [f"{rest:,} more members have implausible readings."]
        return warnings


def net_in_place(load: FloatArray, generation: FloatArray) -> None:
    """Take what a member generates for itself off both arrays, leaving demand and supply."""
    for piece in _pieces(*load.shape):
        own_use = np.minimum(load[piece], generation[piece])
        load[piece] -= own_use
        generation[piece] -= own_use


def _pieces(count: int, cells_each: int) -> Iterator[slice]:
    size = max(1, _CELLS_AT_ONCE // cells_each)
    return (slice(start, start + size) for start in range(0, count, size))
