"""Plays one game under encryption, and says what that costs."""

import time
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from gmpy2 import mpz

from commonwatt.core.arrays import FloatArray
from commonwatt.markets.games.encrypted import aggregate, pairwise
from commonwatt.markets.games.encrypted.parties import AGGREGATOR, PublicParameters
from commonwatt.protocols.paillier import PublicKey, ciphertext_bytes
from commonwatt.protocols.settings import Encryption
from commonwatt.protocols.transport import Transport

_PROTOCOLS = {"pairwise": pairwise, "aggregate": aggregate}


class Played(NamedTuple):
    """What the sellers hand in for billing, and what the transport has counted."""

    price: FloatArray
    history: FloatArray
    """By round: the prices and the demands, by seller."""
    settled: bool
    traffic: dict[str, dict[str, float]]


def play_encrypted(
    parameters: PublicParameters,
    of_sellers: Iterable[Iterable[float]],
    of_buyers: Iterable[Iterable[float]],
    transport: Transport,
    threads: int,
) -> Played:
    """Hand each party its secrets, and let them play.

    A seller's are its kWh and its opening price; a buyer's are its kWh, λ and θ.
    """
    protocol = _PROTOCOLS[parameters.encryption.protocol]
    sellers = [protocol.Seller(parameters, at, *own) for at, own in enumerate(of_sellers)]
    buyers = [protocol.Buyer(parameters, at, *own) for at, own in enumerate(of_buyers)]
    scripts = [
        *zip(
            parameters.sellers + parameters.buyers,
            (each.play() for each in sellers + buyers),
            strict=True,
        ),
        *((AGGREGATOR, script) for script in protocol.Aggregator(parameters).scripts()),
    ]
    transport.run(scripts, threads)
    history = np.array([seller.rounds for seller in sellers]).transpose(1, 2, 0)
    published = table_2(len(sellers), len(buyers), len(history))
    traffic = {
        role: {
            "messages": transport.messages[role],
            "bytes": transport.size[role],
            "seconds": transport.seconds[role],
            "paper_bytes": ciphertexts * ciphertext_bytes(parameters.encryption.key_bits),
        }
        for role, ciphertexts in published.items()
    }
    prices = np.array([seller.price for seller in sellers])
    return Played(prices, history, sellers[0].settled, traffic)


def table_2(sellers: int, buyers: int, rounds: int) -> dict[str, int]:
    """Give the ciphertexts that each role sends in Erdayandi and Mustafa (2024)."""
    pairs = sellers * buyers
    a_round = {"seller": pairs, "buyer": pairs, "aggregator": 2 * pairs + sellers + 1}
    return {role: rounds * count for role, count in a_round.items()}


def expected_seconds(
    encryption: Encryption, sizes: Iterable[tuple[int, int]], rounds: int
) -> float:
    """Estimate the processor time of games with so many sellers and buyers, on this machine."""
    stand_in, times = PublicKey(mpz(3) ** int(encryption.key_bits / np.log2(3))), []
    for _ in range(3):
        began = time.thread_time()
        stand_in.encrypt(0)
        times.append(time.thread_time() - began)
    work = _PROTOCOLS[encryption.protocol].encryptions
    return float(min(times) * sum(work(*size, rounds) for size in sizes))
