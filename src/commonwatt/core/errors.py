"""What commonwatt raises, and the wording that its messages share."""

import reprlib
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral
from typing import Any


class InputError(ValueError):
    """Input that cannot be used. The message says where the fault is, and how to mend it."""


class InfeasibleError(InputError):
    """A market graph in which some agents cannot balance at any price. `negotiate` raises it.

    Attributes
    ----------
    agents : tuple of str
        The names of those agents.
    """

    agents: tuple[str, ...] = ()


class InputWarning(UserWarning):
    """Input that can be used, but is probably not what you meant, such as prices in cents."""


class LongRunWarning(InputWarning):
    """A run that is about to take long. Unlike other warnings, it must be shown at once."""


class AuditError(RuntimeError):
    """A mechanism or a solver returned energy or money that does not add up.

    It is also raised if a mechanism breaks a promise that its `Mechanism` declares. The
    fault lies in that function, and not in your data.
    """


@contextmanager
def located(location: str) -> Iterator[None]:
    """Say where an InputError from within has arisen."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{location}: {error}") from None


@contextmanager
def without_warnings() -> Iterator[None]:
    """For work whose warnings are given later, by the whole community or as a result's notes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        yield


def require_whole(value: object, name: str, minimum: int) -> None:
    if not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} is {brief(value)}. Give a whole number of {minimum} or more.")
    if int(value) > sys.float_info.max:
        raise InputError(f"{name} is {brief(value)}. Give a smaller one.")


class _Brief(reprlib.Repr):
    def repr_int(self, x: int, level: int) -> str:
        # Python refuses to write out thousands of digits.
        return "a number of over 300 digits" if abs(x) > 10**300 else super().repr_int(x, level)


def brief(value: object) -> str:
    """Quote a value, cut short if it is long or deeply nested."""
    writer = _Brief()
    writer.maxstring = writer.maxother = 120
    return writer.repr(value)


def invalid(name: str, fault: Mapping[str, Any]) -> str:
    """Word one of the `errors()` of pydantic's ValidationError, for the setting of that name."""
    hint = " Write 20 % as 0.2." if fault.get("ctx") == {"le": 1} else ""
    if fault["type"] == "float_parsing":
        hint = " Write it like 0.5, with a point and no unit."
    return f"{name} is {brief(fault['input'])}. {fault['msg']}.{hint}"


def listing(names: Sequence[str], limit: int = 12) -> str:
    """Quote the first few names, and count the rest."""
    shown = ", ".join(map(repr, names[:limit]))
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit:,} more"


def suggestion(name: str, known: Iterable[str]) -> str:
    """Ask whether the nearest known name was meant; nothing if none is near."""
    by_folded = {choice.casefold(): choice for choice in known}
    nearest = get_close_matches(name.strip().casefold(), by_folded, n=1)
    return f"Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that a name is not known, and what could stand in its place."""
    choices = list(known)
    fallback = f"Choose from {listing(choices)}." if choices else "There are none: leave it out."
    return f"unknown {kind} {name!r}. {suggestion(name, choices) or fallback}"


def counted(count: int, noun: str) -> str:
    """Give "1 member" or "2,000 members"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
