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
    sums, groups = np.empty((2, 1 << _HALF)), np.empty((2, 1 << _HALF), np.intp)
    scratch, who = np.empty((4, MOST_EXACT)), np.empty(MOST_EXACT, np.intp)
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
                who[count], surplus[count], credit[count] = i, net, 0.0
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
    """List the groups of some members by surplus. A group is a bit a member, and then its size."""
    sums[0], groups[0] = 0.0, 0
    for k in range(first, stop):
        without = with_it = (1 << (k - first)) - 1
        while with_it >= 0:  # merging from the back needs no second array
            at, joined = without + with_it + 1, sums[with_it] + surplus[k]
            if without >= 0 and sums[without] > joined:
                sums[at], groups[at] = sums[without], groups[without]
                without -= 1
            else:
                sums[at], groups[at] = joined, groups[with_it] + (1 << k) + (1 << MOST_EXACT)
                with_it -= 1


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
    credit, counted, summed = scratch[1], scratch[2], scratch[3]
    members, others = cuts[half + 1] - cuts[half], cuts[2 - half] - cuts[1 - half]
    for size in range(members + 1):
        counted[size] = summed[size] = 0.0
    partner = (1 << others) - 1
    for at in range(1 << members):
        while partner >= 0 and sums[half, at] + sums[1 - half, partner] > 0:
            more, surplus = groups[1 - half, partner] >> MOST_EXACT, sums[1 - half, partner]
            for size in range(members + 1):
                counted[size] += weights[size + more]
                summed[size] += weights[size + more] * surplus
            partner -= 1
        group = groups[half, at]
        worth = counted[group >> MOST_EXACT] * sums[half, at] + summed[group >> MOST_EXACT]
        for k in range(cuts[half], cuts[half + 1]):
            credit[k] += worth * ((group >> k) & 1)
