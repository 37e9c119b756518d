"""Groups' worths and the rules that split them, the slow and plain way."""

from itertools import combinations, permutations

import numpy as np
from scipy.optimize import linprog

import commonwatt as cw


def book_of(community, dispatch="self"):
    books = []

    def watch(book):
        books.append(book)
        return cw.find_corridor(book).trade_at(0)

    cw.clear(community, watch, dispatch=dispatch)
    return books[-1]


def worth(book, group):
    """Match the group's best bid with its best ask, again and again."""
    total = 0.0
    for t in range(len(book.demand)):
        bids = sorted([book.bid[t, i], book.demand[t, i]] for i in group)
        asks = sorted(([book.ask[t, i], book.supply[t, i]] for i in group), reverse=True)
        while bids and asks and bids[-1][0] > asks[-1][0]:
            kwh = min(bids[-1][1], asks[-1][1])
            total += kwh * (bids[-1][0] - asks[-1][0])
            for side in (bids, asks):
                side[-1][1] -= kwh
                if side[-1][1] <= 0:
                    side.pop()
    return total


def worths(book):
    members = range(len(book.members))
    groups = (group for size in range(len(members) + 1) for group in combinations(members, size))
    return {frozenset(group): worth(book, group) for group in groups}


def shapley_over_all_orders(values, members):
    orders, shares = list(permutations(range(members))), np.zeros(members)
    for order in orders:
        for at, member in enumerate(order):
            shares[member] += values[frozenset(order[: at + 1])] - values[frozenset(order[:at])]
    return shares / len(orders)


def nucleolus_with_every_group(values, members):
    """At each stage, hold a group if no optimal split leaves it any more content."""
    inside = np.array([[member in group for member in range(members)] for group in values], float)
    value = np.array(list(values.values()))
    is_held, sums = np.isin(inside.sum(axis=1), (0, members)), value.copy()
    shares = value[-1:]

    def solve(cost, excess):
        free, held = (np.c_[inside, ~is_held][rows] for rows in (~is_held, is_held))
        bounds = [(None, None)] * members + [excess]
        return linprog(cost, -free, -value[~is_held], held, sums[is_held], bounds).x

    while np.linalg.matrix_rank(inside[is_held]) < members:
        *shares, excess = solve([0] * members + [1], (None, None))
        tight = np.flatnonzero(~is_held & (np.abs(value - inside @ shares - excess) < 1e-9))
        best = [inside[at] @ solve([*-inside[at], 0], (excess, excess))[:-1] for at in tight]
        binding = tight[best - (value[tight] - excess) < 1e-9]
        is_held[binding], sums[binding] = True, inside[binding] @ shares
    return np.array(shares)
