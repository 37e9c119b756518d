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
_MAX_ORDERS = 1 << 22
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
        The sum of `gain` over the sum of `saving`. NaN if these members save nothing.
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
    positions, tried = _intervals_that_count(outcome), _members_to_try(outcome, effort.members)
    picked = positions[sample_days(community.axis.clock[positions], effort.days, effort.intervals)]
    found, days = np.zeros((len(tried), 4)), 0
    if len(picked):
        book = gather(map(blocks.book, blocks.flows()), picked)
        forecast = gather(map(blocks.orders, blocks.flows()), picked) if design.deviations else None
        market, days = _Market(design, Audit(community, design), book, forecast), count_days(book)
        honest = market.gains(book, forecast, slice(None))
        for at, member in enumerate(tried):
            if progress:
                progress(design.label, at / len(tried))
            found[at] = market.best_reply(member, honest[:, member], effort.shadings)
        found[:, :2] *= len(positions) / len(picked)
    saving, gain = found[:, :2].sum(axis=0)
    saves = saving > rounding_allowance(outcome.run.accounts.turnover.sum())
    share = float(gain / saving) if saves else np.nan
    columns = ["saving", "gain", "bid_shading", "ask_shading"]
    table = pd.DataFrame(found, community.labels[tried], columns)
    finding = (
        f"One at a time, members could add at least {100 * share:.0f} % to their saving by "
        "misstating their prices."
        if saves
        else "These members save nothing, so their gains are no share of a saving."
    )
    sample = (
        f"Tried: {len(tried):,} of {counted(len(community.names), 'member')}, in "
        f"{len(picked):,} of {counted(len(positions), 'interval')} on {counted(days, 'day')}."
    )
    return StrategicGains(share, table, days, len(picked), f"{finding} {sample}")


def _intervals_that_count(outcome: OutcomeData) -> IntArray:
    """A design that can make losers may also move money where nobody trades."""
    metered = outcome.metered
    two_sided = np.minimum(metered.interval_demand, metered.interval_supply) >= ENERGY_TOLERANCE_KWH
    return np.flatnonzero(two_sided | (not outcome.run.design.nobody_worse_off))


def _members_to_try(outcome: OutcomeData, wanted: int) -> IntArray:
    """Spread them from the largest seller to the largest buyer, whatever their given order."""
    metered, names = outcome.metered, outcome.community.names
    net = np.round(metered.member_demand - metered.member_supply, 3)
    ranked = np.array(sorted(range(len(names)), key=lambda at: (net[at], names[at])))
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
    ) -> tuple[float, float, float, float]:
        """Give a row of `StrategicGains.members`.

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
        return honest.sum(), gains[best].sum() - honest.sum(), *best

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
