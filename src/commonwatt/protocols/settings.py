"""What a user chooses about encryption. It imports no cryptography, and so loads at once."""

from typing import Literal, NamedTuple

ProtocolName = Literal["pairwise", "aggregate"]

SECURE_BITS, FEWEST_BITS, MAX_BITS = 2048, 256, 8192


class Encryption(NamedTuple):
    protocol: ProtocolName
    key_bits: int = SECURE_BITS
    insecure: bool = False
    """Allows a key shorter than `SECURE_BITS`."""
