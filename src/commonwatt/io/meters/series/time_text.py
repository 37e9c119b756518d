"""How days and times are spelled: dates, clock times, offsets, ranges and serial numbers."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from commonwatt.io.files.cells import matches
from commonwatt.io.meters.series.words import fold

Order = Literal["day-first", "month-first"]

_EPOCH = date(1970, 1, 1).toordinal()
_YEARS = range(1970, 2200)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?|(\d\d)(\d\d)|-(\d\d))")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?")
_WEEKDAY = re.compile(r"^[^\W\d_]{2,10}\.?,? +")
_MONTHS = [
    re.compile(f"(?:{starts})[a-z]*")
    for starts in (
        "jan|ene|gen",
        "feb|fev",
        "mar|mrz|maa|mrt",
        "apr|avr|abr",
        "may|mai|mei|mag",
        "jun|juin|giu",
        "jul|juil|lug",
        "aug|aou|ago",
        "sep|set",
        "oct|okt|ott|out",
        "nov",
        "dec|dez|dic|des",
    )
]


class Written(NamedTuple):
    """A day's three numbers. Unless `open`, the first is the day and the second the month."""

    first: int
    second: int
    year: int
    open: bool = False
    dotted: bool = False

    def number(self, order: Order) -> int | None:
        """Count the days since 1970; None if there is no such day."""
        swap = self.open and order == "month-first"
        day, month = (self.second, self.first) if swap else (self.first, self.second)
        try:
            return date(self.year, month, day).toordinal() - _EPOCH if self.year in _YEARS else None
        except ValueError:
            return None


@lru_cache(maxsize=1 << 14)
def read_day(text: str) -> Written | None:
    bare = _WEEKDAY.sub("", text)
    if found := _YEAR_FIRST.fullmatch(bare):
        year, month, *day = (int(part) for part in found.groups() if part)
        return Written(day[0] if day else 1, month, year)
    if found := _YEAR_LAST.fullmatch(bare):
        return Written(int(found[1]), int(found[3]), _year(found[4]), True, found[2] == ".")
    words = re.findall(r"[a-z]+|\d+", fold(text))
    numbers = [word for word in words if word.isdigit()]
    months = [at for word in words for at, name in enumerate(_MONTHS, 1) if name.fullmatch(word)]
    if len(numbers) != 2 or not months or len(words) > 6:
        return None
    day_text, year_text = numbers[::-1] if len(numbers[0]) == 4 else numbers
    if len(day_text) > 2 or len(year_text) not in (2, 4):
        return None
    return Written(int(day_text), months[-1], _year(year_text))  # "mar." may be a Tuesday


def find_order(
    days: Sequence[Written],
    usual: Order | None,
    has_times: bool,
    on_inferred: Callable[[Order], None],
) -> Order | None:
    """Work out whether the day or the month comes first. None if both are possible."""
    orders: tuple[Order, Order] = ("day-first", "month-first")
    read = {order: [day.number(order) for day in days] for order in orders}
    faults = {order: numbers.count(None) for order, numbers in read.items()}
    if faults["day-first"] != faults["month-first"]:
        return min(orders, key=faults.__getitem__)
    if read["day-first"] == read["month-first"] or all(day.dotted for day in days if day.open):
        return "day-first"
    # Meters do not record one day in each month.
    for order in orders if has_times else ():
        numbers = sorted({number for number in read[order] if number is not None})
        if len(numbers) > 1 and all(later - earlier == 1 for earlier, later in pairwise(numbers)):
            if order != usual:
                on_inferred(order)
            return order
    return usual


def _year(text: str) -> int:
    return int(text) + (2000 if len(text) == 2 else 0)


NONE = np.iinfo(np.int64).min // 4
"""Stands for no time and no offset. It stays far below any time when a few are added up."""
HOUR, DAY = 3600, 86_400

_OFFSETS = dict.fromkeys(("z", "utc", "gmt", "wet"), 0)
_OFFSETS |= dict.fromkeys(("cet", "mez", "bst", "west"), HOUR)
_OFFSETS |= dict.fromkeys(("cest", "mesz", "eet"), 2 * HOUR) | {"eest": 3 * HOUR}
_OFFSETS |= {
    name: -hours * HOUR for name, hours in (("edt", 4), ("est", 5), ("pdt", 7), ("pst", 8))
}
_OFFSETS |= {"aest": 10 * HOUR, "aedt": 11 * HOUR}
_CLOCK = r"\d\d?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?| ?uhr| ?h)?|\d\d? ?[ap]m"
_ZONE = rf"(?:utc|gmt)? ?[+-]\d\d?(?::?\d\d)?|\(?(?:{'|'.join(_OFFSETS)})\)?"
STAMP = rf"^(?P<day>.*?)(?:(?:^|[t_ ,]+)(?P<clock>{_CLOCK}) ?(?P<zone>{_ZONE})?)?$"
RANGE = r"^(?P<start>.*\d[:h]\d\d.*?)(?: [-–] |–| to | bis )(?P<end>.*\d[:h]\d\d.*)$"  # noqa: RUF001
_CLOCK_RANGE = r"^(\d\d?:\d\d(?::\d\d)?)[- ](\d\d?:\d\d(?::\d\d)?)$"
_REWRITES = (
    (r"(\d)\[[a-z_/]+\]$", r"\1"),
    (r"^(\d{8})[t:_ ]?(\d\d)(\d\d)(\d\d)?(z|[+-]\d{4})?$", r"\1 \2:\3\5"),
    (r"^(\d+[-./]\d\d?[-./]\d+ +\d\d?)\.(\d\d)$", r"\1:\2"),
    (r"^(\d+[-./]\d\d?[-./]\d+ +\d\d?)\.(\d\d)\.(\d\d)$", r"\1:\2:\3"),
    (r"^([012]\d) - ([012]\d)$", r"\1:00 - \2:00"),
    (_CLOCK_RANGE, r"\1 - \2"),
)
_PLAIN_NUMBER = re.compile(r"-?\d+([.,]\d*)?")
UNIX_TIME = r"^(\d{9,10}|\d{13})([.,]\d+)?$|^\d[.,]\d+e\+?(0?9|12)$"
_SERIAL_DAYS, _UNIX_SECONDS = (25_569, 80_000), (10**8, 5 * 10**9)


@lru_cache(maxsize=1 << 12)
def shape_of(cell: str) -> str | None:
    """Tell a "stamp" from a "day", a "clock" and anything else."""
    if len(cell) > 80 or _PLAIN_NUMBER.fullmatch(cell) or not re.search(r"\d", cell):
        return None
    text = unicodedata.normalize("NFKC", cell).lower()
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    ranged = re.match(RANGE, text)
    if not (found := re.match(STAMP, ranged["start"] if ranged else text)):
        return None
    if not found["day"]:
        return "clock" if read_clock(found["clock"]) != NONE else None
    day = read_day(found["day"])
    if day is None or (day.number("day-first") is None and day.number("month-first") is None):
        return None
    return "stamp" if found["clock"] else "day"


def is_time(cell: str) -> bool:
    return shape_of(cell) in ("stamp", "day")


def is_numeric_time(cell: str) -> bool:
    """Tell whether a number could be a spreadsheet's date, Unix time, or like 20250131."""
    if re.fullmatch(r"20\d\d[01]\d[0-3]\d(\d{4}|\d{6})?", cell):
        return True
    return from_number(cell) != NONE


def tidy_times(values: pa.Array) -> pa.Array:
    texts = pc.fill_null(values.cast(pa.string()), "")
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        texts = pc.utf8_normalize(texts, "NFKC")
    texts = pc.utf8_lower(pc.utf8_trim_whitespace(texts))
    for pattern, replacement in _REWRITES:
        if matches(texts, pattern).any():
            texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts


@lru_cache(maxsize=1 << 12)
def read_clock(text: str | None) -> int:
    if not text:
        return NONE
    hour, minute, second = (
        *map(float, re.findall(r"\d+(?:\.\d+)?", text.replace(",", "."))),
        0,
        0,
    )[:3]
    if half := re.search(r"([ap])\.?m", text):
        hour = hour % 12 + (12 if half[1] == "p" else 0) if hour <= 12 else 99
    seconds = round(HOUR * hour + 60 * minute + second)
    return seconds if seconds <= DAY + HOUR and minute < 60 and second < 61 else NONE


def as_clock_times(texts: list[str]) -> list[int]:
    """Read 14.30, 1430, or a spreadsheet's fraction of a day. Nothing for counted hours."""
    written = [text for text in texts if re.fullmatch(r"[\d.,]+(e-\d+)?", text)]
    if any(re.fullmatch(r"\d\d\.\d\d|0\d{3}|\d\d[0134][05]", text) for text in written):
        return [
            read_clock(re.sub(r"\.?(\d\d)$", r":\1", text.zfill(4))) if text in written else NONE
            for text in texts
        ]
    if any(re.fullmatch(r"0[.,]\d*[1-9]\d*", text) for text in written):
        days = (re.fullmatch(r"[01]([.,]\d+)?|\d[.,]?\d*e-\d+", text) for text in texts)
        return [60 * round(1440 * float(day[0].replace(",", "."))) if day else NONE for day in days]
    return []


def read_offset(text: str) -> int:
    if found := re.search(r"([+-])(\d\d?):?(\d\d)?$", text):
        return (HOUR * int(found[2]) + 60 * int(found[3] or 0)) * (-1 if found[1] == "-" else 1)
    return _OFFSETS.get(text.strip("()"), NONE)


def from_number(text: str) -> int:
    """Read a spreadsheet's date to the minute, or Unix time in seconds or milliseconds."""
    if not re.fullmatch(r"\d+([.,]\d+)?(e[+-]?\d\d?)?", text):
        return NONE
    number = float(text.replace(",", "."))
    if _SERIAL_DAYS[0] < number < _SERIAL_DAYS[1]:
        return 60 * round((number - _SERIAL_DAYS[0]) * DAY / 60)
    for seconds in (number, number / 1000):
        if _UNIX_SECONDS[0] < seconds < _UNIX_SECONDS[1]:
            return round(seconds)
    return NONE
