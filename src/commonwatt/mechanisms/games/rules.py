"""`stackelberg` and `pfet`."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from commonwatt.game.in_the_clear import play_stackelberg
from commonwatt.game.pfet import play_pfet
from commonwatt.game.table import Ending, Play
from commonwatt.mechanisms.disclosure import Disclosure
from commonwatt.mechanisms.games import options as typed
from commonwatt.mechanisms.games.encrypted import EncryptedGames, warn_if_long
from commonwatt.mechanisms.games.explaining import (
    Replay,
    accounts_of,
    pfet_steps,
    stackelberg_steps,
)
from commonwatt.mechanisms.games.field import Field
from commonwatt.mechanisms.games.options import SLOPE, check_options, encryption_of, stepping_of
from commonwatt.mechanisms.mechanism import Mechanism, refusing_congestion
from commonwatt.model.allocation import Allocation, add_traffic
from commonwatt.model.arrays import FloatArray
from commonwatt.model.book import Book
from commonwatt.privacy.settings import SECURE_BITS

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
    players = Field.of(
        book,
        stepping=stepping,
        opening_prices=opening_prices,
        willingness_to_pay=willingness_to_pay,
        willingness_slope=willingness_slope,
        step=step,
        tolerance=tolerance,
        max_rounds=max_rounds,
    )
    ending = encrypted.ending(players) if encrypted else _in_the_clear(play_stackelberg, players)
    result = players.allocation(ending)
    flags = {**result.flags, LEVEL_MOVED: players.by_interval(players.level_moved(ending))}
    notes = [LEVEL.format("as you gave them" if opening_prices else "mid-market")]
    if not encrypted:
        return replace(result, flags=flags, notes=(*notes,))
    traffic: dict[str, dict[str, float]] = {}
    for played in encrypted.results(players):
        add_traffic(traffic, played.traffic)
    flags |= encrypted.flags(players)
    return replace(result, flags=flags, notes=(*notes, encrypted.note), _traffic=traffic)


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
    players = Field.of(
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
    return players.allocation(_in_the_clear(play_pfet, players))


def _in_the_clear(play: Play, players: Field, history: FloatArray | None = None) -> Ending:
    ending = Ending.before(players.games)
    play(
        players.games, players.stepping, ending, np.empty((0, 0, 0)) if history is None else history
    )
    return ending


def _survey(books: Iterable[Book], **options: Any) -> EncryptedGames | None:
    if not (encryption := encryption_of(**options)):
        return None
    warn_if_long(books, encryption, stepping_of(**options))
    return EncryptedGames(encryption)


def _replayed(play: Play, players: Field) -> Replay:
    """Play one interval, and again with room for its rounds."""
    history = np.empty((_in_the_clear(play, players).rounds.sum(), 2, len(players.games.kwh)))
    return Replay(players, _in_the_clear(play, players, history), history)


def _stackelberg_game(book: Book, encrypted: EncryptedGames | None, **options: Any) -> Replay:
    players = Field.of(book, **options)
    if encrypted and len(players.rows):
        return Replay(players, encrypted.ending(players), next(encrypted.results(players)).history)
    return _replayed(play_stackelberg, players)


def _pfet_game(book: Book, **options: Any) -> Replay:
    return _replayed(play_pfet, Field.of(book, has_shares=True, **options))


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
    _matching=refusing_congestion("sellers"),
)

MECHANISMS = (
    _game(
        "stackelberg",
        stackelberg,
        survey=_survey,
        **accounts_of(_stackelberg_game, stackelberg_steps),
        slow=lambda encryption, **_: encryption != "none",
        discloses=lambda encryption, **_: _IN_THE_CLEAR if encryption == "none" else _ENCRYPTED,
        description="Sellers compete on price, and those with more to sell end up cheaper.",
        source="Erdayandi and Mustafa (2024), algorithms 2 to 5",
    ),
    _game(
        "pfet",
        pfet,
        **accounts_of(_pfet_game, pfet_steps),
        description="Sellers compete for shares of the buyers, until these want just what is "
        "traded.",
        source="Erdayandi and Mustafa (2024), section 5.5.2",
    ),
)
