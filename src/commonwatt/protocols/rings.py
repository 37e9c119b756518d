"""Sums that go round a ring of parties, so that nobody sees another's term."""

import secrets
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from commonwatt.core.errors import InputError
from commonwatt.protocols.fixed_point import Packing
from commonwatt.protocols.paillier import PrivateKey, PublicKey
from commonwatt.protocols.transport import Party, Receive, Script, Send

_MASKED_SLOT_BITS = 320


@dataclass(frozen=True)
class RingPosition:
    """One party's place in a ring. The first is its head, who starts each sum and gets it back."""

    ring: Sequence[Party]
    position: int

    @property
    def head(self) -> Party:
        return self.ring[0]

    @property
    def is_head(self) -> bool:
        return self.position == 0

    def masked_sum(self, topic: str, terms: Sequence[float]) -> Script[tuple[float, ...]]:
        """Add up under a fresh one-time mask of the head's. All in the ring learn the sums."""
        packing = Packing(len(terms), _MASKED_SLOT_BITS)
        own, modulus, size = (
            packing.pack(terms, len(self.ring)),
            1 << packing.bits,
            packing.bits // 8,
        )
        if self.is_head:
            so_far = secrets.randbelow(modulus)
        else:
            so_far = int.from_bytes(_sized((yield self._from_last(topic)), size))
        yield self._to_next(topic, ((so_far + own) % modulus).to_bytes(size))
        if self.is_head:
            total = int.from_bytes(_sized((yield self._from_last(topic)), size)) - so_far
            signed = (total + modulus // 2) % modulus - modulus // 2
            yield from announce(self.ring, f"total {topic}", packing.unpack(signed))
        return (yield from learn(self.head, f"total {topic}", len(terms)))

    def encrypted_sum(
        self, topic: str, term: float, bits: int, key: PrivateKey | None, audience: Sequence[Party]
    ) -> Script[None]:
        """Erdayandi and Mustafa (2024), section 4.3. The head gives its key, and tells the sum."""
        if key:
            for party in self.ring:
                yield Send(party, f"key for {topic}", key.public.to_bytes())
        public = PublicKey.from_bytes((yield Receive(self.head, f"key for {topic}")), bits)
        packing = packing_for(public, 1)
        terms = [public.encrypt(packing.pack([term], len(self.ring)))]
        if not key:
            terms += public.read((yield self._from_last(topic)))
        yield self._to_next(topic, public.write(public.add(terms)))
        if key:
            (total,) = public.read((yield self._from_last(topic)))
            yield from announce(audience, f"total {topic}", packing.unpack(key.decrypt(total)))

    def _to_next(self, topic: str, payload: bytes) -> Send:
        return Send(self.ring[(self.position + 1) % len(self.ring)], topic, payload)

    def _from_last(self, topic: str) -> Receive:
        return Receive(self.ring[self.position - 1], topic)


def packing_for(key: PublicKey, slots: int) -> Packing:
    """An eighth of the key stays empty, so that a wrong ciphertext shows."""
    return Packing(slots, 7 * key.bits // (8 * slots))


def announce(
    audience: Iterable[Party], topic: str, figures: Sequence[float | Fraction]
) -> Script[None]:
    """Tell figures in the clear."""
    payload = struct.pack(f">{len(figures)}d", *figures)
    for party in audience:
        yield Send(party, topic, payload)


def learn(teller: Party, topic: str, count: int) -> Script[tuple[float, ...]]:
    return struct.unpack(f">{count}d", _sized((yield Receive(teller, topic)), 8 * count))


def _sized(payload: bytes, size: int) -> bytes:
    if len(payload) != size:
        raise InputError(
            f"Malformed message: it has {len(payload):,} bytes, not {size:,}. Send it again, whole."
        )
    return payload
