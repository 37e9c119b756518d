"""The least cost of one horizon as a linear program: Dynge et al. (2023), eq. 1-5, with storage.

A program has a variable for each corner, and mixes them. Corners lie wherever a cost has a kink:
at each limit, at rest, and where the meter stands still. That is the tightest linear model of a
meter that cannot import and export at once, and of a battery that cannot charge and discharge.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from commonwatt.core.arrays import BoolArray, FloatArray, IntArray
from commonwatt.core.linear import Program
from commonwatt.dispatch.fleet import Fleet
from commonwatt.dispatch.horizons import Horizon, Orders
from commonwatt.dispatch.thresholds import TIE_BREAK

_Devices = tuple[list[FloatArray], list[FloatArray], list[FloatArray]]
"""What the battery takes, the load that is moved in, and what is curtailed. Each list starts with
the device at rest, and goes on with its other limits."""


class OperatingPoints(NamedTuple):
    """An entry a vertex, in the order of the intervals."""

    row: IntArray
    member: IntArray
    """Its place in the fleet."""
    battery: FloatArray
    """The kWh that it takes, or as minus gives."""
    shift: FloatArray
    curtailed: FloatArray
    net: FloatArray
    """What the meter then shows. Zero where meters are not told apart."""
    is_local: BoolArray

    @classmethod
    def at_meters(cls, horizon: Horizon, members: IntArray, has_market: bool) -> Self:
        """Give the vertices of each meter, whose weights add up to 1."""
        parts = []
        for group, devices in _groups(horizon, members):
            net, routes = horizon.net[:, group], (False, True)[: 1 + has_market]
            vertices: list[tuple[tuple[FloatArray, ...], bool]]
            vertices = list(product(product(*devices), routes))
            for at, limits in enumerate(devices):
                others = (each[:1] if each is limits else each for each in devices)
                for moves in product(*others) if len(limits) > 1 else ():
                    to_zero = np.clip(-net - sum(moves), np.minimum(*limits[:2]), limits[-1])
                    vertices.append(((*moves[:at], to_zero, *moves[at + 1 :]), False))
            parts += [
                _entries(group, moves, sum(moves, net), is_local) for moves, is_local in vertices
            ]
        points = cls._of(parts)
        points.net[np.abs(points.net) < 1e-12] = 0.0
        return points

    @classmethod
    def behind_one_meter(cls, horizon: Horizon, members: IntArray) -> Self:
        """Give each device's limits, each with a weight from 0 to 1."""
        parts = []
        for group, devices in _groups(horizon, members):
            rest = [each[0] for each in devices]
            for at, limits in enumerate(devices):
                vertices = ([*rest[:at], each, *rest[at + 1 :]] for each in limits[1:])
                parts += [_entries(group, moves, rest[0], False) for moves in vertices]
        return cls._of(parts)

    @classmethod
    def _of(cls, parts: list[list[NDArray[Any]]]) -> Self:
        return cls(*(np.hstack(each).ravel() for each in zip(*parts, strict=True)))


def _groups(horizon: Horizon, members: IntArray) -> Iterator[tuple[IntArray, _Devices]]:
    """Group members by their devices."""
    fleet, batteries = horizon.fleet, horizon.fleet.batteries
    owns = np.array(
        [np.isin(members, each) for each in (fleet.curtailers, fleet.shifters, fleet.storers)]
    )
    for kind in product((False, True), repeat=3):
        if not len(group := members[np.equal(kind, owns.T).all(axis=1)]):
            continue
        may_curtail, has_shift, has_battery = kind
        rest = np.zeros((len(horizon.net), len(group)))
        battery, shift, curtailed = [rest], [rest], [rest]
        if has_battery:
            capacity, step, one_way_efficiency = (each[group] for each in batteries[1:4])
            battery.append(rest - np.minimum(step, capacity * one_way_efficiency))
            battery.append(rest + np.minimum(step, capacity / one_way_efficiency))
        if has_shift:
            down, up = horizon.shift_range
            shift += [-down[:, group], up[:, group]]
        if may_curtail:
            curtailed.append(np.maximum(-horizon.net[:, group], 0.0))
        yield group, (battery, shift, curtailed)


def _entries(
    group: IntArray, moves: Sequence[FloatArray], net: FloatArray, is_local: bool
) -> list[NDArray[Any]]:
    row = np.arange(len(net))[:, np.newaxis]
    return list(np.broadcast_arrays(row, group, *moves, net, is_local))


Surcharge = tuple[FloatArray, FloatArray, FloatArray]
"""Further cost of a member's import, and of its export as minus, and how many more times its
discomfort and wear count."""

_TIE_BREAK_IN_UNITS = 3e-4
"""Costs are scaled so that the smallest of them stays well above the solver's tolerance."""


@dataclass(frozen=True, eq=False)
class HorizonProgram:
    """The first variables are the weights of the moves."""

    horizon: Horizon
    members: IntArray
    points: OperatingPoints
    program: Program
    unit: float
    """The money that a cost of 1 stands for."""
    may_cycle: BoolArray
    """By interval and member of the fleet, where prices could reward charging and discharging."""
    may_resell: BoolArray
    """Where they could reward importing and exporting."""

    @classmethod
    def of(
        cls,
        horizon: Horizon,
        members: IntArray,
        orders: Orders | None = None,
        surcharge: Surcharge | None = None,
    ) -> Self:
        """Without orders, each member is alone with its prices."""
        one_meter = orders is not None and orders.one_meter and surcharge is None
        points = (
            OperatingPoints.behind_one_meter(horizon, members)
            if one_meter
            else OperatingPoints.at_meters(horizon, members, orders is not None)
        )
        unit, program = horizon.tie_break_cost[members].max() / _TIE_BREAK_IN_UNITS, Program()
        traded = np.zeros(len(points.net))
        cost = _cost(
            points, horizon.fleet, horizon.buy, horizon.sell, np.ones(horizon.net.shape[1])
        )
        if surcharge:
            cost += _cost(points, horizon.fleet, *surcharge)
        if orders:
            traded = points.is_local * _by_side(points, orders.buys, orders.sells) * points.net
            cost -= traded * _by_side(points, orders.bid, orders.ask)
        # No two members' tie-break costs are the same, as ties cost the solver many steps.
        intervals, count = horizon.net.shape
        tie_break_costs = horizon.tie_break_cost[points.member] * (1 + points.row / intervals)
        tie_break_costs *= 1 + points.member / (2 * count)
        moved = np.abs(points.battery) + np.abs(points.shift) + points.curtailed
        cost += tie_break_costs * (moved + np.abs(traded) / 2)
        weights = program.variables(cost.reshape(len(horizon.net), -1) / unit, 1.0).ravel()

        if not one_meter:
            meters = program.rows(np.ones((len(horizon.net), len(members))), 1.0)
            program.add(meters[points.row, np.searchsorted(members, points.member)], weights, 1.0)
            rests = (moved == 0) & ~points.is_local
            program.likely_basic.append(weights[rests])
        _carry_soc(program, horizon, members, points, unit)
        _keep_each_days_load(program, horizon, members, points)
        if orders and one_meter:
            _share_one_meter(program, horizon, orders, points, unit)
        elif orders:
            balance = program.rows(np.zeros((len(horizon.net), 1)), 0.0)
            program.add(balance[points.row, 0], weights, traded)
            for sign, side in ((1.0, orders.bids), (-1.0, orders.asks)):
                served = program.variables(-sign * side.limit / unit, side.kwh)
                program.add(balance, served, sign)
        return cls(
            horizon, members, points, program, unit, *_complementarity_risks(horizon, orders)
        )

    def read(self, values: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Give the charge, the shifted load and the curtailed kWh, by interval and member."""
        horizon, points, batteries = self.horizon, self.points, self.horizon.fleet.batteries
        stored = self.total(values, _stored(points, batteries.one_way_efficiency))
        soc_kwh = np.clip(horizon.start + stored.cumsum(axis=0), 0.0, batteries.capacity)
        return soc_kwh, self.total(values, points.shift), self.total(values, points.curtailed)

    def total(self, values: FloatArray, kwh: FloatArray) -> FloatArray:
        """Add up something of each move, by interval and member of the fleet."""
        points, net = self.points, self.horizon.net
        cells = points.row * net.shape[1] + points.member
        totals = np.bincount(cells, values[: len(kwh)] * kwh, net.size)
        return np.asarray(totals, dtype=float).reshape(net.shape)


def _by_side(points: OperatingPoints, importing: FloatArray, exporting: FloatArray) -> FloatArray:
    at = points.row, points.member
    return np.where(points.net > 0, importing[at], exporting[at])


def _cost(
    points: OperatingPoints, fleet: Fleet, buy: FloatArray, sell: FloatArray, weight: FloatArray
) -> FloatArray:
    unbilled = np.maximum(-points.shift, 0.0) * (weight * fleet.shift_cost)[points.member]
    unbilled += (
        np.maximum(-points.battery, 0.0) * (weight * fleet.batteries.wear_cost)[points.member]
    )
    return np.asarray(points.net * _by_side(points, buy, sell) + unbilled)


def _stored(points: OperatingPoints, one_way_efficiency: FloatArray) -> FloatArray:
    own = one_way_efficiency[points.member]
    return np.minimum(points.battery * own, points.battery / own)


def _carry_soc(
    program: Program, horizon: Horizon, members: IntArray, points: OperatingPoints, unit: float
) -> None:
    batteries, rows = horizon.fleet.batteries, len(horizon.net)
    owners = np.intersect1d(members, horizon.fleet.storers)
    stored_value = np.zeros((rows, len(owners)))
    stored_value[-1] = horizon.closing_value[owners] / unit
    # What changes from day to day is a variable's bounds, so that the matrix can stay.
    start = program.variables(0.0, horizon.start[owners], horizon.start[owners])
    soc_kwh = program.variables(-stored_value, batteries.capacity[owners])
    program.likely_basic.append(soc_kwh)
    carried = program.rows(np.zeros(soc_kwh.shape), 0.0)
    program.add(carried, soc_kwh, -1.0)
    program.add(carried, np.vstack([start, soc_kwh[:-1]]), 1.0)
    at = np.flatnonzero(points.battery)
    own = carried[points.row[at], np.searchsorted(owners, points.member[at])]
    program.add(own, at, _stored(points, batteries.one_way_efficiency)[at])


def _keep_each_days_load(
    program: Program, horizon: Horizon, members: IntArray, points: OperatingPoints
) -> None:
    shifters = np.intersect1d(members, horizon.fleet.shifters)
    days = program.rows(np.zeros((len(horizon.day_starts), len(shifters))), 0.0)
    at = np.flatnonzero(points.shift)
    own = days[horizon.day_of_row[points.row[at]], np.searchsorted(shifters, points.member[at])]
    program.add(own, at, points.shift[at])


def _share_one_meter(
    program: Program, horizon: Horizon, orders: Orders, points: OperatingPoints, unit: float
) -> None:
    net = horizon.net.sum(axis=1) + orders.bids.kwh.sum(axis=1) - orders.asks.kwh.sum(axis=1)
    meter = program.rows(np.zeros(len(net)), 0.0)
    program.add(meter, program.variables(0.0, net, net), 1.0)
    moved = points.battery + points.shift + points.curtailed
    program.add(meter[points.row], np.arange(len(moved)), moved)
    program.add(meter, program.variables(orders.bid[:, 0] / unit, np.inf), -1.0)
    program.add(meter, program.variables(-orders.ask[:, 0] / unit, np.inf), 1.0)


def _complementarity_risks(horizon: Horizon, orders: Orders | None) -> tuple[BoolArray, BoolArray]:
    """Compare the least that a kWh could cost each member with the most that it could fetch."""
    buy, sell = horizon.buy, horizon.sell
    min_cost, may_resell = np.minimum(buy, sell), sell > buy
    if orders:
        fee, tie = buy - orders.bid, horizon.tie_break_cost / TIE_BREAK * 1e-9
        lowest_ask = np.hstack([orders.asks.limit, orders.ask]).min(axis=1, keepdims=True)
        highest_bid = np.hstack([orders.bids.limit, orders.bid]).max(axis=1, keepdims=True)
        min_cost = np.minimum(min_cost, lowest_ask + np.minimum(fee, 0.0))
        may_resell |= (highest_bid > buy + tie) | (lowest_ask + fee < sell - tie) | (fee < 0)
    return (min_cost < 0) & (horizon.fleet.batteries.one_way_efficiency < 1), may_resell
