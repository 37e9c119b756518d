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


def call_auction(bids, asks, lowest_ask_first):
    """List (bid, ask, kWh) by price level. Each bid, from the highest, takes the asks it covers."""
    wanted, offered, trades = _by_price(exact(bids)), _by_price(exact(asks)), []
    for bid in sorted(wanted, reverse=True):
        for ask in sorted(offered, reverse=not lowest_ask_first):
            if bid >= ask and (kwh := min(wanted[bid], offered[ask])):
                wanted[bid] -= kwh
                offered[ask] -= kwh
                trades.append((bid, ask, kwh))
    return trades


def continuous(queue, adjustment=0.0, room=lambda seller, buyer, trades: float("inf")):
    """List (seller, buyer, kWh, price). An order is (name, +1 or -1, kWh, limit, its bound)."""
    waiting, trades = [], []
    for name, sign, kwh, limit, bound in queue:

        def parties(other, name=name, sign=sign):
            return (other[0], name) if sign > 0 else (name, other[0])

        def best(limit, sign=sign):
            fits = [
                other
                for other in waiting
                if other[1] != sign and other[2] > 1e-9 and sign * (limit - other[3]) >= 0
                and room(*parties(other), trades) > 1e-9
            ]  # fmt: skip
            return min(fits, key=lambda other: sign * other[3], default=None)

        if adjustment and trades and not best(limit):
            moved = round(limit + adjustment * (trades[-1][3] - limit), 12)
            limit = min(moved, bound) if sign > 0 else max(moved, bound)
        while kwh > 1e-9 and (other := best(limit)):
            traded = min(kwh, other[2], room(*parties(other), trades))
            trades.append((*parties(other), traded, (limit + other[3]) / 2))
            kwh, other[2] = kwh - traded, other[2] - traded
        waiting.append([name, sign, kwh, limit])
    return trades
