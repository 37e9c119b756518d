"""The settings for one file, and what else is known while it is read."""

from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from commonwatt.core.errors import unknown
from commonwatt.io.files.notes import Notes
from commonwatt.io.meters.series.roles import ColumnRole, Finding
from commonwatt.model.member_columns import CUSTOM_HINT

Minutes = Annotated[int, Field(ge=1, le=1440)]
Role = Literal["any", "meters", "load", "generation", "allocated", "price", "share"]
"""What a file was named for. `check` and `init` take any."""


def _words_of(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [word for word in get_args(annotation) if str(word)[0].isalpha()]
    return [word for part in get_args(annotation) for word in _words_of(part)]


class Section(BaseModel):
    """Settings that refuse unknown keys, with the nearest known one."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False, extra="allow")

    @classmethod
    def known_keys(cls) -> list[str]:
        return list(cls.model_fields)

    @classmethod
    def takes(cls, key: str) -> bool:
        return key in cls.known_keys()

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for key in given:
            if not cls.takes(key):
                hint = f" {CUSTOM_HINT}" if cls.takes(f"custom_{key}") else ""
                raise ValueError(unknown("key", key, cls.known_keys()) + hint)
        return {key: cls._as_keyword(key, value) for key, value in given.items()}

    @classmethod
    def _as_keyword(cls, key: str, value: Any) -> Any:
        """A word that a field's type lists may be written in any letter case."""
        known = cls.model_fields.get(key)
        spellings = {word.casefold(): word for word in _words_of(known and known.annotation)}
        return spellings.get(value.strip().casefold(), value) if isinstance(value, str) else value


class TableSettings(Section):
    """What settles a table's ambiguities. Each may be set for one file or for all."""

    unit: Literal["kWh", "Wh", "MWh", "kW", "W", "MW"] | None = None
    stamps: Literal["start", "end"] | None = None
    cumulative: bool | None = None
    dates: Literal["day-first", "month-first"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    ignore: list[str] = []
    columns: dict[str, ColumnRole] = {}
    sites: Literal["one", "many"] | None = None
    overlaps: Literal["refuse", "newer-file", "last-name"] = "refuse"

    @field_validator("columns", mode="before")
    @classmethod
    def _known_roles(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError('give each title its role, like columns = { "PV" = "generation" }.')
        roles = {title: " ".join(str(role).casefold().split()) for title, role in given.items()}
        for title, role in roles.items():
            if role not in get_args(ColumnRole):
                raise ValueError(
                    f"column {title!r} has an {unknown('role', role, get_args(ColumnRole))}"
                )
        return roles


class FileSettings(TableSettings):
    """These make sense only for one file, or one pattern of files."""

    timezone: str | None = None
    sheet: str | None = None
    direction: Literal["import", "export", "generation", "net"] | None = None
    meter: Annotated[str, Field(min_length=1)] | None = None
    step_minutes: Minutes | None = None
    shift_years: Annotated[int, Field(ge=-50, le=50)] = 0


@dataclass(frozen=True, eq=False)
class ReadContext:
    settings: FileSettings
    role: Role
    zone: tzinfo | None
    """The file's own `timezone`, or else the community's."""
    stem: str = ""
    """The file's name without its endings."""
    spreads_gaps: bool = False
    """Whether the rise of a cumulative reading across a gap is spread over it."""
    folder: str = ""
    """The name of the folder that the file is in."""
    is_export_twin: bool = False
    """Whether it is named like another file, with "export" for "import"."""
    precedence: str | None = None
    notes: Notes = field(default_factory=Notes)
    findings: dict[tuple[str, int], Finding] = field(default_factory=dict)
    """By file or sheet, and by position."""

    def record(self, finding: Finding) -> None:
        self.findings[finding.file, finding.position] = finding

    def apart(self) -> "ReadContext":
        """Give the same for a trial, whose notes and findings do not count."""
        return replace(self, notes=Notes(), findings={})
