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
    ending: GameResult
    history: FloatArray


def accounts_of(
    replay: Callable[..., Replay], steps: Callable[[GameSetup, GameResult], Iterator[str]]
) -> dict[str, Any]:
    """Give a Mechanism's `explain` and `rounds`. `replay` gets what its rule gets."""

    def explain(book: Book, member: int | None, *surveyed: Any, **options: Any) -> Iterator[str]:
        def prices(_: object) -> Iterator[str]:
            setup, ending, _ = replay(book, *surveyed, **options)
            yield from steps(setup, ending)
            yield from _result(setup, ending, member)

        return explain_corridor(book, member, "proportional", prices)

    def rounds(*given: Any, **options: Any) -> Rounds:
        setup, ending, history = replay(*given, **options)
        prices = np.vstack([history[:, 0], ending.price])
        return Rounds(
            seller=setup.cells[1], kwh=setup.games.kwh, price=prices, demand=history[:, 1]
        )

    return {"explain": explain, "rounds": rounds}


def stackelberg_steps(setup: GameSetup, ending: GameResult) -> Iterator[str]:
    if len(ending.price) == 1:
        yield "A lone seller gets all the demand at any price, so it keeps its opening price."
        return
    yield (
        f"The sellers opened at {_span(setup.games.opening)}. Buyers spread their demand by what "
        "each price leaves them. A seller raised its price if it was asked for more than it sells, "
        "and lowered it otherwise."
    )
    if setup.level_moved(ending)[0]:
        yield (
            "Demand could not meet supply around the opening prices without one leaving the "
            "corridor, so their level moved."
        )


def pfet_steps(setup: GameSetup, ending: GameResult) -> Iterator[str]:
    if len(ending.price) == 1:
        yield "A lone seller has no competitor, and gets the ceiling."
        return
    _, wanted, more = setup.games.curve[0]
    yield (
        f"By their preferences, buyers want {kwh(wanted)} at the ceiling, and {kwh(0.01 * more)} "
        f"more for each 0.01 less. The sellers opened at {_span(setup.games.opening)} with equal "
        "shares of that, and moved their prices until each was asked for what it sells."
    )


def _result(setup: GameSetup, ending: GameResult, member: int | None) -> Iterator[str]:
    pinned, held = setup.pinned(ending), counted(int(ending.rounds[0]), "round")
    mean = rate(np.average(ending.price, weights=setup.games.kwh))
    if len(pinned) == 1:
        yield f"Buyers pay it {mean}."
    else:
        how = (
            f"After {held}" if ending.settled[0] else f"The game had not settled after {held}, and"
        )
        yield f"{how} they stood at {_span(ending.price)}. Buyers pay the mean by volume, {mean}."
    if setup.lacks_equilibrium(ending)[0]:
        yield (
            "No equilibrium exists: the corridor holds back "
            f"{counted(int(pinned.sum()), 'seller')}, where demand and supply still differ."
        )
    for seller in np.flatnonzero(setup.cells[1] == member):
        yield (
            f"{setup.corridor.book.members[setup.cells[1][seller]]!r} opened at "
            f"{rate(setup.games.opening[seller])} and is paid {rate(ending.price[seller])}"
            + (", pinned at the end of the corridor." if pinned[seller] else ".")
        )


def _span(prices: FloatArray) -> str:
    low, high = rate(prices.min()), rate(prices.max())
    return low if low == high else f"{low} to {high}"
