"""Lays a PriceSchedule over a time axis, and says which price holds when."""

from collections.abc import Iterator
from datetime import timezone
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from commonwatt.core.arrays import BoolArray, FloatArray, IntArray
from commonwatt.core.errors import InputError
from commonwatt.core.tables import location_of
from commonwatt.core.time_axis import TimeAxis, show_time
from commonwatt.model.price_schedule import (
    Bands,
    Dated,
    Form,
    Named,
    PriceFile,
    PriceSchedule,
    Stamped,
)
from commonwatt.model.stepwise import ticks, time_at, values_by_interval
from commonwatt.model.time_bands import MINUTES_A_DAY, WallClock

AVERAGED = "prices change within the meters' intervals, so each interval has their mean."


class PricePart(NamedTuple):
    """One price of a period: a line of an invoice. The arrays have a value for each interval."""

    name: str
    price: float | None
    """None if it follows a series."""
    share: FloatArray
    """The part of the interval in which it holds."""
    cost: FloatArray
    """The share times the price."""


def price_parts(
    price: float | PriceSchedule,
    axis: TimeAxis,
    location: str = "price",
    notes: list[str] | None = None,
    noun: str = "price",
) -> list[PricePart]:
    """Give each name and price that occurs. The parts' costs add up to each interval's price."""
    if not isinstance(price, PriceSchedule):
        return [PricePart("", price, np.ones(len(axis)), np.full(len(axis), price))]
    pieces = _Pieces(price.form, axis, location := price.source or location, noun)
    found: dict[tuple[str, float | str], tuple[float | Stamped, BoolArray]] = {}
    for name, leaf, holds in pieces.priced(price.form, np.ones(len(pieces.starts), bool), ()):
        key = name, f"series {id(leaf.series)}" if isinstance(leaf, Stamped) else leaf
        found[key] = leaf, holds | found.get(key, (leaf, holds))[1]
    parts = [pieces.part(name, *priced) for (name, _), priced in found.items()]
    is_cut = any(((part.share > 0) & (part.share < 1)).any() for part in parts)
    if notes is not None:
        notes += pieces.notes
        notes += [f"{location}: {AVERAGED}"] if is_cut or pieces.has_averaged else []
    return parts


def by_interval(
    schedule: PriceSchedule,
    axis: TimeAxis,
    location: str,
    notes: list[str] | None = None,
    noun: str = "price",
) -> FloatArray:
    """Give each interval's price: the mean over time, where it changes within one."""
    return np.asarray(sum(part.cost for part in price_parts(schedule, axis, location, notes, noun)))


class _Pieces:
    """The intervals, cut wherever a price may change."""

    def __init__(self, form: Form, axis: TimeAxis, location: str, noun: str) -> None:
        self.axis, self.location, self.noun = axis, location, noun
        self.has_averaged, self.notes = False, list[str]()
        first, end = ticks(axis.starts), self._tick(axis.end)
        cuts = np.concatenate([first, *self._changes(form)])
        self.starts = np.unique(cuts[(cuts >= first[0]) & (cuts < end)])
        self.stops = np.append(self.starts[1:], end)
        self.interval = np.searchsorted(first, self.starts, side="right") - 1

    def priced(
        self, form: Form, holds: BoolArray, names: tuple[str, ...]
    ) -> Iterator[tuple[str, float | Stamped, BoolArray]]:
        """Follow the pieces in `holds` down to their prices. What none reaches is never needed."""
        if not holds.any():
            return
        if isinstance(form, Named):
            yield from self.priced(form.price, holds, (*names, form.name))
        elif isinstance(form, Dated):
            for price, own in self._by_date(form, holds):
                yield from self.priced(price, own, names)
        elif isinstance(form, Bands):
            for price, own in self._by_band(form, holds):
                yield from self.priced(price, own, names)
        elif isinstance(form, PriceFile):
            raise InputError(
                f"{self.location}: a file of prices cannot be named here. Give a pandas Series."
            )
        else:
            yield ", ".join(names), form, holds

    def part(self, name: str, leaf: float | Stamped, holds: BoolArray) -> PricePart:
        count, step = len(self.axis), self.axis.step / pd.Timedelta(microseconds=1)
        interval, lengths = self.interval[holds], (self.stops - self.starts)[holds]
        share = np.bincount(interval, lengths, count) / step
        if not isinstance(leaf, Stamped):
            return PricePart(name, leaf, share, share * leaf)
        # Join neighbouring pieces, so that a whole interval gets the series' value to the bit.
        starts, stops = self.starts[holds], self.stops[holds]
        is_new = np.append(True, (starts[1:] > stops[:-1]) | (np.diff(interval) > 0))
        starts, stops = starts[is_new], stops[np.roll(is_new, -1)]
        values, averaged = values_by_interval(
            leaf.series.to_frame("price"),
            self.axis,
            self.axis.starts.tz,
            location_of(leaf.series, self.location),
            spans=(starts, stops),
        )
        self.has_averaged |= averaged
        cost = np.bincount(interval[is_new], values[:, 0] * ((stops - starts) / step), count)
        return PricePart(name, None, share, np.asarray(cost, float))

    def _by_date(self, dated: Dated, holds: BoolArray) -> Iterator[tuple[Form, BoolArray]]:
        location, since = dated.source or self.location, self._dates(dated)
        order = np.argsort(since)
        for twice in since[order][1:][np.diff(since[order]) == 0]:
            raise InputError(
                f"{location}: two {self.noun}s begin at {self._shown(twice)}. Remove one."
            )
        latest = np.searchsorted(since[order], self.starts, side="right") - 1
        if (early := holds & (latest < 0)).any():
            raise InputError(
                f"{location}: there is no {self.noun} for "
                f"{self._shown(self.starts[early.argmax()])}, as the first holds since "
                f"{self._shown(since.min())}. Add the one before that, or begin the period later."
            )
        for rank in np.unique(latest[holds]):
            began, price = self._shown(since[order[rank]]), dated.prices[order[rank]][1]
            if price is None:
                raise InputError(f"{location}: there is no {self.noun} from {began}. Add a row.")
            own = holds & (latest == rank)
            if dated.source and rank == len(order) - 1:
                self._note_if_outlasted(location, since[order[rank]], own)
            yield price, own

    def _note_if_outlasted(self, file: str, since: int, holds: BoolArray) -> None:
        """A file's last row may have been meant for just its day or its month."""
        began = time_at(since, self.axis)
        meant = pd.DateOffset(months=1) if began.day == 1 else pd.DateOffset(days=1)
        until = time_at(self.stops[holds][-1], self.axis)
        if until.tz_localize(None) > began.tz_localize(None) + meant:
            self.notes.append(
                f"{file}: each row holds until the next, and the last from {show_time(began)} on."
            )

    def _by_band(self, form: Bands, holds: BoolArray) -> Iterator[tuple[Form, BoolArray]]:
        if isinstance(zone := self.axis.starts.tz, timezone):
            raise InputError(
                f"{self.location}: time bands go by local time, but the readings are stamped in "
                f'{zone}. Set `timezone` to the name of your zone, such as "Europe/Vienna".'
            )
        is_holiday = form.holidays.among(self._clock, self.location)
        for when, price in form.bands:
            own = holds & when.holds(self._clock, is_holiday)
            holds = holds & ~own
            yield price, own
        if form.otherwise is not None:
            yield form.otherwise, holds
        elif holds.any():
            moment = time_at(self.starts[holds.argmax()], self.axis)
            day = "a holiday" if is_holiday[holds.argmax()] else f"a {moment.day_name()}"
            raise InputError(
                f"{self.location}: no band holds at {show_time(moment)}, {day}. Add `otherwise` "
                "with the price for all other times."
            )

    @cached_property
    def _clock(self) -> WallClock:
        stamps = pd.DatetimeIndex(self.starts.astype("datetime64[us]"))
        if zone := self.axis.starts.tz:
            stamps = stamps.tz_localize("UTC").tz_convert(zone).tz_localize(None)
        return WallClock.of(stamps.to_numpy())

    def _changes(self, form: Form | None) -> Iterator[IntArray]:
        if isinstance(form, Named):
            yield from self._changes(form.price)
        elif isinstance(form, Dated):
            yield self._dates(form)
            for _, price in form.prices:
                yield from self._changes(price)
        elif isinstance(form, Bands):
            yield from self._daily({edge for when, _ in form.bands for edge in when.edges})
            for price in (*(price for _, price in form.bands), form.otherwise):
                yield from self._changes(price)

    def _daily(self, minutes: set[int]) -> Iterator[IntArray]:
        """Find these times of each day, midnight, and the moments when the clocks jump."""
        zone, (first, last) = self.axis.starts.tz, self.axis.clock[[0, -1]]
        days = pd.date_range(first.astype("datetime64[D]"), last + self.axis.step).to_numpy()
        wall = np.add.outer(days, np.array([0, *minutes], "timedelta64[m]")).ravel()
        if zone is None:
            yield ticks(pd.DatetimeIndex(wall))
            return
        noons = pd.DatetimeIndex(days + np.timedelta64(12, "h")).tz_localize("UTC")
        offsets = (noons.tz_convert(zone).tz_localize(None) - noons.tz_localize(None)).to_numpy()
        changed = np.flatnonzero(np.diff(offsets))
        near = days[np.unique([0, len(days) - 1, *changed, *(changed + 1)])]
        quarters = np.arange(0, MINUTES_A_DAY, 15).astype("timedelta64[m]")
        stamps = pd.DatetimeIndex(np.append(wall, np.add.outer(near, quarters)))
        for in_summer in (True, False):
            summer = np.full(len(stamps), in_summer)
            yield ticks(stamps.tz_localize(zone, ambiguous=summer, nonexistent="NaT").dropna())

    def _dates(self, dated: Dated) -> IntArray:
        location = dated.source or f"{self.location}, since"
        moments = (self.axis.moment(since, location) for since, _ in dated.prices)
        return np.array([self._tick(moment) for moment in moments], dtype=np.intp)

    def _tick(self, moment: pd.Timestamp) -> int:
        return int(moment.as_unit("us").to_datetime64().astype(np.intp))

    def _shown(self, tick: int) -> str:
        return show_time(time_at(tick, self.axis))
