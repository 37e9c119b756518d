"""From a Book to its games, and from their ending back to an Allocation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from commonwatt.core.arrays import (
    ENERGY_TOLERANCE_KWH,
    PRICE_DECIMALS,
    BoolArray,
    FloatArray,
    IntArray,
)
from commonwatt.core.errors import InputError, counted
from commonwatt.markets.games.options import stepping_of
from commonwatt.markets.games.sellers import MARGIN, GameResult, Games, Stepping
from commonwatt.markets.pricing.corridor import Corridor, find_corridor
from commonwatt.model.allocation import Allocation, Trades, list_trades, runs
from commonwatt.model.book import Book

OPENED_OUTSIDE = (
    "Some opening prices lay outside the corridor, and were moved to its nearer end. They are "
    "read as currency per kWh, not as cents"
)
LIKE_CENTS = (
    "The buyers' willingness_to_pay was many times their retail price. It is read as currency per "
    "kWh: write the paper's 40.1 cents as 0.401"
)
NO_EQUILIBRIUM = (
    "No equilibrium exists: some sellers are pinned at the floor or the ceiling, and the demand on "
    "them still differs from their supply. They sell their share all the same, at that price"
)
UNSETTLED = {
    True: "The game had not settled at max_rounds, so its last prices were used",
    False: "The game did not converge under the published stepping, so its last prices were used. "
    "The default stepping does converge",
}


@dataclass(frozen=True, eq=False)
class GameSetup:
    """Who plays in a Book. There is a game in each interval with a trade."""

    corridor: Corridor
    rationed: Allocation
    """Everyone's kWh, which the prices do not change."""
    rows: IntArray
    cells: tuple[IntArray, IntArray]
    """Each seller's row and column in the Book."""
    surplus: FloatArray
    """By game and member, λ less the local fee and the ceiling."""
    slope: FloatArray
    """By member, θ for the kWh of one interval."""
    games: Games
    stepping: Stepping
    opened_outside: BoolArray
    has_shares: bool
    """Whether the game is `pfet`."""

    @classmethod
    def of(
        cls,
        book: Book,
        *,
        opening_prices: Sequence[float] | None,
        willingness_to_pay: float | None,
        willingness_slope: float,
        has_shares: bool = False,
        **options: Any,
    ) -> Self:
        corridor, stepping = find_corridor(book), stepping_of(**options)
        rationed, rows = corridor.trade_at(0.0), np.flatnonzero(corridor.volume > 0)
        floor, ceiling = corridor.floor[rows], corridor.ceiling[rows]

        surplus = _surplus(book, rows, ceiling, willingness_to_pay)
        own = book.traits["willingness_slope"]
        slope = np.where(np.isnan(own), willingness_slope, own) / book.interval_hours
        buys = rationed.bought[rows] > 0
        if has_shares and not stepping.adapts:
            # The paper's tables come out only if consumers that need nothing still count.
            idle = (book.demand[rows] + book.supply[rows] < ENERGY_TOLERANCE_KWH) & (surplus > 0)
            buys |= idle if book.may_buy is None else idle & book.may_buy[rows]
        weight = buys / slope
        weighted = weight * surplus
        curve = np.stack([each.sum(axis=1) for each in (weighted * surplus, weighted, weight)], 1)

        sold = rationed.sold[rows]
        game, member = np.nonzero(sold)
        counts = np.bincount(game, minlength=len(rows))
        wished = _openings(book, rows, counts, opening_prices)
        low, high = floor[game], ceiling[game]
        opening = (low + high) / 2 if wished is None else wished.clip(low, high)
        first = np.concatenate(([0], np.cumsum(counts)))
        games = Games(floor, ceiling, curve, first, sold[game, member], opening)
        outside = (
            np.zeros(len(rows), bool) if wished is None else games.by_game(opening != wished) > 0
        )
        cells = rows[game], member
        return cls(
            corridor, rationed, rows, cells, surplus, slope, games, stepping, outside, has_shares
        )

    def pinned(self, game_result: GameResult) -> BoolArray:
        return np.asarray(self._pinned_by_side(game_result).any(axis=0))

    def _pinned_by_side(self, game_result: GameResult) -> BoolArray:
        """Mark the sellers that the floor holds back, and in a second row the ceiling."""
        games, (named, demand) = self.games, game_result.last_round
        # Two sellers around mid-market reach their bounds together, but for rounding.
        near = 1e-9 * (games.ceiling - games.floor)
        gap, price = demand - games.kwh, game_result.price
        at_floor = np.maximum(named, price) <= games.by_seller(games.floor + near)
        at_ceiling = np.minimum(named, price) >= games.by_seller(games.ceiling - near)
        return np.array(
            [at_floor & (gap <= -ENERGY_TOLERANCE_KWH), at_ceiling & (gap >= ENERGY_TOLERANCE_KWH)]
        )

    def lacks_equilibrium(self, game_result: GameResult) -> BoolArray:
        """Mark the games whose last round proves that no prices in the corridor would do.

        With shares, the buyers want too much or too little even at a bound. Without, a seller that
        is too large at the floor meets one that is too small at the ceiling.
        """
        counts = np.array([self.games.by_game(side) for side in self._pinned_by_side(game_result)])
        is_proven = (
            counts.max(axis=0) == self.games.sellers if self.has_shares else counts.all(axis=0)
        )
        return np.asarray(is_proven)

    def level_moved(self, game_result: GameResult) -> BoolArray:
        """Mark the games that found an equilibrium, but not around their opening prices."""
        games = self.games
        shift = np.abs(games.by_game(game_result.price - games.opening)) / games.sellers
        moved = shift > 1e-6 * (games.ceiling - games.floor) + 10.0**-PRICE_DECIMALS
        found = game_result.settled & self.stepping.adapts & ~self.lacks_equilibrium(game_result)
        return np.asarray(found & moved)

    def by_interval(self, of_games: Any, otherwise: float = 0.0) -> Any:
        spread = np.full(len(self.corridor.floor), otherwise)
        spread[self.rows] = of_games
        return spread

    def allocation(self, game_result: GameResult) -> Allocation:
        """Pay each seller its last price. Every buyer buys from every seller pro rata."""
        games, rationed, pinned = self.games, self.rationed, self.pinned(game_result)
        money, revenue = games.kwh * game_result.price, np.zeros(rationed.sold.shape)
        revenue[self.cells] = money
        mean = (games.by_game(money) / games.by_game(games.kwh)).clip(games.floor, games.ceiling)

        def trades() -> Trades:
            pairs, prices = list_trades(rationed), np.zeros(revenue.shape)
            prices[self.cells] = game_result.price
            return replace(pairs, price=prices[pairs.interval, pairs.seller])

        _, surplus, weight = games.curve.T
        size = np.maximum(np.abs(games.floor), np.abs(games.ceiling)) + 10 * MARGIN
        flags = {
            LIKE_CENTS: surplus / weight > 20 * size,
            OPENED_OUTSIDE: self.opened_outside,
            NO_EQUILIBRIUM: self.lacks_equilibrium(game_result),
            UNSETTLED[self.stepping.adapts]: ~game_result.settled,
        }
        return replace(
            rationed,
            cost=rationed.bought * self.by_interval(mean)[:, np.newaxis],
            revenue=revenue,
            price=self.by_interval(mean, np.nan),
            trades=trades,
            series={
                "rounds": self.by_interval(game_result.rounds),
                "pinned_sellers": self.by_interval(games.by_game(pinned)),
            },
            flags={**rationed.flags, **{key: self.by_interval(on) for key, on in flags.items()}},
        )


def _surplus(book: Book, rows: IntArray, ceiling: FloatArray, for_all: float | None) -> FloatArray:
    own = book.traits["willingness_to_pay"]
    willingness = own if for_all is None else np.where(np.isnan(own), for_all, own)
    surplus = book.bid[rows] - ceiling[:, np.newaxis]
    if np.isnan(willingness).all():
        return surplus + MARGIN
    retail = np.round(book.bid + book.local_fee, PRICE_DECIMALS)
    margin = willingness - retail
    if (too_low := (margin < 10.0**-PRICE_DECIMALS) & (book.demand >= ENERGY_TOLERANCE_KWH)).any():
        row, member = (int(position) for position in np.argwhere(too_low)[0])
        raise InputError(
            f"member {book.members[member]!r}: willingness_to_pay is {willingness[member]:g}, but "
            f"its retail price is {retail[row, member]:g} at {book.time(row)}. The game needs a "
            "preference above the retail price: raise it, or leave it out to have it follow the "
            "tariff."
        )
    return np.asarray(surplus + np.nan_to_num(margin[rows], nan=MARGIN))


def _openings(
    book: Book, rows: IntArray, counts: IntArray, prices: Sequence[float] | None
) -> FloatArray | None:
    if prices is None:
        return None
    if len(prices) != 1 and (too_many := counts > len(prices)).any():
        game = int(too_many.argmax())
        raise InputError(
            f"opening_prices has {counted(len(prices), 'price')}, but there are "
            f"{counted(int(counts[game]), 'seller')} at {book.time(int(rows[game]))}. Give one for "
            "each seller, or one for all."
        )
    return np.array(prices, np.float64)[np.minimum(runs(counts)[1], len(prices) - 1)]
