"""What community.toml may hold, and messages for what it may not."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, ValidationError

from commonwatt.core.errors import InputError, brief, invalid
from commonwatt.io import toml
from commonwatt.io.files.cells import clean
from commonwatt.io.meters.series.context import FileSettings, Minutes, Section, TableSettings
from commonwatt.model.gaps import GapRule
from commonwatt.model.member_columns import COLUMNS, is_custom

FORMAT = 1
"""The version of community.toml."""

_FileName = Annotated[str, Field(min_length=1)]
_Fraction = Annotated[float, Field(ge=0, le=1)]
_Settings = TypeVar("_Settings", bound=Section)


def _as_list(given: Any) -> Any:
    return given if isinstance(given, list) else [given]


def _as_entries(given: Any) -> Any:
    return [each if isinstance(each, dict) else {"file": each} for each in _as_list(given)]


def _as_currency(given: str) -> str:
    code = re.fullmatch(r"([A-Za-z]{3})\.?", unicodedata.normalize("NFKC", given).strip())
    return code[1].upper() if code else given


class FileEntry(FileSettings):
    """A file, a folder or a pattern such as meters/*.csv, with settings of its own."""

    file: _FileName


class LinkedPrice(FileSettings):
    """A price that follows a series in one or more files: series x factor + plus."""

    series: Annotated[list[_FileName], BeforeValidator(_as_list), Field(min_length=1)]
    column: str | None = None
    factor: float = 1.0
    plus: float = 0.0

    @classmethod
    def known_keys(cls) -> list[str]:
        of_energy = ("unit", "cumulative", "direction", "meter")
        return [key for key in cls.model_fields if key not in of_energy]


Files = Annotated[list[FileEntry], BeforeValidator(_as_entries)]
PriceSetting = Annotated[
    Annotated[float, Tag("<number>")] | Annotated[LinkedPrice, Tag("<series>")],
    Discriminator(lambda value: "<series>" if isinstance(value, dict) else "<number>"),
]


class Data(TableSettings):
    meters: Files = []
    load: Files = []
    generation: Files = []
    shares: Files = []
    allocated: Files = []
    netting: bool | None = None
    gaps: GapRule = "refuse"
    on_disk: bool | None = None
    interval_minutes: Minutes | None = None
    start: Any = None
    end: Any = None

    def settings_for(self, entry: FileSettings, of_energy: bool) -> FileSettings:
        """Fill in what an entry leaves open."""
        shared = set(TableSettings.model_fields) - (
            set() if of_energy else {"unit", "stamps", "cumulative"}
        )
        unset = (shared & self.model_fields_set) - entry.model_fields_set
        return entry.model_copy(update={key: getattr(self, key) for key in unset})


class Prices(Section):
    buy: PriceSetting | None = None
    sell: PriceSetting | None = None
    local_fee: PriceSetting | None = None
    bid: PriceSetting | None = None
    ask: PriceSetting | None = None


class Tariff(Prices):
    vat: _Fraction | None = None
    vat_on_sales: _Fraction | None = None


class Member(Prices):
    """Its meters, a tariff of its own, and columns of the members table, which Community checks."""

    meters: Annotated[list[str], BeforeValidator(_as_list)] = []

    @classmethod
    def known_keys(cls) -> list[str]:
        return [*cls.model_fields, *COLUMNS]

    @classmethod
    def takes(cls, key: str) -> bool:
        return super().takes(key) or is_custom(key)


class Lines(Section):
    """Community checks each line, and that together they are a tree."""

    lines: list[dict[str, Any]] = []
    zones: dict[str, Annotated[list[str], BeforeValidator(_as_list)]] = {}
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
    members: dict[str, Member] = {}


def parse_settings(text: str, location: str) -> CommunityFile:
    """Parse and check the file, without opening the tables that it names."""
    content = toml.parse(text, location, FORMAT)
    for key in content.keys() - CommunityFile.known_keys():
        for name, section in (("data", Data), ("tariff", Tariff), ("network", Lines)):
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
