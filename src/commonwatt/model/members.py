"""The members table: what is known of each member apart from its meter and tariff."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from commonwatt.model.arrays import LEAST_SLOPE, MOST_WILLINGNESS
from commonwatt.model.errors import InputError, suggestion, unknown
from commonwatt.model.tables import LARGEST, member_names, place_of, require_known
from commonwatt.model.time_axis import TimeAxis, show_time

MOST_BATTERY_KWH = 10_000_000
"""Beside a larger one, a home's kWh would be lost in a solver's rounding."""

_Size = Annotated[float, Field(ge=0)]
_Price = Annotated[float, Field(ge=0, allow_inf_nan=False)]
_Fraction = Annotated[float, Field(ge=0, le=1)]


class _Traits(BaseModel):
    """One row of the table, with its defaults."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    buys_locally: bool = True
    sells_locally: bool = True
    joined: Any = None
    left: Any = None
    battery_kwh: Annotated[_Size, Field(allow_inf_nan=False, le=MOST_BATTERY_KWH)] = 0.0
    battery_kw: _Size = np.inf
    battery_efficiency: Annotated[float, Field(gt=0, le=1)] = 1.0
    battery_start_kwh: _Size = 0.0
    shift_share: _Fraction = 0.0
    shift_kw: _Size = np.inf
    shift_cost: Annotated[_Price, Field(le=LARGEST)] = 0.0
    share: _Fraction = np.nan
    participation: _Fraction = 1.0
    zone: str | None = None
    flex_up_kw: _Size = np.inf
    flex_down_kw: _Size = np.inf
    flex_up_price: _Price = np.nan
    flex_down_price: _Price = np.nan
    partners: Any = None
    preferences: Any = None
    default_preference: _Price = 0.0
    capacities_kw: Any = None
    willingness_to_pay: Annotated[float, Field(ge=-MOST_WILLINGNESS, le=MOST_WILLINGNESS)] = np.nan
    willingness_slope: Annotated[float, Field(ge=LEAST_SLOPE, le=1 / LEAST_SLOPE)] = np.nan
    vat: _Fraction = np.nan
    vat_on_sales: _Fraction = np.nan


COLUMNS = tuple(_Traits.model_fields)


def shared_batteries(given: object, names: Sequence[str]) -> list[str]:
    """Name the rows that have a battery and no load, unless they look like a slip for a member."""
    if not isinstance(given, pd.DataFrame) or list(given.columns).count("battery_kwh") != 1:
        return []
    known = set(names)
    with_battery = map(str, given.index[pd.to_numeric(given["battery_kwh"], errors="coerce") > 0])
    return [name for name in with_battery if name not in known and not suggestion(name, names)]


def shared_battery_note(name: str) -> str:
    return f"{name!r} has a battery and no meter data, so it is taken as a shared battery."


def members_table(given: pd.DataFrame | None, names: Sequence[str], axis: TimeAxis) -> pd.DataFrame:
    """Check the given rows and columns, and fill in the rest."""
    place = place_of(given, "members")
    rows = dict.fromkeys(names, _Traits().model_dump())
    if given is not None:
        if not isinstance(given, pd.DataFrame):
            raise InputError(f"{place}: give a DataFrame with a row a member, indexed by name.")
        for column in given.columns:
            if column not in COLUMNS:
                raise InputError(f"{place}: {unknown('column', str(column), COLUMNS)}")
        if given.columns.has_duplicates:
            repeated = given.columns[given.columns.duplicated()][0]
            raise InputError(f"{place}: column {repeated!r} appears twice. Keep one.")
        listed = member_names(given.index, place)
        hint = " A shared battery of that name needs a column of zeros in the load."
        require_known(listed, names, place, hint * ("battery_kwh" in given))
        for name, cells in zip(listed, given.to_dict("index").values(), strict=True):
            filled = {str(key): cell for key, cell in cells.items() if pd.isna(cell) is not True}
            rows[name] = _checked_row(filled, axis, f"{place}, member {name!r}")
    table = pd.DataFrame(list(rows.values()))
    for column in ("joined", "left"):
        table[column] = pd.DatetimeIndex(list(table[column]), tz=axis.starts.tz).as_unit("us")
    return table


def _checked_row(cells: dict[str, Any], axis: TimeAxis, place: str) -> dict[str, Any]:
    try:
        traits = _Traits(**cells)
    except ValidationError as error:
        fault = error.errors()[0]
        hint = " Write 20 % as 0.2." if fault.get("ctx") == {"le": 1} else ""
        raise InputError(
            f"{place}: {fault['loc'][0]} is {fault['input']!r}. {fault['msg']}.{hint}"
        ) from None
    if traits.battery_start_kwh > traits.battery_kwh:
        raise InputError(
            f"{place}: battery_start_kwh is {traits.battery_start_kwh:g}, more than the "
            f"battery_kwh of {traits.battery_kwh:g}. Lower the one or raise the other."
        )
    row = traits.model_dump()  # which copies lists and dicts
    for column in ("joined", "left"):
        if (value := row[column]) is not None:
            row[column] = axis.moment(value, f"{place}, {column}")
    if row["joined"] is not None and row["left"] is not None and row["left"] <= row["joined"]:
        raise InputError(
            f"{place}: left ({show_time(row['left'])}) is not after joined "
            f"({show_time(row['joined'])}). `left` is the first moment outside the community."
        )
    return row
