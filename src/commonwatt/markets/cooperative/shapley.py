"""Each interval's Shapley values: exact without listing all coalitions, or from sampled orders.

Between two neighbouring limits, a group saves their distance times the smaller of the demand above
and the supply below. That is its supply less its surplus, if it has one. The members are cut into
two halves, and one sweep over the sorted surpluses of both halves' groups meets every pair of them.
"""

from math import comb

import numpy as np

from commonwatt.core.arrays import CONFIDENCE, FloatArray, IntArray
from commonwatt.core.kernels import bare_kernel, packed
from commonwatt.markets.auctions.draws import Keys, interval_keys, member_keys, scramble
from commonwatt.markets.cooperative.merit_order import MeritOrder, join
from commonwatt.model.book import Book

MAX_EXACT = 20
_HALF = MAX_EXACT // 2
_LANES = _HALF + 2
"""Sizes of a half's groups, and one to spare: a fixed, even count vectorises."""


def _weights() -> FloatArray:
    """By the number of members and a group's size: its weight with a member, plus that without."""
    table = np.zeros((MAX_EXACT + 1, MAX_EXACT + 2))
    for members in range(1, MAX_EXACT + 1):
        for size in range(members):
            table[members, size : size + 2] += 1 / (members * comb(members - 1, size))
    return table


_WEIGHTS = _weights()


def exact_shares(merit_order: MeritOrder) -> FloatArray:
    """Give the Shapley value by interval of the merit order and member."""
    shares = np.zeros(merit_order.demand.shape)
    sums, groups = np.empty((2, 1 + (1 << _HALF))), np.empty((2, 1 + (1 << _HALF)), np.intp)
    scratch, who = np.empty((5, 1 << _HALF)), np.empty(MAX_EXACT, np.intp)
    _share_layers(*merit_order[1:], _WEIGHTS, sums, groups, scratch, who, shares)
    return np.maximum(shares, 0.0)


@bare_kernel
def _share_layers(
    demand: FloatArray,
    supply: FloatArray,
    prices: FloatArray,
    bid_level: IntArray,
    ask_level: IntArray,
    weights: FloatArray,
    sums: FloatArray,
    groups: IntArray,
    scratch: FloatArray,
    who: IntArray,
    shares: FloatArray,
) -> None:
    surplus, credit = scratch[0], scratch[1]
    for t in range(len(demand)):
        own = min(t, len(prices) - 1)
        for level in range(prices.shape[1] - 1):
            width, count, sellers, buyers = prices[own, level + 1] - prices[own, level], 0, 0, 0
            for i in range(demand.shape[1]):
                sellers += supply[t, i] > 0 and ask_level[own, i] <= level
                buyers += demand[t, i] > 0 and bid_level[own, i] > level
            if width == 0 or sellers == 0 or buyers == 0:
                continue
            for i in range(demand.shape[1]):
                offered = supply[t, i] * (ask_level[own, i] <= level)
                shares[t, i] += width * offered
                net = offered - demand[t, i] * (bid_level[own, i] > level)
                who[count], surplus[count] = i, net
                count += net != 0
            cuts = 0, count // 2, count
            for half in range(2):
                _sort_groups(surplus, cuts[half], cuts[half + 1], sums[half], groups[half])
            for half in range(2):
                _credit_half(half, cuts, weights[count], sums, groups, scratch)
            # Each credit is too high by the same amount, and the values add up to the whole.
            whole, credited = 0.0, 0.0
            for k in range(count):
                whole += surplus[k]
                credited += credit[k]
            excess = (credited - max(whole, 0.0)) / max(count, 1)
            for k in range(count):
                shares[t, who[k]] -= width * (credit[k] - excess)


@bare_kernel
def _sort_groups(
    surplus: FloatArray, first: int, stop: int, sums: FloatArray, groups: IntArray
) -> None:
    """List some members' groups by surplus, after a stop mark. Each is its size and its bits."""
    sums[0], sums[1], groups[1] = -np.inf, 0.0, 0
    for k in range(first, stop):
        without = with_it = np.uintp(1 << (k - first))
        mark = (1 << (k - first)) + (1 << _HALF)
        while with_it:  # merging from the back needs no second array
            joined = sums[with_it] + surplus[k]
            stays = sums[without] > joined
            group = groups[without if stays else with_it] + mark * (not stays)
            sums[without + with_it], groups[without + with_it] = max(sums[without], joined), group
            without, with_it = without - np.uintp(stays), with_it - np.uintp(not stays)


@bare_kernel
def _credit_half(
    half: int,
    cuts: tuple[int, int, int],
    weights: FloatArray,
    sums: FloatArray,
    groups: IntArray,
    scratch: FloatArray,
) -> None:
    """Credit each member of a half with the weighted surplus of all groups that it is in."""
    credit, counted, summed, by_group = scratch[1], scratch[2], scratch[3], scratch[4]
    members, others = cuts[half + 1] - cuts[half], cuts[2 - half] - cuts[1 - half]
    for size in range(_LANES):
        counted[size] = summed[size] = 0.0
    own, other, partner = sums[half], sums[1 - half], np.uintp(1 << others)
    for at in range(1, 1 + (1 << members)):
        while own[at] + other[partner] > 0:
            more, surplus = weights[groups[1 - half, partner] >> _HALF :], other[partner]
            for size in range(_LANES):
                counted[size] += more[size]
                summed[size] += more[size] * surplus
            partner -= np.uintp(1)
        count, group = np.uintp(groups[half, at] >> _HALF), groups[half, at] & ((1 << _HALF) - 1)
        by_group[np.uintp(group)] = counted[count] * own[at] + summed[count]
    for bit in range(members - 1, -1, -1):
        upper, total = by_group[1 << bit :], 0.0
        for at in range(1 << bit):
            total += upper[at]
            by_group[at] += upper[at]
        credit[cuts[half] + bit] = total


def sampled_shares(
    book: Book, merit_order: MeritOrder, samples: int
) -> tuple[FloatArray, FloatArray]:
    """Give the estimates as `exact_shares` does, and their squared uncertainty by member.

    Each order is also walked backward, as a member adds least when it comes last.
    """
    from scipy.special import stdtrit

    pairs, members = samples // 2, len(book.members)
    by_name, keys = np.argsort(member_keys(book.members)), interval_keys(book, "joining")
    sums, squares = np.zeros((2, *merit_order.demand.shape))
    kinks, order, both = (
        np.empty(merit_order.prices.shape[1]),
        np.empty_like(by_name),
        np.empty(members),
    )
    _sample(
        *merit_order[1:],
        packed(keys[merit_order.rows]),
        by_name,
        pairs,
        kinks,
        order,
        both,
        sums,
        squares,
    )
    means = sums / pairs
    variance = np.maximum(squares / pairs - means**2, 0.0).sum(axis=0) / (pairs - 1)
    return np.maximum(means, 0.0), variance * stdtrit(pairs - 1, (1 + CONFIDENCE) / 2) ** 2


@bare_kernel
def _sample(
    demand: FloatArray,
    supply: FloatArray,
    all_prices: FloatArray,
    bid_level: IntArray,
    ask_level: IntArray,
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
        own, key, count, level = min(t, len(all_prices) - 1), keys[t], 0, 0
        prices, bids, asks = all_prices[own], bid_level[own], ask_level[own]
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
                    gain, level, surplus = join(
                        prices, kinks, level, surplus, bids[i], demand[t, i], asks[i], supply[t, i]
                    )
                    both[i] += gain / 2
            for i in order[:count]:
                sums[t, i] += both[i]
                squares[t, i] += both[i] ** 2
