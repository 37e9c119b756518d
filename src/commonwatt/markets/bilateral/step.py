"""One agent's step, eq. 3a of Baroche et al. (2019), without a solver.

At the agent's own price each trade is a soft threshold and each asset a clipped line. What it makes
less what it offers then rises with that price, piece by linear piece, and Newton finds the zero.
"""

import numpy as np

from commonwatt.core.arrays import FloatArray
from commonwatt.core.kernels import bare_kernel

_ROUNDING = 1e-14
_MAX_TRIES = 200


@bare_kernel
def best_offers(
    assets: FloatArray,
    cost: FloatArray,
    min_sale: FloatArray,
    max_sale: FloatArray,
    agreed: FloatArray,
    price: FloatArray,
    penalty: float,
    own_price: float,
    offer: FloatArray,
) -> float:
    """Fill `offer` with the kW to sell on each link, and give the agent's new own price.

    `assets` has a row of a, b, min_kw and max_kw for each asset. The other arrays have an entry
    for each of the agent's links. The search starts from `own_price`.
    """
    give = 1.0 / penalty
    low, high = -np.inf, np.inf
    for tries in range(_MAX_TRIES + len(assets)):
        offered = size = slope = 0.0
        for e in range(len(offer)):
            aim = agreed[e] + (price[e] - own_price) * give
            wanted = aim - min(max(aim, -cost[e] * give), cost[e] * give)
            offer[e] = min(max(wanted, min_sale[e]), max_sale[e])
            moves = (abs(aim) >= cost[e] * give) & (offer[e] == wanted)
            offered += offer[e]
            size += abs(offer[e])
            slope += give if moves else 0.0

        # An asset of linear cost jumps from bound to bound at its b, where it takes any value.
        min_made = max_made = 0.0
        jump_below, jump_above = -np.inf, np.inf
        for k in range(len(assets)):
            a, b, min_kw, max_kw = assets[k, 0], assets[k, 1], assets[k, 2], assets[k, 3]
            if a > 0:
                kw = min(max((own_price - b) / a, min_kw), max_kw)
                min_made, max_made = min_made + kw, max_made + kw
                slope += 1.0 / a if min_kw < kw < max_kw else 0.0
            else:
                min_made += max_kw if own_price > b else min_kw
                max_made += max_kw if own_price >= b else min_kw
                jump_below = max(jump_below, b) if b < own_price else jump_below
                jump_above = min(jump_above, b) if b > own_price else jump_above

        lacking = offered - min(max(offered, min_made), max_made)
        if abs(lacking) <= _ROUNDING * (size + slope * abs(own_price)):
            break
        way = 1.0 if lacking > 0 else -1.0
        low, high = (own_price, high) if lacking > 0 else (low, own_price)
        if slope > 0:
            proposed = own_price + lacking / slope
        else:
            flat = _flat_for(
                assets, cost, min_sale, max_sale, agreed, price, penalty, own_price, way
            )
            # A little past the bend, so that the next slope is the one beyond it.
            proposed = own_price + way * flat + lacking * penalty / (len(offer) + 1)
        proposed = min(max(proposed, jump_below), jump_above)
        if not low < proposed < high or (tries > 12 and high - low < np.inf and tries % 2):
            proposed = (low + high) / 2
        if not low < proposed < high:  # nothing is left to try: only rounding is amiss
            break
        own_price = proposed
    return own_price


@bare_kernel
def _flat_for(
    assets: FloatArray,
    cost: FloatArray,
    min_sale: FloatArray,
    max_sale: FloatArray,
    agreed: FloatArray,
    price: FloatArray,
    penalty: float,
    own_price: float,
    way: float,
) -> float:
    """Give how far the own price can go up (`way` 1) or down (-1) before anything answers it."""
    nearest = np.inf
    for e in range(len(cost)):
        aim = agreed[e] * penalty + price[e] - own_price
        stands = min(
            max((aim - min(max(aim, -cost[e]), cost[e])) / penalty, min_sale[e]), max_sale[e]
        )
        # A higher own price lowers the offer, and from zero the offer turns into a bid.
        if stands != (min_sale[e] if way > 0 else max_sale[e]):
            side = -way if stands == 0 else np.sign(stands)
            nearest = min(nearest, way * (aim - stands * penalty - side * cost[e]))
    for k in range(len(assets)):
        a, b, min_kw, max_kw = assets[k, 0], assets[k, 1], assets[k, 2], assets[k, 3]
        starts, ends = (min_kw, max_kw) if way > 0 else (max_kw, min_kw)
        if a > 0 and min_kw < max_kw and way * (a * ends + b - own_price) > 0:
            nearest = min(nearest, way * (a * starts + b - own_price))
    return max(nearest, 0.0)
