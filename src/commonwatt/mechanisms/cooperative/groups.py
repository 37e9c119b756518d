"""The worth of any group over the whole period, and the group that is shortest of its worth.

A pool's worth is the least over all prices. So what the members gain at one group's prices adds up,
for every other group, to at least that group's worth. A few groups thus rule out nearly all.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from commonwatt.mechanisms.cooperative.ladder import Ladder
from commonwatt.model.arrays import BoolArray, FloatArray, IntArray, order_by_name
from commonwatt.model.book import Book

_MOST_KEPT_CELLS = 1 << 21


class Groups:
    """Members are in the order of their names, so that no other order matters."""

    def __init__(self, books: Iterable[Book]) -> None:
        """It must be possible to go through the Books again."""
        self._books, self.cells = books, 0
        self._kept: list[Ladder] | None = []
        for book in books:
            ladder, names = Ladder.of(book), book.members
            self.cells += ladder.demand.size
            if self._kept is not None:
                self._kept = [*self._kept, ladder] if self.cells <= _MOST_KEPT_CELLS else None
        self.by_name = order_by_name(names)
        self.size = len(names)
        self.known: dict[int, float] = {}
        """The worth of the groups that `shortest` had to look at. A group is a bit a member."""

    def survey(
        self, inside: FloatArray, with_changes: bool = True
    ) -> tuple[FloatArray, FloatArray]:
        """Give `Ladder.survey` and its changes for the whole period."""
        given, gains, changes = (
            self.in_given_order(inside),
            np.zeros(self.size),
            np.zeros((1, self.size)),
        )
        for ladder in self._ladders():
            gains += ladder.survey(given, changes if with_changes else None)
        return gains[self.by_name], changes[0, self.by_name]

    @cached_property
    def of_everyone(self) -> tuple[FloatArray, FloatArray]:
        return self.survey(np.ones(self.size))

    def in_given_order(self, values: FloatArray) -> FloatArray:
        return values[np.argsort(self.by_name)]

    def inside(self, group: int) -> FloatArray:
        return ((group >> np.arange(self.size)) & 1).astype(float)

    def shortest(self, shares: FloatArray, beyond: float, among: BoolArray | None = None) -> int:
        """Find, of all groups, the one whose worth most exceeds its shares; 0 if none by `beyond`.

        It keeps a number for each group, so the members must be few.
        """
        best, due = 0, group_sums(shares)
        is_open = self._most - due > beyond
        groups = np.flatnonzero(is_open if among is None else is_open & among)
        while len(groups):
            group = int(groups[(self._most[groups] - due[groups]).argmax()])
            if group not in self.known:
                self._learn(group, groups)
            if self.known[group] - due[group] > beyond:
                best, beyond = group, self.known[group] - due[group]
            groups = groups[(self._most[groups] - due[groups] > beyond) & (groups != group)]
        return best

    @cached_property
    def _most(self) -> FloatArray:
        """For each group, the most that it can be worth."""
        return group_sums(self.of_everyone[0])

    def _learn(self, group: int, others: IntArray) -> None:
        gains, half = self.survey(self.inside(group), with_changes=False)[0], self.size // 2
        self.known[group] = float(gains @ self.inside(group))
        low, high = group_sums(gains[:half]), group_sums(gains[half:])
        bounds = low[others & (len(low) - 1)] + high[others >> half]
        self._most[others] = np.minimum(self._most[others], bounds)

    def _ladders(self) -> Iterator[Ladder]:
        return map(Ladder.of, self._books) if self._kept is None else iter(self._kept)


def group_sums(values: FloatArray) -> FloatArray:
    """Add up the values of each group's members."""
    sums = np.zeros(1 << len(values))
    for bit, value in enumerate(values):
        np.add(sums[: 1 << bit], value, out=sums[1 << bit : 2 << bit])
    return sums
