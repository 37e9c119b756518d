"""One round of algorithms 4 and 5 of Erdayandi and Mustafa (2024), written plainly on `phe`.

It is as printed, but squares Y = (λ - π) / sqrt(2θ), so that its result is right. Nothing is
serialised, and buyers do not re-randomise their answers, which spares it an encryption a pair.
"""

import secrets
import time

import phe

SCALE = 1 << 56
MASK_BITS = 209


class PublishedProtocol:
    def __init__(self) -> None:
        self.public, self.private = phe.generate_paillier_keypair(n_length=2048)

    def one_round(
        self, prices: list[float], buyers: list[tuple[float, float]]
    ) -> tuple[list[float], float]:
        """Give the welfare at each price, and the seconds that it took for each pair."""
        encrypted = [self.public.encrypt(round(price * SCALE)) for price in prices]
        began = time.perf_counter()  # what is not done for every pair is left out
        alphas, omegas = [], []
        for price in encrypted:
            answers = [
                (price * -1 + round(willingness * SCALE)) * round(SCALE / (2 * slope) ** 0.5)
                for willingness, slope in buyers
            ]
            own_alphas, own_omegas = zip(*map(self._square, answers), strict=True)
            alphas.append(sum(own_alphas))
            omegas.append(own_omegas)
        welfare = [self._open(alpha, own) for alpha, own in zip(alphas, omegas, strict=True)]
        total = self._open(sum(alphas), [omega for own in omegas for omega in own])
        seconds = time.perf_counter() - began
        assert abs(total - sum(welfare)) < 1e-9
        return welfare, seconds / (len(prices) * len(buyers))

    def _square(self, value: phe.EncryptedNumber) -> tuple[phe.EncryptedNumber, ...]:
        mask = secrets.randbits(MASK_BITS)
        omega = value + self.public.encrypt(-mask)
        return self.public.encrypt(-(mask**2)) + value * (2 * mask), omega

    def _open(self, alpha: phe.EncryptedNumber, omegas: list[phe.EncryptedNumber]) -> float:
        decrypt = self.private.decrypt
        return (decrypt(alpha) + sum(decrypt(omega) ** 2 for omega in omegas)) / SCALE**4
