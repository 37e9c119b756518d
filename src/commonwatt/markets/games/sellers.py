"""The games of some intervals, and the sellers' steps: Erdayandi and Mustafa (2024), algorithm 2.

Each step works on any group of one game's sellers, and needs only sums over the others. In the
clear the group is all of them. Under encryption each seller is a group of its own.

Demand equals supply where every seller gives the buyers the same welfare for each kWh that it
sells. The root of that figure is the `rate`. Any rate will do, which is why the paper's steps keep
the mean price where it opened. The adaptive steps go straight to the same place: each seller
estimates from its last two rounds how the root of its welfare falls with its price, and together
they search for the rate that keeps the mean price, or moves it no more than the corridor demands.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.core.arrays import BoolArray, FloatArray, IntArray
from commonwatt.core.kernels import bare_kernel, kernel


class Stepping(NamedTuple):
    """How prices move, and when they stop."""

    adapts: bool
    step: float
    """Without adapting: the rise in price for each kWh of demand beyond a seller's supply."""
    tolerance: float
    """Adapting: a fraction of the mean sale, and of the corridor. Otherwise kWh."""
    max_rounds: int


class Games(NamedTuple):
    """One game an interval. Their sellers lie end to end."""

    floor: FloatArray
    ceiling: FloatArray
    curve: FloatArray
    """A row a game: the sums over its buyers of d²/θ, d/θ and 1/θ, where d is λ less the ceiling.

    They are the A, B and C of the welfare, taken from the ceiling so that no terms cancel.
    """
    first_seller: IntArray
    """By game, and one more for the end."""
    kwh: FloatArray
    """By seller, its rationed supply."""
    opening: FloatArray

    @property
    def sellers(self) -> IntArray:
        """How many each game has."""
        return np.diff(self.first_seller)

    def by_game(self, of_sellers: FloatArray | BoolArray) -> FloatArray:
        """Add up each game's sellers."""
        return np.add.reduceat(of_sellers, self.first_seller[:-1], dtype=np.float64)

    def by_seller(self, of_games: ArrayLike) -> FloatArray:
        return np.repeat(np.asarray(of_games, np.float64), self.sellers)


class GameResult(NamedTuple):
    """Where games stopped."""

    price: FloatArray
    """By seller, after the last move."""
    last_round: FloatArray
    """Two rows by seller: the price that it named, and the kWh that were asked of it."""
    rounds: IntArray
    settled: BoolArray

    @classmethod
    def before(cls, games: Games) -> "GameResult":
        count = len(games.floor)
        rounds, settled = np.zeros(count, np.intp), np.zeros(count, np.bool_)
        return cls(games.opening.copy(), np.array([games.opening, games.kwh]), rounds, settled)


Play = Callable[[Games, Stepping, GameResult, FloatArray], None]
"""Fills in the GameResult, and a history with a row for each of as many rounds as are wanted. A row
is like `GameResult.last_round`."""


# The rows of a group's array, which has a column a seller.
KWH, OPENING, PRICE, WELFARE, DEMAND, _ROOT_KWH, _ROOT_WELFARE, _LAST_PRICE, _REACH = range(9)

MARGIN = 0.001
"""How far the paper's λ lies over its retail price, per kWh."""
_MAX_TRIES = 100
_NOISE = 1e-11
"""A smaller relative change of welfare is too near to rounding to give a slope."""


class Rules(NamedTuple):
    """What all sellers of one game know."""

    floor: float
    ceiling: float
    volume: float
    adapts: bool
    step: float
    tolerance_kwh: float
    tolerance_price: float


class Search(NamedTuple):
    """The rate to try, within bounds for the right one."""

    rate: float
    low: float
    high: float
    tries_left: int


@kernel
def rules_of(floor: float, ceiling: float, volume: float, count: int, stepping: Stepping) -> Rules:
    adapts, step, tolerance, _ = stepping
    kwh = tolerance * volume / count if adapts else tolerance
    return Rules(floor, ceiling, volume, adapts, step, kwh, tolerance * (ceiling - floor))


@kernel
def new_group(kwh: FloatArray, opening: FloatArray) -> FloatArray:
    group = np.zeros((_REACH + 1, len(kwh)))
    for j in range(len(kwh)):
        group[KWH, j], group[_ROOT_KWH, j] = kwh[j], np.sqrt(kwh[j])
        group[OPENING, j] = group[PRICE, j] = opening[j]
    return group


@bare_kernel
def welfare_at(price: float, ceiling: float, a: float, b: float, c: float) -> float:
    """Eq. 10, for the three sums of `Games.curve`."""
    discount = ceiling - price
    return 0.5 * (a + discount * (2 * b + c * discount))


@bare_kernel
def update_demand(group: FloatArray, rules: Rules, all_welfare: float) -> Search:
    """Work out the demand on each seller from its WELFARE (line 20), and start the search."""
    for j in range(group.shape[1]):
        group[DEMAND, j] = group[WELFARE, j] * (rules.volume / all_welfare)
    if not rules.adapts:
        return Search(0.0, 0.0, 0.0, 0)
    for j in range(group.shape[1]):
        price, root, last_root = (
            group[PRICE, j],
            np.sqrt(group[WELFARE, j]),
            group[_ROOT_WELFARE, j],
        )
        moved, effect = abs(price - group[_LAST_PRICE, j]), abs(root - last_root)
        if last_root == 0:  # the first guess is right for the paper's buyers, and short for others
            group[_REACH, j] = (rules.ceiling - price + MARGIN) / root
        elif effect > _NOISE * root and moved > 0:
            group[_REACH, j] = moved / effect
        else:
            group[_REACH, j] = max(group[_REACH, j], moved / (_NOISE * root))
        group[_LAST_PRICE, j], group[_ROOT_WELFARE, j] = price, root
    return Search(np.sqrt(all_welfare / rules.volume), 0.0, np.inf, _MAX_TRIES)


@bare_kernel
def _target_price(group: FloatArray, j: int, rate: float) -> float:
    """The price at which a seller expects to give that rate. REACH is price per root of welfare."""
    beyond = group[_ROOT_WELFARE, j] - rate * group[_ROOT_KWH, j]
    return float(group[PRICE, j] + group[_REACH, j] * beyond)


@bare_kernel
def try_rate(group: FloatArray, rules: Rules, rate: float) -> tuple[float, float, float, float]:
    """Give the sums that `newton_step` needs.

    They are how far prices would rise from their opening, how fast they fall with the rate, and the
    welfare and the kWh of those who would be pinned at a bound.
    """
    rise = fall = pinned_welfare = pinned_kwh = 0.0
    for j in range(group.shape[1]):
        target = _target_price(group, j, rate)
        price = min(max(target, rules.floor), rules.ceiling)
        root = rate * group[_ROOT_KWH, j] + (target - price) / group[_REACH, j]
        rise += price - group[OPENING, j]
        fall += (price == target) * group[_REACH, j] * group[_ROOT_KWH, j]
        pinned_welfare += (price != target) * root * root
        pinned_kwh += (price != target) * group[KWH, j]
    return rise, fall, pinned_welfare, pinned_kwh


@bare_kernel
def newton_step(
    search: Search, rules: Rules, rise: float, fall: float, pinned_welfare: float, pinned_kwh: float
) -> Search:
    """Take a bracketed Newton step toward the rate.

    It keeps the mean price, as far as the demand on pinned sellers stays near their supply. The
    slack lets a seller of next to nothing sit at the ceiling without moving everyone else.
    """
    rate, slack = search.rate, 0.5 * rules.tolerance_kwh
    keeps_level = rate if rise == 0 else rate + rise / fall
    lower = np.sqrt(pinned_welfare / (pinned_kwh + slack))
    upper = np.sqrt(pinned_welfare / (pinned_kwh - slack)) if pinned_kwh > slack else np.inf
    better = min(max(keeps_level, lower), upper)
    low, high = (rate, search.high) if better > rate else (search.low, rate)
    if min(abs(better - rate), high - low) <= 1e-12 * rate:
        return Search(rate, low, high, 0)
    if not low < better < high:
        better = 0.5 * (low + high) if high < np.inf else 2 * rate
    return Search(better, low, high, search.tries_left - 1)


@bare_kernel
def move(group: FloatArray, rules: Rules, rate: float) -> float:
    """Set the next prices (lines 21 and 22), and count the sellers that were not yet at rest."""
    restless = 0.0
    for j in range(group.shape[1]):
        price, gap = group[PRICE, j], group[DEMAND, j] - group[KWH, j]
        target = _target_price(group, j, rate) if rules.adapts else price + rules.step * gap
        group[PRICE, j] = moved = min(max(target, rules.floor), rules.ceiling)
        is_matched = abs(gap) <= rules.tolerance_kwh
        if rules.adapts:
            is_pinned = price == (rules.ceiling if gap > 0 else rules.floor)
            is_matched = (is_matched | is_pinned) & (abs(moved - price) <= rules.tolerance_price)
        restless += not is_matched
    return restless
