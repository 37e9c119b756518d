"""The Stackelberg game of a Book, played by parties that see only what a protocol tells them."""

import hashlib
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from commonwatt.core.arrays import BoolArray
from commonwatt.core.errors import InputError, LongRunWarning, counted
from commonwatt.markets.games.sellers import GameResult, Stepping
from commonwatt.markets.games.setup import GameSetup
from commonwatt.markets.pricing.corridor import find_corridor
from commonwatt.model.book import Book
from commonwatt.protocols.settings import Encryption
from commonwatt.protocols.transport import Party, Transport

if TYPE_CHECKING:
    from commonwatt.markets.games.encrypted.play import Played

LONG_SECONDS = 15 * 60
_USUAL_ROUNDS = {True: 4, False: 30}
_SMALLEST_CROWD = 3

FEW_PARTIES = (
    "There were fewer than three buyers or fewer than three sellers, so the encrypted sums hid "
    "little"
)
IN_BOTH_ROLES = "A member was both a buyer and a seller, so it learned what each role learns"
CHOSEN_IN_THE_CLEAR = "Tariffs crossed, so who took part was decided on unencrypted quantities"


@dataclass(eq=False)
class EncryptedGames:
    """Each interval is played once. Trades, details and explanations reuse what came of it."""

    encryption: Encryption
    _played: dict[tuple[int, bytes], "Played"] = field(default_factory=dict)

    def results(self, setup: GameSetup) -> Iterator["Played"]:
        book = setup.corridor.book
        for game, row in enumerate(setup.rows.tolist()):
            # A dispatch that asks for prices tries other orders in the same interval.
            orders = hashlib.sha256(book.demand[row].tobytes() + book.supply[row].tobytes())
            if (key := (book.first_interval + row, orders.digest())) not in self._played:
                try:
                    self._played[key] = self._play(setup, game)
                except InputError as error:
                    raise InputError(f"At {book.time(row)}, {error}") from None
            yield self._played[key]

    def game_result(self, setup: GameSetup) -> GameResult:
        game_result, first = GameResult.before(setup.games), setup.games.first_seller
        for game, played in enumerate(self.results(setup)):
            own = slice(first[game], first[game + 1])
            game_result.price[own], game_result.last_round[:, own] = (
                played.price,
                played.history[-1],
            )
            game_result.rounds[game], game_result.settled[game] = (
                len(played.history),
                played.settled,
            )
        return game_result

    def flags(self, setup: GameSetup) -> dict[str, BoolArray]:
        buys, sells = setup.rationed.bought > 0, setup.rationed.sold > 0
        smaller_side = np.minimum(buys.sum(axis=1), sells.sum(axis=1))
        return {
            FEW_PARTIES: (smaller_side > 0) & (smaller_side < _SMALLEST_CROWD),
            IN_BOTH_ROLES: np.asarray((buys & sells).any(axis=1)),
            CHOSEN_IN_THE_CLEAR: setup.corridor.crossed,
        }

    @property
    def note(self) -> str:
        protocol, bits, insecure = self.encryption
        return (
            f"The game was played under {protocol} encryption, with keys of {bits} bits"
            f"{', which are INSECURE' if insecure else ''}. All parties ran in one process, which "
            "read every meter and works out the bills in the clear."
        )

    def _play(self, setup: GameSetup, game: int) -> "Played":
        from commonwatt.markets.games.encrypted.parties import PublicParameters
        from commonwatt.markets.games.encrypted.play import play_encrypted

        book, games, row = setup.corridor.book, setup.games, setup.rows[game]
        own = slice(games.first_seller[game], games.first_seller[game + 1])
        sellers, buyers = setup.cells[1][own], np.flatnonzero(setup.rationed.bought[row])
        parameters = PublicParameters(
            tuple(Party("seller", book.members[member]) for member in sellers),
            tuple(Party("buyer", book.members[member]) for member in buyers),
            float(games.floor[game]),
            float(games.ceiling[game]),
            setup.stepping,
            self.encryption,
        )
        willingness = games.ceiling[game] + setup.surplus[game, buyers]
        return play_encrypted(
            parameters,
            np.stack([book.supply[row, sellers], games.opening[own]], 1).tolist(),
            np.stack([book.demand[row, buyers], willingness, setup.slope[buyers]], 1).tolist(),
            Transport(),
            book.threads,
        )


def warn_if_long(books: Iterable[Book], encryption: Encryption, stepping: Stepping) -> None:
    """Estimate the run from the numbers of sellers and buyers, before any of it is done."""
    from commonwatt.markets.games.encrypted.play import expected_seconds

    sizes: list[tuple[int, int]] = []
    threads = 1
    for book in books:
        buyers, sellers = ((side > 0).sum(axis=1) for side in find_corridor(book).orders())
        sizes += zip(sellers[buyers > 0].tolist(), buyers[buyers > 0].tolist(), strict=True)
        threads = book.threads
    rounds = min(_USUAL_ROUNDS[stepping.adapts], stepping.max_rounds)
    seconds = expected_seconds(encryption, sizes, rounds) / threads
    if seconds < LONG_SECONDS:
        return
    hint = "Clear a shorter period, or leave encryption out: the prices are the same."
    if encryption.protocol == "pairwise":
        quicker = expected_seconds(encryption._replace(protocol="aggregate"), sizes, rounds)
        hint = (
            f"encryption=aggregate gives the same prices in about {_in_words(quicker / threads)}. "
            "Stop this run and use that, or clear a shorter period."
        )
    warnings.warn(
        f"Clearing {counted(len(sizes), 'interval')} with encryption={encryption.protocol} will "
        f"take about {_in_words(seconds)} here. {hint}",
        LongRunWarning,
        stacklevel=2,
    )


def _in_words(seconds: float) -> str:
    for unit, length in (("hour", 3600), ("minute", 60)):
        if seconds >= 1.5 * length:
            return counted(int(float(f"{seconds / length:.2g}") + 0.5), unit)
    return counted(max(round(seconds), 1), "second")
