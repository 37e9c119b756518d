"""The three fairness indicators of Dynge et al. (2023), in each interval."""

import numpy as np

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, BoolArray, FloatArray
from commonwatt.core.kernels import HIGHEST, LOWEST, from_sortable, kernel, packed, row, sortable
from commonwatt.dispatch.schedule import Flows
from commonwatt.model.allocation import Allocation
from commonwatt.simulation.blocks import TradingConditions

FAIRNESS = ("quality_of_service", "quality_of_experience", "min_max_fairness")


def fairness_by_interval(
    flows: Flows, conditions: TradingConditions, allocation: Allocation, volume: FloatArray
) -> FloatArray:
    """Give a row for each of `FAIRNESS`, over the members that belong. NaN where undefined."""
    return _fairness(
        packed(volume),
        packed(conditions.belongs),
        packed(flows.demand),
        packed(flows.supply),
        packed(conditions.bid),
        packed(conditions.ask),
        packed(conditions.fee),
        packed(allocation.bought),
        packed(allocation.sold),
        packed(
            allocation.cost if allocation.charges is None else allocation.cost + allocation.charges
        ),
        packed(allocation.revenue),
    )


@kernel
def _fairness(
    volume: FloatArray,
    belongs: BoolArray,
    demand: FloatArray,
    supply: FloatArray,
    bid: FloatArray,
    ask: FloatArray,
    fee: FloatArray,
    bought: FloatArray,
    sold: FloatArray,
    cost: FloatArray,
    revenue: FloatArray,
) -> FloatArray:
    result = np.full((3, len(demand)), np.nan)
    for t in range(len(demand)):
        if volume[t] < ENERGY_TOLERANCE_KWH:
            continue
        present = row(belongs, t)
        bids, asks, fees = row(bid, t), row(ask, t), row(fee, t)
        span = _tariff_span(present, demand[t], supply[t], bids, asks, fees)
        deviation = _perceived_deviation(
            present, demand[t], supply[t], bids, asks, fees, bought[t], sold[t], cost[t], revenue[t]
        )
        result[0, t] = _quality_of_service(present, bought[t], sold[t])
        result[1, t] = 1 - deviation / span if span > 1e-12 else np.nan  # eq. 22
        result[2, t] = _min_max(present, demand[t], bought[t])
    return result


@kernel
def _quality_of_service(present: BoolArray, bought: FloatArray, sold: FloatArray) -> float:
    """Eq. 20: Jain's index of the kWh that each member trades."""
    count = total = squares = 0.0
    for i in range(len(present)):
        traded = bought[i] + sold[i]
        count += present[i]
        total += traded
        squares += traded * traded
    return total * total / (count * squares)


@kernel
def _tariff_span(
    present: BoolArray,
    demand: FloatArray,
    supply: FloatArray,
    bid: FloatArray,
    ask: FloatArray,
    fee: FloatArray,
) -> float:
    """The paper's largest deviation: the buyers' highest price less the sellers' lowest."""
    highest, lowest = LOWEST, HIGHEST
    for i in range(len(present)):
        buy, sell = sortable(bid[i] + fee[i]), sortable(ask[i])
        highest = max(highest, buy if present[i] & (demand[i] >= ENERGY_TOLERANCE_KWH) else LOWEST)
        lowest = min(lowest, sell if present[i] & (supply[i] >= ENERGY_TOLERANCE_KWH) else HIGHEST)
    return from_sortable(highest) - from_sortable(lowest)


@kernel
def _perceived_deviation(
    present: BoolArray,
    demand: FloatArray,
    supply: FloatArray,
    bid: FloatArray,
    ask: FloatArray,
    fee: FloatArray,
    bought: FloatArray,
    sold: FloatArray,
    cost: FloatArray,
    revenue: FloatArray,
) -> float:
    """The standard deviation of eq. 21: each member's bill over its net position."""
    count = total = squares = 0.0
    for i in range(len(present)):
        net = demand[i] - supply[i]
        paid = (demand[i] - bought[i]) * bid[i] + demand[i] * fee[i] + cost[i]
        received = (supply[i] - sold[i]) * ask[i] + revenue[i]
        counts = present[i] & (abs(net) >= ENERGY_TOLERANCE_KWH)
        perceived = (paid - received) * counts / (net + (not counts))
        count += counts
        total += perceived
        squares += perceived * perceived
    variance = (squares - total * total / count) / count
    # What is left of equal prices after rounding would otherwise be magnified by the root.
    return 0.0 if variance < 1e-14 * squares / count else float(np.sqrt(variance))


@kernel
def _min_max(present: BoolArray, demand: FloatArray, bought: FloatArray) -> float:
    """Eq. 23: the smallest import from the grid over the largest, among those who import."""
    smallest, largest = HIGHEST, LOWEST
    for i in range(len(present)):
        imported = demand[i] - bought[i]
        counts, key = present[i] & (imported >= ENERGY_TOLERANCE_KWH), sortable(imported)
        smallest = min(smallest, key if counts else HIGHEST)
        largest = max(largest, key if counts else LOWEST)
    return from_sortable(smallest) / from_sortable(largest) if largest > LOWEST else np.nan
