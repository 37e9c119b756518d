"""What community.toml may say about files of readings, and about each member's meters."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from commonwatt.io.meters.series.context import FileSettings, Minutes, Section, TableSettings
from commonwatt.model.gaps import GapRule

FileName = Annotated[str, Field(min_length=1)]


def as_list(given: Any) -> Any:
    return given if isinstance(given, list) else [given]


def _as_entries(given: Any) -> Any:
    return [each if isinstance(each, dict) else {"file": each} for each in as_list(given)]


class FileEntry(FileSettings):
    """A file, a folder or a pattern such as meters/*.csv, with settings of its own."""

    file: FileName


Files = Annotated[list[FileEntry], BeforeValidator(_as_entries)]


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
        filled = {key: getattr(self, key) for key in unset}
        return entry.model_copy(update=filled | {"columns": self.columns | entry.columns})


class MemberMeters(Section):
    meters: Annotated[list[str], BeforeValidator(as_list)] = []
