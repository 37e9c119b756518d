"""Units of energy, power and price, wherever a file names them."""

import re
import unicodedata
from typing import Literal, NamedTuple

from commonwatt.io.meters.series.words import trimmed


class Unit(NamedTuple):
    name: str
    measures: Literal["energy", "power", "price", "fraction", "other"]
    scale: float = 1.0
    """To kWh, to kW, to a currency's main unit per kWh, or to a fraction of 1."""
    currency: str | None = None


class Titled(NamedTuple):
    """A title taken apart."""

    name: str
    unit: Unit | None
    is_sure: bool = True
    """False for "flat_w" or "Roof 5 kW", whose ending may be part of a name."""


UNITS = {
    unit.name.casefold(): unit
    for prefix, scale in (("", 1e-3), ("k", 1.0), ("M", 1e3))
    for unit in (Unit(f"{prefix}Wh", "energy", scale), Unit(f"{prefix}W", "power", scale))
}
KWH = UNITS["kwh"]
PER_KWH = Unit("per kWh", "price")
FRACTION = Unit("fraction", "fraction")

_SYMBOLS = {"€": "EUR", "euro": "EUR", "£": "GBP", "$": None}
_CENTS = r"(?:euro ?|€ ?)?(?:cents?|ct|c)€?|¢|p|pence|øre|öre|ore|rp\.?"
_MONEY = r"eur|euro|€|gbp|£|usd|aud|\$|chf|nok|sek|dkk|pln|czk|huf|ron"
_EDGE, _END = r"(?<![^\W\d_])", r"(?![^\W_])"
_PRICE = re.compile(
    rf"{_EDGE}(?:({_CENTS})|({_MONEY}))[ _]*(?:/|per|pro|_)[ _]*([km])wh{_END}", re.I
)
_OTHER = rf"{_MONEY}|%|°c|hz|[km]?va(?:rh?|h)?|m3|w/m2|kg"
# These are units only in brackets, as by themselves they could be names.
_FOREIGN = (
    r"g|v|°\w?|deg ?[cf]?|[hk]pa|(?-i:m?bar|mm|ppm|lux|[mk]?Ah|lei|kr)|"
    r"[cdkm]v|chz|zł|kč|(?:k?m|l|m3)/(?:s|h|min)"
)
_RATE = r"(?: ?(?:/|per) ?(?:interval|\d+ ?min|h\b))?"
_BRACKETED = re.compile(
    rf"[(\[]\s*(?:in |mean |avg )?([km]?wh?|{_OTHER}|{_FOREIGN}){_RATE}\s*[)\]]", re.I
)
_CYRILLIC = re.compile(r"\b(\u043a)?\u0412\u0442(\W?(?:\u0447|\u0433\u043e\u0434))?\b")
_ALONE = re.compile(rf"(?:in )?([km]?wh?|{_OTHER}){_RATE}", re.I)
_IN_TEXT = re.compile(rf"(?<![^\W_])(?:in )?([km]?wh|kw){_END}", re.I)
_OTHER_SPELLING = re.compile(r"\b(?:(kwatts)|kwhs|kwh ?/ ?kvarh?|kilowatt[- ]hours)\b", re.I)
_AT_END = re.compile(r"(?:[ _]in)?[ _](m?w)$", re.I)
_STATED = re.compile(
    r"(?:\b(?:in|units?|einheit|eenheid|unit[eé]|unidad)\b\W*|[(\[])([km]?wh?)\b", re.I
)


def split_title(title: str) -> Titled:
    """Find the unit in a title or a cell, and give the rest."""
    text = re.sub(r"(?i)(?<![^\W_])k[ _](wh?)\b", r"k\1", unicodedata.normalize("NFKC", title))
    text = _OTHER_SPELLING.sub(lambda found: "kW" if found[1] else "kWh", text)
    if not text.isascii():
        text = _CYRILLIC.sub(lambda unit: f"({'k' * bool(unit[1])}W{'h' * bool(unit[2])})", text)
    if found := _PRICE.search(text):
        cents, money, prefix = found.groups()
        scale = (0.01 if cents else 1.0) / UNITS[f"{prefix.lower()}wh"].scale
        currency = None if cents else _SYMBOLS.get(money.lower(), money.upper())
        return Titled(
            trimmed(text[: found.start()].rstrip("([ ")), Unit(found[0], "price", scale, currency)
        )
    found = _ALONE.fullmatch(text) or _BRACKETED.search(text)
    is_sure = found is not None
    if not (found := found or _IN_TEXT.search(text) or _AT_END.search(text)):
        return Titled(title, None)
    unit = _named(found[1])
    if not is_sure:
        is_size = re.search(r"\d $", text[: found.start()]) is not None
        if is_size and text[found.end() :]:  # "Roof (5 kW)"
            return Titled(title, None)
        is_sure = unit.measures == "energy" or (unit.name == "kW" and not is_size)
    return Titled(trimmed(f"{text[: found.start()].rstrip()}{text[found.end() :]}"), unit, is_sure)


def unit_alone(cell: str) -> Unit | None:
    """Read a cell that holds a unit and nothing else."""
    titled = split_title(cell)
    return None if titled.name else titled.unit


def stated_unit(text: str) -> Unit | None:
    """Find a unit in a line above a table: "Values in kW", but not "Roof, 5 kW"."""
    if _PRICE.search(text):
        return split_title(text).unit
    found = _STATED.search(text)
    return _named(found[1]) if found else None


def _named(name: str) -> Unit:
    if name == "%":
        return Unit(name, "fraction", 0.01)
    return UNITS.get(name.casefold(), Unit(name, "other"))
