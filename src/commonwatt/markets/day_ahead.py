"""Contracts made the day before, and how the deviations from them are settled.

Mello et al. (2023), section 3.1.1, propose the pool as that last round, and give no formulas.
"""

from dataclasses import replace

import numpy as np

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, FloatArray
from commonwatt.markets.pricing.pool import pool
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book

_NOBODYS_FORECASTS = "The orders were forecast from earlier readings. No member placed them."


def undelivered_kwh(metered: Book, contracts: Allocation) -> FloatArray:
    """Give what members bought but did not use, and sold but did not have.

    They must sell the first again and buy the second, so it adds to their demand and their supply.
    """
    unused = np.maximum(contracts.bought - metered.demand, 0.0)
    return unused + np.maximum(contracts.sold - metered.supply, 0.0)


def open_positions(positions: Book, contracts: Allocation) -> Book:
    """Give the Book of what is left to buy and to sell after delivery."""
    return replace(
        positions,
        demand=np.maximum(positions.demand - contracts.bought, 0.0),
        supply=np.maximum(positions.supply - contracts.sold, 0.0),
    )


def pool_deviations(positions: Book, contracts: Allocation) -> tuple[Book, Allocation]:
    """Give the orders of the pool after delivery, which are at the tariffs, and its trades."""
    deviations = open_positions(positions, contracts)
    return deviations, pool(deviations)


def both_markets(
    contracts: Allocation, pooled: Allocation | None, undelivered: FloatArray
) -> Allocation:
    """Add the pool after delivery, if there is one, to the contracts."""
    contracted = contracts.bought.sum(axis=1)
    series = {"day_ahead_kwh": contracted, "undelivered_kwh": undelivered.sum(axis=1)}
    result = replace(
        contracts,
        series={**contracts.series, **series},
        assumptions=(*contracts.assumptions, _NOBODYS_FORECASTS),
    )
    if pooled is None:
        return result
    price = None
    if contracts.price is not None:
        paid = np.where(contracted > 0, contracts.price, 0.0) * contracted + pooled.cost.sum(axis=1)
        price = paid / np.maximum(contracted + pooled.bought.sum(axis=1), ENERGY_TOLERANCE_KWH)
    return replace(
        result,
        bought=contracts.bought + pooled.bought,
        sold=contracts.sold + pooled.sold,
        cost=contracts.cost + pooled.cost,
        revenue=contracts.revenue + pooled.revenue,
        price=price,
        bid=None,
        ask=None,
        trades=None,
    )
