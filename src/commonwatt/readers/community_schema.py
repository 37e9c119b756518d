"""What community.toml may hold, and messages for what it may not."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    model_validator,
)

from commonwatt.model.errors import InputError, unknown
from commonwatt.model.members import COLUMNS
from commonwatt.readers.text import read_text

FORMAT = 1

_FileName = Annotated[str, Field(min_length=1)]


class _Section(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, extra="allow")

    @classmethod
    def known_keys(cls) -> list[str]:
        return list(cls.model_fields)

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.known_keys():
                raise ValueError(unknown("key", key, cls.known_keys()))
        return given


class LinkedPrice(_Section):
    """A price that follows a series in a file: series x factor + plus."""

    series: _FileName
    column: str | None = None
    factor: float = 1.0
    plus: float = 0.0


PriceSetting = Annotated[
    Annotated[float, Tag("<number>")] | Annotated[LinkedPrice, Tag("<series>")],
    Discriminator(lambda value: "<series>" if isinstance(value, dict) else "<number>"),
]


class Data(_Section):
    load: _FileName
    generation: _FileName | None = None
    netting: bool = True


class Tariff(_Section):
    buy: PriceSetting | None = None
    sell: PriceSetting | None = None
    local_fee: PriceSetting | None = None


class Member(Tariff):
    """A tariff of its own, and any columns of the members table, which Community checks."""

    @classmethod
    def known_keys(cls) -> list[str]:
        return [*cls.model_fields, *COLUMNS]


class CommunityFile(_Section):
    format: int
    name: str = "Energy community"
    timezone: str | None = None
    currency: str = "EUR"
    notes: list[str] = []
    data: Data
    tariff: Tariff = Tariff()
    members: dict[str, Member] = {}


def read_settings(path: Path, notes: list[str]) -> CommunityFile:
    """Parse and check the file, without opening the tables that it names."""
    try:
        content = tomllib.loads(read_text(path, notes))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: this is not valid TOML: {error}. Put text in straight quotes, and write "
            "decimals with a point and paths with forward slashes."
        ) from None
    if "format" not in content:
        raise InputError(f"{path}: the format version is missing. Start with: format = {FORMAT}")
    if content["format"] != FORMAT:
        raise InputError(
            f"{path}: format is {content['format']!r}, and this commonwatt reads format = "
            f"{FORMAT}. Correct it, or upgrade commonwatt if a later version wrote the file."
        )
    try:
        return CommunityFile.model_validate(content)
    except ValidationError as error:
        raise InputError(f"{path}: {_describe(error.errors()[0])}") from None


def _describe(fault: Mapping[str, Any]) -> str:
    key = ".".join(str(part) for part in fault["loc"] if part not in ("<number>", "<series>"))
    if fault["type"] == "missing":
        return f"{key} is missing. Add it."
    if fault["type"] == "value_error":
        return (f"in [{key}], " if key else "") + str(fault["ctx"]["error"])
    if fault["type"] in ("model_type", "dict_type"):
        return f"{key} is {fault['input']!r}. Make it a section, [{key}], with its keys below."
    if "<number>" in fault["loc"]:
        return (
            f"{key} is {fault['input']!r}. Give a number without quotes, like 0.30, "
            'or a series, like { series = "spot.csv", factor = 1.0, plus = 0.2 }.'
        )
    return f"{key} is {fault['input']!r}. {fault['msg']}."
