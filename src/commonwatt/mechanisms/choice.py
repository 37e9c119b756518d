"""The ways in which a user names a mechanism and its options."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, cast

from commonwatt.mechanisms.catalogue import find_mechanism, from_function
from commonwatt.mechanisms.mechanism import Design, Mechanism, configure
from commonwatt.mechanisms.options import once_each, written_options
from commonwatt.model.allocation import Allocation
from commonwatt.model.errors import InputError

Named: TypeAlias = str | Mechanism | Callable[..., Allocation]
Pair: TypeAlias = tuple[Named, Mapping[str, Any]]
Choice: TypeAlias = Named | Pair


def is_pair(choice: object) -> bool:
    """Tell a mechanism with its options from two mechanisms."""
    return isinstance(choice, tuple) and len(choice) == 2 and isinstance(choice[1], Mapping)


def choose(
    choice: Choice, options: Mapping[str, Any] | None = None, congestion: str | None = None
) -> Design:
    """Resolve `name`, `name:key=value,...`, a function, a Mechanism, or one of these and a dict.

    `congestion` applies unless the choice has its own, and is not part of the label.
    """
    mechanism, given = named(choice, options)
    label = label_of(mechanism, given)
    if congestion is not None:
        given.setdefault("congestion", congestion)
    return configure(label, mechanism, given)


def named(
    choice: Choice, options: Mapping[str, Any] | None = None
) -> tuple[Mechanism, dict[str, Any]]:
    """Give the mechanism and the options that are set, which are not checked yet."""
    pairs = list((options or {}).items())
    if is_pair(choice):
        choice, paired = cast(Pair, choice)
        pairs = [*paired.items(), *pairs]
    if isinstance(choice, str):
        name, written = written_options(choice, "mechanism")
        mechanism, pairs = find_mechanism(name), [*written, *pairs]
    elif isinstance(choice, Mechanism):
        mechanism = choice
    elif callable(choice):
        mechanism = from_function(choice)
    else:
        raise InputError(
            f"{choice!r} is not a mechanism. Give a name such as 'pool' or 'imr:weight=0.3', "
            "or a function from a Book to an Allocation."
        )
    return mechanism, once_each(pairs, f"mechanism {mechanism.name!r}")


def label_of(mechanism: Mechanism, given: Mapping[str, Any]) -> str:
    settings = ",".join(f"{key}={_shown(value)}" for key, value in given.items())
    return f"{mechanism.name}:{settings}" if settings else mechanism.name


def _shown(value: object) -> str:
    return str(value) if isinstance(value, str | int | float | None) else type(value).__name__
