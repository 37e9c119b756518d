"""The value of any coalition over the whole period, and the one that gains most by leaving.

A pool's worth is the least over all prices. So what the members gain at one group's prices adds up,
for every other group, to at least that group's worth. A few groups thus rule out nearly all.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from commonwatt.core.arrays import BoolArray, FloatArray, IntArray, order_by_name, read_only
from commonwatt.core.errors import AuditError
from commonwatt.core.linear import Program, Solver
from commonwatt.core.threads import map_in_order
from commonwatt.markets.cooperative.merit_order import MeritOrder
from commonwatt.markets.cooperative.shapley import MAX_EXACT
from commonwatt.model.book import Book

KEPT_BYTES = 1 << 25
"""Merit orders are kept between surveys if they take no more than this."""
_MAX_KEPT_SURVEYS = 64
_CELLS_FOR_THREADS = 1 << 19


class Coalitions:
    """Members are in the order of their names, so that no other order matters."""

    def __init__(self, books: Iterable[Book], threads: int = 1, room: int = KEPT_BYTES) -> None:
        """It must be possible to go through the Books again."""
        self._books, self._threads, self.cells = books, threads, 0
        self._kept: list[MeritOrder] | None = []
        for book in books:
            merit_order, names = MeritOrder.of(book), book.members
            self.cells += merit_order.demand.size
            room -= sum(each.nbytes for each in merit_order)
            if self._kept is not None:
                self._kept = [*self._kept, merit_order] if room >= 0 else None
        self.by_name = order_by_name(names)
        self.size = len(names)
        self.known: dict[int, float] = {}
        """The worth of the groups that `shortest` had to look at. A group is a bit a member."""
        self._surveys: dict[bytes, tuple[FloatArray, FloatArray | None]] = {}

    def gains(self, inside: FloatArray, changes_may_follow: bool = False) -> FloatArray:
        """Give `MeritOrder.survey` for the whole period.

        The changes are most of a survey's work, unless it must make the merit orders again.
        """
        if changes_may_follow and self._kept is None:
            return self.survey(inside)[0]
        return (self._surveys.get(inside.tobytes()) or self._survey(inside, False))[0]

    def survey(self, inside: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Give the gains and the changes. Designs that pay alike ask for the same groups."""
        gains, changes = self._surveys.get(inside.tobytes(), (inside, None))
        if changes is None:
            gains, changes = self._survey(inside, True)
        assert changes is not None
        return gains, changes

    def _survey(
        self, inside: FloatArray, with_changes: bool
    ) -> tuple[FloatArray, FloatArray | None]:
        given = self.in_given_order(inside)

        def of_block(block: Book | MeritOrder) -> FloatArray:
            merit_order = MeritOrder.of(block) if isinstance(block, Book) else block
            found = np.zeros((2, self.size))
            found[0] = merit_order.survey(given, found[1:] if with_changes else None)
            return found

        blocks: Iterable[Book | MeritOrder] = self._books if self._kept is None else self._kept
        threads = self._threads if self.cells > _CELLS_FOR_THREADS else 1
        totals = sum(map_in_order(of_block, blocks, threads), np.zeros((2, self.size)))
        gains, changes = read_only(totals[:, self.by_name])
        found = gains, changes if with_changes else None
        if len(self._surveys) >= _MAX_KEPT_SURVEYS:
            self._surveys.pop(next(iter(self._surveys)))
        self._surveys[inside.tobytes()] = found
        return found

    @cached_property
    def of_everyone(self) -> tuple[FloatArray, FloatArray]:
        return self.survey(np.ones(self.size))

    def in_given_order(self, values: FloatArray) -> FloatArray:
        return values[np.argsort(self.by_name)]

    def inside(self, coalition: int) -> FloatArray:
        return ((coalition >> np.arange(self.size)) & 1).astype(float)

    def shortest(self, shares: FloatArray, beyond: float, among: BoolArray | None = None) -> int:
        """Find, of all groups, the one whose value most exceeds its shares; 0 if none by `beyond`.

        It keeps a number for each group, so the members must be few.
        """
        best, due = 0, group_sums(shares)
        is_open = self._value_bounds - due > beyond
        coalitions = np.flatnonzero(is_open if among is None else is_open & among)
        while len(coalitions):
            coalition = int(coalitions[(self._value_bounds[coalitions] - due[coalitions]).argmax()])
            if coalition not in self.known:
                self._learn(coalition, coalitions)
            if self.known[coalition] - due[coalition] > beyond:
                best, beyond = coalition, self.known[coalition] - due[coalition]
            coalitions = coalitions[
                (self._value_bounds[coalitions] - due[coalitions] > beyond)
                & (coalitions != coalition)
            ]
        return best

    @cached_property
    def _value_bounds(self) -> FloatArray:
        """For each group, the most that it can be worth."""
        return group_sums(self.of_everyone[0])

    def _learn(self, coalition: int, others: IntArray) -> None:
        gains, half = self.gains(self.inside(coalition)), self.size // 2
        self.known[coalition] = float(gains @ self.inside(coalition))
        low, high = group_sums(gains[:half]), group_sums(gains[half:])
        bounds = low[others & (len(low) - 1)] + high[others >> half]
        self._value_bounds[others] = np.minimum(self._value_bounds[others], bounds)


def group_sums(values: FloatArray) -> FloatArray:
    """Add up the values of each group's members."""
    sums = np.zeros(1 << len(values))
    for bit, value in enumerate(values):
        np.add(sums[: 1 << bit], value, out=sums[1 << bit : 2 << bit])
    return sums


_CELLS_TO_SEARCH = 30_000_000
_FEWEST_SURVEYS, _MAX_SURVEYS = 4, 60
_MAX_RESTARTS = 8
_MAX_INTEGERS = 40


class BlockingCoalition(NamedTuple):
    inside: BoolArray
    """By member. Nobody, if no group was found that would gain."""
    gain: float
    max_gain: float
    """What no group's gain exceeds."""


def find_blocking_coalition(
    coalitions: Coalitions, savings: FloatArray, nothing: float
) -> BlockingCoalition:
    """Hold each value against its members' savings. A gain under `nothing` is rounding.

    Lone members are left out. They have no market, so not even one in which to meet themselves.
    """
    # Of two groups that gain the same, this picks the smaller, and then the first by name.
    tie_break = (
        1e-3 * nothing * (1 + np.arange(coalitions.size) / coalitions.size) / coalitions.size
    )
    shares = savings[coalitions.by_name] + tie_break
    if coalitions.size <= MAX_EXACT:
        several = np.ones(1 << coalitions.size, dtype=bool)
        several[1 << np.arange(coalitions.size)] = False
        inside, max_gain = coalitions.inside(coalitions.shortest(shares, nothing, several)), -np.inf
        gain = float((coalitions.gains(inside) - shares) @ inside)
    else:
        search = _Search(coalitions, shares, nothing)
        inside, gain, max_gain = search.run()
    gain = gain + float(tie_break @ inside) if inside.any() else 0.0
    max_gain = gain if max_gain <= gain + 2 * nothing else max_gain
    return BlockingCoalition(coalitions.in_given_order(inside) > 0, gain, max_gain)


class _Search:
    """Climbs by letting members join and leave. The prices of each step bound all groups."""

    def __init__(self, coalitions: Coalitions, shares: FloatArray, nothing: float) -> None:
        self._groups, self._shares, self._nothing = coalitions, shares, nothing
        affordable = _CELLS_TO_SEARCH // max(coalitions.cells, 1)
        self._surveys_left = min(max(affordable, _FEWEST_SURVEYS), _MAX_SURVEYS)
        self._bounds: list[FloatArray] = []
        self._best, self._gain, self._value_bounds = np.zeros(coalitions.size), nothing, np.inf

    def run(self) -> tuple[FloatArray, float, float]:
        """Give the best group found, its gain, and the bound."""
        inside = np.ones(self._groups.size)
        for _ in range(_MAX_RESTARTS):
            self._climb(inside)
            if self._is_proven:
                break
            inside = self._most_promising()
            if self._is_proven or not self._surveys_left:
                break
        return self._best, self._gain, self._value_bounds

    @property
    def _is_proven(self) -> bool:
        return self._value_bounds <= self._gain + self._nothing

    @property
    def _may_go_on(self) -> bool:
        return self._surveys_left > 0 and not self._is_proven

    def _climb(self, inside: FloatArray) -> None:
        """Move the most promising members at once, and fewer after a step that did not pay."""
        gain = self._look_at(inside)
        if not self._may_go_on:
            return
        stride = max(1, int((self._rises(inside) > 0).sum()) // 2)
        while stride and self._may_go_on:
            rises = self._rises(inside)
            if not (stride := min(stride, int((rises > self._nothing).sum()))):
                return
            moved, trial = np.argsort(-rises, kind="stable")[:stride], inside.copy()
            trial[moved] = 1 - trial[moved]
            if (found := self._look_at(trial)) > gain:
                inside, gain = trial, found
            else:
                stride //= 2

    def _look_at(self, inside: FloatArray) -> float:
        """Give a group's gain."""
        self._surveys_left -= 1
        gains = self._groups.gains(inside, changes_may_follow=self._surveys_left > 0)
        self._bounds.append(bound := gains - self._shares)
        self._value_bounds = min(self._value_bounds, float(np.maximum(bound, 0.0).sum()))
        if (gain := float(bound @ inside)) > self._gain and inside.sum() > 1:
            self._best, self._gain = inside, gain
        return gain

    def _rises(self, inside: FloatArray) -> FloatArray:
        """Give how a group's gain would rise if each member alone joined or left."""
        _, changes = self._groups.of_everyone if inside.all() else self._groups.survey(inside)
        return changes - (1 - 2 * inside) * self._shares

    def _most_promising(self) -> FloatArray:
        """Find the group that the bounds so far allow most. Of many members, parts may join."""
        size, bounds = self._groups.size, np.array(self._bounds)
        program, unit = Program(), np.abs(bounds).max()
        inside = program.variables(np.zeros(size), 1.0, whole=size <= _MAX_INTEGERS)
        rows = program.rows(np.zeros(len(bounds)), np.inf)
        program.add(rows[:, np.newaxis], inside, bounds / unit)
        program.add(rows, program.variables(-1.0, np.inf), -1.0)
        if (found := Solver().solve(program.arrays())) is None:
            self._surveys_left = 0
            return self._best
        self._value_bounds = min(self._value_bounds, -found.bound * unit)
        return found.values[inside].round()


_ROUNDING = 1e-10
"""As a fraction of the community's value."""


def find_nucleolus(coalitions: Coalitions) -> FloatArray:
    """Give the shares, in the order of the members' names.

    They minimise the largest coalition excess, then the second largest, and so on. Each stage is a
    linear program. It starts with a few coalitions, and takes in those that turn out to have a
    larger excess. Those that bind are then held, until the shares are all determined.
    """
    gains, changes = coalitions.of_everyone
    if not (whole := gains.sum()) > 0:
        return np.zeros(coalitions.size)
    everyone, shares = (1 << coalitions.size) - 1, gains / whole
    values = {everyone ^ (1 << i): whole + changes[i] for i in range(coalitions.size)}
    held = np.ones((1, coalitions.size))
    solver = Solver(primal_feasibility_tolerance=_ROUNDING, dual_feasibility_tolerance=_ROUNDING)
    while (is_free := _undetermined(held)).any():
        while True:
            listed = [group for group in values if is_free[group]]
            inside = np.array([coalitions.inside(group) for group in listed])
            value = np.array([values[group] for group in listed]) / whole
            shares, excess, prices = _least_excess(solver, held, shares, inside, value)
            worst = coalitions.shortest(shares * whole, (excess + _ROUNDING) * whole, is_free)
            if not worst or worst in values:
                break
            values |= coalitions.known
        for binding in inside[prices > 1e-6 * prices.max()]:
            if np.linalg.matrix_rank(more := np.vstack([held, binding])) > len(held):
                held = more
    return np.asarray(shares * whole)


def _undetermined(held: FloatArray) -> BoolArray:
    """Mark the groups whose sum of shares does not follow from those of the held ones."""
    free = np.linalg.svd(held)[2][len(held) :]
    blends = np.random.default_rng(0).normal(size=(2, len(free))) @ free
    return np.asarray(np.maximum(*(np.abs(group_sums(blend)) for blend in blends)) > 1e-9)


def _least_excess(
    solver: Solver, held: FloatArray, before: FloatArray, inside: FloatArray, value: FloatArray
) -> tuple[FloatArray, float, FloatArray]:
    """Give the shares, the largest excess of a value over them, and each group's dual value."""
    program = Program()
    shares = program.variables(np.zeros(len(before)), np.inf, -np.inf)
    excess = program.variables(1.0, np.inf, -np.inf)
    covered = program.rows(value, np.inf)
    program.add(covered[:, np.newaxis], shares, inside)
    program.add(covered, excess, 1.0)
    program.add(program.rows(held @ before, held @ before)[:, np.newaxis], shares, held)
    if (found := solver.solve(program.arrays())) is None:
        raise AuditError(
            "HiGHS stopped short on the nucleolus, so there is no result. Use shapley."
        )
    return found.values[shares], float(found.values[excess]), solver.row_prices()[covered]
