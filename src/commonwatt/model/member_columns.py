"""The columns of the members table. Each feature declares its own, with their checks.

A new feature adds a class to `FEATURES`. The table, community.toml and the fingerprint follow.
"""

import re
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, create_model, model_validator

from commonwatt.core.arrays import LARGEST, MAX_WILLINGNESS, MIN_SLOPE

MAX_BATTERY_KWH = 10_000_000
"""Beside a larger one, a home's kWh would be lost in a solver's rounding."""

_Size = Annotated[float, Field(ge=0)]
_Price = Annotated[float, Field(ge=0, le=LARGEST, allow_inf_nan=False)]
_Fraction = Annotated[float, Field(ge=0, le=1)]


class _Feature(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True, defer_build=True)


class _Belonging(_Feature):
    buys_locally: bool = True
    sells_locally: bool = True
    joined: Any = None
    left: Any = None


class _Battery(_Feature):
    battery_kwh: Annotated[_Size, Field(allow_inf_nan=False, le=MAX_BATTERY_KWH)] = 0.0
    battery_kw: _Size = np.inf
    battery_efficiency: Annotated[float, Field(ge=1 / LARGEST, le=1)] = 1.0
    battery_start_kwh: _Size = 0.0
    battery_wear_cost: _Price = 0.0

    @model_validator(mode="after")
    def _starts_within_capacity(self) -> Self:
        if self.battery_start_kwh > self.battery_kwh:
            raise ValueError(
                f"battery_start_kwh is {self.battery_start_kwh:g}, more than the battery_kwh of "
                f"{self.battery_kwh:g}. Lower the one or raise the other."
            )
        return self


class _LoadShifting(_Feature):
    shift_share: _Fraction = 0.0
    shift_kw: _Size = np.inf
    shift_cost: _Price = 0.0


class _Curtailment(_Feature):
    may_curtail: bool = False


class _SharingKeys(_Feature):
    share: _Fraction = np.nan
    participation: _Fraction = 1.0


class _Congestion(_Feature):
    zone: str | None = None
    flex_up_kw: _Size = np.inf
    flex_down_kw: _Size = np.inf
    flex_up_price: _Price = np.nan
    flex_down_price: _Price = np.nan


class _PeerToPeer(_Feature):
    partners: Any = None
    preferences: Any = None
    default_preference: _Price = 0.0
    capacities_kw: Any = None


class _Games(_Feature):
    willingness_to_pay: Annotated[float, Field(ge=-MAX_WILLINGNESS, le=MAX_WILLINGNESS)] = np.nan
    willingness_slope: Annotated[float, Field(ge=MIN_SLOPE, le=1 / MIN_SLOPE)] = np.nan


class _Vat(_Feature):
    vat: _Fraction = np.nan
    vat_on_sales: _Fraction = np.nan


FEATURES = (
    _Belonging,
    _Battery,
    _LoadShifting,
    _Curtailment,
    _SharingKeys,
    _Congestion,
    _PeerToPeer,
    _Games,
    _Vat,
)

# The last base's fields come first.
MemberRow: type[BaseModel] = create_model("MemberRow", __base__=FEATURES[::-1])
DEFAULTS = {name: field.default for name, field in MemberRow.model_fields.items()}
COLUMNS = tuple(DEFAULTS)

CUSTOM_HINT = "A column of your own needs a name like custom_loyalty."
_CUSTOM = re.compile(r"custom_\w+")


def is_custom(column: object) -> bool:
    """Tell a user's or a plug-in's column. No built-in one will ever have its prefix."""
    return isinstance(column, str) and bool(_CUSTOM.fullmatch(column))
