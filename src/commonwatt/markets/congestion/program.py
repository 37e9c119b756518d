"""The members' flexibility offers, and the linear program that picks the cheapest of them.

Regener et al. (2022) have a variable for each pair. Two facts make that needless:
- On a tree, a line carries the net sales of the zones behind it, whoever trades with whom.
- Purchases and sales can be paired with bid >= ask exactly if, going down the prices, the
  purchases so far always cover the sales so far. A variable for that lead links the price levels.
"""

from typing import Any, NamedTuple

import numpy as np

from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH, FloatArray, IntArray
from commonwatt.core.errors import AuditError
from commonwatt.core.kernels import kernel, packed
from commonwatt.core.linear import Arrays, Solver
from commonwatt.markets.auctions.draws import Keys, scrambled
from commonwatt.markets.auctions.matches import first_ask
from commonwatt.markets.auctions.order_levels import BUY, SELL, OrderLevels
from commonwatt.model.allocation import Allocation
from commonwatt.model.book import Book


class Offers(NamedTuple):
    """An entry for each order of some OrderLevels. Up is to trade more locally, on either side."""

    traded: FloatArray
    up_kwh: FloatArray
    down_kwh: FloatArray
    up_price: FloatArray
    down_price: FloatArray
    tariff_value: FloatArray
    """What a local kWh takes off the community's grid bill: a bid, or minus an ask, at tariff."""

    def cost_of(self, traded: FloatArray) -> FloatArray:
        """Give what each order asks for being moved to that quantity."""
        moved = traded - self.traded
        return np.where(moved > 0, moved * self.up_price, -moved * self.down_price)

    def for_central_dispatch(self) -> "Offers":
        """Price the moves by eq. 9: the grid bill, plus the down price of every kWh not traded."""
        value = self.tariff_value + self.down_price
        return self._replace(up_price=-value, down_price=value)


def flexibility_offers(book: Book, placed: Book, result: Allocation, levels: OrderLevels) -> Offers:
    """Regener et al. (2022), section 3.2.2: a keen order is dear to turn down, and cheap to raise.

    Unless the member has prices of its own, they are its limit's distances from the two ends of
    the interval's range of limits and tariffs.
    """
    nth = np.repeat(np.arange(len(levels.rows)), np.diff(levels.first_order))
    at, member = (levels.rows[nth], levels.order_member), levels.order_member
    buys = levels.side[levels.order_level] == BUY

    def of_side(by_side: dict[int, FloatArray]) -> FloatArray:
        return np.where(buys, by_side[BUY][at], by_side[SELL][at])

    traded = np.minimum(of_side({BUY: result.bought, SELL: result.sold}), levels.order_kwh)
    limit = of_side({BUY: placed.bid, SELL: placed.ask})
    tariff = of_side({BUY: book.bid, SELL: book.ask})
    starts = levels.first_order[:-1]
    below_top = np.maximum.reduceat(np.maximum(limit, tariff), starts)[nth] - limit
    above_bottom = limit - np.minimum.reduceat(np.minimum(limit, tariff), starts)[nth]

    def price(column: str, derived: FloatArray) -> FloatArray:
        own = book.traits[column][member]
        return np.where(np.isnan(own), derived, own)

    def bounded(column: str, kwh: FloatArray) -> FloatArray:
        kwh = np.minimum(kwh, book.traits[column][member] * book.interval_hours)
        return np.where(kwh < ENERGY_TOLERANCE_KWH, 0.0, kwh)

    return Offers(
        traded=traded,
        up_kwh=bounded("flex_up_kw", levels.order_kwh - traded),
        down_kwh=bounded("flex_down_kw", traded),
        up_price=price("flex_up_price", np.where(buys, below_top, above_bottom)),
        down_price=price("flex_down_price", np.where(buys, above_bottom, below_top)),
        tariff_value=np.where(buys, tariff, -tariff),
    )


_TIE_BREAK_COST = 1e-7
"""Added to each move's scaled price, so that nothing moves in vain and the optimum is unique."""
_EXACT: dict[str, Any] = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}
_ATTEMPTS = (
    # Presolving takes longer than solving. The solver's own perturbation is needless beside the
    # tie-break cost, and it can stall when it takes that back.
    _EXACT
    | {"solver": "simplex", "presolve": "off", "dual_simplex_cost_perturbation_multiplier": 0.0},
    _EXACT | {"solver": "ipm"},
)


class _Moves(NamedTuple):
    """The variables. Offers of one level, direction and price are one, and share it pro rata."""

    first: IntArray
    """For each interval its first move, and then the number of moves."""
    level: IntArray
    direction: FloatArray
    price: FloatArray
    kwh: FloatArray


def cheapest_quantities(
    levels: OrderLevels, offers: Offers, parent: IntArray, limit: FloatArray, draws: Keys
) -> FloatArray:
    """Give each order's kWh. Where the offers cannot meet a limit, they come as near as they can.

    `levels` is by price and zone. `draws` has a key an interval, to settle ties between zones.
    """
    order, move, share, moves = _merged(levels, offers, draws)
    traded = np.bincount(levels.order_level, offers.traded, len(levels.kwh)).astype(float)
    solvers, moved = [Solver(**settings) for settings in _ATTEMPTS], np.empty(len(moves.kwh))
    for r in range(len(levels.rows)):
        scale, cost, upper, (row_lower, row_upper), starts, indices, factors = _program(
            levels, traded, moves, packed(parent), packed(limit), r
        )
        lower, whole = np.zeros(len(cost)), np.zeros(len(cost), np.int32)
        program = Arrays(cost, lower, upper, row_lower, row_upper, starts, indices, factors, whole)
        own = slice(moves.first[r], moves.first[r + 1])
        moved[own] = scale * _solved(solvers, program)[: own.stop - own.start]
    signed = np.clip(moved, 0.0, moves.kwh) * moves.direction
    change = np.bincount(order, signed[move] * share, len(offers.traded))
    return np.clip(offers.traded + change, 0.0, levels.order_kwh)


def _solved(solvers: list[Solver], program: Arrays) -> FloatArray:
    """Fall back on the next solver's settings where one stops short."""
    for solver in solvers:
        if (values := solver.solve_afresh(program)) is not None:
            return values
    raise AuditError(
        f"HiGHS stopped short on a congested interval ({solvers[-1].status}), so there is no "
        "result. The methods zonal and price-signal need no solver."
    )


def _merged(
    levels: OrderLevels, offers: Offers, draws: Keys
) -> tuple[IntArray, IntArray, FloatArray, _Moves]:
    """Give for each offer its order, its move and its share of that; and the moves."""
    kwh = np.concatenate([offers.up_kwh, offers.down_kwh])
    price = np.concatenate([offers.up_price, offers.down_price])
    kind = np.concatenate([2 * levels.order_level, 2 * levels.order_level + 1])
    used = np.flatnonzero(kwh)
    used = used[np.lexsort((price[used], kind[used]))]
    kwh, price, kind = kwh[used], price[used], kind[used]
    is_new = (np.diff(kind, prepend=-1) != 0) | (np.diff(price, prepend=0.0) != 0)
    move = np.cumsum(is_new) - 1
    total = np.bincount(move, kwh).astype(float)
    level, is_down = np.divmod(kind[is_new], 2)
    first, price = np.searchsorted(level, levels.first), price[is_new]

    interval = np.repeat(np.arange(len(levels.rows)), np.diff(first))
    dearest = np.full(len(levels.rows), 1e-300)
    np.maximum.at(dearest, interval, np.abs(price))
    luck = scrambled(draws[interval] + (np.arange(len(level)) - first[interval]).astype(np.uint64))
    tie_broken = price / dearest[interval] + _TIE_BREAK_COST * (1 + luck / 2.0**64)
    moves = _Moves(first, level, 1.0 - 2.0 * is_down, tie_broken, total)
    return used % len(offers.traded), move, kwh / total[move], moves


@kernel
def _program(
    levels: OrderLevels,
    traded: FloatArray,
    moves: _Moves,
    parent: IntArray,
    limit: FloatArray,
    r: int,
) -> tuple[float, FloatArray, FloatArray, FloatArray, IntArray, IntArray, FloatArray]:
    """Give the unit of kWh, costs, upper bounds, the rows' bounds, and the matrix by column.

    Rows are the price levels, then the lines. Columns are the moves, the leads, then each line's
    overload in both directions.
    """
    start, stop, lines = levels.first[r], levels.first[r + 1], len(parent) - 1
    price_rank = _price_ranks(levels.limit, start, first_ask(levels, r), stop)
    rank_count, count = price_rank.max() + 1, moves.first[r + 1] - moves.first[r]
    # The solver's tolerance is in this unit, and must stay below what counts as an overload.
    volume = traded[start:stop].sum()
    scale = max(min(volume, 100.0), volume * 1e-5)
    bounds = np.zeros((2, rank_count + lines))
    bounds[0, rank_count:], bounds[1, rank_count:] = -limit[1:] / scale, limit[1:] / scale
    leads = np.zeros(rank_count)
    for level in range(start, stop):
        drawn, zone = (1 - 2 * levels.side[level]) * traded[level] / scale, levels.zone[level]
        leads[price_rank[level - start]] += drawn
        while zone:
            for end in range(2):
                bounds[end, rank_count + zone - 1] -= drawn
            zone = parent[zone]
    # The market's own result must count as feasible, whatever its rounding.
    lead = kept = 0.0
    for at in range(rank_count):
        lead += leads[at]
        passed_on = max(lead, 0.0) if at < rank_count - 1 else 0.0
        bounds[0, at] = bounds[1, at] = kept - passed_on
        kept = passed_on

    columns = count + rank_count - 1 + 2 * lines
    cost, upper = np.zeros(columns), np.full(columns, np.inf)
    starts, room = np.empty(columns, np.int32), (count + 2) * (1 + lines) + 2 * rank_count
    indices, values, filled = np.empty(room, np.int32), np.empty(room), 0
    for column in range(columns):
        starts[column] = filled
        if column < count:
            move = moves.first[r] + column
            level = moves.level[move]
            drawn, zone = (1 - 2 * levels.side[level]) * moves.direction[move], levels.zone[level]
            cost[column], upper[column] = moves.price[move], moves.kwh[move] / scale
            indices[filled], values[filled] = price_rank[level - start], drawn
            filled += 1
            while zone:
                indices[filled], values[filled] = rank_count + zone - 1, drawn
                filled, zone = filled + 1, parent[zone]
        elif column < count + rank_count - 1:
            indices[filled], values[filled] = column - count, -1.0
            indices[filled + 1], values[filled + 1] = column - count + 1, 1.0
            filled += 2
        else:
            # Dearer than any chain of moves, which has at most two in each zone.
            overload, cost[column] = column - count - rank_count + 1, 2.0 * len(parent) + 2.0
            indices[filled], values[filled] = (
                rank_count + overload // 2,
                1.0 - 2.0 * (overload % 2),
            )
            filled += 1
    return scale, cost, upper, bounds, starts, indices[:filled], values[:filled]


@kernel
def _price_ranks(limit: FloatArray, start: int, asks: int, stop: int) -> IntArray:
    """Number the price levels from the top. Each is some bids and the asks just under them."""
    price_rank, count, buy, sell = np.empty(stop - start, np.intp), 0, start, asks
    while buy < asks or sell < stop:
        while buy < asks and (sell == stop or limit[buy] >= limit[sell]):
            price_rank[buy - start], buy = count, buy + 1
        while sell < stop and (buy == asks or limit[sell] > limit[buy]):
            price_rank[sell - start], sell = count, sell + 1
        count += 1
    return price_rank
