"""A study's settings: one value or several that are swept, and the designs that they make."""

import math
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from commonwatt.core.errors import InputError, located, unknown
from commonwatt.dispatch.catalogue import written_dispatch
from commonwatt.markets.bilateral.admm import Admm
from commonwatt.markets.bilateral.solvers import find_solver
from commonwatt.markets.catalogue import Choice, choose, is_pair, label_of, named
from commonwatt.markets.mechanism import Mechanism, typed_options
from commonwatt.model.graph.agents import Agent
from commonwatt.model.graph.market import Market
from commonwatt.model.price_schedule import as_text, is_schedule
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
    """A list is swept, and so is a table of `from`, `to` and `step`. Dated prices are one."""
    if is_steps(given):
        return Setting(_steps(given, location), True)
    is_one = is_schedule(given) or (tuple_is_range and isinstance(given, tuple))
    if is_one or not isinstance(given, list | tuple | range | np.ndarray):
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
    text = as_text(value) if is_schedule(value) else str(getattr(value, "__name__", value))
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


ADMM_OPTIONS = ("penalty", "stopping", "tolerance", "dual_tolerance", "max_rounds")
_MARKET_OPTIONS = ("layout", "thin", "fee", "community_fee", "solver", *ADMM_OPTIONS)
_FOR_EVERY_MECHANISM = ("dispatch", "congestion", "charge", "deviations", "forecast_days")


class Variants(NamedTuple):
    """A mechanism with those options that apply to it; for markets, only options."""

    label: str | None
    mechanism: Choice | None
    options: Settings


def variants_of(content: Mapping[str, Any], location: str) -> list[Variants]:
    if not isinstance(given := content.get("options", {}), Mapping):
        raise InputError(f"{location}: options is {given!r}. Make it a section, [options].")
    options = {key: setting_of(value, f"{location}: options.{key}") for key, value in given.items()}
    if "market" in content:
        if "mechanisms" in content:
            raise InputError(
                f"{location}: a market is negotiated, and takes no mechanisms. Sweep `layout` or "
                "`solver` under [options] instead."
            )
        _require_known(options, _MARKET_OPTIONS, location)
        solvers = options.get("solver", Setting(["admm"], False))
        admm_only = _split(options, "solver", solvers, ("admm", "default"), ADMM_OPTIONS)
        return _all_used([Variants(None, None, each) for each in admm_only], options, location)

    variants, known = [], dict.fromkeys(_FOR_EVERY_MECHANISM)
    for label, choice in _labelled(content.get("mechanisms"), location).items():
        mechanism, own = _named(choice, location)
        known |= dict.fromkeys(typed_options(mechanism))
        takes = {*typed_options(mechanism), *_FOR_EVERY_MECHANISM} - own.keys()
        applying = {key: setting for key, setting in options.items() if key in takes}
        methods = applying.get("congestion", Setting([own.get("congestion")], False))
        for each in _split(applying, "congestion", methods, ("price-signal",), ("charge",)):
            ways = each.get("deviations", Setting([own.get("deviations")], False))
            for part in _split(each, "deviations", ways, ("tariff", "pool"), ("forecast_days",)):
                variants.append(Variants(label, choice, part))
    _require_known(options, tuple(known), location)
    return _all_used(variants, options, location)


def _all_used(variants: list[Variants], options: Settings, location: str) -> list[Variants]:
    for key in (key for key in options if not any(key in each.options for each in variants)):
        raise InputError(
            f"{location}: options.{key} applies to none of the designs, as each sets it itself or "
            "has no use for it. Remove it."
        )
    return variants


def check_design(choice: Choice, options: Mapping[str, Any]) -> Mechanism:
    """Raise what clearing would, as far as that is known without a community."""
    written_dispatch(options.get("dispatch", "self"))
    return choose(choice, {k: v for k, v in options.items() if k != "dispatch"}).mechanism


def check_negotiation(options: Mapping[str, Any]) -> Any:
    """The same without a market. Gives the solver."""
    lone = Market([Agent("anyone", community="any")]).laid_out(options.get("layout", "pool"))
    lone.with_fees(options.get("fee"), options.get("community_fee")).thinned(options.get("thin", 0))
    admm = Admm(**{key: options[key] for key in ADMM_OPTIONS if key in options})
    return find_solver(options.get("solver", "admm"), admm)[1]


def _split(
    options: Settings, key: str, setting: Setting, wanted: tuple[str, ...], theirs: tuple[str, ...]
) -> Iterator[Settings]:
    """Keep the options `theirs` only for the values `wanted` of the option `key`."""
    if not options.keys() & theirs:
        yield options
        return
    for applies in (True, False):
        values = [each for each in setting.values if (each in wanted) == applies]
        kept = {name: each for name, each in options.items() if applies or name not in theirs}
        if key in kept:
            kept[key] = setting._replace(values=values)
        if values:
            yield kept


def _labelled(given: Any, location: str) -> dict[str, Choice]:
    if given is None:
        raise InputError(
            f'{location}: mechanisms is missing. Add, say, mechanisms = ["mmr", "pool"].'
        )
    if isinstance(given, Mapping) and given:
        return {str(label): choice for label, choice in given.items()}
    labelled: dict[str, Choice] = {}
    for choice in (
        [given] if is_pair(given) else setting_of(given, f"{location}: mechanisms").values
    ):
        if (label := label_of(*_named(choice, location))) in labelled:
            raise InputError(
                f"{location}: mechanism {label!r} is listed twice. Remove one, or give a table "
                "with a label for each."
            )
        labelled[label] = choice
    return labelled


def _named(choice: Choice, location: str) -> tuple[Mechanism, dict[str, Any]]:
    with located(location):
        return named(choice)


def _require_known(options: Settings, known: tuple[str, ...], location: str) -> None:
    for key in (key for key in options if key not in known):
        if key in ("seeds", "mechanisms", "name", "indicators", "notes"):
            raise InputError(f"{location}: {key} belongs above the first [section]. Move it there.")
        raise InputError(f"{location}, [options]: {unknown('option', str(key), known)}")
