"""Adds up each member's totals, under an Allocation and without one. All bills come from here."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, FloatArray
from commonwatt.core.kernels import distinct_rows, kernel, packed, row
from commonwatt.dispatch.schedule import Flows
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book
from commonwatt.model.community_data import CommunityData
from commonwatt.simulation.blocks import Blocks, for_each_member


class MemberTotals(NamedTuple):
    """Totals by member."""

    bought: FloatArray
    cost: FloatArray
    avoided_cost: FloatArray
    """What the kWh bought locally were worth at the member's bids."""
    sold: FloatArray
    revenue: FloatArray
    forgone_revenue: FloatArray
    """What the kWh sold locally were worth at the member's asks."""
    fees: FloatArray
    undelivered: FloatArray
    """The kWh that were contracted the day before, but not metered."""
    deviation_cost: FloatArray
    """Those kWh times the gap between the member's tariffs."""

    @property
    def saving(self) -> FloatArray:
        traded = (self.avoided_cost - self.cost) + (self.revenue - self.forgone_revenue)
        return traded - self.deviation_cost

    @property
    def turnover(self) -> FloatArray:
        """The size of the sums behind a saving, by which its rounding error scales."""
        parts = (self.avoided_cost, self.cost, self.revenue, self.forgone_revenue)
        return np.asarray(np.abs(parts).sum(axis=0))


class SideTotals(NamedTuple):
    """Totals of all buyers or all sellers, by interval."""

    kwh: FloatArray
    money: FloatArray
    turnover: FloatArray
    """The money without its signs."""
    out_of_bounds: FloatArray
    """How many members traded less than nothing, or more than their order."""


def accumulate(book: Book, allocation: Allocation) -> tuple[FloatArray, SideTotals, SideTotals]:
    """Give a block's totals: a row for each field of `MemberTotals`, and those of both sides."""
    accounts = np.zeros((len(MemberTotals._fields), len(book.members)))
    totals = MemberTotals(*accounts)  # views of the rows
    bought, cost = packed(allocation.bought), packed(allocation.cost)
    sold, revenue = packed(allocation.sold), packed(allocation.revenue)
    buying = totals.bought, totals.cost, totals.avoided_cost
    selling = totals.sold, totals.revenue, totals.forgone_revenue
    buyers = _accumulate_side(bought, cost, packed(book.demand), distinct_rows(book.bid), *buying)
    sellers = _accumulate_side(
        sold, revenue, packed(book.supply), distinct_rows(book.ask), *selling
    )
    fee = distinct_rows(book.local_fee)
    totals.fees[:] = totals.bought * fee[0] if len(fee) == 1 else np.einsum("ti,ti->i", bought, fee)
    if allocation.charges is not None:  # like the fee, they lessen what a local kWh is worth
        charges = allocation.charges.sum(axis=0)
        totals.fees[:] += charges
        totals.avoided_cost[:] -= charges
    return accounts, SideTotals(*buyers), SideTotals(*sellers)


def bid_shading_surplus(book: Book, allocation: Allocation, volume: FloatArray) -> float:
    """Give the part of the saving that lies between the tariffs and the orders really placed.

    The rest is the welfare of Regener et al. (2022), eq. 2.
    """
    shaded = 0.0
    for kwh, higher, lower in (
        (allocation.bought, book.bid, allocation.bid),
        (allocation.sold, allocation.ask, book.ask),
    ):
        if higher is not None and lower is not None:
            shaded += _gap(packed(kwh), distinct_rows(higher), distinct_rows(lower), packed(volume))
    return shaded


@kernel
def _gap(kwh: FloatArray, higher: FloatArray, lower: FloatArray, volume: FloatArray) -> float:
    total = 0.0
    for t in range(len(kwh)):
        if volume[t] > 0:
            high, low = row(higher, t), row(lower, t)
            for i in range(kwh.shape[1]):
                total += kwh[t, i] * (high[i] - low[i]) if kwh[t, i] > 0 else 0.0
    return total


def out_of_bounds(kwh: float, order: float) -> bool:
    """Tell whether a trade is negative or larger than its order, beyond rounding."""
    return (kwh < -ENERGY_TOLERANCE_KWH) | (kwh > order * (1 + 1e-12) + ENERGY_TOLERANCE_KWH)


_is_out_of_bounds = kernel(out_of_bounds)


@kernel
def _accumulate_side(
    kwh: FloatArray,
    money: FloatArray,
    order: FloatArray,
    limit: FloatArray,
    member_kwh: FloatArray,
    member_money: FloatArray,
    member_value: FloatArray,
) -> FloatArray:
    """Add to the three arrays by member, and give the rows of `SideTotals`."""
    totals = np.empty((4, len(kwh)))
    for t in range(len(kwh)):
        all_kwh = all_money = turnover = 0.0
        faults = 0
        for i in range(kwh.shape[1]):
            all_kwh += kwh[t, i]
            all_money += money[t, i]
            turnover += abs(money[t, i])
            faults += _is_out_of_bounds(kwh[t, i], order[t, i])
        totals[0, t], totals[1, t], totals[2, t], totals[3, t] = (
            all_kwh,
            all_money,
            turnover,
            faults,
        )
        if all_kwh == 0 and turnover == 0:  # most nights
            continue
        limits = row(limit, t)
        for i in range(kwh.shape[1]):
            traded = kwh[t, i]
            member_kwh[i] += traded
            member_money[i] += money[t, i]
            member_value[i] += traded * limits[i]
    return totals


@dataclass(frozen=True, eq=False)
class Baseline:
    """The totals that no mechanism changes."""

    bill: FloatArray
    member_demand: FloatArray
    member_supply: FloatArray
    interval_demand: FloatArray
    interval_supply: FloatArray
    line_flows: FloatArray
    """The metered kWh by interval and line."""
    interval_soc_kwh: FloatArray
    """What all batteries hold at the end of each interval."""
    final_soc_kwh: FloatArray
    """What each member's holds at the end of the period."""
    member_shifted: FloatArray
    """The load that each member moves."""
    member_curtailed: FloatArray
    member_wear_cost: FloatArray
    curtailed_revenue: float
    """What the curtailed kWh would have fetched from the grid."""
    member_discomfort: FloatArray

    @property
    def unbilled_cost(self) -> FloatArray:
        return self.member_wear_cost + self.member_discomfort


def find_baseline(blocks: Blocks) -> Baseline:
    """Buy all demand from the grid and sell all supply to it."""
    tally = BaselineTally(blocks.community)
    for by_member in blocks.map(tally.measure):
        tally.by_member += by_member
    return tally.baseline()


class BaselineTally:
    """Adds up a Baseline. Any thread may measure a block; add to `by_member` in time order."""

    def __init__(self, community: CommunityData) -> None:
        count, network = len(community.times), community.network
        start = community.traits["battery_start_kwh"]
        self._community, self.by_member = community, np.zeros((8, len(start)))
        self._by_interval = np.empty((2, count))
        self._on_lines = np.empty((count, len(network.lines) if network else 0))
        self._interval_soc_kwh, self._final_soc_kwh = np.full(count, start.sum()), start.copy()

    def measure(self, flows: Flows) -> FloatArray:
        """Note a block's totals by interval, and give those by member."""
        community, span, by_member = self._community, flows.span, np.zeros(self.by_member.shape)
        for side, (kwh, price) in enumerate(
            ((flows.demand, community.buy), (flows.supply, community.sell))
        ):
            prices = packed(for_each_member(price.during(span), kwh.shape[1]))
            totals = by_member[2 * side : 2 * side + 2]
            self._by_interval[side, span] = _value(packed(kwh), prices, *totals)
        if network := community.network:
            self._on_lines[span] = network.by_line(network.exports(flows.supply, flows.demand))
        if flows.soc_kwh is not None:
            self._interval_soc_kwh[span] = flows.soc_kwh.sum(axis=1)
            if span.stop == len(community.times):
                self._final_soc_kwh[community.traits["battery_kwh"] > 0] = flows.soc_kwh[-1]
        by_member[4:] = _device_totals(community, flows)
        return by_member

    def baseline(self) -> Baseline:
        demand, cost, supply, revenue, shifted, curtailed, wear_cost, forgone = self.by_member
        return Baseline(
            bill=cost - revenue,
            member_demand=demand,
            member_supply=supply,
            interval_demand=self._by_interval[0],
            interval_supply=self._by_interval[1],
            line_flows=self._on_lines,
            interval_soc_kwh=self._interval_soc_kwh,
            final_soc_kwh=self._final_soc_kwh,
            member_shifted=shifted,
            member_curtailed=curtailed,
            member_wear_cost=wear_cost,
            curtailed_revenue=float(forgone.sum()),
            member_discomfort=shifted * self._community.traits["shift_cost"],
        )


def _device_totals(community: CommunityData, flows: Flows) -> FloatArray:
    """Give rows by member: load moved, kWh curtailed, the battery's wear, and revenue curtailed."""
    traits, totals = community.traits, np.zeros((4, len(community.names)))
    if flows.shifted is not None:
        totals[0, traits["shift_share"] > 0] = np.maximum(flows.shifted, 0).sum(axis=0)
    if flows.curtailed is not None:
        totals[1, traits["may_curtail"]] = flows.curtailed.sum(axis=0)
        sell = np.broadcast_to(community.sell.during(flows.span), flows.demand.shape)
        totals[3, traits["may_curtail"]] = (flows.curtailed * sell[:, traits["may_curtail"]]).sum(0)
    if flows.soc_kwh is not None and traits["battery_wear_cost"].any():
        given = np.maximum(-flows.battery_intake(community), 0.0).sum(axis=0)
        totals[2] = given * traits["battery_wear_cost"]
    return totals


@kernel
def _value(
    kwh: FloatArray, price: FloatArray, member_kwh: FloatArray, member_money: FloatArray
) -> FloatArray:
    """Add to each member's kWh and money, and give each interval's kWh."""
    interval_kwh = np.empty(len(kwh))
    for t in range(len(kwh)):
        prices, total = row(price, t), 0.0
        for i in range(kwh.shape[1]):
            total += kwh[t, i]
            member_kwh[i] += kwh[t, i]
            member_money[i] += kwh[t, i] * prices[i]
        interval_kwh[t] = total
    return interval_kwh
