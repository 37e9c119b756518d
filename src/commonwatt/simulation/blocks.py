"""Cuts the period into blocks, makes a Book of each, and works through them on threads."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from commonwatt.core.arrays import PRICE_DECIMALS, BoolArray, FloatArray, read_only
from commonwatt.core.cores import default_threads
from commonwatt.core.errors import InputError, require_whole
from commonwatt.core.threads import map_in_order
from commonwatt.core.time_axis import TimeAxis
from commonwatt.dispatch.schedule import IDLE, Flows, Schedule, taking_part
from commonwatt.grid.network import LINES_HINT
from commonwatt.markets.mechanism import Design
from commonwatt.model.book import Book
from commonwatt.model.community_data import CommunityData
from commonwatt.model.price_parts import by_interval
from commonwatt.model.price_schedule import PriceByInterval
from commonwatt.model.tariffs import Price
from commonwatt.simulation.forecasts import with_forecasts


@dataclass(frozen=True, eq=False)
class TradingConditions:
    """Arrays with a column a member, and a row an interval or one row for them all."""

    bid: FloatArray
    ask: FloatArray
    fee: FloatArray
    belongs: BoolArray
    buys: FloatArray | None
    """The fraction of each member's demand that goes on the market; None for all of it."""
    sells: FloatArray | None
    share: FloatArray | None
    """None if no member has one."""
    own_limits: tuple[FloatArray, FloatArray] | None
    """Bids and asks, with the tariff for who has set none. None if nobody has."""


def conditions_during(community: CommunityData, span: slice) -> TradingConditions:
    """Give the members' prices in some intervals, and who takes part."""
    members = len(community.names)
    belongs = community.membership.during(span)
    traits = community.traits
    buys, sells = taking_part(community, belongs)
    fee = community.fee.during(span)
    bid = for_each_member(np.round(community.buy.during(span) - fee, PRICE_DECIMALS), members)
    ask = for_each_member(np.round(community.sell.during(span), PRICE_DECIMALS), members)
    own = community.own_limits
    return TradingConditions(
        bid=bid,
        ask=ask,
        own_limits=(_or_tariff(own.bid, bid, span), _or_tariff(own.ask, ask, span))
        if any(own)
        else None,
        fee=for_each_member(fee, members),
        belongs=read_only(belongs),
        buys=None if (buys == 1).all() else buys,
        sells=None if (sells == 1).all() else sells,
        share=None if np.isnan(traits["share"]).all() else belongs * np.nan_to_num(traits["share"]),
    )


def steady_conditions(community: CommunityData) -> TradingConditions | None:
    """Give those of the whole period if they never change, so that blocks can share them."""
    whole = slice(0, len(community.times))
    prices = (community.buy, community.sell, community.fee, *filter(None, community.own_limits))
    if community.membership.changes_within(whole) or any(len(price.table) > 1 for price in prices):
        return None
    return conditions_during(community, whole)


def _or_tariff(own: Price | None, tariff: FloatArray, span: slice) -> FloatArray:
    if own is None:
        return tariff
    limits = np.round(own.during(span), PRICE_DECIMALS)
    return np.where(np.isnan(limits), tariff, limits)


def for_each_member(prices: FloatArray, members: int) -> FloatArray:
    """Repeat a lone column."""
    return read_only(prices if prices.shape[1] == members else prices.repeat(members, axis=1))


# Small enough that a block's arrays stay in cache, large enough that Python's share is small.
BLOCK_CELLS = 1 << 18
MAX_BLOCK_INTERVALS = 4096

_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Blocks:
    """A community under one schedule and seed, as a stream of blocks that can be run again."""

    community: CommunityData
    schedule: Schedule
    seed: int
    threads: int
    size: int
    in_turn: bool = False
    """For a slow design: it gets one interval at a time, and has the threads to itself."""
    forecast_days: int | None = None
    """For a design that clears the day before: the past days from which it forecasts."""

    @classmethod
    def of(cls, community: CommunityData, seed: int, threads: int | None) -> Self:
        """Give the blocks with nothing dispatched."""
        if threads is None:
            threads = default_threads()
        require_whole(seed, "seed", 0)
        require_whole(threads, "threads", 1)
        size = min(max(1, BLOCK_CELLS // len(community.names)), MAX_BLOCK_INTERVALS)
        return cls(community, IDLE, int(seed), int(threads), size)

    def for_design(self, design: Design) -> Self:
        """Check that the community has what a design needs, and add its limits and columns."""
        if design.congestion and not self.community.network:
            raise InputError(
                f"mechanism {design.label!r} manages congestion, but the community has no lines. "
                f"{LINES_HINT}"
            )
        design.require_at_most(len(self.community.names))
        community = self.community
        if design.own_limits is not None:
            community = community.with_bids(design.own_limits)
        if declared := design.member_columns:
            community = community.with_columns(declared)
        days = design.forecast_days if design.deviations else None
        return replace(self, community=community, in_turn=design.is_slow, forecast_days=days)

    def under(self, schedule: Schedule) -> Self:
        return self if schedule is self.schedule else replace(self, schedule=schedule)

    def flows(self) -> Iterator[Flows]:
        """Dispatch the blocks, in time order."""
        count = len(self.community.times)
        spans = (slice(at, min(at + self.size, count)) for at in range(0, count, self.size))
        flows, days = self.schedule.flows(self.community, spans), self.forecast_days
        return with_forecasts(flows, self.community.axis, days) if days else flows

    def flows_during(self, span: slice, max_rows: int | None = None) -> Iterator[Flows]:
        """The same for a part of the period, in pieces of a block or of at most `max_rows`."""
        step = max_rows or self.size
        for block in self.flows():
            if block.span.start >= span.stop:
                return
            stop = min(span.stop, block.span.stop)
            for first in range(max(span.start, block.span.start), stop, step):
                yield block.during(slice(first, min(first + step, stop)))

    def conditions(self, span: slice) -> TradingConditions:
        """Give the members' prices in a block, and who takes part."""
        return self._steady_conditions or conditions_during(self.community, span)

    @cached_property
    def _steady_conditions(self) -> TradingConditions | None:
        return steady_conditions(self.community)

    def book(self, flows: Flows, conditions: TradingConditions | None = None) -> Book:
        """Put a block on the market, leaving out who does not trade or does not belong."""
        community, span, shape = self.community, flows.span, flows.demand.shape
        conditions, sharing = conditions or self.conditions(span), community.sharing.during(span)
        own = conditions.own_limits
        return Book(
            demand=_only(flows.demand, conditions.buys),
            supply=_only(flows.supply, conditions.sells)
            if flows.offered is None
            else read_only(flows.offered),
            bid=np.broadcast_to(conditions.bid, shape),
            ask=np.broadcast_to(conditions.ask, shape),
            local_fee=np.broadcast_to(conditions.fee, shape),
            members=community.names,
            traits=community.traits,
            clock=community.axis.clock[span],
            starts=community.axis.instants[span],
            first_interval=span.start,
            interval_hours=community.interval_hours,
            seed=self.seed,
            share=None if conditions.share is None else np.broadcast_to(conditions.share, shape),
            share_by_interval=sharing.shares,
            pair_shares=sharing.pair_shares,
            allocated=sharing.allocated,
            allocated_sales=sharing.allocated_sales,
            own_bid=own and np.broadcast_to(own[0], shape),
            own_ask=own and np.broadcast_to(own[1], shape),
            partnerships=community.partnerships,
            may_buy=None
            if conditions.buys is None
            else np.broadcast_to(conditions.buys > 0, shape),
            threads=self.threads if self.in_turn else 1,
        )

    def orders(self, flows: Flows) -> Book:
        """Give the Book that the mechanism clears: the forecast if there is one."""
        return self.forecast(flows) or self.book(flows)

    def forecast(self, flows: Flows) -> Book | None:
        """Give the orders of the day before, which know nothing of what was metered."""
        if (net := flows.forecast) is None:
            return None
        book = self.book(Flows(flows.span, np.maximum(net, 0.0), np.maximum(-net, 0.0)))
        return replace(book, allocated=None, allocated_sales=None)

    def map(self, work: Callable[[Flows], _Result]) -> Iterator[_Result]:
        """Work on every block. Results come in time order, whatever the number of threads."""
        if self.in_turn:
            return map(work, self.flows_during(slice(0, len(self.community.times)), 1))
        threads = 1 if self.size >= len(self.community.times) else self.threads
        return map_in_order(work, self.flows(), threads)


def with_prices_by_interval(design: Design, axis: TimeAxis) -> tuple[Design, list[str]]:
    """Give a mechanism arrays in the place of bands, dates and series, and any notes on that."""
    options, notes = dict(design.options), list[str]()
    for key, schedule in design.schedules.items():
        location = f"mechanism {design.mechanism.name!r}: option {key}"
        options[key] = PriceByInterval(axis.instants, by_interval(schedule, axis, location, notes))
    return replace(design, options=options), notes


def _only(kwh: FloatArray, takes_part: FloatArray | None) -> FloatArray:
    return read_only(kwh if takes_part is None else kwh * takes_part)
