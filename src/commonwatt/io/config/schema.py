"""What community.toml may hold, and messages for what it may not."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator, PrivateAttr, ValidationError

from commonwatt.core.errors import InputError, brief, invalid
from commonwatt.io import toml
from commonwatt.io.config.billing_settings import Billing
from commonwatt.io.config.data_settings import Data, MemberMeters, as_list
from commonwatt.io.config.member_origin import ListOrigin
from commonwatt.io.config.party_settings import MemberDetails
from commonwatt.io.config.price_settings import Prices, Tariff
from commonwatt.io.files.cells import clean
from commonwatt.io.meters.series.context import Section
from commonwatt.model.member_columns import COLUMNS, is_custom

FORMAT = 1
"""The version of community.toml."""

_Settings = TypeVar("_Settings", bound=Section)


def _as_currency(given: str) -> str:
    code = re.fullmatch(r"([A-Za-z]{3})\.?", unicodedata.normalize("NFKC", given).strip())
    return code[1].upper() if code else given


class Member(MemberDetails, MemberMeters, Prices):
    """Its address, meters and tariff, and columns of the members table, which Community checks."""

    @classmethod
    def known_keys(cls) -> list[str]:
        return [*cls.model_fields, *COLUMNS]

    @classmethod
    def takes(cls, key: str) -> bool:
        return super().takes(key) or is_custom(key)


class Lines(Section):
    """Community checks each line, and that together they are a tree."""

    lines: list[dict[str, Any]] = []
    zones: dict[str, Annotated[list[str], BeforeValidator(as_list)]] = {}
    grid_zone: str | None = None


class CommunityFile(Section):
    format: int
    name: Annotated[str, AfterValidator(clean)] = "Energy community"
    timezone: str | None = None
    currency: Annotated[str, AfterValidator(_as_currency)] = "EUR"
    notes: list[str] = []
    synthetic: bool = False
    data: Data
    tariff: Tariff = Tariff()
    network: Lines = Lines()
    billing: Billing = Billing()
    members: dict[str, Member] = {}
    _origin: ListOrigin = PrivateAttr(default_factory=ListOrigin)

    @property
    def origin(self) -> ListOrigin:
        return self._origin

    def with_listed(self, members: dict[str, Member], origin: ListOrigin) -> "CommunityFile":
        settings = self.model_copy(update={"members": members})
        settings._origin = origin  # noqa: SLF001
        return settings


_SECTIONS: dict[str, type[Section]] = {
    "data": Data,
    "tariff": Tariff,
    "network": Lines,
    "billing": Billing,
}


def parse_settings(text: str, location: str) -> CommunityFile:
    """Parse and check the file, without opening the tables that it names."""
    content = toml.parse(text, location, FORMAT)
    for key in content.keys() - CommunityFile.known_keys():
        for name, section in _SECTIONS.items():
            if key in section.known_keys():
                raise InputError(f"{location}: {key} belongs under [{name}]. Move it there.")
    settings = checked(CommunityFile, content, location)
    if not (settings.data.meters or settings.data.load):
        raise InputError(
            f"{location}: No file is used as meter readings, and data.load is missing. Add it, or "
            'name meter files: meters = ["meters/*.csv"]'
        )
    return settings


def checked(section: type[_Settings], content: Mapping[str, Any], location: str) -> _Settings:
    try:
        return section.model_validate(content)
    except ValidationError as error:
        raise InputError(f"{location}: {_describe(error.errors()[0])}") from None


def _describe(fault: Mapping[str, Any]) -> str:
    parts = [part for part in fault["loc"] if isinstance(part, str) and not part.startswith("<")]
    is_bare_name = parts[-1:] == ["file"] and fault["type"] != "missing"
    key = ".".join(parts[:-1] if is_bare_name else parts)
    given = brief(fault["input"])
    if fault["type"] == "missing":
        return f"{key} is missing. Add it."
    if "<schedule>" in fault["loc"]:
        return f"{key}{fault['ctx']['error']}"
    if fault["type"] == "value_error":
        return (f"in [{key}], " if key else "") + str(fault["ctx"]["error"])
    if key == "network.lines":
        return (
            f"{key} has {given}. Write it like "
            'lines = [{ from = "north", to = "south", limit_kw = 20 }]'
        )
    if fault["type"] in ("model_type", "dict_type"):
        return f"{key} is {given}. Make it a section, [{key}], with its keys below."
    if "<number>" in fault["loc"]:
        return (
            f"{key} is {given}. Give a number without quotes, like 0.30, "
            'or a series, like { series = "spot.csv", factor = 1.0, plus = 0.2 }.'
        )
    return invalid(key, fault)
