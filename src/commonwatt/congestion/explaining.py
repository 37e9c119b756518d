"""What happened on the lines in one interval, in sentences."""

from collections.abc import Iterator

import numpy as np

from commonwatt.congestion.management import Managed
from commonwatt.mechanisms.explaining import figure, kwh, rate
from commonwatt.mechanisms.mechanism import Design
from commonwatt.model.allocation import Allocation
from commonwatt.model.arrays import DUST_KWH, FloatArray
from commonwatt.model.book import Book
from commonwatt.model.network import Network, excess

_MOST_NAMED_LINES = 3


def explain_lines(
    book: Book, physical: FloatArray, allocation: Allocation, design: Design
) -> Iterator[str]:
    """The Book has one interval, and `physical` is its metered kWh on the lines, by zone."""
    network, hours = book._network, book.interval_hours
    assert network is not None
    contracted = network.exports(allocation.sold, allocation.bought)
    if isinstance(allocation, Managed):
        if lines := _overloaded(network, allocation.unmanaged_exports, hours):
            yield f"Those trades would put {lines}."
        if (
            lines
            or abs(allocation.series["lost_welfare"][0]) + abs(allocation.series["lost_kwh"][0])
            > DUST_KWH
        ):
            yield from _remedy(allocation, design)
    if lines := _overloaded(network, contracted, hours):
        yield f"The trades {'still ' * isinstance(allocation, Managed)}put {lines}."
    if lines := _overloaded(network, physical, hours):
        yield f"Whoever trades with whom, the meters put {lines}."


def _remedy(managed: Managed, design: Design) -> Iterator[str]:
    series = {name: float(values[0]) for name, values in managed.series.items()}
    if design.congestion == "zonal":
        yield "So the orders were matched again, each trade cut to what its lines could carry."
    elif design.congestion == "price-signal":
        paid = "Buyers pay it among their fees" if design.charge == "paid" else "Nobody pays it"
        yield (
            "So the orders were matched again, with a charge of up to "
            f"{figure(series['charge'], 5)} a line: the least that keeps the limits. {paid}."
        )
    elif design.congestion == "flexibility":
        yield (
            "So members were moved to trade more or less, the cheapest offers first. Their offers "
            f"came to {rate(series['flexibility_cost'])}, which is on nobody's bill."
        )
    else:
        yield "So the trades were chosen centrally, at the least cost within the limits."
    if abs(lost := series["lost_kwh"]) >= 0.0005:
        yield f"That left {kwh(abs(lost))} {'less' if lost > 0 else 'more'} to be traded."
    if managed.bought.sum() >= DUST_KWH and design.matching.weight is None:
        yield "Each new trade has the price above, or the nearest one that both its sides accept."


def _overloaded(network: Network, exports: FloatArray, hours: float) -> str:
    flows = network.by_line(exports)
    over = excess(flows, network.line_limits(hours))[0]
    worst = np.argsort(-over, kind="stable")[: np.count_nonzero(over)]
    parts = [
        f"{figure(abs(flows[0, at]) / hours, 2)} kW on the line from {network.lines[at].name}, "
        f"whose limit is {network.lines[at].limit_kw:g} kW"
        for at in worst[:_MOST_NAMED_LINES]
    ]
    if more := len(worst[_MOST_NAMED_LINES:]):
        parts.append(f"too much on {more:,} more")
    return ", and ".join(parts)
