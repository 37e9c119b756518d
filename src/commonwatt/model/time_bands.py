"""When a time band holds: hours, kinds of day and seasons, all on the wall clock."""

import calendar
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from commonwatt.core.arrays import BoolArray, IntArray
from commonwatt.core.errors import InputError, brief, unknown

MINUTES_A_DAY = 1440
DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday", "holidays")
"""A holiday is a kind of day of its own, and then counts as no day of the week."""
HOLIDAY = 7
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_LEAP_YEAR = 2024
_DAYS_BEFORE = np.cumsum([0, *(calendar.monthrange(_LEAP_YEAR, m)[1] for m in range(1, 13))])
"""Days of the year are numbered as in a leap year, so that 1 March has one number."""
_DASH = r"\s*(?:[-\N{EN DASH}]|\bto\b)\s*"


class WallClock(NamedTuple):
    """Moments, in the terms that a band speaks of."""

    day: NDArray[np.datetime64]
    weekday: IntArray
    day_of_year: IntArray
    minute: IntArray

    @classmethod
    def of(cls, clock: NDArray[np.datetime64]) -> Self:
        day, month = clock.astype("datetime64[D]"), clock.astype("datetime64[M]")
        return cls(
            day,
            (day.astype(np.intp) + 3) % 7,  # 1970 began on a Thursday
            _DAYS_BEFORE[month.astype(np.intp) % 12] + (day - month).astype(np.intp),
            (clock - day).astype("timedelta64[m]").astype(np.intp),
        )


@dataclass(frozen=True)
class BandTimes:
    """A moment is in the band if its own day, season and time of day all are."""

    days: frozenset[int]
    days_of_year: frozenset[int]
    minutes: frozenset[int]
    edges: tuple[int, int]
    """The minutes of the day at which it begins and ends."""

    @classmethod
    def of(cls, band: Mapping[str, Any], location: str, has_holidays: bool) -> Self:
        if ("from" in band) != ("to" in band):
            raise InputError(
                f'{location}: give both from and to, like from = "08:00", to = "20:00". Leave '
                "both out for the whole day."
            )
        begins = _minute(band.get("from", "00:00"), f"{location}: from") % MINUTES_A_DAY
        ends = _minute(band.get("to", "24:00"), f"{location}: to")
        if ends % 60 == 59:
            raise InputError(
                f"{location}: to is the first moment after the band, so write "
                f'"{ends // 60 + 1:02}:00".'
            )
        if begins == ends != 0:
            raise InputError(
                f"{location}: from and to are the same. Leave both out for the whole day."
            )
        every_day = DAYS if has_holidays else DAYS[:HOLIDAY]
        days = _listed(band.get("days", every_day), _days, f"{location}: days")
        if HOLIDAY in days and not has_holidays:
            raise InputError(
                f"{location}: days has holidays, but none are set. Add them beside bands, like "
                'holidays = "AT".'
            )
        season = _listed(band.get("season", "jan-dec"), _season, f"{location}: season")
        minutes = _round_from(begins, (ends - 1) % MINUTES_A_DAY, MINUTES_A_DAY)
        return cls(days, season, frozenset(minutes), (begins, ends % MINUTES_A_DAY))

    def holds(self, clock: WallClock, is_holiday: BoolArray) -> BoolArray:
        return (
            np.isin(np.where(is_holiday, HOLIDAY, clock.weekday), list(self.days))
            & np.isin(clock.day_of_year, list(self.days_of_year))
            & np.isin(clock.minute, list(self.minutes))
        )

    def overlap(self, other: Self) -> str | None:
        """Describe a moment that is in both bands."""
        days, minutes = self.days & other.days, self.minutes & other.minutes
        if not (days and minutes and (season := self.days_of_year & other.days_of_year)):
            return None
        month = _MONTHS[int(np.searchsorted(_DAYS_BEFORE, min(season), side="right")) - 1]
        day, (hour, minute) = DAYS[min(days)].removesuffix("s"), divmod(min(minutes), 60)
        return f"at {hour:02}:{minute:02} on a {day.title()} in {month.title()}"


@dataclass(frozen=True)
class Holidays:
    regions: tuple[str, ...] = ()
    """Codes of ISO 3166, such as AT or DE-BY."""
    dates: tuple[date, ...] = ()
    days_of_year: tuple[int, ...] = ()

    @classmethod
    def of(cls, given: Any, location: str) -> Self:
        regions, dates, days_of_year = [], [], list[int]()
        for entry in _entries(given):
            if isinstance(entry, str) and re.fullmatch(r"[A-Za-z]{2}(-\w[\w ]*)?", entry):
                _public_holidays(entry, (), location)
                regions.append(entry)
            elif day := _as_date(entry):
                dates.append(day)
            elif isinstance(entry, str) and (yearly := _season(entry)):
                days_of_year += yearly
            else:
                raise InputError(
                    f'{location} has {brief(entry)}. Give a country like "AT", a region like '
                    '"DE-BY", a date like 2025-12-24, or a day of every year like "24 dec".'
                )
        return cls(tuple(regions), tuple(dates), tuple(days_of_year))

    def among(self, clock: WallClock, location: str) -> BoolArray:
        years = (np.unique(clock.day.astype("datetime64[Y]")).astype(int) + 1970).tolist()
        public = [day for each in self.regions for day in _public_holidays(each, years, location)]
        dates = np.array([*self.dates, *public], dtype="datetime64[D]")
        return np.isin(clock.day, dates) | np.isin(clock.day_of_year, self.days_of_year)


def _public_holidays(region: str, years: Any, location: str) -> list[date]:
    import holidays

    country, _, part = region.partition("-")
    try:
        known = holidays.country_holidays(country.upper())
    except NotImplementedError:
        raise InputError(
            f"{location}: the holidays of {country!r} are not known. Give a country's code, such "
            'as "AT" or "GB", or list the dates.'
        ) from None
    parts = {each.upper(): each for each in (*known.subdivisions, *known.subdivisions_aliases)}
    if part and part.upper() not in parts:
        choices = (f"{country.upper()}-{each}" for each in known.subdivisions)
        raise InputError(f"{location}: {unknown('region', region, choices)}")
    for year in (year for year in years if not known.start_year <= year <= known.end_year):
        raise InputError(
            f"{location}: the holidays of {region} in {year} are not known. List the dates."
        )
    return list(holidays.country_holidays(country.upper(), parts.get(part.upper()), years))


def _as_date(given: Any) -> date | None:
    if isinstance(given, datetime):
        return given.date() if given.time() == time() else None
    if isinstance(given, str):
        with suppress(ValueError):
            return date.fromisoformat(given)
    return given if isinstance(given, date) else None


def _minute(given: Any, location: str) -> int:
    text = given.isoformat() if isinstance(given, time) else given
    found = isinstance(text, str) and re.fullmatch(r"(\d\d?):([0-5]\d)(?::00)?", text.strip())
    if not found or (minute := 60 * int(found[1]) + int(found[2])) > MINUTES_A_DAY:
        raise InputError(f'{location} is {brief(text)}. Give a time from "00:00" to "24:00".')
    return minute


def _entries(given: Any) -> Iterator[Any]:
    """A list, or text with commas."""
    for entry in given if isinstance(given, list | tuple) else [given]:
        yield from map(str.strip, entry.split(",")) if isinstance(entry, str) else [entry]


def _listed(given: Any, read: Callable[[str], list[int]], location: str) -> frozenset[int]:
    found = [read(entry) if isinstance(entry, str) else [] for entry in _entries(given)]
    if not (found and all(found)):
        examples = (
            '"mon-fri" or "sat, sun, holiday"'
            if read is _days
            else '"apr-sep", "jan, feb, dec" or "15 nov - 31 mar"'
        )
        raise InputError(f"{location} is {brief(given)}. Write it like {examples}.")
    return frozenset(number for numbers in found for number in numbers)


def _days(text: str) -> list[int]:
    ends = [_position(word, DAYS) for word in re.split(_DASH, text)]
    if ends == [HOLIDAY]:
        return ends
    is_range = len(ends) <= 2 and all(0 <= each < HOLIDAY for each in ends)
    return _round_from(ends[0], ends[-1], 7) if is_range else []


def _season(text: str) -> list[int]:
    """Both ends are included."""
    ends = [_month_or_day(each) for each in re.split(_DASH, text)]
    return _round_from(ends[0][0], ends[-1][-1], 366) if len(ends) <= 2 and all(ends) else []


def _month_or_day(text: str) -> range:
    """Months are named, as 06-01 is another day in Madrid than in Chicago."""
    found = re.fullmatch(r"(?:(\d\d?)\.? *)?([A-Za-z]+)(?: +(\d\d?))?", text)
    if not found or (month := _position(found[2], _MONTHS)) < 0 or (found[1] and found[3]):
        return range(0)
    days, day = range(_DAYS_BEFORE[month], _DAYS_BEFORE[month + 1]), found[1] or found[3]
    return days[int(day) - 1 : int(day)] if day else days


def _position(word: str, names: tuple[str, ...]) -> int:
    """Three letters or more name a day or a month. Gives -1 for any other word."""
    begun = (at for at, name in enumerate(names) if name.startswith(word.lower()))
    return next(begun, -1) if len(word) >= 3 else -1


def _round_from(first: int, last: int, cycle: int) -> list[int]:
    """Count from first to last, past midnight or New Year if need be."""
    return [(first + nth) % cycle for nth in range((last - first) % cycle + 1)]
