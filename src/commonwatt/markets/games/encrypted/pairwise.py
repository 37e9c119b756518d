"""The protocol of Erdayandi and Mustafa (2024): every buyer answers every price, in every round.

Algorithms 4 and 5. A buyer turns {π} into {Y}, with Y = (λ - π) / sqrt(2θ), and the aggregator
squares and adds these. docs/privacy.md lists where this departs from the paper.
"""

import math
from collections.abc import Iterator

from commonwatt.markets.games.encrypted import parties
from commonwatt.markets.games.encrypted.parties import AGGREGATOR, PublicParameters
from commonwatt.protocols.fixed_point import FixedPoint
from commonwatt.protocols.paillier import PublicKey
from commonwatt.protocols.rings import learn
from commonwatt.protocols.squaring import Squaring
from commonwatt.protocols.transport import Party, Receive, Script, Send


class Numbers:
    """How large and how fine numbers are. Y is a product of two, and its square of four."""

    def __init__(self, key_bits: int) -> None:
        whole, fraction = max(key_bits // 64, 16), min(key_bits // 6, 56)
        self.factor = FixedPoint(whole, fraction)
        self.answer = FixedPoint(whole, 2 * fraction)
        self.welfare = FixedPoint(2 * whole, 4 * fraction)
        self.answer_bits = whole + 2 * fraction + 1  # and one for rounding


class Seller(parties.Seller):
    def _learn_totals(self) -> Script[tuple[float, float]]:
        parameters, position = self._parameters, self._ring_position
        self._key = key = parameters.new_key()
        for party in (*parameters.buyers, AGGREGATOR):
            yield Send(party, "key", key.public.to_bytes())
        yield from position.encrypted_sum(
            "supply",
            self._kwh,
            key.public.bits,
            key if position.is_head else None,
            parameters.sellers,
        )
        (demand,) = yield from learn(parameters.buyers[0], "total demand", 1)
        (supply,) = yield from learn(position.head, "total supply", 1)
        return demand, supply

    def _learn_welfare(self) -> Script[float]:
        public, buyers = self._key.public, self._parameters.buyers
        numbers = Numbers(public.bits)
        price = public.write(public.encrypt(numbers.factor.encode(self.price)))
        for buyer in buyers:
            yield Send(buyer, "price", price)
        squaring = Squaring(public, len(buyers), numbers.answer_bits)
        masked = public.read((yield Receive(AGGREGATOR, "squares")), squaring.ciphertexts)
        return float(numbers.welfare.decode(squaring.open(self._key, masked)))


class Buyer(parties.Buyer):
    def play(self) -> Script[None]:
        parameters, bits = self._parameters, self._parameters.encryption.key_bits
        numbers, weight = Numbers(bits), 1 / math.sqrt(2 * self._slope)
        # It cannot see a price, so it checks that its answer would fit for the lowest.
        numbers.answer.encode((self._willingness - parameters.floor) * weight)
        factor, willingness = map(numbers.factor.encode, (weight, self._willingness))
        own_key = parameters.new_key() if self._ring_position.is_head else None
        yield from self._ring_position.encrypted_sum(
            "demand", self._kwh, bits, own_key, parameters.sellers
        )
        keys = []
        for seller in parameters.sellers:
            keys.append(PublicKey.from_bytes((yield Receive(seller, "key")), bits))
        while True:
            for seller, key in zip(parameters.sellers, keys, strict=True):
                (price,) = key.read((yield Receive(seller, "price")))
                # Were λ added unencrypted, dividing two buyers' answers could reveal it.
                answer = key.add((key.encrypt(factor * willingness), key.multiply(price, -factor)))
                yield Send(AGGREGATOR, _answer_to(seller), key.write(answer))


class Aggregator:
    """Holds no key. Its only secrets are the masks, which it forgets at once."""

    def __init__(self, parameters: PublicParameters) -> None:
        self._parameters = parameters

    def scripts(self) -> Iterator[Script[None]]:
        """It serves the sellers side by side."""
        return map(self._serve, self._parameters.sellers)

    def _serve(self, seller: Party) -> Script[None]:
        key = PublicKey.from_bytes(
            (yield Receive(seller, "key")), self._parameters.encryption.key_bits
        )
        squaring = Squaring(key, len(self._parameters.buyers), Numbers(key.bits).answer_bits)
        while True:
            answers = []
            for buyer in self._parameters.buyers:
                answers += key.read((yield Receive(buyer, _answer_to(seller))))
            yield Send(seller, "squares", key.write(*squaring.mask(answers)))


def _answer_to(seller: Party) -> str:
    return f"answer to {seller.name}"


def encryptions(sellers: int, buyers: int, rounds: int) -> float:
    """Give an interval's work in encryptions. A key is worth 4, and a decryption 0.3."""
    return 4 * (sellers + 1) + sellers + buyers + rounds * sellers * (3 + 1.4 * buyers)
