"""Signed real numbers as integers, alone or several to one integer."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

from commonwatt.core.errors import InputError


@dataclass(frozen=True)
class FixedPoint:
    """Multiples of 2^-fraction_bits, smaller in size than 2^whole_bits."""

    whole_bits: int
    fraction_bits: int

    def encode(self, value: float | Fraction, terms: int = 1) -> int:
        """Round to an integer, of which a sum of so many terms still fits."""
        limit = 1 << (self.whole_bits + self.fraction_bits)
        if -limit < value < limit:  # NaN and infinity are not
            encoded = round(Fraction(value) * (1 << self.fraction_bits))
            if abs(encoded) * terms < limit:
                return encoded
        raise InputError(
            f"A value is too large for the key, which holds up to 2^{self.whole_bits}"
            f"{f' in a sum of {terms:,}' if terms > 1 else ''}. Use a longer key, or check the "
            "units of prices, energy and the buyers' willingness."
        )

    def decode(self, encoded: int) -> Fraction:
        return Fraction(encoded, 1 << self.fraction_bits)


@dataclass(frozen=True)
class Packing:
    """Several numbers side by side, so that adding the integers adds each of them."""

    slots: int
    slot_bits: int

    @property
    def bits(self) -> int:
        return self.slots * self.slot_bits

    @property
    def _number(self) -> FixedPoint:
        whole = self.slot_bits // 4
        return FixedPoint(whole, self.slot_bits - whole - 1)  # and one bit for the sign

    def pack(self, values: Iterable[float | Fraction], terms: int) -> int:
        number = self._number
        return join((number.encode(value, terms) for value in values), self.slot_bits)

    def unpack(self, packed: int) -> list[Fraction]:
        return [*map(self._number.decode, split(packed, self.slots, self.slot_bits))]


def join(integers: Iterable[int], slot_bits: int) -> int:
    """Lay signed integers side by side, the first one lowest."""
    return sum(integer << (slot * slot_bits) for slot, integer in enumerate(integers))


def split(joined: int, slots: int, slot_bits: int) -> list[int]:
    """Undo `join`."""
    half, integers = 1 << (slot_bits - 1), []
    for _ in range(slots):
        joined, rest = divmod(joined + half, 2 * half)
        integers.append(rest - half)
    if joined:
        raise out_of_range()
    return integers


def out_of_range() -> InputError:
    return InputError(
        "A decrypted value is out of range: a message was changed, or made under another key. "
        "Start the interval again."
    )
