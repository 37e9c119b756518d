"""What a solver is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from commonwatt.core.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """Problem 1 of Baroche et al. (2019), as read-only arrays. It is known to be feasible.

    Minimise the assets' a p^2/2 + b p plus the links' (first_cost + second_cost) |t|, so that each
    agent's assets make what it sells.
    """

    agents: tuple[str, ...]
    """The names. The arrays refer to agents by their position here."""
    owner: IntArray
    """By asset, in ascending order. The next four are by asset too."""
    a: FloatArray
    b: FloatArray
    min_kw: FloatArray
    max_kw: FloatArray
    first: IntArray
    """By link, as are the rest."""
    second: IntArray
    first_cost: FloatArray
    """Per kWh in either direction, with the fee."""
    second_cost: FloatArray
    capacity_kw: FloatArray
    """Infinite where there is none."""

    def _by_owner(self, by_asset: FloatArray) -> FloatArray:
        """Add up each agent's assets."""
        return np.bincount(self.owner, by_asset, len(self.agents)).astype(float, copy=False)

    def _by_end(self, at_first: FloatArray, at_second: FloatArray) -> FloatArray:
        """Add up each agent's ends of its links."""
        count = len(self.agents)
        sums = np.bincount(self.first, at_first, count) + np.bincount(self.second, at_second, count)
        return sums.astype(float, copy=False)

    def _partners(self) -> FloatArray:
        """Count each agent's links."""
        return self._by_end(*np.ones((2, len(self.first))))

    def _unsold(self, asset_kw: FloatArray, link_kw: FloatArray) -> FloatArray:
        """Give what each agent makes less what it sells, which a solution leaves at zero."""
        return self._by_owner(asset_kw) - self._by_end(link_kw, -link_kw)


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """A solver's answer, in the order of the Problem's arrays."""

    asset_kw: FloatArray
    link_kw: FloatArray
    """Positive where `first` sells to `second`."""
    agent_price: FloatArray
    """What one more kWh is worth to each agent: the dual of its balance."""
    link_price: FloatArray | None = None
    """By default, the middle of the prices at which both ends would do as they do."""
    rounds: int = 0
    converged: bool = True
    residuals: FloatArray | None = None
    """A row a round: the primal residual, the dual residual and the penalty."""


Solver: TypeAlias = Callable[[Problem], Solution]
