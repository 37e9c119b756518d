"""The forms that a price may take in community.toml."""

from typing import Annotated

from pydantic import BeforeValidator, Discriminator, Field, Tag

from commonwatt.io.config.data_settings import FileName, as_list
from commonwatt.io.config.vat_settings import VatSetting
from commonwatt.io.meters.series.context import FileSettings, Section


class LinkedPrice(FileSettings):
    """A price that follows a series in one or more files: series x factor + plus."""

    series: Annotated[list[FileName], BeforeValidator(as_list), Field(min_length=1)]
    column: str | None = None
    factor: float = 1.0
    plus: float = 0.0

    @classmethod
    def known_keys(cls) -> list[str]:
        of_energy = ("unit", "cumulative", "direction", "meter")
        return [key for key in cls.model_fields if key not in of_energy]


PriceSetting = Annotated[
    Annotated[float, Tag("<number>")] | Annotated[LinkedPrice, Tag("<series>")],
    Discriminator(lambda value: "<series>" if isinstance(value, dict) else "<number>"),
]


class Prices(Section):
    buy: PriceSetting | None = None
    sell: PriceSetting | None = None
    local_fee: PriceSetting | None = None
    bid: PriceSetting | None = None
    ask: PriceSetting | None = None


class Tariff(Prices):
    vat: VatSetting | None = None
    vat_on_sales: VatSetting | None = None
