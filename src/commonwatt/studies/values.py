"""A setting of a study: one value, or several that are swept."""

import math
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from commonwatt.core.errors import InputError
from commonwatt.studies.synthetic.recipe import plain

DEFAULT = "default"
"""In a list, this stands for leaving the setting out. TOML has no null."""

_STEP_KEYS = {"from", "to", "step"}
_MAX_STEPS = 1_000_000


class Setting(NamedTuple):
    values: Sequence[Any]
    is_swept: bool


Settings = Mapping[str, Setting]


def setting_of(given: Any, location: str, tuple_is_range: bool = False) -> Setting:
    """A list is swept, and so is a table of `from`, `to` and `step`."""
    if is_steps(given):
        return Setting(_steps(given, location), True)
    if not isinstance(given, list | tuple | range | np.ndarray) or (
        tuple_is_range and isinstance(given, tuple)
    ):
        return Setting([plain(given)], False)
    if isinstance(given, range) and given[_MAX_STEPS:]:
        raise _too_many_steps(location)
    values = [DEFAULT if each is None else plain(each) for each in given]
    if not values:
        raise InputError(f"{location} is an empty list, which leaves no case. Give a value.")
    seen = set()
    for value in (each for each in values if isinstance(each, str | int | float)):
        if value in seen:
            raise InputError(f"{location}: {value!r} is listed twice. Remove one.")
        seen.add(value)
    return Setting(values, True)


def is_steps(given: Any) -> bool:
    return isinstance(given, Mapping) and bool(given.keys() & _STEP_KEYS)


def count_of(settings: Settings) -> int:
    return math.prod(len(each.values) for each in settings.values())


def combinations(settings: Settings) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Give the values that are set, and what the table shows of those that are swept."""
    for chosen in product(*(enumerate(each.values) for each in settings.values())):
        values, shown = {}, {}
        for (key, setting), (position, value) in zip(settings.items(), chosen, strict=True):
            if not (value is None or (isinstance(value, str) and value == DEFAULT)):
                values[key] = value
            if setting.is_swept:
                shown[key] = _shown(value, position)
        yield values, shown


def _shown(value: Any, position: int) -> str | int | float:
    if isinstance(value, str | int | float):
        return value
    text = str(getattr(value, "__name__", value))
    is_telling = len(text) <= 200 and not set(text) & set("\n<")
    return text if is_telling else f"{type(value).__name__} {position + 1}"


def _steps(given: Mapping[str, Any], location: str) -> list[int] | list[float]:
    """Count in decimals, so that three steps of 0.05 are 0.15."""
    start, stop, stride = numbers = [plain(given.get(key)) for key in ("from", "to", "step")]
    are_numbers = all(type(each) in (int, float) and math.isfinite(each) for each in numbers)
    if len(given) != 3 or not are_numbers or stride <= 0 or stop < start:
        raise InputError(
            f"{location} is {dict(given)!r}. Write rising steps like "
            "{ from = 0, to = 0.5, step = 0.1 }."
        )
    first, last, step = (Decimal(repr(each)) for each in numbers)
    if (count := int((last - first) / step) + 1) > _MAX_STEPS:
        raise _too_many_steps(location)
    values = [first + nth * step for nth in range(count)]
    return list(map(int, values)) if {*map(type, numbers)} == {int} else list(map(float, values))


def _too_many_steps(location: str) -> InputError:
    return InputError(f"{location} has more than {_MAX_STEPS:,} steps. Take larger ones.")
