"""The rounds of consensus ADMM, algorithm 3 of Baroche et al. (2019), over a sparse list of links.

A link has two ends. Each agent's ends lie side by side, so that its step reads one slice.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from commonwatt.core.arrays import FloatArray, IntArray
from commonwatt.core.kernels import bare_kernel, kernel, packed
from commonwatt.markets.bilateral.step import best_offers

PENALTY, ROUNDS, CONVERGED, _GAPS, _MOVES, _NEXT_REVIEW, _LOWEST, _HIGHEST = range(8)
"""The columns of `AdmmState.progress`."""

_FIRST_REVIEW = 5
_REVIEW_GROWTH = 1.1
_LARGEST_CHANGE = 5.0
_PENALTY_RANGE = 1e12
_ROUNDING = 1e-13


class Graph(NamedTuple):
    """One or more markets that share no link."""

    first_agent: IntArray
    """By market, and one past the last. The next two are the same by agent."""
    first_asset: IntArray
    first_end: IntArray
    assets: FloatArray
    """A row of a, b, min_kw and max_kw for each."""
    opposite: IntArray
    """By end, the link's other end."""
    cost: FloatArray
    min_kw: FloatArray
    """The lowest offer to sell. A negative offer is one to buy."""
    max_kw: FloatArray


class AdmmState(NamedTuple):
    """How far a negotiation has come. The first five arrays are by end."""

    offer: FloatArray
    received: FloatArray
    """The other end's offer."""
    last_offer: FloatArray
    agreed: FloatArray
    """Halfway between what this end offers and what the other asks for."""
    price: FloatArray
    own_price: FloatArray
    progress: FloatArray
    """A row a market."""

    @classmethod
    def opening(cls, graph: Graph, penalty: FloatArray, price: FloatArray) -> Self:
        """Start without offers, from a penalty and a price for each market."""
        progress = np.zeros((len(penalty), _HIGHEST + 1))
        progress[:, PENALTY], progress[:, _NEXT_REVIEW] = penalty, _FIRST_REVIEW
        progress[:, _LOWEST], progress[:, _HIGHEST] = (
            penalty / _PENALTY_RANGE,
            penalty * _PENALTY_RANGE,
        )
        own_price = price.repeat(graph.first_agent[1:] - graph.first_agent[:-1])
        by_end = own_price.repeat(graph.first_end[1:] - graph.first_end[:-1])
        offer, received, last_offer, agreed = np.zeros((4, len(by_end)))
        return cls(offer, received, last_offer, agreed, by_end, own_price, progress)


def wire(
    first_agent: IntArray,
    first_asset: IntArray,
    assets: FloatArray,
    owner: IntArray,
    cost: FloatArray,
    min_kw: FloatArray,
    max_kw: FloatArray,
) -> tuple[Graph, IntArray]:
    """Sort the links' ends by agent, and say where each has gone.

    The last four arrays have a row for the first ends and one for the second.
    """
    first_end, position, opposite, by_link_end = _sort_ends(
        len(first_asset) - 1, packed(owner), packed(cost), packed(min_kw), packed(max_kw)
    )
    arrays: tuple[Any, ...] = (first_agent, first_asset, first_end, assets, opposite, *by_link_end)
    return Graph(*map(packed, arrays)), position


@kernel
def _sort_ends(
    agents: int, owner: IntArray, cost: FloatArray, min_kw: FloatArray, max_kw: FloatArray
) -> tuple[IntArray, IntArray, IntArray, FloatArray]:
    links = owner.shape[1]
    first_end = np.zeros(agents + 2, np.intp)
    for link in range(links):
        first_end[owner[0, link] + 2] += 1
        first_end[owner[1, link] + 2] += 1
    for agent in range(agents):
        first_end[agent + 2] += first_end[agent + 1]
    position, opposite = np.empty((2, links), np.intp), np.empty(2 * links, np.intp)
    by_link_end = np.empty((3, 2 * links))
    for link in range(links):
        for side in range(2):
            end = position[side, link] = first_end[owner[side, link] + 1]
            first_end[owner[side, link] + 1] += 1
            by_link_end[0, end], by_link_end[1, end] = cost[side, link], min_kw[side, link]
            by_link_end[2, end] = max_kw[side, link]
        opposite[position[0, link]], opposite[position[1, link]] = (
            position[1, link],
            position[0, link],
        )
    return first_end[:-1], position, opposite, by_link_end


@bare_kernel
def hold_rounds(
    graph: Graph,
    state: AdmmState,
    rounds: int,
    tolerance: float,
    dual_tolerance: float,
    published: bool,
    adapts: bool,
    history: FloatArray,
) -> None:
    """Go on in each market for so many rounds, or until each residual is within its tolerance.

    `history` takes each round's primal residual, dual residual and penalty, if it has rows.
    """
    first_agent, first_asset, first_end, assets, opposite, cost, min_kw, max_kw = graph
    offer, received, last_offer, agreed, price, own_price, progress = state
    for m in range(len(progress)):
        for nth in range(rounds):
            penalty = progress[m, PENALTY]
            for i in range(first_agent[m], first_agent[m + 1]):
                start, stop = first_end[i], first_end[i + 1]
                own_price[i] = best_offers(
                    assets[first_asset[i] : first_asset[i + 1]],
                    cost[start:stop],
                    min_kw[start:stop],
                    max_kw[start:stop],
                    agreed[start:stop],
                    price[start:stop],
                    penalty,
                    own_price[i],
                    offer[start:stop],
                )

            start, stop = first_end[first_agent[m]], first_end[first_agent[m + 1]]
            for e in range(np.uintp(start), np.uintp(stop)):  # the only messages
                received[e] = offer[np.uintp(opposite[e])]
            gaps, moves, offers, prices, late_gaps, changes = _move_prices(
                offer[start:stop],
                received[start:stop],
                last_offer[start:stop],
                agreed[start:stop],
                price[start:stop],
                penalty,
            )

            primal, dual = late_gaps, changes
            if not published:
                primal, dual = relative_residuals(
                    gaps, moves, offers, prices, penalty, min(tolerance, dual_tolerance)
                )
            if len(history):
                history[nth, 0], history[nth, 1], history[nth, 2] = primal, dual, penalty
            progress[m, ROUNDS] += 1
            if primal <= tolerance and dual <= dual_tolerance:
                progress[m, CONVERGED] = 1
                break

            progress[m, _GAPS] += gaps / 4
            progress[m, _MOVES] += moves
            if adapts and progress[m, ROUNDS] >= progress[m, _NEXT_REVIEW]:
                # Partners that stay apart need a higher penalty, and trades that creep a lower.
                change = np.sqrt(np.sqrt(progress[m, _GAPS] / (progress[m, _MOVES] + 1e-300)))
                penalty *= min(max(change, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
                progress[m, PENALTY] = min(
                    max(penalty, progress[m, _LOWEST]), progress[m, _HIGHEST]
                )
                progress[m, _GAPS] = progress[m, _MOVES] = 0.0
                progress[m, _NEXT_REVIEW] = progress[m, ROUNDS] * _REVIEW_GROWTH + _FIRST_REVIEW


@bare_kernel
def relative_residuals(
    gaps: float, moves: float, offers: float, prices: float, penalty: float, tolerance: float
) -> tuple[float, float]:
    """Give the primal and the dual residual, from sums of squares over all ends."""
    # Where nothing is traded or all is free, rounding sets the scale.
    kw, money, floor = np.sqrt(offers), np.sqrt(prices), _ROUNDING / tolerance
    primal = np.sqrt(gaps) / (kw + floor * money / penalty + 1e-300)
    return primal, penalty * np.sqrt(moves) / (money + floor * penalty * kw + 1e-300)


@bare_kernel
def _move_prices(
    offer: FloatArray,
    received: FloatArray,
    last_offer: FloatArray,
    agreed: FloatArray,
    price: FloatArray,
    penalty: float,
) -> tuple[float, float, float, float, float, float]:
    """Apply eq. 3b at each end, and give the sums of squares behind both stopping rules."""
    gaps = moves = offers = prices = late_gaps = changes = 0.0
    for e in range(len(offer)):
        mine, theirs = offer[e], received[e]
        halfway, their_last = (mine - theirs) / 2, last_offer[e] - 2 * agreed[e]
        moved = price[e] - penalty * (mine + theirs) / 2
        gaps += (mine + theirs) ** 2
        moves += (halfway - agreed[e]) ** 2
        offers += mine**2
        prices += moved**2
        late_gaps += (mine + their_last) ** 2
        changes += (mine - last_offer[e]) ** 2
        price[e], agreed[e], last_offer[e] = moved, halfway, mine
    return gaps, moves, offers, prices, late_gaps, changes
