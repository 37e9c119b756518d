"""Every mechanism by name: the built-in families, and those of installed packages."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import replace
from importlib.metadata import EntryPoint, entry_points

from commonwatt.mechanisms import (
    auctions,
    bill_sharing,
    equilibrium,
    fixed,
    no_trade,
    pool,
    pricing_rules,
)
from commonwatt.mechanisms.bilateral import cadmm, p2p
from commonwatt.mechanisms.cooperative import rules as cooperative
from commonwatt.mechanisms.games import rules as games
from commonwatt.mechanisms.mechanism import Mechanism
from commonwatt.model.allocation import Allocation
from commonwatt.model.errors import InputError, InputWarning, unknown
from commonwatt.model.plugins import name_of, underlying, unloadable

ENTRY_POINT_GROUP = "commonwatt.mechanisms"

_FAMILIES = (
    no_trade,
    fixed,
    bill_sharing,
    pricing_rules,
    pool,
    auctions,
    equilibrium,
    p2p,
    cadmm,
    games,
    cooperative,
)
BUILT_IN: dict[str, Mechanism] = {
    mechanism.name: mechanism for family in _FAMILIES for mechanism in family.MECHANISMS
}


def catalogue() -> dict[str, Mechanism]:
    """List every mechanism by name. An installed one that is broken gets a warning."""
    found = dict(BUILT_IN)
    for entry in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda entry: entry.name):
        try:
            if entry.name in found:
                raise InputError(
                    f"The installed mechanism {entry.name!r} ({entry.value}) has the name of "
                    "another. Rename its entry point."
                )
            found[entry.name] = _load(entry)
        except InputError as error:
            warnings.warn(f"{error} It is left out.", InputWarning, stacklevel=2)
    return found


def find_mechanism(name: str) -> Mechanism:
    """Look one mechanism up, without loading any other package."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name in installed.names:
        return _load(installed[name])
    raise InputError(unknown("mechanism", name, [*BUILT_IN, *sorted(installed.names)]))


def from_function(rule: Callable[..., Allocation]) -> Mechanism:
    """Wrap a user's function, which promises nothing and declares no disclosure."""
    description = (inspect.getdoc(underlying(rule)) or "").partition("\n")[0]
    return Mechanism(name_of(rule), rule, description=description)


def _load(entry: EntryPoint) -> Mechanism:
    try:
        loaded = entry.load()
        if not (isinstance(loaded, Mechanism) or callable(loaded)):
            raise TypeError("it is neither a function nor a Mechanism")
    except Exception as error:
        raise unloadable("mechanism", entry, error) from error
    mechanism = loaded if isinstance(loaded, Mechanism) else from_function(loaded)
    return replace(mechanism, name=entry.name)
