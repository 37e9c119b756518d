"""Functions that users bring: mechanisms and solvers."""

from collections.abc import Callable
from importlib.metadata import EntryPoint
from typing import Any

from commonwatt.core.errors import InputError


def underlying(function: Callable[..., Any]) -> Callable[..., Any]:
    """See through functools.partial."""
    return getattr(function, "func", function)


def name_of(function: Callable[..., Any]) -> str:
    inner = underlying(function)
    return str(getattr(inner, "__name__", type(inner).__name__))


def unloadable(kind: str, entry: EntryPoint, error: Exception) -> InputError:
    return InputError(
        f"The installed {kind} {entry.name!r} ({entry.value}) cannot be loaded: {error}. "
        "Repair or uninstall its package."
    )
