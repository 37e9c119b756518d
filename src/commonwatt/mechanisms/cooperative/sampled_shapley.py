"""Shapley values from joining orders that are drawn anew in each interval, so errors even out."""

import numpy as np

from commonwatt.mechanisms.cooperative.ladder import Ladder, join
from commonwatt.mechanisms.matching.draws import Keys, interval_keys, member_keys, scramble
from commonwatt.model.arrays import CONFIDENCE, FloatArray, IntArray
from commonwatt.model.book import Book
from commonwatt.model.kernels import bare_kernel, packed


def sampled_shares(book: Book, ladder: Ladder, samples: int) -> tuple[FloatArray, FloatArray]:
    """Give the estimates by interval of the ladder and member, and their uncertainty by member.

    Each order is also walked backward, as a member adds least when it comes last.
    """
    from scipy.special import stdtrit

    pairs, members = samples // 2, len(book.members)
    by_name, keys = np.argsort(member_keys(book.members)), interval_keys(book, "joining")
    sums, squares = np.zeros((2, *ladder.demand.shape))
    kinks, order, both = np.empty(ladder.prices.shape[1]), np.empty_like(by_name), np.empty(members)
    _sample(
        *ladder[1:], packed(keys[ladder.rows]), by_name, pairs, kinks, order, both, sums, squares
    )
    means = sums / pairs
    variance = np.maximum(squares / pairs - means**2, 0.0).sum(axis=0) / (pairs - 1)
    return np.maximum(means, 0.0), variance * stdtrit(pairs - 1, (1 + CONFIDENCE) / 2) ** 2


@bare_kernel
def _sample(
    demand: FloatArray,
    supply: FloatArray,
    all_prices: FloatArray,
    bid_rung: IntArray,
    ask_rung: IntArray,
    keys: Keys,
    by_name: IntArray,
    pairs: int,
    kinks: FloatArray,
    order: IntArray,
    both: FloatArray,
    sums: FloatArray,
    squares: FloatArray,
) -> None:
    for t in range(len(demand)):
        own, key, count, rung = min(t, len(all_prices) - 1), keys[t], 0, 0
        prices, bids, asks = all_prices[own], bid_rung[own], ask_rung[own]
        for i in by_name:
            order[count] = i
            count += demand[t, i] > 0 or supply[t, i] > 0
        for _ in range(pairs):
            for k in range(count):
                key += np.uint64(0x9E37_79B9_7F4A_7C15)
                other = np.intp(
                    ((scramble(key) >> np.uint64(32)) * np.uint64(k + 1)) >> np.uint64(32)
                )
                both[order[k]] = 0.0
                order[k], order[other] = order[other], order[k]
            for backward in range(2):
                for at in range(len(kinks)):
                    kinks[at] = 0.0
                surplus = 0.0
                for k in range(count):
                    i = order[count - 1 - k if backward else k]
                    gain, rung, surplus = join(
                        prices, kinks, rung, surplus, bids[i], demand[t, i], asks[i], supply[t, i]
                    )
                    both[i] += gain / 2
            for i in order[:count]:
                sums[t, i] += both[i]
                squares[t, i] += both[i] ** 2
