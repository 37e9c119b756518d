"""What community.toml may hold under [billing.scheme]: a country's way of billing."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from commonwatt.io.config.data_settings import as_list
from commonwatt.io.config.price_settings import NumberOrSchedule
from commonwatt.io.meters.series.context import Section

_Fraction = Annotated[float, Field(ge=0, le=1)]
_Size = Annotated[float, Field(ge=0, le=1e9)]


class France(Section):
    country: Literal["FR"]
    prices: dict[str, NumberOrSchedule] = {}


class Spain(Section):
    country: Literal["ES"]
    energy_price: NumberOrSchedule | None = None
    kw: _Size | None = None
    per_kw_day: _Size | None = None

    @model_validator(mode="after")
    def _has_both_or_neither(self) -> Self:
        if (self.kw is None) != (self.per_kw_day is None):
            raise ValueError("give both kw and per_kw_day, or neither.")
        return self


class Plant(Section):
    member: str
    base: _Size
    cap: _Size
    region: _Size = 0.0
    reduction: _Fraction = 0.0


class Italy(Section):
    country: Literal["IT"]
    plants: Annotated[list[Plant], BeforeValidator(as_list), Field(min_length=1)]
    zonal_price: NumberOrSchedule
    reference_price: _Size
    refund: NumberOrSchedule
    to_producers: _Fraction
    to_consumers: _Fraction
    exempt: Annotated[list[str], BeforeValidator(as_list)] = []
    received: dict[str, _Size] = {}

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.to_producers + self.to_consumers > 1 + 1e-9:
            raise ValueError("to_producers and to_consumers add up to more than 1. Lower one.")
        if len({plant.member for plant in self.plants}) < len(self.plants):
            raise ValueError("a member is listed twice in plants. Give each plant its own member.")
        rates = (rate for each in self.plants for rate in (each.base, each.cap, each.region))
        if (highest := max(self.reference_price, *rates)) >= 1:
            raise ValueError(f"{highest:g} looks like a rate per MWh. Divide it by 1,000.")
        return self


def _of_a_known_country(given: Any) -> Any:
    if not isinstance(given, dict) or str(given.get("country")).upper() not in ("FR", "ES", "IT"):
        raise ValueError(
            'set country to "FR", "ES" or "IT". Elsewhere, as in Austria, leave the scheme out.'
        )
    return given


Scheme = Annotated[
    Annotated[France, Tag("<FR>")] | Annotated[Spain, Tag("<ES>")] | Annotated[Italy, Tag("<IT>")],
    Discriminator(lambda given: f"<{dict(given)['country'].upper()}>"),
    BeforeValidator(_of_a_known_country),
]
