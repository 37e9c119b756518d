"""How one interval's game went: in words, and round by round."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from commonwatt.core.arrays import FloatArray
from commonwatt.core.errors import counted
from commonwatt.markets.explaining import explain_corridor, kwh, rate
from commonwatt.markets.games.sellers import GameResult
from commonwatt.markets.games.setup import GameSetup
from commonwatt.model.allocation import Rounds
from commonwatt.model.book import Book


class Replay(NamedTuple):
    """The game of a Book with one interval."""

    setup: GameSetup
    game_result: GameResult
    history: FloatArray


def accounts_of(
    replay: Callable[..., Replay], steps: Callable[[GameSetup, GameResult], Iterator[str]]
) -> dict[str, Any]:
    """Give a Mechanism's `explain` and `rounds`. `replay` gets what its rule gets."""

    def explain(book: Book, member: int | None, *surveyed: Any, **options: Any) -> Iterator[str]:
        def prices(_: object) -> Iterator[str]:
            setup, game_result, _ = replay(book, *surveyed, **options)
            yield from steps(setup, game_result)
            yield from _result(setup, game_result, member)

        return explain_corridor(book, member, "proportional", prices)

    def rounds(*given: Any, **options: Any) -> Rounds:
        setup, game_result, history = replay(*given, **options)
        prices = np.vstack([history[:, 0], game_result.price])
        return Rounds(
            seller=setup.cells[1], kwh=setup.games.kwh, price=prices, demand=history[:, 1]
        )

    return {"explain": explain, "rounds": rounds}


def stackelberg_steps(setup: GameSetup, game_result: GameResult) -> Iterator[str]:
    if len(game_result.price) == 1:
        yield "A lone seller gets all the demand at any price, so it keeps its opening price."
        return
    yield (
        f"The sellers opened at {_span(setup.games.opening)}. Buyers spread their demand by what "
        "each price leaves them. A seller raised its price if it was asked for more than it sells, "
        "and lowered it otherwise."
    )
    if setup.level_moved(game_result)[0]:
        yield (
            "Demand could not meet supply around the opening prices without one leaving the "
            "corridor, so their level moved."
        )


def pfet_steps(setup: GameSetup, game_result: GameResult) -> Iterator[str]:
    if len(game_result.price) == 1:
        yield "A lone seller has no competitor, and gets the ceiling."
        return
    _, wanted, more = setup.games.curve[0]
    yield (
        f"By their preferences, buyers want {kwh(wanted)} at the ceiling, and {kwh(0.01 * more)} "
        f"more for each 0.01 less. The sellers opened at {_span(setup.games.opening)} with equal "
        "shares of that, and moved their prices until each was asked for what it sells."
    )


def _result(setup: GameSetup, game_result: GameResult, member: int | None) -> Iterator[str]:
    pinned, held = setup.pinned(game_result), counted(int(game_result.rounds[0]), "round")
    mean = rate(np.average(game_result.price, weights=setup.games.kwh))
    if len(pinned) == 1:
        yield f"Buyers pay it {mean}."
    else:
        how = (
            f"After {held}"
            if game_result.settled[0]
            else f"The game had not settled after {held}, and"
        )
        prices = _span(game_result.price)
        yield f"{how} they stood at {prices}. Buyers pay the mean by volume, {mean}."
    if setup.lacks_equilibrium(game_result)[0]:
        yield (
            "No equilibrium exists: the corridor holds back "
            f"{counted(int(pinned.sum()), 'seller')}, where demand and supply still differ."
        )
    for seller in np.flatnonzero(setup.cells[1] == member):
        yield (
            f"{setup.corridor.book.members[setup.cells[1][seller]]!r} opened at "
            f"{rate(setup.games.opening[seller])} and is paid {rate(game_result.price[seller])}"
            + (", pinned at the end of the corridor." if pinned[seller] else ".")
        )


def _span(prices: FloatArray) -> str:
    low, high = rate(prices.min()), rate(prices.max())
    return low if low == high else f"{low} to {high}"
