"""A member's words, numbers and dates. The words are in languages/, and the rest is CLDR's."""

import tomllib
from datetime import date
from decimal import Decimal
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

from babel import Locale, dates, languages, localedata, numbers

from commonwatt.billing.accounts import EXACT, rounded
from commonwatt.billing.days import Days
from commonwatt.billing.documents.model import Document, Line, Remark

_FOLDER = files(__package__) / "languages"
_NO_BREAK = "\N{NO-BREAK SPACE}"


class Language:
    """A number shows all its decimals, up to the nine that a price can have."""

    def __init__(self, code: str, country: str) -> None:
        self.code = code
        self.words: dict[str, Any] = tomllib.loads((_FOLDER / f"{code}.toml").read_text("utf-8"))
        # CLDR knows English as written in Austria, but 312,457 kWh would mislead its reader.
        regional, spoken = (
            f"{code}_{country}",
            languages.get_official_languages(country, True, True),
        )
        is_regional = code in spoken and localedata.exists(regional)
        self.locale = Locale.parse(regional if is_regional else self.words["locale"])
        # A period's documents share most of their prices and days, and Babel is slow.
        remembered = lru_cache(1024)
        self.money, self.percent = remembered(self._money), remembered(self._percent)
        self.day, self.period = remembered(self._day), remembered(self._period)
        self.tick = remembered(self._tick)

    def say(self, section: str, key: str, /, **values: str) -> str:
        return str(self.words[section][key]).format(**values)

    def labelled(self, label: str, value: str) -> str:
        return self.say("label", "pattern", label=label, value=value)

    def number(self, value: Decimal | int, places: int = 0) -> str:
        pattern = "#,##0." + "0" * places + "#" * (9 - places)
        return _with_minus(numbers.format_decimal(value, pattern, self.locale))

    def quantity(self, line: Line) -> str:
        forms = self.words["unit"][line.unit]
        share = _in_days(line)
        form = "one" if share else self.locale.plural_form(abs(line.quantity).normalize(EXACT))
        unit = forms.get(form, forms["other"])
        return f"{share or self.number(line.quantity)}{_NO_BREAK}{unit}".rstrip()

    def item(self, line: Line) -> str:
        if line.item == "charge" and line.name:
            return line.name
        return ", ".join(filter(None, (self.say("item", line.item), line.name)))

    def remark(self, remark: Remark, currency: str) -> str:
        return self.say(
            "remark",
            remark.key,
            **{key: self.number(count) for key, count in remark.counts.items()},
            **{key: self.money(amount, currency) for key, amount in remark.amounts.items()},
            **{key: self.day(day) for key, day in remark.days.items()},
        )

    def country(self, code: str) -> str:
        return str(self.locale.territories.get(code, code))

    def _money(self, amount: Decimal, currency: str) -> str:
        if currency not in self.locale.currencies:
            return f"{self.number(amount, 2)}{_NO_BREAK}{currency}"
        written = numbers.format_currency(
            EXACT.plus(amount), currency, locale=self.locale, currency_digits=False,
            decimal_quantization=False,
        )  # fmt: skip
        return _with_minus(written)

    def _percent(self, rate: Decimal) -> str:
        return str(numbers.format_percent(rate, locale=self.locale, decimal_quantization=False))

    def _day(self, day: date) -> str:
        written = dates.format_date(day, "long", self.locale)
        if self.code == "fr" and day.day == 1:  # CLDR has no ordinals in dates
            written = written.replace("1", "1er", 1)
        return written.replace(" ", _NO_BREAK)

    def _period(self, days: Days) -> str:
        return str(dates.format_interval(days.first, days.last, "yMMMd", locale=self.locale))

    def _tick(self, day: date, skeleton: str) -> str:
        return str(dates.format_skeleton(skeleton, day, locale=self.locale))


def language_of(document: Document) -> Language:
    return language_in(document.language, document.party.country)


language_in = cache(Language)


def _in_days(line: Line) -> str:
    """Write a part of a month or a year as 30/365, which says more than 0.082192."""
    if line.unit not in ("month", "year") or abs(line.quantity) >= 1:
        return ""
    whole = len(Days.around(line.days.first, line.unit))
    days = round(line.quantity * whole)
    is_exact = rounded(Decimal(days) / whole, 6) == line.quantity
    return _with_minus(f"{days}/{whole}") if is_exact else ""


def _with_minus(number: str) -> str:
    return number.replace("-", "\N{MINUS SIGN}")
