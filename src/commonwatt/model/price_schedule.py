"""A price with time bands or dates, read from its written form. It needs no pandas."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time
from decimal import Decimal
from functools import cached_property
from itertools import combinations
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from commonwatt.core.arrays import LARGEST, FloatArray, as_float
from commonwatt.core.errors import InputError, brief, unknown
from commonwatt.model.book import Book
from commonwatt.model.time_bands import BandTimes, Holidays

_KEYS = {
    "time bands": ("bands", "otherwise", "holidays"),
    "a band": ("name", "days", "season", "from", "to", "price"),
    "a dated price": ("name", "since", "price"),
    "a named price": ("name", "price"),
}
_MAX_DEPTH = 20
_EXAMPLES = (
    'Give a number without quotes, like 0.30, a series, like { series = "spot.csv" }, bands, like '
    '{ bands = [{ from = "08:00", to = "20:00", price = 0.34 }], otherwise = 0.24 }, or a list, '
    "like [{ since = 2025-01-01, price = 0.08 }]."
)


class Named(NamedTuple):
    name: str
    price: Form


class Bands(NamedTuple):
    bands: Sequence[tuple[BandTimes, Form]]
    otherwise: Form | None
    holidays: Holidays


class Dated(NamedTuple):
    """Each price holds from its moment until the next one's."""

    prices: Sequence[tuple[date, Form | None]]
    """None where a file says that a price ends."""
    source: str = ""
    """The file, if it is from one."""


class Stamped(NamedTuple):
    series: Any
    """A pandas Series by time."""


class PriceFile(NamedTuple):
    """A series that has not been read yet."""

    settings: Mapping[str, Any]


Form: TypeAlias = float | Named | Bands | Dated | Stamped | PriceFile


@dataclass(frozen=True, eq=False)
class PriceSchedule:
    """A price per kWh that depends on the time."""

    form: Form
    written: Any
    """As it was given, in the types of JSON."""
    files: Sequence[Mapping[str, Any]] = ()
    """The settings of each price file that is still to be read."""
    source: str = ""
    """Where it was set, for messages."""

    @classmethod
    def of(cls, given: Any, location: str) -> PriceSchedule:
        if isinstance(given, PriceSchedule):
            return given
        reader = _Reader()
        return cls(reader.form(given, location, 0), _plain(given), reader.files)

    def with_files(self, read: Callable[[Mapping[str, Any]], Form]) -> PriceSchedule:
        return replace(self, form=_with_files(self.form, read), files=())

    @cached_property
    def text(self) -> str:
        return _inline(self.written)


class PriceByInterval(NamedTuple):
    """What a mechanism gets for an option that was given as a PriceSchedule."""

    starts: NDArray[np.datetime64]
    prices: FloatArray

    def during(self, book: Book) -> FloatArray:
        return self.prices[np.searchsorted(self.starts, book.starts)]


def is_schedule(given: object) -> bool:
    """Tell a price's written form from other tables and lists, before it is checked."""
    if isinstance(given, list | tuple):
        return any(isinstance(each, Mapping) and "since" in each for each in given)
    if isinstance(given, Mapping):
        return not given.keys().isdisjoint(("bands", "otherwise", "series", "since", "price"))
    return isinstance(given, PriceSchedule)


def as_text(given: object) -> str:
    """Write a schedule on one line, as the command line takes it."""
    return _inline(_plain(given))


def _with_files(form: Any, read: Callable[[Mapping[str, Any]], Form]) -> Any:
    match form:
        case PriceFile(settings):
            return read(settings)
        case Named(name, price):
            return Named(name, _with_files(price, read))
        case Dated(prices, source):
            return Dated([(since, _with_files(price, read)) for since, price in prices], source)
        case Bands(bands, otherwise, holidays):
            rest = _with_files(otherwise, read)
            return Bands([(when, _with_files(each, read)) for when, each in bands], rest, holidays)
    return form


@dataclass
class _Reader:
    files: list[Mapping[str, Any]] = field(default_factory=list)
    holidays: Holidays = field(default_factory=Holidays)
    """Those of the enclosing bands, which hold for bands within them too."""

    def form(self, given: Any, location: str, depth: int) -> Form:
        if depth > _MAX_DEPTH:
            raise InputError(f"{location}: this is nested too deep. Remove the extra brackets.")
        if isinstance(given, Real | Decimal) and not isinstance(given, bool):
            if not abs(price := as_float(given)) <= LARGEST:
                raise InputError(f"{location}: the price is {price:g}. Give a number such as 0.30.")
            return price
        if is_series(given):
            return Stamped(given.copy())
        if isinstance(given, list | tuple) and given:
            return self._dated(given, location, depth)
        if not (isinstance(given, Mapping) and given):
            raise InputError(f"{location} is {brief(given)}. {_EXAMPLES}")
        if "series" in given:
            self.files.append(given)
            return PriceFile(given)
        if "since" in given:
            return self._dated([given], location, depth)
        if "price" in given and not given.keys().isdisjoint(("days", "season", "from", "to")):
            raise InputError(f"{location}: put this band in a list, as in {{ bands = [...] }}.")
        if "price" in given or given.keys() == {"name"}:
            return self.named(given, "a named price", location, depth)
        return self._bands(given, location, depth)

    def named(self, entry: Any, kind: str, location: str, depth: int) -> Form:
        if not isinstance(entry, Mapping):
            raise InputError(f"{location} is {brief(entry)}, and should be {kind}. {_EXAMPLES}")
        _require_known(entry, _KEYS[kind], location)
        if "price" not in entry:
            raise InputError(f"{location}: price is missing. Add it.")
        if not isinstance(name := entry.get("name", ""), str):
            raise InputError(f"{location}: name is {brief(name)}. Give text in quotes.")
        price = self.form(entry["price"], f"{location}, price", depth + 1)
        return Named(name.strip(), price) if name.strip() else price

    def _dated(self, entries: Sequence[Any], location: str, depth: int) -> Dated:
        prices = []
        for number, entry in enumerate(entries, start=1):
            own = f"{location}, entry {number}"
            if isinstance(entry, Mapping) and "since" not in entry and "from" in entry:
                raise InputError(f"{own}: a list holds prices with a date in since. {_EXAMPLES}")
            price = self.named(entry, "a dated price", own, depth)
            prices.append((_since(entry, own), price))
        return Dated(prices)

    def _bands(self, given: Mapping[str, Any], location: str, depth: int) -> Bands:
        _require_known(given, (*_KEYS["time bands"], "series"), location)
        entries = given.get("bands")
        entries = [entries] if isinstance(entries, Mapping) else entries
        if not (isinstance(entries, list | tuple) and entries):
            raise InputError(f"{location}: it has no list of bands. {_EXAMPLES}")
        holidays = self.holidays
        if "holidays" in given:
            holidays = Holidays.of(given["holidays"], f"{location}: holidays")
        within, bands = replace(self, holidays=holidays), []
        for number, entry in enumerate(entries, start=1):
            own = f"{location}, band {number}"
            price = within.named(entry, "a band", own, depth)
            bands.append((BandTimes.of(entry, own, holidays != Holidays()), price))
        for first, second in combinations(range(len(bands)), 2):
            moment = bands[first][0].overlap(bands[second][0])
            if moment and _name_and_price(entries[first]) != _name_and_price(entries[second]):
                raise InputError(
                    f"{location}: bands {first + 1} and {second + 1} both hold {moment}. Narrow "
                    "one, or move the more general one into `otherwise`."
                )
        if (otherwise := given.get("otherwise")) is not None:
            otherwise = within.form(otherwise, f"{location}, otherwise", depth + 1)
        return Bands(bands, otherwise, holidays)


def _name_and_price(band: Mapping[str, Any]) -> Any:
    return _plain([band.get("name", ""), band["price"]])


def _require_known(table: Mapping[Any, Any], keys: Sequence[str], location: str) -> None:
    for key in (key for key in table if key not in keys):
        raise InputError(f"{location}: {unknown('key', str(key), keys)}")


def _since(entry: Mapping[str, Any], location: str) -> date:
    if (since := entry.get("since")) is None:
        raise InputError(f"{location}: since is missing. Add it, like since = 2025-01-01.")
    try:
        moment = since if isinstance(since, date) else datetime.fromisoformat(str(since).strip())
    except ValueError:
        moment = None
    if moment is None or isinstance(since, int) or moment != moment:  # the last is NaT
        raise InputError(f"{location}: since is {brief(since)}. Write a date like 2025-07-01.")
    return moment


def is_series(given: object) -> bool:
    return hasattr(given, "to_frame") and hasattr(getattr(given, "index", None), "asi8")


def _plain(given: Any, depth: int = 0) -> Any:
    if isinstance(given, PriceSchedule):
        return given.written
    if depth > 4 * _MAX_DEPTH:  # checking it will say so
        return "..."
    if isinstance(given, Mapping):
        kept = {key: each for key, each in given.items() if each is not None}
        return {str(key): _plain(each, depth + 1) for key, each in kept.items()}
    if isinstance(given, list | tuple):
        return [_plain(each, depth + 1) for each in given]
    if is_series(given):
        digest = hashlib.sha256(given.to_csv(lineterminator="\n").encode())
        return f"Series {digest.hexdigest()[:12]}"
    if isinstance(given, date | time):
        return given.isoformat()
    if isinstance(given, str | bool) or (isinstance(given, int) and abs(given) <= LARGEST):
        return given
    return as_float(given) if isinstance(given, Real | Decimal) else str(given)


def _inline(written: Any) -> str:
    """Text gets single quotes, which every shell passes on from within double ones."""
    if isinstance(written, list):
        return f"[{','.join(map(_inline, written))}]"
    if isinstance(written, dict):
        return "{" + ",".join(f"{key}={_inline(each)}" for key, each in written.items()) + "}"
    if isinstance(written, str) and written.isprintable() and "'" not in written:
        return f"'{written}'"
    return json.dumps(written, ensure_ascii=False)
