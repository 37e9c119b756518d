"""The forms that a price may take in community.toml."""

from typing import Annotated, Any

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    PlainSerializer,
    PlainValidator,
    Tag,
    ValidationError,
)

from commonwatt.core.errors import InputError, brief, invalid
from commonwatt.core.options import Price
from commonwatt.io.config.data_settings import FileName, as_list
from commonwatt.io.config.vat_settings import VatSetting
from commonwatt.io.meters.series.context import FileSettings, Section
from commonwatt.model.price_schedule import PriceSchedule, is_schedule


class LinkedPrice(FileSettings):
    """A price that follows a series in one or more files: series x factor + plus."""

    series: Annotated[list[FileName], BeforeValidator(as_list), Field(min_length=1)]
    column: str | None = None
    factor: float = 1.0
    plus: float = 0.0

    @classmethod
    def known_keys(cls) -> list[str]:
        of_energy = ("unit", "cumulative", "direction", "meter", "sites")
        return [key for key in cls.model_fields if key not in of_energy]


def checked_schedule(given: Any, location: str = "") -> PriceSchedule:
    """Check bands and dates, and the settings of the files that they name."""
    schedule = PriceSchedule.of(given, location)
    for settings in schedule.files:
        try:
            LinkedPrice.model_validate(settings)
        except ValidationError as error:
            fault = error.errors()[0]
            words = invalid(str(fault["loc"][0]), fault) if fault["loc"] else fault["ctx"]["error"]
            raise InputError(f"{location}, series {brief(settings['series'])}: {words}") from None
    return schedule


def _kind_of(given: Any) -> str:
    if isinstance(given, dict) and ("series" in given or given.keys() & {"factor", "plus"}):
        return "<series>"
    return "<schedule>" if isinstance(given, dict | list | PriceSchedule) else "<number>"


_Schedule = Annotated[
    PriceSchedule,
    PlainValidator(lambda given: checked_schedule(given)),
    PlainSerializer(lambda schedule: schedule.written),
    Tag("<schedule>"),
]
PriceSetting = Annotated[
    Annotated[float, Tag("<number>")] | Annotated[LinkedPrice, Tag("<series>")] | _Schedule,
    Discriminator(_kind_of),
]
NumberOrSchedule = Annotated[
    Annotated[Price, Tag("<price>")] | _Schedule,
    Discriminator(lambda given: "<schedule>" if is_schedule(given) else "<price>"),
]
"""For studies and generators, where a series too is a schedule."""


class Prices(Section):
    buy: PriceSetting | None = None
    sell: PriceSetting | None = None
    local_fee: PriceSetting | None = None
    bid: PriceSetting | None = None
    ask: PriceSetting | None = None


class Tariff(Prices):
    vat: VatSetting | None = None
    vat_on_sales: VatSetting | None = None
