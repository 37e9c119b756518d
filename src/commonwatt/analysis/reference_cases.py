"""What outcomes are measured against. Designs on the same flows work each of these out once."""

from dataclasses import dataclass, field
from functools import cached_property

from commonwatt.core.arrays import FloatArray
from commonwatt.markets.catalogue import choose
from commonwatt.markets.cooperative.coalitions import KEPT_BYTES, Coalitions
from commonwatt.markets.cooperative.rules import SHAPLEY
from commonwatt.markets.mechanism import Mechanism
from commonwatt.markets.pricing.pool import POOL
from commonwatt.simulation.aggregation import Baseline, find_baseline
from commonwatt.simulation.blocks import Blocks
from commonwatt.simulation.run import AllBooks, Run, run_design

_SHARED_BYTES = 1 << 27
"""Room for the merit orders of 200 members and a year of quarter-hours."""


@dataclass(eq=False)
class ReferenceCases:
    """No market, the pool, the Shapley shares and every coalition, on one schedule's flows."""

    blocks: Blocks
    is_shared: bool
    """Whether all designs use these, and not each its own."""
    metered: Baseline | None = None
    _savings: dict[str, FloatArray] = field(default_factory=dict)

    @property
    def totals(self) -> Baseline:
        self.metered = self.metered or find_baseline(self.blocks)
        return self.metered

    @cached_property
    def coalitions(self) -> Coalitions:
        room = _SHARED_BYTES if self.is_shared else KEPT_BYTES
        return Coalitions(AllBooks(self.blocks), self.blocks.threads, room)

    @property
    def best_saving(self) -> float:
        """The pool's saving, which no allocation of the same orders beats."""
        return float(self._savings_under(POOL).sum())

    @property
    def shapley_savings(self) -> FloatArray:
        return self._savings_under(SHAPLEY)

    def remember(self, run: Run) -> None:
        """Keep what a run has found of these cases, so that it is not worked out again."""
        design, self.metered = run.design, self.metered or run.metered
        is_plain = not any(design.settings.values())
        if design.mechanism in (POOL, SHAPLEY) and is_plain:
            self._savings.setdefault(design.mechanism.name, run.accounts.saving)

    def _savings_under(self, mechanism: Mechanism) -> FloatArray:
        if mechanism.name not in self._savings:
            self.remember(run_design(self.blocks, choose(mechanism)))
        return self._savings[mechanism.name]
