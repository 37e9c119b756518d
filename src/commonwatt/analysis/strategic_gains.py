"""What a member could gain by a limit or a reported tariff that is not its true one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from commonwatt.analysis.experiment import OutcomeData
from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, PRICE_DECIMALS, FloatArray, IntArray
from commonwatt.core.errors import InputError, counted, require_whole
from commonwatt.core.kernels import distinct_rows
from commonwatt.core.progress import Progress
from commonwatt.markets.bilateral import p2p
from commonwatt.markets.cooperative.rules import SHAPLEY
from commonwatt.markets.mechanism import Design
from commonwatt.markets.sampling import count_days, gather, sample_days, spread_evenly
from commonwatt.model.book import Book
from commonwatt.model.community_data import CommunityData
from commonwatt.simulation.audit import Audit, rounding_allowance
from commonwatt.simulation.trading import trade

SHADINGS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, -0.01, -0.1, -0.25, -0.5)
"""How far a limit moves toward the member's other tariff, as a fraction of the gap between them."""
_QUICK_SHADINGS = (0.4, 0.7, 0.9, 1.0, -0.01, -0.5)
_MAX_ORDERS = 1 << 21
"""The sample is held in memory."""
_QUICK_ORDERS, _QUICK_MIN_INTERVALS = 8_000, 40
_QUICK_MEMBERS, _QUICK_ALL_MEMBERS = 10, 16


@dataclass(frozen=True, eq=False)
class StrategicGains:
    """What members could gain by misstating their prices. `Outcome.strategic_gains` makes it.

    One member at a time shades their bid and ask by constant fractions, while all others
    state their tariffs. So each gain is a lower bound for that member alone, and the members
    could not all have theirs at once. See docs/behaviour.md. `print` shows a sentence.

    Attributes
    ----------
    share : float
        All members' gains over their saving; NaN without a saving. Those who were not tried
        count with the same gain on each kWh of demand, and of supply.
    members : pandas.DataFrame
        Indexed by `member`, with a row for each one who was tried. Money is in the
        community's currency, scaled from the sample to the whole period.

        - `saving`: what the member gains by trading if all state their tariffs.
        - `gain`: what the best shading adds to that.
        - `bid_shading`, `ask_shading`: that shading. At 0 the limit is the tariff, and at 1
          it is the member's other tariff. Under 0 it is keener than the tariff.
    days, intervals : int
        The size of the sample.
    sentence : str
        The share and the sample in words.

    Examples
    --------
    Under the mid-market rate, the bakery can report 0.10 in place of 0.30. The price then
    falls from 0.20 to 0.10, on 5 kWh. The school can do the like.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> cw.clear(community, "mmr").strategic_gains().members.round(2)
            saving  gain  bid_shading  ask_shading
    member
    bakery     0.5   0.5          1.0          0.0
    school     0.5   0.5          0.0          1.0
    """

    share: float
    members: pd.DataFrame
    days: int
    intervals: int
    sentence: str

    def __str__(self) -> str:
        return self.sentence


def find_strategic_gains(
    outcome: OutcomeData, members: int, days: int, progress: Progress | None
) -> StrategicGains:
    require_whole(members, "members", 1)
    require_whole(days, "days", 1)
    if (design := outcome.run.design).is_slow:
        raise InputError(
            f"mechanism {design.label!r} is too slow to clear many times for each member. For "
            "an encrypted game, use the same game without encryption."
        )
    intervals = max(_MAX_ORDERS // len(outcome.community.names), _QUICK_MIN_INTERVALS)
    return _search(outcome, _Effort(int(members), int(days), intervals, SHADINGS), progress)


def quick_share(outcome: OutcomeData) -> float:
    """Give the share from a small sample, or NaN for a design that is slow even on that."""
    design, count = outcome.run.design, len(outcome.community.names)
    if _is_too_slow(design, outcome.community):
        return np.nan
    members = count if count <= _QUICK_ALL_MEMBERS else _QUICK_MEMBERS
    intervals = max(_QUICK_ORDERS // count, _QUICK_MIN_INTERVALS)
    return _search(outcome, _Effort(members, intervals, intervals, _QUICK_SHADINGS), None).share


def _is_too_slow(design: Design, community: CommunityData) -> bool:
    """By declaration, not by the clock, so that every machine gives the same figures."""
    mechanism = design.mechanism
    has_limit = mechanism.comparison_limit is not None or mechanism.member_limit is not None
    negotiates = mechanism in p2p.MECHANISMS and (
        community.partnerships or not design.options["shortcut"]
    )
    return bool(
        design.is_slow or design.congestion or has_limit or negotiates or mechanism == SHAPLEY
    )


class _Effort(NamedTuple):
    members: int
    days: int
    intervals: int
    shadings: tuple[float, ...]


def _search(outcome: OutcomeData, effort: _Effort, progress: Progress | None) -> StrategicGains:
    community, blocks, design = outcome.community, outcome.run.blocks, outcome.run.rule.design
    if design.bids:
        design = replace(design, options={**design.options, "bids": "tariff"})
    positions, tried = (
        _intervals_that_count(outcome, design),
        _members_to_try(outcome, effort.members),
    )
    picked = positions[sample_days(community.axis.clock[positions], effort.days, effort.intervals)]
    savings, gains, shadings = np.zeros((3, len(tried), 2))
    share, days = np.nan, 0
    if len(picked):
        book = gather(map(blocks.book, blocks.flows()), picked)
        forecast = gather(map(blocks.orders, blocks.flows()), picked) if design.deviations else None
        market, days = _Market(design, Audit(community, design), book, forecast), count_days(book)
        honest = market.gains(book, forecast, slice(None)).T
        for at, member in enumerate(tried):
            if progress:
                progress(design.label, at / len(tried))
            gains[at], shadings[at] = market.best_reply(member, honest[member], effort.shadings)
        savings = honest[tried]
        if honest.sum() > rounding_allowance(outcome.run.accounts.turnover.sum()):
            share = _gain_of_all(book, tried, gains) / float(honest.sum())
    scale = len(positions) / max(len(picked), 1)
    columns = {
        "saving": scale * savings.sum(axis=1),
        "gain": scale * gains.sum(axis=1),
        "bid_shading": shadings[:, 0],
        "ask_shading": shadings[:, 1],
    }
    table = pd.DataFrame(columns, community.labels[tried])
    finding = (
        "The members save nothing, so their gains are no share of a saving."
        if np.isnan(share)
        else f"One at a time, members could add at least {100 * share:.0f} % to their saving by "
        "misstating their prices."
    )
    sample = (
        f"Tried: {len(tried):,} of {counted(len(community.names), 'member')}, in "
        f"{len(picked):,} of {counted(len(positions), 'interval')} on {counted(days, 'day')}."
    )
    return StrategicGains(share, table, days, len(picked), f"{finding} {sample}")


def _gain_of_all(book: Book, tried: IntArray, gains: FloatArray) -> float:
    """Let the others gain as much on each kWh of demand, and of supply, as those who were tried."""
    kwh = np.array([book.demand.sum(axis=0), book.supply.sum(axis=0)])
    of_tried = kwh[:, tried].sum(axis=1)
    factors = np.divide(kwh.sum(axis=1), of_tried, out=np.ones(2), where=of_tried > 0)
    return max(float(gains.sum(axis=0) @ factors), 0.0)


def _intervals_that_count(outcome: OutcomeData, design: Design) -> IntArray:
    """A design that can make losers may also move money where nobody trades."""
    metered = outcome.metered
    two_sided = np.minimum(metered.interval_demand, metered.interval_supply) >= ENERGY_TOLERANCE_KWH
    return np.flatnonzero(two_sided | (not design.nobody_worse_off))


def _members_to_try(outcome: OutcomeData, wanted: int) -> IntArray:
    """Spread them from the largest seller to the largest buyer, whatever their given order."""
    metered, names = outcome.metered, outcome.community.names
    supply, demand = np.round([metered.member_supply, metered.member_demand], 3)
    ranked = np.array(
        sorted(range(len(names)), key=lambda at: (-supply[at], demand[at], names[at]))
    )
    return np.sort(ranked[spread_evenly(len(names), wanted)])


@dataclass(frozen=True, eq=False)
class _Market:
    """A design on a sample, whose Books hold the true tariffs."""

    design: Design
    audit: Audit
    book: Book
    forecast: Book | None

    def gains(self, book: Book, forecast: Book | None, who: int | slice) -> FloatArray:
        """Clear the stated prices, and give the gains as buyer and as seller at the true ones."""
        if book.own_bid is not None:  # a rule that reads these is told the same
            book = replace(book, own_bid=book.bid, own_ask=book.ask)
            forecast = forecast and replace(forecast, own_bid=book.bid, own_ask=book.ask)
        trading = trade(self.design.prepare([forecast or book]), self.audit, book, forecast)
        traded, bid, ask = trading.allocation, self.book.bid[:, who], self.book.ask[:, who]
        buying = traded.bought[:, who] * bid - traded.cost[:, who]
        if traded.charges is not None:
            buying -= traded.charges[:, who]
        if trading.undelivered is not None:
            buying -= replace(trading, book=self.book).deviation_cost[:, who]
        selling = traded.revenue[:, who] - traded.sold[:, who] * ask
        return np.array([buying.sum(axis=0), selling.sum(axis=0)])

    def best_reply(
        self, member: int, honest: FloatArray, shadings: tuple[float, ...]
    ) -> tuple[FloatArray, tuple[float, float]]:
        """Give what the best shadings add as buyer and as seller, and those shadings.

        Both sides are tried at once, as they seldom meet. The best pair is then cleared to be sure.
        """
        gains = {(0.0, 0.0): honest}
        gains |= {(each, each): self._shaded(member, each, each) for each in shadings}
        nothing = rounding_allowance(float(np.abs(list(gains.values())).max()))

        def first_best(side: int | slice) -> tuple[float, float]:
            values = np.array([each[side].sum() for each in gains.values()])
            return list(gains)[int(np.argmax(values >= values.max() - nothing))]

        if (pair := (first_best(0)[0], first_best(1)[1])) not in gains:
            gains = {(0.0, 0.0): honest, pair: self._shaded(member, *pair)} | gains
        best = first_best(slice(None))
        return gains[best] - honest, best

    def _shaded(self, member: int, bid_shading: float, ask_shading: float) -> FloatArray:
        book = self.book
        gap = np.maximum(book.bid[:, member] - book.ask[:, member], 0.0)
        bid = _with_column(book.bid, member, book.bid[:, member] - bid_shading * gap)
        ask = _with_column(book.ask, member, book.ask[:, member] + ask_shading * gap)
        forecast = self.forecast and replace(self.forecast, bid=bid, ask=ask)
        return self.gains(replace(book, bid=bid, ask=ask), forecast, member)


def _with_column(limits: FloatArray, member: int, own: FloatArray) -> FloatArray:
    changed = np.array(distinct_rows(limits) if own.min() == own.max() else limits)
    changed[:, member] = np.round(own[: len(changed)], PRICE_DECIMALS)
    return np.broadcast_to(changed, limits.shape)
