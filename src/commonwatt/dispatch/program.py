"""The least cost of one horizon as a linear program: Dynge et al. (2023), eq. 1-5, with storage."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from commonwatt.dispatch.horizons import NUDGE, Horizon
from commonwatt.dispatch.moves import Moves
from commonwatt.dispatch.orders import Orders
from commonwatt.model.arrays import BoolArray, FloatArray, IntArray
from commonwatt.model.linear import Program

Surcharge = tuple[FloatArray, FloatArray, FloatArray]
"""Further cost of a member's import, of its export as minus, and of the load that it moves."""

_NUDGE_IN_UNITS = 3e-4
"""Costs are scaled so that the smallest of them stays well above the solver's tolerance."""


@dataclass(frozen=True, eq=False)
class HorizonProgram:
    """The first variables are the weights of the moves."""

    horizon: Horizon
    members: IntArray
    moves: Moves
    program: Program
    unit: float
    """The money that a cost of 1 stands for."""
    may_burn: BoolArray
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
        moves = (
            Moves.behind_one_meter(horizon, members)
            if one_meter
            else Moves.at_meters(horizon, members, orders is not None)
        )
        unit, program = horizon.nudge[members].max() / _NUDGE_IN_UNITS, Program()
        traded = np.zeros(len(moves.net))
        cost = _cost(moves, horizon.buy, horizon.sell, horizon.fleet.shift_cost)
        if surcharge:
            cost += _cost(moves, *surcharge)
        if orders:
            traded = moves.is_local * _by_side(moves, orders.buys, orders.sells) * moves.net
            cost -= traded * _by_side(moves, orders.bid, orders.ask)
        # No two members' nudges are the same, as ties cost the solver many steps.
        intervals, count = horizon.net.shape
        nudges = horizon.nudge[moves.member] * (1 + moves.row / intervals)
        nudges *= 1 + moves.member / (2 * count)
        cost += nudges * (np.abs(moves.battery) + np.abs(moves.shift) + np.abs(traded) / 2)
        weights = program.variables(cost.reshape(len(horizon.net), -1) / unit, 1.0).ravel()

        if not one_meter:
            meters = program.rows(np.ones((len(horizon.net), len(members))), 1.0)
            program.add(meters[moves.row, np.searchsorted(members, moves.member)], weights, 1.0)
            rests = (moves.battery == 0) & (moves.shift == 0) & ~moves.is_local
            program.likely_basic.append(weights[rests])
        _carry_charge(program, horizon, members, moves, unit)
        _keep_each_days_load(program, horizon, members, moves)
        if orders and one_meter:
            _share_one_meter(program, horizon, orders, moves, unit)
        elif orders:
            balance = program.rows(np.zeros((len(horizon.net), 1)), 0.0)
            program.add(balance[moves.row, 0], weights, traded)
            for sign, side in ((1.0, orders.bids), (-1.0, orders.asks)):
                served = program.variables(-sign * side.limit / unit, side.kwh)
                program.add(balance, served, sign)
        return cls(horizon, members, moves, program, unit, *_temptations(horizon, orders))

    def read(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Give the charge and the shifted load, by interval and member of the fleet."""
        horizon, moves, batteries = self.horizon, self.moves, self.horizon.fleet.batteries
        stored = self.total(values, _stored(moves, batteries.one_way))
        charge = np.clip(horizon.start + stored.cumsum(axis=0), 0.0, batteries.capacity)
        return charge, self.total(values, moves.shift)

    def total(self, values: FloatArray, kwh: FloatArray) -> FloatArray:
        """Add up something of each move, by interval and member of the fleet."""
        moves, net = self.moves, self.horizon.net
        cells = moves.row * net.shape[1] + moves.member
        totals = np.bincount(cells, values[: len(kwh)] * kwh, net.size)
        return np.asarray(totals, dtype=float).reshape(net.shape)


def _by_side(moves: Moves, importing: FloatArray, exporting: FloatArray) -> FloatArray:
    at = moves.row, moves.member
    return np.where(moves.net > 0, importing[at], exporting[at])


def _cost(moves: Moves, buy: FloatArray, sell: FloatArray, shift_cost: FloatArray) -> FloatArray:
    discomfort = np.maximum(-moves.shift, 0.0) * shift_cost[moves.member]
    return np.asarray(moves.net * _by_side(moves, buy, sell) + discomfort)


def _stored(moves: Moves, one_way: FloatArray) -> FloatArray:
    own = one_way[moves.member]
    return np.minimum(moves.battery * own, moves.battery / own)


def _carry_charge(
    program: Program, horizon: Horizon, members: IntArray, moves: Moves, unit: float
) -> None:
    batteries, rows = horizon.fleet.batteries, len(horizon.net)
    owners = np.intersect1d(members, horizon.fleet.storers)
    worth = np.zeros((rows, len(owners)))
    worth[-1] = horizon.closing_worth[owners] / unit
    # What changes from day to day is a variable's bounds, so that the matrix can stay.
    start = program.variables(0.0, horizon.start[owners], horizon.start[owners])
    charge = program.variables(-worth, batteries.capacity[owners])
    program.likely_basic.append(charge)
    carried = program.rows(np.zeros(charge.shape), 0.0)
    program.add(carried, charge, -1.0)
    program.add(carried, np.vstack([start, charge[:-1]]), 1.0)
    at = np.flatnonzero(moves.battery)
    own = carried[moves.row[at], np.searchsorted(owners, moves.member[at])]
    program.add(own, at, _stored(moves, batteries.one_way)[at])


def _keep_each_days_load(
    program: Program, horizon: Horizon, members: IntArray, moves: Moves
) -> None:
    shifters = np.intersect1d(members, horizon.fleet.shifters)
    days = program.rows(np.zeros((len(horizon.day_starts), len(shifters))), 0.0)
    at = np.flatnonzero(moves.shift)
    own = days[horizon.day_of_row[moves.row[at]], np.searchsorted(shifters, moves.member[at])]
    program.add(own, at, moves.shift[at])


def _share_one_meter(
    program: Program, horizon: Horizon, orders: Orders, moves: Moves, unit: float
) -> None:
    net = horizon.net.sum(axis=1) + orders.bids.kwh.sum(axis=1) - orders.asks.kwh.sum(axis=1)
    meter = program.rows(np.zeros(len(net)), 0.0)
    program.add(meter, program.variables(0.0, net, net), 1.0)
    program.add(meter[moves.row], np.arange(len(moves.row)), moves.battery + moves.shift)
    program.add(meter, program.variables(orders.bid[:, 0] / unit, np.inf), -1.0)
    program.add(meter, program.variables(-orders.ask[:, 0] / unit, np.inf), 1.0)


def _temptations(horizon: Horizon, orders: Orders | None) -> tuple[BoolArray, BoolArray]:
    """Compare the least that a kWh could cost each member with the most that it could fetch."""
    buy, sell = horizon.buy, horizon.sell
    least, may_resell = np.minimum(buy, sell), sell > buy
    if orders:
        fee, tie = buy - orders.bid, horizon.nudge / NUDGE * 1e-9
        lowest_ask = np.hstack([orders.asks.limit, orders.ask]).min(axis=1, keepdims=True)
        highest_bid = np.hstack([orders.bids.limit, orders.bid]).max(axis=1, keepdims=True)
        least = np.minimum(least, lowest_ask + np.minimum(fee, 0.0))
        may_resell |= (highest_bid > buy + tie) | (lowest_ask + fee < sell - tie) | (fee < 0)
    return (least < 0) & (horizon.fleet.batteries.one_way < 1), may_resell
