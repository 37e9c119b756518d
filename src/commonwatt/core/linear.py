"""A linear program, put together from arrays of variables and of rows, and HiGHS to solve it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.core.arrays import BoolArray, FloatArray, IntArray

MAX_NODES = 500
"""Branching stops here. Unlike a limit on time, that gives the same result on every machine."""


@dataclass(eq=False)
class Program:
    """Minimise the cost. Each method broadcasts its arguments."""

    width: int = 0
    height: int = 0
    likely_basic: list[IntArray] = field(default_factory=list)
    """Variables with which a solver that has nothing to go by may fill its first basis."""
    _columns: list[FloatArray] = field(default_factory=list)
    _rows: list[FloatArray] = field(default_factory=list)
    _entries: list[list[Any]] = field(default_factory=list)

    def variables(
        self, cost: ArrayLike, upper: ArrayLike, lower: ArrayLike = 0.0, whole: bool = False
    ) -> IntArray:
        """Add some, and give their positions."""
        block = np.array(np.broadcast_arrays(cost, lower, upper, whole), dtype=float)
        self._columns.append(block)
        self.width += block[0].size
        return np.arange(self.width - block[0].size, self.width).reshape(block.shape[1:])

    def rows(self, lower: ArrayLike, upper: ArrayLike) -> IntArray:
        """Add sums that must lie within bounds, and give their positions."""
        block = np.array(np.broadcast_arrays(lower, upper), dtype=float)
        self._rows.append(block)
        self.height += block[0].size
        return np.arange(self.height - block[0].size, self.height).reshape(block.shape[1:])

    def add(self, rows: ArrayLike, variables: ArrayLike, factors: ArrayLike) -> None:
        """Add variables to sums."""
        self._entries.append(
            [each.ravel() for each in np.broadcast_arrays(rows, variables, factors)]
        )

    def first_basis(self) -> BoolArray:
        """Mark `likely_basic` among the variables and then the rows."""
        is_basic = np.zeros(self.width + self.height, dtype=bool)
        for variables in self.likely_basic:
            is_basic[variables] = True
        return is_basic

    def moved_on(self, is_basic: BoolArray, intervals: int, passed: int) -> BoolArray:
        """Adapt the basis of a like program that began `passed` intervals earlier.

        Only blocks whose first axis is the intervals are moved.
        """
        moved, first = is_basic.copy(), 0
        for block in (*self._columns, *self._rows):
            own, first = moved[first : first + block[0].size], first + block[0].size
            if block.shape[1:2] == (intervals,):
                by_interval = own.reshape(block.shape[1:])
                by_interval[: intervals - passed] = by_interval[passed:].copy()
        return moved

    def arrays(self) -> "Arrays":
        from scipy.sparse import csc_array

        row, column, factor = map(np.concatenate, zip(*self._entries, strict=True))
        used = factor != 0
        matrix = csc_array((factor[used], (row[used], column[used])), (self.height, self.width))
        starts, indices = (each.astype(np.int32) for each in (matrix.indptr[:-1], matrix.indices))
        cost, lower, upper, whole = _joined(self._columns)
        (row_lower, row_upper), factors = _joined(self._rows), matrix.data.astype(float)
        return Arrays(
            cost,
            lower,
            upper,
            row_lower,
            row_upper,
            starts,
            indices,
            factors,
            whole.astype(np.int32),
        )


def _joined(blocks: list[FloatArray]) -> FloatArray:
    return np.concatenate([block.reshape(len(block), -1) for block in blocks], axis=1)


class Arrays(NamedTuple):
    """A program in the order in which HiGHS takes it."""

    cost: FloatArray
    lower: FloatArray
    upper: FloatArray
    row_lower: FloatArray
    row_upper: FloatArray
    starts: Any
    indices: Any
    factors: FloatArray
    whole: Any


class Optimum(NamedTuple):
    values: FloatArray
    bound: float
    """No solution costs less."""


class Solver:
    """Keeps one model. A program with the same matrix starts where the last one ended."""

    def __init__(self, **settings: Any) -> None:
        import highspy

        self._highspy, self._highs = highspy, highspy.Highs()
        self._loaded: Arrays | None = None
        usual = {"output_flag": False, "mip_max_nodes": MAX_NODES, "mip_rel_gap": 1e-9}
        for name, value in (usual | settings).items():
            self._highs.setOptionValue(name, value)

    def solve(self, program: Arrays, start: BoolArray | None = None) -> Optimum | None:
        """Give the optimum, or with integers the best that was found. None if there is neither.

        `start` marks the variables and then the rows of a basis, should the matrix be a new one.
        """
        self._load(program, start)
        highs, kinds = self._highs, self._highspy
        highs.run()
        if program.whole.any():
            info = highs.getInfo()
            if info.primal_solution_status != kinds.SolutionStatus.kSolutionStatusFeasible:
                return None
            return Optimum(np.array(highs.getSolution().col_value), info.mip_dual_bound)
        if highs.getModelStatus() != kinds.HighsModelStatus.kOptimal:
            highs.clearSolver()  # an old basis can be too ill-conditioned to start from
            highs.run()
        if highs.getModelStatus() != kinds.HighsModelStatus.kOptimal:
            return None
        return Optimum(np.array(highs.getSolution().col_value), highs.getObjectiveValue())

    def solve_afresh(self, program: Arrays) -> FloatArray | None:
        """Give the optimum of a program without integers, whatever was solved before."""
        self._loaded = None
        self._load(program, None)
        self._highs.run()
        if self._highs.getModelStatus() != self._highspy.HighsModelStatus.kOptimal:
            return None
        return np.array(self._highs.getSolution().col_value)

    @property
    def status(self) -> str:
        """How the last program ended, in HiGHS's words."""
        return str(self._highs.modelStatusToString(self._highs.getModelStatus()))

    def row_prices(self) -> FloatArray:
        """Give the dual value of each row of the last program."""
        return np.array(self._highs.getSolution().row_dual)

    def basis(self, size: int) -> BoolArray | None:
        """Give the last program's, as for `start`, if it had that many variables and rows."""
        highs, is_basic = self._highs, np.zeros(size, dtype=bool)
        width, is_solved = highs.getNumCol(), self._highspy.HighsModelStatus.kOptimal
        if width + highs.getNumRow() != size or highs.getModelStatus() != is_solved:
            return None
        basic = highs.getBasicVariables()[1]
        is_basic[np.where(basic < 0, width - 1 - basic, basic)] = True
        return is_basic

    def _load(self, new: Arrays, start: BoolArray | None) -> None:
        highs, kinds, old, self._loaded = self._highs, self._highspy, self._loaded, new
        if old is not None and all(map(np.array_equal, old[3:], new[3:])):
            at = np.flatnonzero(old.cost != new.cost).astype(np.int32)
            highs.changeColsCost(len(at), at, new.cost[at])
            at = np.flatnonzero((old.lower != new.lower) | (old.upper != new.upper)).astype(
                np.int32
            )
            highs.changeColsBounds(len(at), at, new.lower[at], new.upper[at])
            return
        width, layout = len(new.cost), (kinds.MatrixFormat.kColwise, kinds.ObjSense.kMinimize)
        highs.passModel(width, len(new.row_lower), len(new.factors), *layout, 0.0, *new)
        if start is not None:
            states = np.array(
                [kinds.HighsBasisStatus.kLower, kinds.HighsBasisStatus.kBasic], object
            )
            basis, listed = kinds.HighsBasis(), states[start.astype(np.intp)].tolist()
            basis.col_status, basis.row_status = listed[:width], listed[width:]
            basis.valid = basis.alien = True  # HiGHS then makes up for too few or too many
            highs.setBasis(basis)
