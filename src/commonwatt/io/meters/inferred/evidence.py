"""What a column's values say of it, whatever its title."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from commonwatt.core.arrays import FloatArray, IntArray
from commonwatt.core.errors import InputError
from commonwatt.io.files.cells import Table, matches
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.numbers import read_numbers
from commonwatt.io.meters.series.registers import restarts_daily
from commonwatt.io.meters.series.stamps import TimeColumns, read_stamps
from commonwatt.io.meters.series.time_text import DAY, HOUR, NONE

_CELLS, _MOST_ROWS, _FEWEST_ROWS = 300_000, 3000, 48
_TELLING = 8
"""So many distinct values make it no accident that two columns agree."""


class Evidence:
    """The first rows of one meter, as numbers and in the order of time."""

    def __init__(
        self,
        table: Table,
        columns: Sequence[int],
        time: TimeColumns,
        labels: Sequence[int],
        context: ReadContext,
    ) -> None:
        self._whole, self._columns = table, columns
        self._time, self._labels, self._context = time, labels, context.apart()

    def __getitem__(self, at: int) -> FloatArray:
        return self._numbers[at]

    def known(self, at: int) -> FloatArray:
        return self[at][~np.isnan(self[at])]

    @property
    def wall(self) -> IntArray | None:
        """The rows' stamps. None if they cannot be read yet."""
        return self._sample[1]

    @cached_property
    def _sample(self) -> tuple[Table, IntArray | None]:
        table, is_own = self._whole, np.ones(len(self._whole), dtype=bool)
        for codes in (table.distinct(at).codes for at in self._labels):
            own = is_own & (codes == codes[0])
            is_own = own if own.sum() > 1 else is_own
        count = min(max(_CELLS // max(len(self._columns), 1), _FEWEST_ROWS), _MOST_ROWS)
        sample = table.take(np.flatnonzero(is_own)[:count])
        try:
            return sample, read_stamps(sample, self._time, self._context, "day-first").wall
        except InputError:
            return sample, None

    @cached_property
    def _order(self) -> IntArray:
        wall = self.wall
        if wall is None:
            return np.arange(len(self._sample[0]))
        rows = np.flatnonzero(wall > NONE // 2)
        return rows[::-1] if len(rows) and wall[rows[0]] > wall[rows[-1]] else rows

    @cached_property
    def _numbers(self) -> dict[int, FloatArray]:
        sample = self._sample[0]
        mark = "," if sample.separator == ";" else "."
        numbers = read_numbers(sample, self._columns, self._context, mark, lenient=True)
        return {at: values[self._order] for at, values in numbers.items()}

    @cached_property
    def _times(self) -> IntArray | None:
        return None if self.wall is None or len(self._order) < 2 else self.wall[self._order]

    def is_silent(self, at: int) -> bool:
        """Tell whether the whole column has nothing but zeros and empty cells."""
        if self.known(at).any():
            return False
        column = self._whole.column(at)
        if column.type == pa.float64():
            return not pc.any(pc.greater(pc.abs(column), 0)).as_py()
        return not matches(pc.fill_null(self._whole.distinct(at).values, ""), "[1-9]").any()

    def is_whole(self, at: int) -> bool:
        values = self[at]
        return not (values % 1 > 0).any() and not np.isnan(values).all()

    def variety(self, at: int) -> int:
        return len(pd.unique(self.known(at)))

    def calendar_part(self, at: int) -> str | None:
        """Name the part of the stamps that a column of whole numbers repeats."""
        for name, part in self._calendar:
            agreement = np.mean(self[at] == part)
            # A member who mostly uses nothing agrees as well with a minute that is always 0.
            if agreement == 1 or (agreement >= 0.95 and np.mean(part == np.median(part)) < 0.9):
                return name
        return None

    @cached_property
    def _calendar(self) -> list[tuple[str, IntArray]]:
        def parts(seconds: IntArray) -> Iterator[tuple[str, IntArray]]:
            times = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
            for name in ("year", "month", "day", "hour", "minute", "day_of_week", "day_of_year"):
                yield name.replace("_", " "), np.asarray(getattr(times, name))
            yield "week", times.isocalendar()["week"].to_numpy(int)
            yield "hour", np.asarray(times.hour + 1)
            yield "date", np.asarray(10_000 * times.year + 100 * times.month + times.day)
            for weekday in (
                times.day_of_week + 1,
                (times.day_of_week + 1) % 7,
                (times.day_of_week + 1) % 7 + 1,
            ):
                yield "weekday", np.asarray(weekday)
            for first in (0, 1):
                yield "interval's number", seconds % DAY // self._step + first

        if self._times is None:
            return []
        return [*parts(self._times), *parts(self._times - self._step)]

    @cached_property
    def _step(self) -> int:
        distances = np.diff(np.unique([] if self._times is None else self._times))
        return int(np.median(distances)) if len(distances) else HOUR

    def rises(self, at: int) -> bool:
        known = self.known(at)
        return len(known) > 2 and known[-1] > known[0] and bool((np.diff(known) >= 0).all())

    def restarts_daily(self, at: int) -> bool:
        return self._times is not None and restarts_daily(self[at], self._times)

    def decimals(self, at: int) -> int:
        known = self.known(at)
        return next((n for n in range(6) if np.allclose(known, known.round(n), 0, 1e-9)), 6)

    def is_mean_of(self, at: int, others: Sequence[int]) -> bool:
        """Made-up members that are one profile, scaled or raised, have their mean among them."""
        mean = np.sum([self[other] for other in others], axis=0) / len(others)
        if len(others) < 2 or not self._agree(self[at], mean, (1,)):
            return False
        pair = pd.DataFrame({"mean": self[at], "member": self[others[0]]})
        return bool(pair.corr().to_numpy()[0, 1] < 0.99)

    def factor_between(self, at: int, other: int) -> float:
        """Give the factor by which one column is the other throughout, or else 0."""
        below = np.nansum(self[other])
        factor = float(np.nansum(self[at]) / below) if below else 0.0
        return factor if factor > 0 and self._agree(self[at], self[other], (factor,)) else 0.0

    def is_register_of(self, at: int, other: int) -> bool:
        """The register may stand at the start or at the end of its row's interval."""
        rises, values = np.diff(self[at]), self[other]
        return any(self._agree(rises, each, (1, 1e3, 1e-3)) for each in (values[1:], values[:-1]))

    def is_power_of(self, at: int, other: int) -> bool:
        rate = HOUR / self._step
        return self._agree(self[at], self[other], (rate, rate * 1e3, rate / 1e3))

    def is_copy_of(self, at: int, other: int) -> bool:
        return self._agree(self[at], self[other], (1, 1e3, 1e-3))

    def is_sum_of(self, at: int, others: Sequence[int]) -> bool:
        total = np.nansum([self[other] for other in others], axis=0)
        return len(others) > 1 and self._agree(self[at], total, (1,), len(others))

    def covers(self, at: int, others: Sequence[int]) -> bool:
        """Tell whether the others could be submeters behind it."""
        total = np.nansum([self[other] for other in others], axis=0)
        return bool(np.mean(total > self[at] * 1.02 + 0.002) <= 0.02)

    def are_circuits(self, columns: Sequence[int], mains: Sequence[int]) -> bool:
        """Tell loads behind the mains. A small plant would fit too, but rests at night."""
        if self._times is None or len(self._times) < 24:
            return False
        whole, parts = (np.nansum([self[at] for at in own], axis=0) for own in (mains, columns))
        at_night = self._times % DAY < 4 * HOUR
        are_loads = all(
            (self[at][at_night] > 0).any() and not (self[at] < 0).any() for at in columns
        )
        return are_loads and bool(np.mean(parts > whole * 1.02 + 0.002) <= 0.02)

    def take_turns(self, columns: Sequence[int]) -> bool:
        """Tell whether nearly always just one of them has energy, as with tariffs."""
        active = np.array([self[at] > 0 for at in columns])
        is_telling = active.shape[1] >= 24 and active.any(axis=1).all()
        return bool(is_telling and np.mean(active.sum(axis=0) == 1) >= 0.9)

    def sign_of_import(self, at: int) -> int:
        """A site imports at night and exports by day. Give 0 if the values do not show that."""
        if self._times is None:
            return 0
        hours, values = self._times % DAY // HOUR, self[at]
        night, day = values[(hours < 4) | (hours >= 22)], values[(hours >= 9) & (hours < 16)]
        for sign in (1, -1):
            if len(night) > 2 and np.nansum(sign * night) > 0 and (sign * day < 0).any():
                return sign if np.mean(sign * night < 0) < np.mean(sign * day < 0) / 2 else 0
        return 0

    def sign_in_balance(
        self, at: int, use: int, generation: Sequence[int], batteries: Sequence[int]
    ) -> int:
        """Give the sign with which a column closes a site's balance, or 0 if it does not."""
        need = self[use] - sum(np.nan_to_num(self[each]) for each in generation)
        slack = 0.03 * np.nanmax(np.abs(self[use]), initial=0)
        fits: dict[int, float] = {}
        for sign, *signs in product((1, -1), repeat=1 + len(batteries)):
            stored = sum(each * self[other] for each, other in zip(signs, batteries, strict=True))
            off = np.abs(need - stored - sign * self[at])
            if np.mean(off <= slack) >= 0.9:
                fits[sign] = min(np.nansum(off), fits.get(sign, np.inf))
        best = min(fits, key=fits.__getitem__, default=0)
        return best if best and 2 * fits[best] < fits.get(-best, np.inf) else 0

    def is_coarser(self, at: int, other: int) -> bool:
        """Tell hours that are written beside their quarters."""
        sparse, dense = self.known(at), self.known(other)
        is_sparse = 1 < len(sparse) <= len(dense) / 2
        return bool(is_sparse and abs(sparse.sum() - dense.sum()) < 0.02 * dense.sum())

    def _agree(
        self, one: FloatArray, other: FloatArray, factors: Sequence[float], roundings: int = 1
    ) -> bool:
        telling = ~np.isnan(one + other) & ((one != 0) | (other != 0))
        one, other = one[telling], other[telling]
        if len(pd.unique(other)) < _TELLING:
            return False
        for factor in factors:
            slack = 0.001 * (roundings + 1) * max(factor, 1) + 0.01 * np.abs(one)
            is_near = np.abs(one - factor * other) <= np.minimum(slack, 0.25 * np.abs(one))
            if is_near.mean() >= 0.9:
                return True
        return False
