"""Squares under encryption: Erdayandi and Mustafa (2024), algorithm 1.

Whoever holds {Y} draws a mask r, and gives ω = {Y - r} and α = {2rY - r²}. Then ω² + α = Y². With
one α for a whole sum, the key's holder learns that sum of squares and none of its terms.

An ω is far shorter than a key, so several share a ciphertext. That spares most encryptions.
"""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass

from commonwatt.core.errors import InputError
from commonwatt.protocols.fixed_point import join, out_of_range, split
from commonwatt.protocols.paillier import Ciphertext, PrivateKey, PublicKey

HIDING_BITS = 64
"""A mask is this much longer than Y can be, so any two Y give ω that differ by 2^-63 in law."""


@dataclass(frozen=True)
class Squaring:
    """For a sum of `count` squares, of values smaller in size than 2^bits."""

    key: PublicKey
    count: int
    bits: int

    def __post_init__(self) -> None:
        if not self._slots or self._bound > self.key.largest:
            raise InputError(
                f"A sum of {self.count:,} squares of {self.bits:,} bits is too large for a key of "
                f"{self.key.bits:,} bits. Use a longer key."
            )

    @property
    def ciphertexts(self) -> int:
        """How many `mask` gives."""
        return 1 + len(self._groups)

    def mask(self, values: Sequence[Ciphertext]) -> list[Ciphertext]:
        """Give the summed α, and then the ω."""
        key, masks = self.key, [secrets.randbits(self.bits + HIDING_BITS) for _ in values]
        products = (key.multiply(value, 2 * r) for value, r in zip(values, masks, strict=True))
        masked = [key.add((key.encrypt_residue(-sum(r * r for r in masks)), *products))]
        for group in self._groups:
            joined, *lower = reversed(values[group.start : group.stop])
            for value in lower:
                joined = key.add((key.multiply(joined, 1 << self._slot_bits), value))
            own_masks = join(masks[group.start : group.stop], self._slot_bits)
            masked.append(key.add((joined, key.encrypt(-own_masks))))
        return masked

    def omegas(self, key: PrivateKey, masked: Sequence[Ciphertext]) -> list[int]:
        return [
            omega
            for group, joined in zip(self._groups, masked[1:], strict=True)
            for omega in split(key.decrypt(joined), len(group), self._slot_bits)
        ]

    def open(self, key: PrivateKey, masked: Sequence[Ciphertext]) -> int:
        """Give the sum of squares. The masks cancel modulo n, so only the result must fit."""
        squares = sum(omega * omega for omega in self.omegas(key, masked))
        total = int((key.decrypt_residue(masked[0]) + squares) % self.key.n)
        if total >= self._bound:
            raise out_of_range()
        return total

    @property
    def _bound(self) -> int:
        return self.count << (2 * self.bits)

    @property
    def _slot_bits(self) -> int:
        return self.bits + HIDING_BITS + 2

    @property
    def _slots(self) -> int:
        return (self.key.bits - 3) // self._slot_bits

    @property
    def _groups(self) -> list[range]:
        everyone = range(self.count)
        return [everyone[first : first + self._slots] for first in everyone[:: self._slots]]
