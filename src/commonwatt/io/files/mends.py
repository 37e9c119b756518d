"""Faults that a setting may mend. A reader tries each setting before it is suggested."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from commonwatt.core.errors import InputError

Change = Mapping[str, Any]
"""Settings of a file, by their keys in community.toml."""


@dataclass(frozen=True)
class Mend:
    """A sentence of advice. Its {} stands for the settings, of which the user takes one."""

    sentence: str
    choices: Sequence[Change]

    def __str__(self) -> str:
        return self.sentence.replace("{}", _written(self.choices), 1)


def mend(sentence: str, key: str, *values: Any) -> Mend:
    return Mend(sentence, [{key: value} for value in values])


def role_mend(sentence: str, titles: Sequence[str], *roles: str) -> Mend:
    """Offer to give all these columns one of the roles."""
    return mend(sentence, "columns", *(dict.fromkeys(titles, role) for role in roles))


def leave_out(sentence: str, *titles: str) -> Mend:
    return mend(sentence, "ignore", list(titles))


class UnsettledError(InputError):
    """A matter that the file leaves open. `otherwise` is the mend that needs no setting."""

    def __init__(self, fault: str, *mends: Mend, otherwise: str = "") -> None:
        super().__init__(" ".join(filter(None, [fault, *map(str, mends), otherwise])))
        self.fault, self.mends, self.otherwise = fault, mends, otherwise
        self.columns: Sequence[Any] = ()
        """The roles that were found until then."""

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, self.args


def setting(key: str, *values: Any) -> str:
    """Name a setting as community.toml has it and as `check` and `init` take it."""
    return _written([{key: value} for value in values])


def _written(choices: Sequence[Change]) -> str:
    if len(choices[0]) > 1:
        each_alone = ([_written([{key: value}]) for key, value in each.items()] for each in choices)
        return ", or ".join(map(" and ".join, each_alone))
    (key,) = choices[0]
    values = [choice[key] for choice in choices]
    flag = f"--{key}, --no-{key}" if key == "cumulative" else f"--{key.replace('_', '-')}"
    if key == "columns":
        flag = " ".join(f"--column {_text(f'{at}={role}')}" for at, role in values[0].items())
    return f"{key} = {' or '.join(map(_text, values))} ({flag})"


def _text(value: Any) -> str:
    """JSON and TOML write all but tables alike."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_text(key)} = {_text(each)}' for key, each in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)
