"""Members learn their limits by exponential weights, in replays of a sample of days."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, FloatArray, IntArray
from commonwatt.core.errors import counted
from commonwatt.core.kernels import distinct_rows, kernel, packed, row
from commonwatt.markets.auctions.clearing import Matching, match_orders
from commonwatt.markets.auctions.order_levels import BUY, SELL, two_sided_rows
from commonwatt.markets.auctions.strategies import BANDS, LIMITS, StrategicBook, bands_of
from commonwatt.markets.sampling import count_days, gather, sample_days, take_rows
from commonwatt.model.allocation import Allocation, gains_of
from commonwatt.model.book import Book

REPLAYS = 60
COMPARISON_LIMIT = 10_000
"""With more members, learning takes too much memory to be done unasked."""
_DAYS = 48
_BATCHES = 4
"""The sample is dealt into these, and the replays take them in turn."""
_BATCH_ORDERS, _MIN_BATCH, _MAX_BATCH = 25_600, 128, 512
_RATE = 5.5
"""For gains as fractions of a member's range. At 0.30 and 0.08, it is 25 per unit of currency."""
_FIRST_EXPLORATION = 0.1
_LAST_REPLAYS = 10
_SETTLED_CHANGE = 0.05


@dataclass(frozen=True)
class Learning:
    """Whether the members' learning of their limit prices settled. `Outcome.learning` gives it.

    docs/auctions.md has the rule. `print` shows the result as a sentence.

    Attributes
    ----------
    settled : bool
        True if `change` is at most 0.05. That does not prove an equilibrium.
    change : float
        How much the last ten replays changed the members' savings on the sample: the sum of
        the absolute changes, as a fraction of the saving.
    replays : int
        How often the market was replayed. 0 if no interval has a buyer and a seller.
    days : int
        The number of days in the sample.

    Examples
    --------
    >>> import commonwatt as cw
    >>> learning = cw.clear(cw.example_community(), "uniform-auction", bids="learned").learning
    >>> learning.settled, learning.replays, learning.days
    (True, 60, 48)
    """

    settled: bool
    change: float
    replays: int
    days: int

    def __str__(self) -> str:
        if not self.replays:
            return "There was nothing to learn, as no interval has a buyer and a seller."
        return (
            f"Learning {'settled' if self.settled else 'did not settle'}: the last "
            f"{_LAST_REPLAYS} of {self.replays} replays of {counted(self.days, 'day')} changed the "
            f"members' savings by {100 * self.change:.1f} %."
        )


class Learned(NamedTuple):
    chances: FloatArray
    """As in a StrategicBook."""
    learning: Learning

    @property
    def note(self) -> str:
        """The same words for every design that settled, so that a comparison says them once."""
        if not self.learning.replays:
            return str(self.learning)
        if self.learning.settled:
            return "Limit prices are learned in replays of the market, and learning settled."
        return f"{self.learning} Try other seeds before you rely on this result."


def learn_limits(books: Iterable[Book], matching: Matching) -> Learned:
    """Each member sees only its own gains, and weighs its limits by side and part of the day."""
    positions, clocks, members = [], [], 0
    for book in books:
        rows, members = two_sided_rows(book), len(book.members)
        positions.append(book.first_interval + rows)
        clocks.append(book.clock[rows])
    scores = np.zeros((BANDS, 2, LIMITS, members))
    size = min(max(_BATCH_ORDERS // members, _MIN_BATCH), _MAX_BATCH)
    picked = np.concatenate(positions)[sample_days(np.concatenate(clocks), _DAYS, _BATCHES * size)]
    if not len(picked):
        return Learned(_chances(scores), Learning(True, 0.0, 0, 0))
    sample = gather(books, picked)
    # A short period is repeated, as a member can only compare the limits that it has tried.
    dealt = np.arange(_BATCHES * size) * len(picked) // (_BATCHES * size)
    batches = [_with_own_draws(take_rows(sample, dealt[at::_BATCHES])) for at in range(_BATCHES)]
    days = count_days(sample)
    del sample  # the batches are a copy

    for replay in range(REPLAYS):
        if replay == REPLAYS - _LAST_REPLAYS:
            earlier = _chances(scores)
        exploration = _FIRST_EXPLORATION * (1 - replay / (REPLAYS - 1))
        chances = (1 - exploration) * _chances(scores) + exploration / LIMITS
        batch = batches[replay % _BATCHES]
        batch = replace(batch, starts=batch.starts + np.timedelta64(replay * size, "s"))
        scores += _RATE * advantages(batch, *_play(batch, chances, matching))

    chances = _chances(scores)
    before, after = (_savings(batches, each, matching) for each in (earlier, chances))
    change = float(np.abs(after - before).sum() / max(after.sum(), before.sum(), 1e-9))
    return Learned(chances, Learning(change <= _SETTLED_CHANGE, change, REPLAYS, days))


def _with_own_draws(batch: Book) -> Book:
    """Draws go by an interval's start, so each row gets one of its own."""
    return replace(batch, starts=np.arange(len(batch.starts)).astype("datetime64[s]"))


def _chances(scores: FloatArray) -> FloatArray:
    weights = np.exp(scores - scores.max(axis=2, keepdims=True))
    return np.asarray(weights / weights.sum(axis=2, keepdims=True))


def _play(
    batch: Book, chances: FloatArray, matching: Matching
) -> tuple[NDArray[np.uint8], Allocation]:
    rows = np.arange(len(batch.demand))
    (bid, ask), chosen = StrategicBook.of(batch, chances).draw(rows)
    return chosen, match_orders(batch, replace(batch, bid=bid, ask=ask), rows, matching)


def _savings(batches: list[Book], chances: FloatArray, matching: Matching) -> FloatArray:
    gains = (gains_of(batch, _play(batch, chances, matching)[1]) for batch in batches)
    return np.asarray(sum((buying + selling).sum(axis=0) for buying, selling in gains))


def advantages(batch: Book, chosen: NDArray[np.uint8], traded: Allocation) -> FloatArray:
    """Give each limit's gain less that of all limits, as fractions of what was at stake."""
    gains, stakes = np.zeros((2, BANDS, 2, LIMITS, len(batch.members)))
    bands, tariffs = bands_of(batch), (distinct_rows(batch.bid), distinct_rows(batch.ask))
    for side, *arrays in (
        (BUY, batch.demand, traded.bought, traded.cost),
        (SELL, batch.supply, traded.sold, traded.revenue),
    ):
        order, kwh, money = map(packed, arrays)
        _tally(side, bands, chosen[side], *tariffs, order, kwh, money, gains, stakes)
    mean = gains.sum(axis=2, keepdims=True) / np.maximum(stakes.sum(axis=2, keepdims=True), 1e-300)
    return np.asarray((gains - mean * stakes) / np.maximum(stakes, 1e-300))


@kernel
def _tally(
    side: int,
    bands: IntArray,
    chosen: NDArray[np.uint8],
    bid: FloatArray,
    ask: FloatArray,
    order: FloatArray,
    kwh: FloatArray,
    money: FloatArray,
    gains: FloatArray,
    stakes: FloatArray,
) -> None:
    """Add up by limit what one side gained, and its kWh offered times the member's range."""
    for t in range(len(order)):
        bids, asks, band = row(bid, t), row(ask, t), np.uintp(bands[t])
        for i in range(order.shape[1]):
            if order[t, i] >= ENERGY_TOLERANCE_KWH and asks[i] < bids[i]:
                gain = (
                    money[t, i] - kwh[t, i] * asks[i] if side else kwh[t, i] * bids[i] - money[t, i]
                )
                gains[band, side, chosen[t, i], i] += gain
                stakes[band, side, chosen[t, i], i] += order[t, i] * (bids[i] - asks[i])
