"""Paillier's cryptosystem, with the generator n + 1 and signed integers as messages.

It is neither audited nor constant-time.
"""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self, TypeAlias

import gmpy2
from gmpy2 import mpz

from commonwatt.core.errors import InputError
from commonwatt.protocols.settings import FEWEST_BITS, MAX_BITS, SECURE_BITS

Ciphertext: TypeAlias = mpz


@dataclass(frozen=True)
class PublicKey:
    """Encrypts, and computes on ciphertexts."""

    n: mpz

    @cached_property
    def n_squared(self) -> mpz:
        return self.n * self.n

    @property
    def bits(self) -> int:
        return int(self.n.bit_length())

    @property
    def largest(self) -> mpz:
        """No message is larger in size. The middle third stays empty, so that an overflow shows."""
        return self.n // 3 - 1

    def encrypt(self, message: int | mpz) -> Ciphertext:
        """Give (1 + n m) rⁿ mod n², with a fresh r."""
        if abs(message) > self.largest:
            raise InputError(
                f"A value of {abs(message).bit_length():,} bits is too large for a key of "
                f"{self.bits:,} bits. Use a longer key."
            )
        return self.encrypt_residue(message)

    def encrypt_residue(self, residue: int | mpz) -> Ciphertext:
        """The same for a number that only counts modulo n."""
        while gmpy2.gcd(r := secrets.randbelow(int(self.n)), self.n) != 1:
            pass
        return (1 + self.n * residue) * _power(r, self.n, self.n_squared) % self.n_squared

    def add(self, ciphertexts: Iterable[Ciphertext]) -> Ciphertext:
        """Give a ciphertext of the sum."""
        product = mpz(1)
        for ciphertext in ciphertexts:
            product = product * ciphertext % self.n_squared
        return product

    def multiply(self, ciphertext: Ciphertext, factor: int) -> Ciphertext:
        """Give a ciphertext of the product. Add a fresh one to it before anyone else sees it."""
        base = ciphertext if factor >= 0 else gmpy2.invert(ciphertext, self.n_squared)
        return _power(base, abs(factor), self.n_squared)

    def to_bytes(self) -> bytes:
        return int(self.n).to_bytes(-(-self.bits // 8))

    @classmethod
    def from_bytes(cls, payload: bytes, bits: int) -> Self:
        key = cls(mpz(int.from_bytes(payload)))
        if key.bits != bits or key.n % 2 == 0:
            raise InputError(
                f"Malformed public key: it must be an odd number of {bits:,} bits. Send it again."
            )
        return key

    def write(self, *ciphertexts: Ciphertext) -> bytes:
        """Give each the same length, so that a message's size tells nothing."""
        size = ciphertext_bytes(self.bits)
        return b"".join(int(ciphertext).to_bytes(size) for ciphertext in ciphertexts)

    def read(self, payload: bytes, count: int = 1) -> list[Ciphertext]:
        size = ciphertext_bytes(self.bits)
        if len(payload) != count * size:
            raise InputError(
                f"Malformed ciphertext: there are {len(payload):,} bytes, where a key of "
                f"{self.bits:,} bits needs {count:,} x {size:,}. Send it again, whole."
            )
        numbers = (int.from_bytes(payload[at : at + size]) for at in range(0, len(payload), size))
        return [self.checked(mpz(number)) for number in numbers]

    def checked(self, ciphertext: Ciphertext) -> Ciphertext:
        if not 0 < ciphertext < self.n_squared or gmpy2.gcd(ciphertext, self.n) != 1:
            raise InputError(
                "Ciphertext out of range: it must lie between 0 and n², and share no factor with "
                "n. Encrypt it again under this key."
            )
        return ciphertext


class PrivateKey:
    """Two primes. Decrypts modulo each, and joins the two by the Chinese remainder theorem."""

    def __init__(self, p: int | mpz, q: int | mpz) -> None:
        self.p, self.q = mpz(p), mpz(q)
        self.public = PublicKey(self.p * self.q)
        self._q_inverse = gmpy2.invert(self.q, self.p)
        self._p_inverse = gmpy2.invert(self.p, self.q)

    @classmethod
    def generate(cls, bits: int = SECURE_BITS, *, insecure: bool = False) -> Self:
        if not (FEWEST_BITS if insecure else SECURE_BITS) <= bits <= MAX_BITS:
            raise InputError(
                f"A key of {bits:,} bits is refused. Give {SECURE_BITS:,} to {MAX_BITS:,}, or "
                f"for a trial at least {FEWEST_BITS} and call it insecure."
            )
        while True:
            p, q = _prime(bits // 2), _prime(bits - bits // 2)
            if p != q and gmpy2.gcd(p * q, (p - 1) * (q - 1)) == 1:
                return cls(p, q)

    def decrypt(self, ciphertext: Ciphertext) -> int:
        residue, key = self.decrypt_residue(ciphertext), self.public
        if key.largest < residue < key.n - key.largest:
            raise InputError(
                f"A decrypted value is too large for a key of {key.bits:,} bits: a sum overflowed, "
                "or the ciphertext was made under another key. Check the key, or use a longer one."
            )
        return residue if residue <= key.largest else int(residue - key.n)

    def decrypt_residue(self, ciphertext: Ciphertext) -> int:
        p, q = self.p, self.q
        self.public.checked(ciphertext)
        # Modulo p², the power p - 1 leaves 1 - m q p.
        modulo_p = (1 - _power(ciphertext, p - 1, p * p)) // p * self._q_inverse % p
        modulo_q = (1 - _power(ciphertext, q - 1, q * q)) // q * self._p_inverse % q
        return int(modulo_p + (modulo_q - modulo_p) * self._p_inverse % q * p)


def ciphertext_bytes(key_bits: int) -> int:
    return -(-key_bits // 4)


def _power(base: int | mpz, exponent: int | mpz, modulus: mpz) -> mpz:
    # Unlike `powmod`, this releases the interpreter lock, so threads can share the work.
    return gmpy2.powmod_base_list([mpz(base)], mpz(exponent), modulus)[0]


def _prime(bits: int) -> mpz:
    """With its two highest bits set, so that a product of two has its full length."""
    while True:
        odd = mpz(secrets.randbits(bits) | 3 << (bits - 2) | 1)
        is_likely = gmpy2.gcd(odd, _small_primes()) == 1 and _power(2, odd - 1, odd) == 1
        if is_likely and gmpy2.is_prime(odd, 30):
            return odd


@cache
def _small_primes() -> mpz:
    return gmpy2.primorial(20_000)
