"""The games of some intervals, and how they ended."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.model.arrays import BoolArray, FloatArray, IntArray


class Stepping(NamedTuple):
    """How prices move, and when they stop."""

    adapts: bool
    step: float
    """Without adapting: the rise in price for each kWh of demand beyond a seller's supply."""
    tolerance: float
    """Adapting: a fraction of the mean sale, and of the corridor. Otherwise kWh."""
    most_rounds: int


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


class Ending(NamedTuple):
    """Where games stopped."""

    price: FloatArray
    """By seller, after the last move."""
    last_round: FloatArray
    """Two rows by seller: the price that it named, and the kWh that were asked of it."""
    rounds: IntArray
    settled: BoolArray

    @classmethod
    def before(cls, games: Games) -> "Ending":
        count = len(games.floor)
        rounds, settled = np.zeros(count, np.intp), np.zeros(count, np.bool_)
        return cls(games.opening.copy(), np.array([games.opening, games.kwh]), rounds, settled)


Play = Callable[[Games, Stepping, Ending, FloatArray], None]
"""Fills in the Ending, and a history with a row for each of as many rounds as are wanted. A row
is like `Ending.last_round`."""
