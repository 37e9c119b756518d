"""The rounds of `rounds.py` where every seller is linked to every buyer, without cost or limit.

The links then form a matrix, which needs no list of ends and whose rows vectorise. An array by
order has the sellers first. One by link has each seller's buyers side by side. A price is held as
its distance from the opening price over the penalty, which is in kWh.
"""

import numpy as np

from commonwatt.core.arrays import FloatArray
from commonwatt.core.kernels import bare_kernel
from commonwatt.markets.bilateral.rounds import relative_residuals

KWH, LIMIT, DUE, TRADED, MONEY, _LEVEL, _FLOOR, _AIMS, _MAX_KWH = range(9)
"""The rows of `orders`. DUE is what the optimum serves."""
ORDER_ROWS = _MAX_KWH + 1
LINK_KWH, LINK_PRICE, _SELLER_AIM, _BUYER_AIM = range(4)
"""The rows of `links`. An end offers what its aim exceeds its order's level by."""
LINK_ROWS = _BUYER_AIM + 1

_ROUNDING = 1e-14
_MAX_TRIES = 200


@bare_kernel
def negotiate_all_pairs(
    orders: FloatArray,
    links: FloatArray,
    sellers: int,
    buyers: int,
    opening: float,
    penalty: float,
    rounds: int,
    tolerance: float,
) -> int:
    """Fill in each link's matched kWh and its price, and give the number of rounds held."""
    for k in range(sellers + buyers):
        # Past its limit, an order would rather go to the grid.
        floor = (orders[LIMIT, k] - opening) / (penalty if k < sellers else -penalty)
        orders[_FLOOR, k] = floor
        orders[_LEVEL, k] = max(floor, -orders[KWH, k] / (buyers if k < sellers else sellers))
    for link in range(sellers * buyers):
        links[LINK_KWH, link] = links[_SELLER_AIM, link] = links[_BUYER_AIM, link] = 0.0
    held = 0
    while held < rounds:
        if held:
            _find_levels(orders, links, sellers, buyers)
        gaps, moves, offers, prices = _exchange(orders, links, sellers, buyers, opening, penalty)
        primal, dual = relative_residuals(gaps, moves, offers, prices, penalty, tolerance)
        held += 1
        if primal <= tolerance and dual <= tolerance:
            break
    for link in range(sellers * buyers):
        moved = (links[_SELLER_AIM, link] - links[_BUYER_AIM, link]) / 2
        links[LINK_PRICE, link] = opening + penalty * moved
    return held


@bare_kernel
def _find_levels(orders: FloatArray, links: FloatArray, sellers: int, buyers: int) -> None:
    """Eq. 3a of Baroche et al. (2019): raise each level until the offers fit the order."""
    for k in range(sellers + buyers):
        if k < sellers:
            aims, count = links[_SELLER_AIM, k * buyers :], buyers
        else:  # a buyer's links are a column
            column, aims, count = links[_BUYER_AIM, k - sellers :], orders[_AIMS], sellers
            for seller in range(sellers):
                aims[seller] = column[np.uintp(seller * buyers)]
        level, floor, kwh = orders[_LEVEL, k], orders[_FLOOR, k], orders[KWH, k]
        for _ in range(_MAX_TRIES):
            offered, partners = 0.0, 0
            for j in range(count):
                beyond = aims[j] - level
                offered += beyond if beyond > 0 else 0.0
                partners += beyond > 0
            if abs(offered - kwh) <= _ROUNDING * (offered + partners * abs(level)):
                break
            # Newton's step. Without a partner it ends at the floor.
            last, level = level, max(level + (offered - kwh) / partners, floor)
            if level == last:
                break
        orders[_LEVEL, k] = level


@bare_kernel
def _exchange(
    orders: FloatArray, links: FloatArray, sellers: int, buyers: int, opening: float, penalty: float
) -> tuple[float, float, float, float]:
    """Make the offers, apply eq. 3b, and give the sums of squares over all ends."""
    gaps = moves = offers = prices = 0.0
    levels = orders[_LEVEL, sellers:]
    for seller in range(sellers):
        first, level = seller * buyers, orders[_LEVEL, seller]
        to_sell, to_buy = links[_SELLER_AIM, first:], links[_BUYER_AIM, first:]
        matched = links[LINK_KWH, first:]
        for j in range(buyers):
            agreed, price = (to_sell[j] + to_buy[j]) / 2, (to_sell[j] - to_buy[j]) / 2
            offered, wanted = max(to_sell[j] - level, 0.0), max(to_buy[j] - levels[j], 0.0)
            to_sell[j], to_buy[j] = wanted + price, offered - price
            matched[j] = min(offered, wanted)
            gaps += (offered - wanted) ** 2
            moves += ((offered + wanted) / 2 - agreed) ** 2
            offers += offered**2 + wanted**2
            prices += (opening + penalty * (price - (offered - wanted) / 2)) ** 2
    return 2 * gaps, 2 * moves, offers, 2 * prices


@bare_kernel
def complete_trades(orders: FloatArray, links: FloatArray, sellers: int, buyers: int) -> float:
    """Turn what is matched into trades that cost what the optimum does. Give the kWh added.

    The optimum serves an order fully or not at all, but for those tied at the margin. Only their
    sum is fixed, so each of them keeps what it has matched.
    """
    count = sellers + buyers
    kwh, due, had, most, part = (
        orders[KWH],
        orders[DUE],
        orders[TRADED],
        orders[_MAX_KWH],
        orders[_LEVEL],
    )
    for stage in range(3):  # add up; cut to the orders; cut to what the tied ones may have
        for k in range(count):
            part[k] = most[k] / had[k] if stage and had[k] > most[k] else 1.0
        _scale(links[LINK_KWH], part, had, sellers, buyers)
        for k in range(count):
            whole = kwh[k] if due[k] > 0 else 0.0
            most[k] = whole if stage == 0 else had[k] if stage == 1 else max(whole - had[k], 0.0)
        for side in range(2 if stage else 0):
            first, stop = (sellers, count) if side else (0, sellers)
            allowed = together = 0.0
            for k in range(first, stop):
                if 0 < due[k] < kwh[k]:
                    allowed += due[k] - (had[k] if stage == 2 else 0.0)
                    together += most[k]
            for k in range(first, stop if together > max(allowed, 0.0) else 0):
                most[k] *= max(allowed, 0.0) / together if 0 < due[k] < kwh[k] else 1.0
    return _share_and_price(orders, links, sellers, buyers)


@bare_kernel
def _scale(kwh: FloatArray, part: FloatArray, total: FloatArray, sellers: int, buyers: int) -> None:
    """Cut each link to the smaller part of its two orders, and add up by order."""
    parts, bought = part[sellers:], total[sellers:]
    for j in range(buyers):
        bought[j] = 0.0
    for seller in range(sellers):
        own, own_part, sold = kwh[seller * buyers :], part[seller], 0.0
        for j in range(buyers):
            own[j] = cut = own[j] * min(own_part, parts[j])
            bought[j] += cut
            sold += cut
        total[seller] = sold


@bare_kernel
def _share_and_price(orders: FloatArray, links: FloatArray, sellers: int, buyers: int) -> float:
    """Share what is left pro rata, keep each price within both limits, and add up by order."""
    left, bids, unmatched = orders[_MAX_KWH, sellers:], orders[LIMIT, sellers:], 0.0
    bought, cost = orders[TRADED, sellers:], orders[MONEY, sellers:]
    for seller in range(sellers):
        unmatched += orders[_MAX_KWH, seller]
    for j in range(buyers):
        bought[j] = cost[j] = 0.0
    for seller in range(sellers):
        kwh, price = links[LINK_KWH, seller * buyers :], links[LINK_PRICE, seller * buyers :]
        part, ask = orders[_MAX_KWH, seller] / (unmatched + 1e-300), orders[LIMIT, seller]
        sold = revenue = 0.0
        for j in range(buyers):
            kwh[j] = traded = kwh[j] + left[j] * part
            price[j] = paid = min(max(price[j], ask), bids[j])
            sold, revenue = sold + traded, revenue + traded * paid
            bought[j], cost[j] = bought[j] + traded, cost[j] + traded * paid
        orders[TRADED, seller], orders[MONEY, seller] = sold, revenue
    return unmatched
