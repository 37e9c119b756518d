"""What outcomes are measured against. A comparison works each of these out only once."""

from dataclasses import dataclass
from functools import cached_property

from commonwatt.engine.baseline import Baseline, find_baseline
from commonwatt.engine.blocks import Blocks
from commonwatt.engine.run import run_design
from commonwatt.mechanisms.choice import choose
from commonwatt.mechanisms.pool import POOL


@dataclass(frozen=True, eq=False)
class Yardsticks:
    """The least and the most that a market can do for one dispatched community."""

    blocks: Blocks

    @cached_property
    def baseline(self) -> Baseline:
        """Everyone alone."""
        return find_baseline(self.blocks)

    @cached_property
    def best_saving(self) -> float:
        """The pool's saving, which no allocation of the same orders beats."""
        return float(run_design(self.blocks, choose(POOL)).accounts.saving.sum())
