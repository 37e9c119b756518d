"""Each member's local energy by day and by price, and the lines that bill it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from commonwatt.analysis.detail import cleared_again
from commonwatt.billing.accounts import as_rate, rounded
from commonwatt.billing.days import ONE_DAY, Days
from commonwatt.billing.documents.model import Line, Vat
from commonwatt.core.arrays import FloatArray, IntArray
from commonwatt.model.price_parts import PricePart, price_parts
from commonwatt.simulation.run import Run

_WEEK = 7 * ONE_DAY


@dataclass(frozen=True, eq=False)
class Tally:
    """The energy at one price. Its arrays are by day and member."""

    name: str
    price: float | None
    """None if it varies, so that the line shows the mean."""
    days: Days
    kwh: FloatArray
    money: FloatArray


class DailyTotals:
    """All that a period's invoices need of the intervals, which are too many to keep."""

    def __init__(self, run: Run, days: Days) -> None:
        community = run.blocks.community
        clock = np.maximum.accumulate(community.axis.clock).astype("datetime64[D]")
        self.days = days
        self.day_of_interval: IntArray = (clock - np.datetime64(days.first)).astype(np.intp)
        members = np.arange(len(community.names))
        shape = len(days), len(members)
        self.demand, self.supply, self.bought, self.sold = np.zeros((4, *shape))
        """By day and member, and only while it is one: the meter may have been another's."""
        self.avoided_cost, self.forgone_revenue = np.zeros((2, *shape))
        """What the local kWh would have cost and earned at each member's own tariff."""
        cost, revenue, charges = np.zeros((3, *shape))

        purchases, sales = (self._priced(_agreed(run, side), members) for side in _SIDES)
        tariffs = community.fee.parts(community.axis, len(members))
        users: dict[int, list[int]] = {}
        for member, parts in enumerate(tariffs):
            users.setdefault(id(parts), []).append(member)
        fees = [self._priced(tariffs[own[0]], np.array(own)) for own in users.values()]

        first, stop = community.membership.first, community.membership.stop
        for flows, _, allocation in cleared_again(run, slice(0, len(community.axis))):
            span = flows.span
            rows = np.arange(span.start, span.stop)[:, np.newaxis]
            belongs = (first <= rows) & (rows < stop)
            for daily, values in (
                (self.demand, flows.demand * belongs),
                (self.supply, flows.supply * belongs),
                (self.bought, allocation.bought),
                (self.sold, allocation.sold),
                (self.avoided_cost, allocation.bought * community.buy.during(span)),
                (self.forgone_revenue, allocation.sold * community.sell.during(span)),
                (cost, allocation.cost),
                (revenue, allocation.revenue),
                (charges, allocation.charges),
            ):
                if values is not None:
                    _add(daily, self.day_of_interval[span], values)
            sales.add(self.day_of_interval[span], span, allocation.sold)
            for priced in (purchases, *fees):
                priced.add(self.day_of_interval[span], span, allocation.bought)

        self._purchases = purchases.tallies or [Tally("", None, days, self.bought, cost)]
        self._sales = sales.tallies or [Tally("", None, days, self.sold, revenue)]
        self._congestion = [Tally("", None, days, self.bought, charges)]
        self._fees = {
            member: (priced.tallies, column)
            for priced in fees
            for column, member in enumerate(priced.members.tolist())
        }

    def purchases(self, member: int, spans: Sequence[tuple[Days, Vat]]) -> list[Line]:
        return list(self.lines("bought", self._purchases, member, spans))

    def sales(self, member: int, spans: Sequence[tuple[Days, Vat]]) -> list[Line]:
        return list(self.lines("sold", self._sales, member, spans))

    def fees(self, member: int, spans: Sequence[tuple[Days, Vat]]) -> list[Line]:
        lines = (
            *self.lines("fee", *self._fees[member], spans),
            *self.lines("congestion", self._congestion, member, spans),
        )
        return [line for line in lines if line.net]

    def _priced(self, parts: Sequence[PricePart], members: IntArray) -> "_Priced":
        return _Priced(parts, members, self.tallies_for(parts, len(members)))

    def tallies_for(self, parts: Sequence[PricePart], members: int) -> list[Tally]:
        shape = 2, len(self.days), members
        return [Tally(own.name, own.price, self._days_of(own), *np.zeros(shape)) for own in parts]

    def _days_of(self, part: PricePart) -> Days:
        """A band for weekends holds throughout, though the period begins on a Monday."""
        held, whole = np.flatnonzero(part.share), self.days
        first, last = (
            whole.first + int(self.day_of_interval[at]) * ONE_DAY for at in held[[0, -1]]
        )
        if len(held) == held[-1] - held[0] + 1:
            return Days(first, last)
        return Days(
            whole.first if first - whole.first < _WEEK else first,
            whole.last if whole.last - last < _WEEK else last,
        )

    def lines(
        self, item: str, tallies: Sequence[Tally], column: int, spans: Sequence[tuple[Days, Vat]]
    ) -> Iterator[Line]:
        for span, vat in spans:
            rows = span.within(self.days)
            for tally in tallies:
                kwh, money = (each[rows, column].sum() for each in (tally.kwh, tally.money))
                if kwh or money:
                    line = energy_line(item, span & tally.days, kwh, money, tally.price, vat)
                    if line.net or line.unit == "kWh":
                        yield replace(line, name=tally.name)


def energy_line(
    item: str, days: Days, kwh: float, money: float, price: float | None, vat: Vat
) -> Line:
    """At one price, the amount is the printed kWh times that, so a member can check it."""
    quantity, net = rounded(kwh, 3), rounded(money)
    line = Line(
        item=item, days=days, quantity=Decimal(1), unit="piece", price=net, net=net, vat=vat
    )
    if not quantity:  # some designs move money without energy
        return line
    if price is None:
        mean = rounded(money / float(quantity), 6)
        return replace(line, quantity=quantity, unit="kWh", price=mean, is_mean_price=True)
    exact = as_rate(round(price, 9))
    return replace(line, quantity=quantity, unit="kWh", price=exact, net=rounded(quantity * exact))


@dataclass(frozen=True, eq=False)
class _Priced:
    parts: Sequence[PricePart]
    members: IntArray
    tallies: list[Tally]

    def add(self, day: IntArray, span: slice, kwh: FloatArray) -> None:
        own = kwh if len(self.members) == kwh.shape[1] else kwh[:, self.members]
        for part, tally in zip(self.parts, self.tallies, strict=True):
            if part.share[span].any():
                _add(tally.kwh, day, own * part.share[span, np.newaxis])
                _add(tally.money, day, own * part.cost[span, np.newaxis])


_SIDES = ("buyer_price", "seller_price")


def _agreed(run: Run, side: str) -> list[PricePart]:
    """Give the prices that were agreed in advance. Under other designs there are none."""
    design = run.design
    if design.mechanism.name != "fixed" or design.congestion:
        return []
    prices = (design.options[key] for key in (side, "price"))
    price = next((each for each in prices if each is not None), None)
    return [] if price is None else price_parts(price, run.blocks.community.axis)


def _add(daily: FloatArray, day: IntArray, values: FloatArray) -> None:
    own, firsts = np.unique(day, return_index=True)
    daily[own] += np.add.reduceat(values, firsts, axis=0)
