"""What readers assumed or warn of, gathered so that 200 files do not give 200 notes."""

from dataclasses import dataclass, field

from commonwatt.core.errors import InputError

_MAX_NAMED = 3


class NoDataError(InputError):
    """A file or sheet that holds no readings at all. Beside others that do, it is passed over."""


@dataclass
class Notes:
    """Sentences, each with the files of which it is true."""

    locations: dict[tuple[str, bool], dict[str, None]] = field(default_factory=dict)

    def add(self, location: str, sentence: str, *, warning: bool = False) -> None:
        self.locations.setdefault((sentence, warning), {})[location] = None

    def extend(self, other: "Notes") -> None:
        for key, locations in other.locations.items():
            self.locations.setdefault(key, {}).update(locations)

    @property
    def warnings(self) -> list[str]:
        return [
            _written(text, locations)
            for (text, warning), locations in self.locations.items()
            if warning
        ]

    @property
    def all(self) -> list[str]:
        return [_written(text, locations) for (text, _), locations in self.locations.items()]


def _written(sentence: str, locations: dict[str, None]) -> str:
    names = list(locations)
    rest = len(names) - _MAX_NAMED
    named = ", ".join(names[:_MAX_NAMED]) + (f" and {rest:,} more" if rest > 0 else "")
    return f"{named}: {sentence}" if named else sentence
