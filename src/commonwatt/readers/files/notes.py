"""What readers assumed or doubted, gathered so that 200 files do not give 200 notes."""

from dataclasses import dataclass, field

from commonwatt.model.errors import InputError

_MOST_NAMED = 3


class NoDataError(InputError):
    """A file or sheet that holds no readings at all. Beside others that do, it is passed over."""


@dataclass
class Notes:
    """Sentences, each with the files of which it is true."""

    _places: dict[tuple[str, bool], dict[str, None]] = field(default_factory=dict)

    def add(self, place: str, sentence: str, *, doubt: bool = False) -> None:
        self._places.setdefault((sentence, doubt), {})[place] = None

    def extend(self, other: "Notes") -> None:
        for key, places in other._places.items():
            self._places.setdefault(key, {}).update(places)

    @property
    def doubts(self) -> list[str]:
        return [_written(text, places) for (text, doubt), places in self._places.items() if doubt]

    @property
    def all(self) -> list[str]:
        return [_written(text, places) for (text, _), places in self._places.items()]


def _written(sentence: str, places: dict[str, None]) -> str:
    names = list(places)
    rest = len(names) - _MOST_NAMED
    named = ", ".join(names[:_MOST_NAMED]) + (f" and {rest:,} more" if rest > 0 else "")
    return f"{named}: {sentence}" if named else sentence


def setting(key: str, *values: str) -> str:
    """Name a setting as community.toml has it and as `check` and `init` take it."""
    written = (
        each if each in ("true", "false") or each[0] == "[" else f'"{each}"' for each in values
    )
    flag = f"--{key}, --no-{key}" if "false" in values else f"--{key.replace('_', '-')}"
    return f"{key} = {' or '.join(written)} ({flag})"


IGNORE = setting("ignore", '["TITLE"]')
