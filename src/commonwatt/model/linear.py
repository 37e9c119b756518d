"""A linear program, put together from arrays of variables and of rows, and HiGHS to solve it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from commonwatt.model.arrays import FloatArray, IntArray

MOST_NODES = 500
"""Branching stops here. Unlike a limit on time, that gives the same result on every machine."""


@dataclass(eq=False)
class Program:
    """Minimise the cost. Each method broadcasts its arguments."""

    width: int = 0
    height: int = 0
    _columns: list[FloatArray] = field(default_factory=list)
    _rows: list[FloatArray] = field(default_factory=list)
    _entries: list[list[Any]] = field(default_factory=list)

    def variables(
        self, cost: ArrayLike, upper: ArrayLike, lower: ArrayLike = 0.0, whole: bool = False
    ) -> IntArray:
        """Add some, and give their positions."""
        block = np.array(np.broadcast_arrays(cost, lower, upper, whole), dtype=float)
        self._columns.append(block.reshape(4, -1))
        self.width += block[0].size
        return np.arange(self.width - block[0].size, self.width).reshape(block.shape[1:])

    def rows(self, lower: ArrayLike, upper: ArrayLike) -> IntArray:
        """Add sums that must lie within bounds, and give their positions."""
        block = np.array(np.broadcast_arrays(lower, upper), dtype=float)
        self._rows.append(block.reshape(2, -1))
        self.height += block[0].size
        return np.arange(self.height - block[0].size, self.height).reshape(block.shape[1:])

    def add(self, rows: ArrayLike, variables: ArrayLike, factors: ArrayLike) -> None:
        """Add variables to sums."""
        self._entries.append(
            [each.ravel() for each in np.broadcast_arrays(rows, variables, factors)]
        )

    def arrays(self) -> "Arrays":
        from scipy.sparse import csc_array

        row, column, factor = map(np.concatenate, zip(*self._entries, strict=True))
        used = factor != 0
        matrix = csc_array((factor[used], (row[used], column[used])), (self.height, self.width))
        starts, indices = (each.astype(np.int32) for each in (matrix.indptr[:-1], matrix.indices))
        cost, lower, upper, whole = np.concatenate(self._columns, axis=1)
        (least, most), factors = np.concatenate(self._rows, axis=1), matrix.data.astype(float)
        return Arrays(
            cost, lower, upper, least, most, starts, indices, factors, whole.astype(np.int32)
        )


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


class Solution(NamedTuple):
    values: FloatArray
    bound: float
    """No solution costs less."""


class Solver:
    """Keeps one model, and starts each program of the same size where the last one ended."""

    def __init__(self, **settings: Any) -> None:
        import highspy

        self._highspy, self._highs = highspy, highspy.Highs()
        self._loaded: Arrays | None = None
        usual = {"output_flag": False, "mip_max_nodes": MOST_NODES, "mip_rel_gap": 1e-9}
        for name, value in (usual | settings).items():
            self._highs.setOptionValue(name, value)

    def solve(self, program: Arrays) -> Solution | None:
        """Give the optimum, or with integers the best that was found. None if there is neither."""
        self._load(program)
        highs, kinds = self._highs, self._highspy
        highs.run()
        if program.whole.any():
            info = highs.getInfo()
            if info.primal_solution_status != kinds.SolutionStatus.kSolutionStatusFeasible:
                return None
            return Solution(np.array(highs.getSolution().col_value), info.mip_dual_bound)
        if highs.getModelStatus() != kinds.HighsModelStatus.kOptimal:
            highs.clearSolver()  # an old basis can be too ill-conditioned to start from
            highs.run()
        if highs.getModelStatus() != kinds.HighsModelStatus.kOptimal:
            return None
        values = np.array(highs.getSolution().col_value)
        return Solution(values, float(program.cost @ values))

    def row_prices(self) -> FloatArray:
        """Give the dual value of each row of the last program."""
        return np.array(self._highs.getSolution().row_dual)

    def _load(self, new: Arrays) -> None:
        highs, old, self._loaded = self._highs, self._loaded, new
        width, height = len(new.cost), len(new.row_lower)
        is_alike = old is not None and (len(old.cost), len(old.row_lower)) == (width, height)
        if old is not None and is_alike and all(map(np.array_equal, old[3:], new[3:])):
            at = np.flatnonzero(old.cost != new.cost).astype(np.int32)
            highs.changeColsCost(len(at), at, new.cost[at])
            at = np.flatnonzero((old.lower != new.lower) | (old.upper != new.upper)).astype(
                np.int32
            )
            highs.changeColsBounds(len(at), at, new.lower[at], new.upper[at])
            return
        basis, kinds = highs.getBasis(), self._highspy
        layout = kinds.MatrixFormat.kColwise, kinds.ObjSense.kMinimize
        highs.passModel(width, height, len(new.factors), *layout, 0.0, *new)
        if is_alike and basis.valid:
            highs.setBasis(basis)
