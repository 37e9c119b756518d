"""A protocol in which each buyer encrypts once, and prices never leave the sellers.

The welfare at a price π is (A - 2Bπ + Cπ²) / 2, with A = Σλ²/θ, B = Σλ/θ and C = Σ1/θ. So the
sellers need only these three sums, and the total demand, to play the whole game among themselves.
"""

from collections.abc import Iterator
from fractions import Fraction

from commonwatt.markets.games.encrypted import parties
from commonwatt.markets.games.encrypted.parties import AGGREGATOR, PublicParameters
from commonwatt.markets.games.sellers import welfare_at
from commonwatt.protocols.paillier import PublicKey
from commonwatt.protocols.rings import announce, learn, packing_for
from commonwatt.protocols.transport import Receive, Script, Send

SLOTS = 4


class Seller(parties.Seller):
    def _learn_totals(self) -> Script[tuple[float, float]]:
        if self._ring_position.is_head:
            yield from self._open_sums()
        *self._curve, demand = yield from learn(self._ring_position.head, "buyers' sums", SLOTS)
        (supply,) = yield from self._ring_position.masked_sum("supply", [self._kwh])
        return demand, supply

    def _open_sums(self) -> Script[None]:
        parameters, key = self._parameters, self._parameters.new_key()
        for party in (*parameters.buyers, AGGREGATOR):
            yield Send(party, "key", key.public.to_bytes())
        (sums,) = key.public.read((yield Receive(AGGREGATOR, "sums")))
        a, b, c, demand = packing_for(key.public, SLOTS).unpack(key.decrypt(sums))
        # Moved to the ceiling while they are still exact, as in `Games.curve`.
        ceiling = Fraction(parameters.ceiling)
        curve = (a - 2 * b * ceiling + c * ceiling**2, b - c * ceiling, c)
        yield from announce(parameters.sellers, "buyers' sums", (*curve, demand))

    def _learn_welfare(self) -> Script[float]:
        yield from ()
        return welfare_at(self.price, self._parameters.ceiling, *self._curve)


class Buyer(parties.Buyer):
    def play(self) -> Script[None]:
        parameters = self._parameters
        key = yield from _sellers_key(parameters)
        willingness, slope = Fraction(self._willingness), Fraction(self._slope)
        terms = (willingness**2 / slope, willingness / slope, 1 / slope, Fraction(self._kwh))
        packed = packing_for(key, SLOTS).pack(terms, len(parameters.buyers))
        yield Send(AGGREGATOR, "terms", key.write(key.encrypt(packed)))


class Aggregator:
    """Holds no key and no secret."""

    def __init__(self, parameters: PublicParameters) -> None:
        self._parameters = parameters

    def scripts(self) -> Iterator[Script[None]]:
        yield self._add_up()

    def _add_up(self) -> Script[None]:
        key, terms = (yield from _sellers_key(self._parameters)), []
        for buyer in self._parameters.buyers:
            terms += key.read((yield Receive(buyer, "terms")))
        yield Send(self._parameters.sellers[0], "sums", key.write(key.add(terms)))


def _sellers_key(parameters: PublicParameters) -> Script[PublicKey]:
    payload = yield Receive(parameters.sellers[0], "key")
    return PublicKey.from_bytes(payload, parameters.encryption.key_bits)


def encryptions(sellers: int, buyers: int, rounds: int) -> float:
    """Give an interval's work in encryptions. A key is worth 4, and a seller's round 0.05."""
    return 4 + buyers + 0.05 * rounds * sellers
