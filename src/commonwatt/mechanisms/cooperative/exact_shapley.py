"""Each interval's Shapley values, without going through all groups.

Between two neighbouring limits, a group saves their distance times the smaller of the demand above
and the supply below. That is its supply less its surplus, if it has one. The members are cut into
two halves, and one sweep over the sorted surpluses of both halves' groups meets every pair of them.
"""

from math import comb

import numpy as np

from commonwatt.mechanisms.cooperative.ladder import Ladder
from commonwatt.model.arrays import FloatArray, IntArray
from commonwatt.model.kernels import bare_kernel

MOST_EXACT = 20
_HALF = MOST_EXACT // 2
_LANES = _HALF + 2
"""Sizes of a half's groups, and one to spare: a fixed, even count vectorises."""


def _weights() -> FloatArray:
    """By the number of members and a group's size: its weight with a member, plus that without."""
    table = np.zeros((MOST_EXACT + 1, MOST_EXACT + 2))
    for members in range(1, MOST_EXACT + 1):
        for size in range(members):
            table[members, size : size + 2] += 1 / (members * comb(members - 1, size))
    return table


_WEIGHTS = _weights()


def exact_shares(ladder: Ladder) -> FloatArray:
    """Give the Shapley value by interval of the ladder and member."""
    shares = np.zeros(ladder.demand.shape)
    sums, groups = np.empty((2, 1 + (1 << _HALF))), np.empty((2, 1 + (1 << _HALF)), np.intp)
    scratch, who = np.empty((5, 1 << _HALF)), np.empty(MOST_EXACT, np.intp)
    _share_layers(*ladder[1:], _WEIGHTS, sums, groups, scratch, who, shares)
    return np.maximum(shares, 0.0)


@bare_kernel
def _share_layers(
    demand: FloatArray,
    supply: FloatArray,
    prices: FloatArray,
    bid_rung: IntArray,
    ask_rung: IntArray,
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
        for rung in range(prices.shape[1] - 1):
            width, count, sellers, buyers = prices[own, rung + 1] - prices[own, rung], 0, 0, 0
            for i in range(demand.shape[1]):
                sellers += supply[t, i] > 0 and ask_rung[own, i] <= rung
                buyers += demand[t, i] > 0 and bid_rung[own, i] > rung
            if width == 0 or sellers == 0 or buyers == 0:
                continue
            for i in range(demand.shape[1]):
                offered = supply[t, i] * (ask_rung[own, i] <= rung)
                shares[t, i] += width * offered
                net = offered - demand[t, i] * (bid_rung[own, i] > rung)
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
