"""The rules written out order by order in exact fractions, to hold the kernels against."""

from fractions import Fraction


def exact(orders):
    return [(Fraction(str(kwh)), Fraction(str(price))) for kwh, price in orders]


def pool(bids, asks):
    """Give the price (None without a trade), and the kWh filled of each bid and each ask."""
    bids, asks = exact(bids), exact(asks)
    wanted, offered = _by_price(bids), _by_price(asks)
    bids_left, asks_left = dict(wanted), dict(offered)
    last = None
    for bid in sorted(wanted, reverse=True):
        for ask in sorted(offered):
            kwh = min(bids_left[bid], asks_left[ask])
            if kwh and bid >= ask:
                bids_left[bid] -= kwh
                asks_left[ask] -= kwh
                last = bid, ask
    bought = [kwh and kwh * (1 - bids_left[price] / wanted[price]) for kwh, price in bids]
    sold = [kwh and kwh * (1 - asks_left[price] / offered[price]) for kwh, price in asks]
    if last is None:
        return None, bought, sold
    lowest = max([last[1], *(price for price, kwh in bids_left.items() if kwh)])
    highest = min([last[0], *(price for price, kwh in asks_left.items() if kwh)])
    return (lowest + highest) / 2, bought, sold


def linear_ratio(bids, asks):
    """The same for `sdr-linear`, which uses everything that a corridor holds."""
    _, in_pool_bought, in_pool_sold = pool(bids, asks)
    if not any(in_pool_bought):
        return None, in_pool_bought, in_pool_sold
    bids, asks = exact(bids), exact(asks)
    if min(price for kwh, price in bids if kwh) < max(price for kwh, price in asks if kwh):
        bids, asks = accepted(bids, in_pool_bought), accepted(asks, in_pool_sold)
    ceiling = min(price for kwh, price in bids if kwh)
    floor = max(price for kwh, price in asks if kwh)
    demand, supply = sum(kwh for kwh, _ in bids), sum(kwh for kwh, _ in asks)
    volume = min(demand, supply)
    return (
        ceiling - volume / demand * (ceiling - floor),
        [kwh * volume / demand for kwh, _ in bids],
        [kwh * volume / supply for kwh, _ in asks],
    )


def accepted(orders, fills):
    """Keep the full quantity of orders that are filled at all, and nothing of the others."""
    return [(kwh if fill else 0, price) for (kwh, price), fill in zip(orders, fills, strict=True)]


def _by_price(orders):
    totals = {}
    for kwh, price in orders:
        if kwh:
            totals[price] = totals.get(price, 0) + kwh
    return totals
