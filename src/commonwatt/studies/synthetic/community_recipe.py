"""The settings of a synthetic community."""

from collections.abc import Mapping
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from commonwatt.core.arrays import LARGEST
from commonwatt.core.errors import InputError, brief
from commonwatt.core.time_axis import find_zone
from commonwatt.io.config.price_settings import NumberOrSchedule
from commonwatt.model.community import Community
from commonwatt.model.member_columns import MAX_BATTERY_KWH
from commonwatt.model.price_schedule import PriceSchedule
from commonwatt.studies.synthetic.defaults import DEFAULTS
from commonwatt.studies.synthetic.member_table import checked_member_table, read_member_table
from commonwatt.studies.synthetic.recipe import Fraction, Recipe
from commonwatt.studies.synthetic.shapes import SourceProfiles, read_source, source_of

MAX_MEMBERS = 1_000_000
MAX_DAYS = 3_660
MAX_READINGS = 10**11

_MEMBERS_HINT = f"Give a count from 1 to {MAX_MEMBERS:,}, or a table of members."
_SET_BY_COLUMN = {
    "yearly_kwh": ("yearly_kwh", "size_spread", "prosumer_share", "pv_kwp"),
    "battery_kwh": ("battery_share", "battery_kwh"),
    "zone": ("zones",),
}


def _as_date(given: Any) -> Any:
    if isinstance(given, str):
        try:
            given = date.fromisoformat(given)
        except ValueError:
            raise ValueError(f"{given!r} is no date. Write it like 2025-06-01.") from None
    if isinstance(given, datetime) and given == pd.Timestamp(given).normalize():
        return given.date()
    return given


def _count_or_table(given: Any) -> Any:
    is_count = type(given) is int and 1 <= given <= MAX_MEMBERS
    if not (is_count or isinstance(given, pd.DataFrame)):
        raise ValueError(f"{brief(given)} cannot be used. {_MEMBERS_HINT}")
    return given


_Size = Annotated[float, Field(gt=0, le=LARGEST / 1e4)]
_Plants = Annotated[int, Field(ge=0, le=1_000)]


class CommunityRecipe(Recipe):
    """None stands for what comes with the source. docs/generating.md explains each setting."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    members: Annotated[Any, BeforeValidator(_count_or_table)] = DEFAULTS["members"]
    source: Any = None
    yearly_kwh: _Size | None = None
    size_spread: Fraction = DEFAULTS["size_spread"]
    shift_days: Annotated[int, Field(ge=0, le=182)] = DEFAULTS["shift_days"]
    noise: Fraction = DEFAULTS["noise"]
    prosumer_share: Fraction = DEFAULTS["prosumer_share"]
    prosumers_buy_locally: bool = DEFAULTS["prosumers_buy_locally"]
    pv_kwp: _Size = DEFAULTS["pv_kwp"]
    pv_kwh_per_kwp: Annotated[float, Field(gt=0, le=8_760)] = DEFAULTS["pv_kwh_per_kwp"]
    battery_share: Fraction = DEFAULTS["battery_share"]
    battery_kwh: Annotated[float, Field(ge=0, le=MAX_BATTERY_KWH)] = DEFAULTS["battery_kwh"]
    battery_kw: _Size | None = None
    battery_efficiency: Annotated[float, Field(gt=0, le=1)] = DEFAULTS["battery_efficiency"]
    wind_plants: _Plants = DEFAULTS["wind_plants"]
    wind_kw: _Size = DEFAULTS["wind_kw"]
    biogas_plants: _Plants = DEFAULTS["biogas_plants"]
    biogas_kw: _Size = DEFAULTS["biogas_kw"]
    zones: Annotated[int, Field(ge=1, le=1_000)] = DEFAULTS["zones"]
    line_kw: Annotated[float, Field(ge=0, allow_inf_nan=True)] = float("inf")
    interval_minutes: Literal[5, 10, 15, 20, 30, 60] = DEFAULTS["interval_minutes"]
    start: (
        Annotated[date, BeforeValidator(_as_date), Field(ge=date(1900, 1, 1), le=date(2200, 1, 1))]
        | None
    ) = None
    days: Annotated[int, Field(ge=1, le=MAX_DAYS)] | None = None
    timezone: str | None = None
    buy: NumberOrSchedule | None = None
    sell: NumberOrSchedule | None = None
    local_fee: NumberOrSchedule = DEFAULTS["local_fee"]
    price_spread: Fraction = DEFAULTS["price_spread"]
    currency: str | None = None
    name: str = "Synthetic community"

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        is_table = isinstance(self.members, pd.DataFrame)
        for column, settings in _SET_BY_COLUMN.items():
            for setting in self.model_fields_set.intersection(settings):
                if is_table and column in self.members:
                    raise ValueError(
                        f"{setting} is set, but the table of members decides that. Leave it out."
                    )
        count = len(self.members) if is_table else self.members
        if count * (self.days or 366) * 1440 // self.interval_minutes > MAX_READINGS:
            raise ValueError(f"that is over {MAX_READINGS:,} readings. Give fewer members or days.")
        if self.zones > count:
            raise ValueError(f"{self.zones:,} zones are more than there are members. Give fewer.")
        if "line_kw" in self.model_fields_set and not (
            "zones" in self.model_fields_set or (is_table and "zone" in self.members)
        ):
            raise ValueError("line_kw needs zones, between which the lines run. Set `zones` too.")
        if self.price_spread and PriceSchedule in (type(self.buy), type(self.sell)):
            raise ValueError("price_spread needs plain numbers for buy and sell. Leave it out.")
        if not isinstance(self.source, SourceProfiles | None):
            raise ValueError("source: give a community.toml, its folder, or a Community.")
        find_zone(self.timezone)
        return self


def with_inputs(settings: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Read the files that `members` and `source` name, and check what was given as an object."""
    found, members, source = dict(settings), settings.get("members"), settings.get("source")
    if isinstance(members, str | PathLike):
        if str(members).isdecimal():
            hint = "Give the count without quotes." if len(str(members)) < 20 else _MEMBERS_HINT
            raise InputError(f"members is the text {brief(members)}. {hint}")
        found["members"] = read_member_table(folder / members)
    elif isinstance(members, pd.DataFrame):
        found["members"] = checked_member_table(members, "members")
    if isinstance(source, str | PathLike):
        found["source"] = read_source(folder / source)
    elif isinstance(source, Community):
        found["source"] = source_of(source)
    return found
