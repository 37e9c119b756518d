"""Finds the agents that cannot balance, before any round is held.

A market is feasible unless some group must take more, or must give more, than its own assets and
the links out of it allow (Hoffman's theorem).
"""

from collections.abc import Iterator

import numpy as np

from commonwatt.core.arrays import BoolArray, FloatArray, IntArray
from commonwatt.core.errors import InfeasibleError, counted, listing
from commonwatt.core.kernels import kernel, packed
from commonwatt.model.graph.problem import Problem, by_end, by_owner, partner_counts

_ROUNDING = 1e-11
_MAX_NAMED_GROUPS = 3
_WHOLE_FLOW = 1 << 30
"""SciPy's maximum flow counts in 32 bits."""


def require_feasible(problem: Problem) -> None:
    """Raise an InfeasibleError that names the agents and what they lack."""
    faults = list(_faults(problem))
    if not faults:
        return
    sentences = [sentence for _, sentence in faults[:_MAX_NAMED_GROUPS]]
    if len(faults) > _MAX_NAMED_GROUPS:
        sentences.append(f"So it is with {counted(len(faults) - len(sentences), 'more group')}.")
    error = InfeasibleError(
        f"The market is infeasible. {' '.join(sentences)} Link them to others, raise a link's "
        "capacity, or widen their assets' bounds."
    )
    error.agents = tuple(dict.fromkeys(name for names, _ in faults for name in names))
    raise error


def _faults(problem: Problem) -> Iterator[tuple[list[str], str]]:
    first, second, capacity = problem.first, problem.second, problem.capacity_kw
    unlimited = capacity == np.inf
    island = _groups(len(problem.agents), first, second, packed(unlimited))
    for bounds, must, can, links in (
        (problem.max_kw, "consume", "produce", "bring"),
        (-problem.min_kw, "produce", "consume", "take"),
    ):
        spare = by_owner(problem, bounds)
        group, inside = island, np.ones(len(island), bool)
        if not unlimited.all():
            by_island = np.bincount(island, spare, len(island)).astype(float)
            inside = _starved(by_island, island, problem)[island]
            joins = inside[first] & inside[second] & (capacity > 0)
            group = _groups(len(island), first, second, packed(joins))
        short = -np.bincount(group, spare * inside, len(group))
        if not (short > 0).any():
            continue
        outward = np.where(group[first] != group[second], capacity, 0.0)
        helped = np.bincount(group, by_end(problem, outward, outward), len(group))
        needed = np.bincount(group, by_owner(problem, np.maximum(-bounds, 0.0)), len(group))
        unmet = np.flatnonzero(short - helped > _ROUNDING * needed)
        # The best linked are named first: a manager stands for its community.
        order = np.lexsort((-partner_counts(problem), group))
        for found, start, stop in zip(
            unmet, *group[order].searchsorted([unmet, unmet + 1]), strict=True
        ):
            names = [problem.agents[agent] for agent in order[start:stop]]
            limit = _kw(max(needed[found] - short[found], 0.0))
            yield (
                names,
                f"{listing(names)} must {must} {_kw(needed[found])} but can {can} at most {limit}"
                + (f", and links {links} at most {_kw(helped[found])}" if helped[found] else "")
                + f": a gap of {_kw(short[found] - helped[found])}.",
            )


def _starved(spare: FloatArray, island: IntArray, problem: Problem) -> BoolArray:
    """Mark the islands from which no more supply can be reached once the most has been drawn."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    count, wanted = len(spare), np.maximum(-spare, 0.0)
    starved = np.zeros(count + 2, bool)
    if not wanted.any():
        return starved
    source, sink, every = count, count + 1, np.arange(count)
    between = island[problem.first] != island[problem.second]
    first, second = island[problem.first[between]], island[problem.second[between]]
    capacity = problem.capacity_kw[between]
    edges = coo_array(
        (
            np.concatenate([wanted, np.maximum(spare, 0.0), capacity, capacity]),
            (
                np.concatenate([np.full(count, source), every, first, second]).astype(np.int32),
                np.concatenate([every, np.full(count, sink), second, first]).astype(np.int32),
            ),
        ),
        shape=(count + 2, count + 2),
    ).tocsr()
    # Half the range, as an edge and its reverse may add up. The caller checks the cut in floats.
    edges.data = np.ceil(np.minimum(edges.data, wanted.sum()) / wanted.sum() * (_WHOLE_FLOW // 2))
    edges = edges.astype(np.int32)
    room = (edges - maximum_flow(edges, source, sink).flow) > 0
    starved[breadth_first_order(room, source, return_predecessors=False)] = True
    return starved


@kernel
def _groups(agents: int, first: IntArray, second: IntArray, joins: BoolArray) -> IntArray:
    """Give each agent the lowest position among those to which the chosen links join it."""
    leader = np.arange(agents)
    for link in range(len(first)):
        if joins[link]:
            one, other = first[link], second[link]
            while leader[one] != leader[other]:
                if leader[one] < leader[other]:
                    one, other = other, one
                above = leader[one]
                leader[one] = leader[other]
                one = above
    for agent in range(agents):
        leader[agent] = leader[leader[agent]]
    return leader


def _kw(value: float) -> str:
    return f"{value:,.6g} kW" if value < 1e6 else f"{value:,.0f} kW"
