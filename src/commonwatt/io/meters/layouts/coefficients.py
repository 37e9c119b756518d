"""Spain's file of sharing coefficients, after annex I of Real Decreto 244/2019."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from commonwatt.core.arrays import SHARE_TOLERANCE, FloatArray
from commonwatt.core.errors import InputError
from commonwatt.io.files.cells import CellTable
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.numbers import is_number, read_numbers

NAME, TITLE = "es-coefficients", "sharing coefficients (Spain)"
_CUPS = re.compile(r"ES\d{16}[A-Z]{2}(\d[A-Z])?", re.I)
_HOURS, _HOURS_BEFORE_LEAP_DAY = 8760, 59 * 24


@dataclass(frozen=True, eq=False)
class Coefficients:
    source: str
    year: int | None
    meters: Sequence[str]
    values: FloatArray
    """A column a meter, and one row or one for each hour of a common year."""


def read_coefficients(grid: CellTable, context: ReadContext) -> Coefficients | None:
    """Give None if the grid is something else."""
    first = next(
        (at for at, row in enumerate(grid.top[:4]) if row and _CUPS.fullmatch(row[0])), None
    )
    cells = [] if first is None else list(filter(None, grid.top[first]))
    if first is None or len(cells) not in (2, 3) or not all(map(is_number, cells[1:])):
        return None
    titles = ["CUPS", "Hora", "Coeficiente"] if len(cells) == 3 else ["CUPS", "Coeficiente"]
    table = grid.table(first, titles)
    names = table.distinct(0)
    table = table.take(np.flatnonzero(np.array(list(map(bool, names.texts())))[names.codes]))
    names, numbers = table.distinct(0), read_numbers(table, range(1, len(titles)), context, ",")
    hours = numbers[1] if len(titles) == 3 else np.ones(len(table))
    rows, shares = _HOURS if len(titles) == 3 else 1, numbers[len(titles) - 1]
    wrong = ~((shares >= 0) & (shares <= 1) & np.isin(hours, np.arange(1, rows + 1)))
    wrong |= pd.DataFrame({"meter": names.codes, "hour": hours}).duplicated().to_numpy()
    if wrong.any():
        raise InputError(
            f"{table.location(int(wrong.argmax()))}: give each CUPS a coefficient from 0 to 1, "
            f"once or once for each Hora from 1 to {_HOURS}."
        )
    meters = names.texts()
    values = np.full((rows, len(meters)), np.nan)
    values[hours.astype(int) - 1, names.codes] = shares
    for hour, meter in np.argwhere(np.isnan(values))[:1]:
        raise InputError(
            f"{grid.name}: {meters[meter]} has no coefficient for Hora {hour + 1}. Add it."
        )
    for hour in np.flatnonzero(np.abs(values.sum(axis=1) - 1) > SHARE_TOLERANCE)[:1]:
        when = f" of Hora {hour + 1}" if rows > 1 else ""
        raise InputError(
            f"{grid.name}: the coefficients{when} add up to {values[hour].sum():.6f}. Make it 1."
        )
    year = re.search(r"_(\d{4})$", context.stem)
    return Coefficients(grid.name, int(year[1]) if year else None, meters, values)


def coefficients_at(files: Sequence[Coefficients], times: pd.DatetimeIndex) -> pd.DataFrame:
    """A year without a file reuses the last one, and 29 February copies the 28th."""
    parts = []
    for year in times.year.unique():
        earlier = [each for each in files if (each.year or 0) <= year]
        if not earlier:
            raise InputError(
                f"{files[0].source}: these coefficients are for {files[0].year}, but the period "
                f"has intervals in {year}. Add that year's file."
            )
        file = max(earlier, key=lambda each: each.year or 0)
        own = times[times.year == year]
        new_year = pd.Timestamp(year, 1, 1, tz=times.tz)
        hours = ((own - new_year) // pd.Timedelta(hours=1)).to_numpy()
        hours = hours - 24 * (new_year.is_leap_year & (hours >= _HOURS_BEFORE_LEAP_DAY))
        parts.append(
            pd.DataFrame(
                file.values[np.minimum(hours, len(file.values) - 1)], own, list(file.meters)
            )
        )
    return pd.concat(parts).fillna(0.0)
