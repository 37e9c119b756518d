"""Every mechanism by name, built in or installed, and the ways in which a user names one."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib.metadata import EntryPoint, entry_points
from typing import Any, TypeAlias, cast, get_args

from commonwatt.core.errors import InputError, InputWarning, brief, unknown
from commonwatt.core.options import once_each, written_options
from commonwatt.core.plugins import name_of, underlying, unloadable
from commonwatt.markets.auctions import rules as auctions
from commonwatt.markets.auctions.placing import Bids
from commonwatt.markets.bilateral import cadmm, p2p
from commonwatt.markets.cooperative import rules as cooperative
from commonwatt.markets.games import rules as games
from commonwatt.markets.mechanism import Design, Deviations, Mechanism, configure, is_auction
from commonwatt.markets.pricing import bill_sharing, equilibrium, fixed, no_trade, pool
from commonwatt.markets.pricing import rules as pricing_rules
from commonwatt.model.allocation import Allocation
from commonwatt.model.price_schedule import as_text, is_schedule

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
    """List every mechanism that `clear` takes by name.

    Other packages add mechanisms through the entry point group "commonwatt.mechanisms".
    docs/mechanisms.md describes the built-in ones, and cites their papers.

    Returns
    -------
    dict of str to Mechanism
        The built-in mechanisms and then the installed ones, by name.

    Warns
    -----
    InputWarning
        If an installed mechanism cannot be loaded, or its name is taken. It is left out.

    Examples
    --------
    >>> import commonwatt as cw
    >>> mechanism = cw.catalogue()["imr"]
    >>> list(mechanism.options), mechanism.nobody_worse_off
    (['weight', 'key'], True)
    """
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


Named: TypeAlias = str | Mechanism | Callable[..., Allocation]
Pair: TypeAlias = tuple[Named, Mapping[str, Any]]
Choice: TypeAlias = Named | Pair


def is_pair(choice: object) -> bool:
    """Tell a mechanism with its options from two mechanisms."""
    return isinstance(choice, tuple) and len(choice) == 2 and isinstance(choice[1], Mapping)


def choose(
    choice: Choice,
    options: Mapping[str, Any] | None = None,
    *,
    congestion: str | None = None,
    bids: str | None = None,
    deviations: str | None = None,
) -> Design:
    """Resolve `name`, `name:key=value,...`, a function, a Mechanism, or one of these and a dict.

    `congestion`, `bids` for an auction, and `deviations` for a market apply unless the choice
    has its own. They are not part of the label.
    """
    mechanism, given = named(choice, options)
    label = label_of(mechanism, given)
    if congestion is not None:
        given.setdefault("congestion", congestion)
    if bids is not None:
        if not (isinstance(bids, str) and bids in get_args(Bids)):
            raise InputError(f"bids: {unknown('value', _shown(bids), get_args(Bids))}")
        if is_auction(mechanism):
            given.setdefault("bids", bids)
    if deviations is not None:
        if not (isinstance(deviations, str) and deviations in ("none", *get_args(Deviations))):
            raise InputError(
                f"deviations: {unknown('value', _shown(deviations), get_args(Deviations))}"
            )
        if mechanism is not no_trade.NO_TRADE:
            given.setdefault("deviations", deviations)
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
    if is_schedule(value):
        return as_text(value)
    if isinstance(value, int) and abs(value) > 1e300:
        return brief(value)
    return str(value) if isinstance(value, str | int | float | None) else type(value).__name__
