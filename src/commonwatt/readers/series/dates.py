"""Days written as text, in any usual spelling."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple

from commonwatt.readers.series.words import fold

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
    if usual:
        return usual
    # Meters do not record one day in each month.
    for order in orders if has_times else ():
        numbers = sorted({number for number in read[order] if number is not None})
        if len(numbers) > 1 and all(later - earlier == 1 for earlier, later in pairwise(numbers)):
            on_inferred(order)
            return order
    return None


def _year(text: str) -> int:
    return int(text) + (2000 if len(text) == 2 else 0)
