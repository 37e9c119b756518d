"""`stackelberg` and `pfet`."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from commonwatt.core.arrays import FloatArray
from commonwatt.core.errors import counted
from commonwatt.markets.explaining import explain_corridor, kwh, rate
from commonwatt.markets.games import options as typed
from commonwatt.markets.games.encrypted.clearing import EncryptedGames, warn_if_long
from commonwatt.markets.games.options import SLOPE, check_options, encryption_of, stepping_of
from commonwatt.markets.games.plaintext import play_pfet, play_stackelberg
from commonwatt.markets.games.sellers import GameResult, Play
from commonwatt.markets.games.setup import GameSetup
from commonwatt.markets.mechanism import Disclosure, Mechanism, refusing_congestion
from commonwatt.model.allocation import Allocation, Rounds, add_table
from commonwatt.model.book import Book
from commonwatt.protocols.settings import SECURE_BITS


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


LEVEL = (
    "The game does not find the level of prices. It spreads the sellers around the mean of their "
    "opening prices, which is {}, and other opening prices would give other bills."
)
LEVEL_MOVED = (
    "No equilibrium exists at the level of the opening prices: a seller is pinned at the floor or "
    "the ceiling, and the others moved until demand met supply"
)


def stackelberg(
    book: Book,
    encrypted: EncryptedGames | None,
    *,
    stepping: typed.SteppingName = "adaptive",
    opening_prices: typed.OpeningPrices = None,
    willingness_to_pay: typed.Willingness = None,
    willingness_slope: typed.Slope = SLOPE,
    step: typed.Step = None,
    tolerance: typed.Tolerance = None,
    max_rounds: typed.MaxRounds = 1000,
    encryption: typed.EncryptionName = "none",
    key_bits: typed.KeyBits = SECURE_BITS,
    insecure_key_bits: typed.InsecureKeyBits = None,
) -> Allocation:
    """Let sellers move their prices until the demand on each meets its rationed supply.

    Erdayandi and Mustafa (2024), algorithms 2 and 3. Demand is shared among the sellers by the
    buyers' welfare at each one's price, Σ (λ - π)² / 2θ. The last three options made `encrypted`.
    """
    setup = GameSetup.of(
        book,
        stepping=stepping,
        opening_prices=opening_prices,
        willingness_to_pay=willingness_to_pay,
        willingness_slope=willingness_slope,
        step=step,
        tolerance=tolerance,
        max_rounds=max_rounds,
    )
    game_result = (
        encrypted.game_result(setup) if encrypted else _in_the_clear(play_stackelberg, setup)
    )
    result = setup.allocation(game_result)
    flags = {**result.flags, LEVEL_MOVED: setup.by_interval(setup.level_moved(game_result))}
    notes = [LEVEL.format("as you gave them" if opening_prices else "mid-market")]
    if not encrypted:
        return replace(result, flags=flags, notes=(*notes,))
    traffic: dict[str, dict[str, float]] = {}
    for played in encrypted.results(setup):
        add_table(traffic, played.traffic)
    flags |= encrypted.flags(setup)
    return replace(result, flags=flags, notes=(*notes, encrypted.note), tables={"traffic": traffic})


def pfet(
    book: Book,
    *,
    stepping: typed.SteppingName = "adaptive",
    opening_prices: typed.OpeningPrices = None,
    willingness_to_pay: typed.Willingness = None,
    willingness_slope: typed.Slope = SLOPE,
    step: typed.Step = None,
    tolerance: typed.Tolerance = None,
    max_rounds: typed.MaxRounds = 201,
) -> Allocation:
    """The same, but the demand on a seller is its share of what buyers want, Σ (λ - π) / θ.

    Erdayandi and Mustafa (2024), section 5.5.2. Shares start equal, and grow with the welfare.
    """
    setup = GameSetup.of(
        book,
        has_shares=True,
        stepping=stepping,
        opening_prices=opening_prices,
        willingness_to_pay=willingness_to_pay,
        willingness_slope=willingness_slope,
        step=step,
        tolerance=tolerance,
        max_rounds=max_rounds,
    )
    return setup.allocation(_in_the_clear(play_pfet, setup))


def _in_the_clear(play: Play, setup: GameSetup, history: FloatArray | None = None) -> GameResult:
    game_result = GameResult.before(setup.games)
    play(
        setup.games,
        setup.stepping,
        game_result,
        np.empty((0, 0, 0)) if history is None else history,
    )
    return game_result


def _survey(books: Iterable[Book], **options: Any) -> EncryptedGames | None:
    if not (encryption := encryption_of(**options)):
        return None
    warn_if_long(books, encryption, stepping_of(**options))
    return EncryptedGames(encryption)


def _replayed(play: Play, setup: GameSetup) -> Replay:
    """Play one interval, and again with room for its rounds."""
    history = np.empty((_in_the_clear(play, setup).rounds.sum(), 2, len(setup.games.kwh)))
    return Replay(setup, _in_the_clear(play, setup, history), history)


def _stackelberg_game(book: Book, encrypted: EncryptedGames | None, **options: Any) -> Replay:
    setup = GameSetup.of(book, **options)
    if encrypted and len(setup.rows):
        return Replay(setup, encrypted.game_result(setup), next(encrypted.results(setup)).history)
    return _replayed(play_stackelberg, setup)


def _pfet_game(book: Book, **options: Any) -> Replay:
    return _replayed(play_pfet, GameSetup.of(book, has_shares=True, **options))


_IN_THE_CLEAR = Disclosure(
    net_metered_load="manager",
    tariffs="manager",
    trading_volumes="manager",
    preferences="manager",
    detail="medium",
    complexity="medium",
    price_transparency="Needs each seller's supply and opening price, and the buyers' preferences.",
)
_ENCRYPTED = Disclosure(
    tariffs="manager",
    trading_volumes="manager",
    detail="low",
    complexity="high",
    price_transparency="A seller can check its own price from the sums that it is told. A buyer "
    "cannot.",
)
_game = partial(
    Mechanism,
    family="game",
    balanced_budget=True,
    nobody_worse_off=True,
    deterministic=True,
    check=check_options,
    disclosure=_IN_THE_CLEAR,
    matching=refusing_congestion("sellers"),
)

MECHANISMS = (
    _game(
        "stackelberg",
        stackelberg,
        survey=_survey,
        additive=lambda **_: True,
        **accounts_of(_stackelberg_game, stackelberg_steps),
        slow=lambda encryption, **_: encryption != "none",
        discloses=lambda encryption, **_: _IN_THE_CLEAR if encryption == "none" else _ENCRYPTED,
        title="Sellers' price game",
        description="Sellers compete on price, and those with more to sell end up cheaper.",
        source="Erdayandi and Mustafa (2024), algorithms 2 to 5",
    ),
    _game(
        "pfet",
        pfet,
        **accounts_of(_pfet_game, pfet_steps),
        title="Market-share game",
        description="Sellers compete for shares of the buyers, until these want just what is "
        "traded.",
        source="Erdayandi and Mustafa (2024), section 5.5.2",
    ),
)
