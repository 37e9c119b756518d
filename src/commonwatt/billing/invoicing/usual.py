"""Readings that are far from what is usual for their meter."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from commonwatt.billing.days import ONE_DAY, Days
from commonwatt.billing.invoicing.period import Period
from commonwatt.io.config.community_file import Meters
from commonwatt.io.meters.series.channel import ENERGY

DailyKwh = Mapping[str, Mapping[str, float]]
_DAY_SECONDS, _FEWEST_DAYS = 86_400, 7
_FACTOR, _SUNNY_FACTOR, _ONE_DAY_FACTOR = 3, 5, 10
_SMALL_KWH = 2.0
"""A day's difference of less than this is not worth a look."""


def daily_kwh(read: Meters, days: Days) -> dict[str, dict[str, float]]:
    """Give the mean for a day, by meter and direction, where there is a week of readings."""
    axis = read.slots.axis()
    edges = (axis.moment(day, "the period") for day in (days.first, days.end))
    start, end = ((edge - pd.Timestamp(0, tz=edge.tz and "UTC")).total_seconds() for edge in edges)
    means: dict[str, dict[str, float]] = {}
    for channel in () if read.on_disk else read.channels:
        rows = slice(*np.searchsorted(channel.starts, [start, end]))
        known = ~np.isnan(channel.values[rows])
        length = channel.seconds[rows][known].sum() / _DAY_SECONDS
        if channel.kind in ENERGY and length >= _FEWEST_DAYS:
            own, kwh = means.setdefault(channel.meter, {}), channel.values[rows][known].sum()
            own[channel.kind] = round(own.get(channel.kind, 0.0) + float(kwh / length), 3)
    return means


def unusual_readings(period: Period, last_billed: DailyKwh) -> Iterator[str]:
    """Compare with the days before: in the files, or else as the ledger remembers them."""
    days = period.days
    before = Days(days.first - max(len(days), 28) * ONE_DAY, days.first - ONE_DAY)
    usual, now = {**last_billed, **daily_kwh(period.read, before)}, daily_kwh(period.read, days)
    for member, own in period.members.items():
        if own == days and not period.joining_day(member):  # else it may have been another's
            for meter in period.assignment.meters.get(member, ()):
                yield from _changed(member, meter, now.get(meter, {}), usual.get(meter, {}))
        if member in period.position and len(own) >= _FEWEST_DAYS:
            used = period.totals.demand[own.within(days), period.position[member]]
            most, median = used.max(), np.median(used)
            if median and most > _ONE_DAY_FACTOR * max(median, _SMALL_KWH):
                yield (
                    f"{member!r} used {most:,.1f} kWh on {own.first + int(used.argmax()) * ONE_DAY}"
                    f", and {median:,.1f} on a usual day. Check the readings."
                )


def _changed(
    member: str, meter: str, now: Mapping[str, float], usual: Mapping[str, float]
) -> Iterator[str]:
    for kind in filter(usual.__contains__, now):
        low, high = sorted((now[kind], usual[kind]))
        if (
            high > low * (_FACTOR if kind == "import" else _SUNNY_FACTOR)
            and high - low > _SMALL_KWH
        ):
            which = "" if meter == member else f" at the meter {meter!r}"
            yield (
                f"{member!r} has {now[kind]:,.1f} kWh of {kind} a day{which}, far from the usual "
                f"{usual[kind]:,.1f}. Check the readings."
            )
