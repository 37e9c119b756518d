"""Billing periods, which are whole days of the local calendar."""

import re
from calendar import monthrange
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from commonwatt.core.errors import InputError, brief
from commonwatt.io.config.billing_settings import PeriodLength

ONE_DAY = timedelta(days=1)
_MONTHS: dict[PeriodLength, int] = {"month": 1, "quarter": 3, "year": 12}
_PERIOD = re.compile(r"((?:19|2\d)\d\d)(?:-(0?[1-9]|1[0-2])|-?Q([1-4]))?", re.I)


def as_day(given: str | date, name: str) -> date:
    try:
        day = date.fromisoformat(given) if isinstance(given, str) else given
    except ValueError:
        day = date.min
    if not isinstance(day, date) or not 1900 <= day.year < 3000:
        raise InputError(f"{name} is {brief(str(given))}. Write a day like 2025-03-31.")
    return day.date() if isinstance(day, datetime) else day


def as_today(given: str | date | None) -> date:
    """Nothing is booked ahead: a slip in the year could not be taken back."""
    day = date.today() if given is None else as_day(given, "The date")
    if day > date.today():
        raise InputError(f"The date {day} is still to come. Give today's or an earlier one.")
    return day


@dataclass(frozen=True, order=True)
class Days:
    """From the first day to the last, both included."""

    first: date
    last: date

    @classmethod
    def around(cls, day: date, length: PeriodLength) -> "Days":
        months = _MONTHS[length]
        first = date(day.year, day.month - (day.month - 1) % months, 1)
        month = first.month + months - 1
        return cls(first, date(day.year, month, monthrange(day.year, month)[1]))

    @classmethod
    def named(cls, text: str) -> "Days":
        """Read 2025-06, 2025-Q2, 2025, or two days as in 2025-06-15..2025-06-30."""
        if found := _PERIOD.fullmatch(text.strip()):
            year, month, quarter = (int(part or 0) for part in found.groups())
            length: PeriodLength = "month" if month else "quarter" if quarter else "year"
            return cls.around(date(year, month or 3 * quarter or 1, 1), length)
        first, dots, last = text.strip().partition("..")
        if not dots:
            raise InputError(
                f"The period is {brief(text)}. Write it like 2025-06, 2025-Q2, 2025 or "
                "2025-06-15..2025-06-30."
            )
        days = cls(as_day(first, "The first day"), as_day(last, "The last day"))
        if not days:
            raise InputError(f"The period ends on {last}, before it begins. Swap the two days.")
        return days

    @property
    def end(self) -> date:
        """The first day after the period."""
        return self.last + ONE_DAY

    def __len__(self) -> int:
        return max((self.end - self.first).days, 0)

    def __iter__(self) -> Iterator[date]:
        return (self.first + number * ONE_DAY for number in range(len(self)))

    def __contains__(self, day: date) -> bool:
        return self.first <= day <= self.last

    def __and__(self, other: "Days") -> "Days":
        """Give the days in common. Without any, the result is false."""
        return Days(max(self.first, other.first), min(self.last, other.last))

    def __str__(self) -> str:
        first = self.first
        if self == Days.around(first, "month"):
            return f"{first:%Y-%m}"
        if self == Days.around(first, "quarter"):
            return f"{first.year}-Q{first.month // 3 + 1}"
        return str(first.year) if self == Days.around(first, "year") else f"{first}..{self.last}"

    def cut_at(self, days: set[date]) -> list["Days"]:
        """Begin a new part on each of these days."""
        firsts = sorted({self.first, *(day for day in days if day in self)})
        ends = [*firsts[1:], self.end]
        return [Days(first, end - ONE_DAY) for first, end in zip(firsts, ends, strict=True)]

    def within(self, whole: "Days") -> slice:
        """Give these days' positions among those of a longer period."""
        return slice((self.first - whole.first).days, (self.end - whole.first).days)
