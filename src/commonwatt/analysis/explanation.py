"""How one interval's price and quantities came about."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from commonwatt.analysis.detail import detail_table
from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH
from commonwatt.core.errors import InputError, counted, unknown
from commonwatt.core.facade import data_of
from commonwatt.core.time_axis import Moment, show_step, show_time
from commonwatt.dispatch.schedule import Flows, Schedule
from commonwatt.markets.congestion.management import explain_lines
from commonwatt.markets.day_ahead import open_positions
from commonwatt.markets.explaining import figure, has_both_sides, kwh, part, rate
from commonwatt.markets.mechanism import Design
from commonwatt.markets.pricing.pool import explain_pool
from commonwatt.model.book import Book
from commonwatt.model.community import Community
from commonwatt.model.community_data import CommunityData
from commonwatt.model.gaps import TREATMENTS
from commonwatt.simulation.run import Run
from commonwatt.simulation.trading import Trading


@dataclass(frozen=True, eq=False)
class Explanation:
    """One interval in plain words. `Outcome.explain` makes it, and `print` shows the text.

    Attributes
    ----------
    time : pandas.Timestamp
        The interval's start.
    price : float
        The local price per kWh. NaN without a trade.
    supply_kwh, demand_kwh : float
        What all members had to spare, and what they needed.
    traded_kwh : float
        What they traded locally.
    member : str or None
        The member whose bill is explained.
    figures : mapping of str to float
        That member's columns of `Outcome.members`, for this interval. Empty without a
        member.
    sentences : tuple of str
        The text, line by line.

    Examples
    --------
    At noon the bakery buys 2 kWh at 0.20 from the school, and 1 kWh at 0.30 from the grid.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> explanation = cw.clear(community, "mmr").explain("2025-06-01 12:00", "bakery")
    >>> explanation.traded_kwh, round(explanation.figures["bill"], 2)
    (2.0, 0.7)
    """

    time: pd.Timestamp
    price: float
    supply_kwh: float
    demand_kwh: float
    traded_kwh: float
    member: str | None
    figures: Mapping[str, float]
    sentences: tuple[str, ...]

    def __str__(self) -> str:
        return "\n".join(self.sentences)


def bearing_on(community: Community, design: Design, at: Moment) -> Community:
    """Give as much of a community as must be cleared to explain one interval."""
    axis = data_of(community).axis
    start = axis.starts[axis.holding(at, "at")]
    is_by_itself = design.is_slow and not (design.deviations or community.is_flexible.any())
    return community.between(start, start + axis.step) if is_by_itself else community


def explain_interval(run: Run, alone: Schedule, at: Moment, member: object) -> Explanation:
    """Frame the mechanism's own account with the orders before it and the result after it."""
    community = run.blocks.community
    position, column = community.axis.holding(at, "at"), _column(community, member)
    span, time = slice(position, position + 1), community.times[position]
    flows = next(run.blocks.flows_during(span))
    trading = run.trade(flows)
    (book, contracts), allocation = trading.sessions[0], trading.allocation
    demand, supply = flows.demand[0], flows.supply[0]
    price, traded = (float(run.series[name][position]) for name in ("price", "traded_kwh"))

    sentences = [
        f"{run.design.label} in the {show_step(community.axis.step)} from {show_time(time)}. "
        f"Prices are in {community.currency} per kWh.",
        _orders(run.blocks.book(flows), is_final=not run.design.deviations),
    ]
    figures: dict[str, float] = {}
    if column is not None:
        row = detail_table(run, alone, span).iloc[column]
        figures = {str(name): float(value) for name, value in row.items()}
        sentences += _dispatched(community, flows, column)
        sentences += _member_status(community, position, column, demand[column], supply[column])
    if run.design.deviations:
        sentences += _forecast(book, column, run.design.forecast_days)
    if run.design.congestion and has_both_sides(book):
        sentences.append("The market first cleared without regard to the lines.")
    sentences += run.rule.explain(book, column)
    if (network := community.network) and run.line_flows:
        physical = network.by_line(network.exports(flows.supply, flows.demand))
        on_lines = [*(each[span] for each in run.line_flows), physical]
        sentences += explain_lines(network, book.interval_hours, on_lines, contracts, run.design)
    if run.design.deviations:
        sentences += _deviations(trading, column)
    if traded >= ENERGY_TOLERANCE_KWH:
        paid = allocation.cost[allocation.bought > 0] / allocation.bought[allocation.bought > 0]
        mean = (
            " on average"
            if (allocation.trades or run.design.deviations) and np.ptp(paid) > 1e-9
            else ""
        )
        sentences.append(f"In all, {kwh(traded)} were traded at {rate(price)}{mean}.")
    if column is not None:
        sentences += _result(community.names[column], figures, community.currency)
    name = None if column is None else community.names[column]
    return Explanation(
        time, price, float(supply.sum()), float(demand.sum()), traded, name, figures, (*sentences,)
    )


def _column(community: CommunityData, member: object) -> int | None:
    if member is None:
        return None
    if str(member) not in community.names:
        raise InputError(unknown("member", str(member), community.names))
    return community.names.index(str(member))


def _orders(book: Book, is_final: bool = True) -> str:
    buyers, sellers = (
        int((side >= ENERGY_TOLERANCE_KWH).sum()) for side in (book.demand, book.supply)
    )
    wanted = f"{counted(buyers, 'buyer')} needed {kwh(book.demand.sum())}"
    offered = f"{counted(sellers, 'seller')} offered {kwh(book.supply.sum())}"
    if has_both_sides(book):
        return f"{wanted}, and {offered}."
    return (
        f"{wanted if buyers else 'Nobody needed anything'}, and "
        f"{offered if sellers else 'nobody offered anything'}"
        f"{', so there was nothing to trade' if is_final else ''}."
    )


def _forecast(book: Book, column: int | None, days: int) -> Iterator[str]:
    yield (
        "The market cleared the day before, on the mean of this time of day over up to "
        f"{counted(days, 'past day')}. By that forecast: {_orders(book)}"
    )
    if column is not None:
        net = book.demand[0, column] - book.supply[0, column]
        kind = "surplus" if net < 0 else "demand"
        yield f"The forecast for {book.members[column]!r} was a {kind} of {kwh(abs(net))}."


def _deviations(trading: Trading, column: int | None) -> Iterator[str]:
    contracts = trading.sessions[0].allocation
    left = open_positions(trading.book, contracts)
    yield (
        f"The contracts were for {kwh(contracts.bought.sum())}. After delivery, members were "
        f"{kwh(left.demand.sum())} short, and had {kwh(left.supply.sum())} over."
    )
    if column is not None:
        yield (
            f"{left.members[column]!r} was {kwh(left.demand[0, column])} short, and had "
            f"{kwh(left.supply[0, column])} over."
        )
    if len(trading.sessions) > 1 and has_both_sides(left):
        yield "These deviations went into a pool."
        yield from explain_pool(left, column)
    yield "What was left was settled at each member's own tariff."


def _dispatched(community: CommunityData, flows: Flows, column: int) -> Iterator[str]:
    name, traits = repr(community.names[column]), community.traits
    moved = flows.battery_intake(community)[0, column]
    if traits["shift_share"][column] and flows.shifted is not None:
        shifted = flows.shifted[0, np.count_nonzero(traits["shift_share"][:column])]
        if abs(shifted) >= ENERGY_TOLERANCE_KWH:
            way = "into" if shifted > 0 else "out of"
            yield f"{name} moved {kwh(abs(shifted))} of its load {way} this interval."
    if traits["may_curtail"][column] and flows.curtailed is not None:
        curtailed = flows.curtailed[0, np.count_nonzero(traits["may_curtail"][:column])]
        if curtailed >= ENERGY_TOLERANCE_KWH:
            yield f"{name} curtailed {kwh(curtailed)} of generation."
    if traits["battery_kwh"][column] and flows.soc_kwh is not None:
        charge = flows.soc_kwh[0, np.count_nonzero(traits["battery_kwh"][:column])]
        deed = f"{'took' if moved > 0 else 'gave'} {kwh(abs(moved))}"
        deed = "rested" if abs(moved) < ENERGY_TOLERANCE_KWH else deed
        yield f"The battery of {name} {deed}, and then held {kwh(charge)}."


def _member_status(
    community: CommunityData, position: int, column: int, demand: float, supply: float
) -> Iterator[str]:
    name, traits, membership = (
        repr(community.names[column]),
        community.traits,
        community.membership,
    )
    sides = [
        words.format(kwh(quantity))
        for words, quantity in (("needed {}", demand), ("had {} to spare", supply))
        if quantity > 0
    ]
    yield f"{name} {' and '.join(sides) or 'neither needed energy nor had any to spare'}."
    if position in community.missing.get(column, ()):
        yield f"A reading of it is missing here. Gaps {TREATMENTS[community.gap_rule]}."
    if position in community.estimated.get(column, ()):
        yield "Its reading is the grid operator's estimate."
    if not membership.first[column] <= position < membership.stop[column]:
        yield "It was not in the community at that time."
    if demand > 0 and not traits["buys_locally"][column]:
        yield "It does not buy locally."
    if supply > 0 and not traits["sells_locally"][column]:
        yield "It does not sell locally."
    if (participation := traits["participation"][column]) < 1:
        yield f"It takes part with {part(participation)} of that."


def _result(name: str, figures: Mapping[str, float], currency: str) -> Iterator[str]:
    def money(amount: float) -> str:
        return f"{figure(amount, 4)} {currency}"

    for verb, local, paid, grid, rest in (
        ("bought", "local_bought_kwh", "local_cost", "grid_import_kwh", "came from the grid"),
        ("sold", "local_sold_kwh", "local_revenue", "grid_export_kwh", "went to the grid"),
    ):
        if np.any([figures[column] for column in (local, paid, grid)]):
            fees = figures["fees"] if verb == "bought" else 0.0
            yield (
                f"{name!r} {verb} {kwh(figures[local])} locally for {money(figures[paid])}"
                + (f", plus a fee of {money(fees)}" if fees else "")
                + f". {kwh(figures[grid])} {rest}."
            )
    saving = figures["saving"]
    yield (
        f"Its bill for the interval is {money(figures['bill'])}, and alone it would be "
        f"{money(figures['baseline_bill'])}: it {'loses' if saving < -1e-9 else 'saves'} "
        f"{money(abs(saving))}."
    )
