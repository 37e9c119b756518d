"""What outcomes are measured against. A comparison works each of these out only once."""

from dataclasses import dataclass
from functools import cached_property

from commonwatt.engine.baseline import Baseline, find_baseline
from commonwatt.engine.blocks import Blocks
from commonwatt.engine.lines import LineLoads
from commonwatt.engine.run import Progress, Run, run_design
from commonwatt.mechanisms.choice import choose
from commonwatt.mechanisms.mechanism import Design
from commonwatt.mechanisms.pool import POOL
from commonwatt.model.arrays import FloatArray


@dataclass(eq=False)
class Yardsticks:
    """The least and the most that a market can do for one dispatched community."""

    blocks: Blocks
    _pool: Run | None = None

    def run(self, blocks: Blocks, design: Design, progress: Progress | None = None) -> Run:
        """Clear a design. If it is the pool, it need not be cleared again as the yardstick."""
        run = run_design(blocks, design, progress)
        if design.mechanism is POOL and not design.congestion:
            self._pool = run
        return run

    @cached_property
    def baseline(self) -> Baseline:
        """Everyone alone."""
        return find_baseline(self.blocks.alone)

    @cached_property
    def _dispatched(self) -> Baseline:
        return find_baseline(self.blocks)

    def metered(self, run: Run) -> Baseline:
        """Give the totals of the flows on which a design was cleared."""
        return self._dispatched if run.blocks.dispatch.alone else self.baseline

    def savings(self, run: Run) -> FloatArray:
        """Give what each member gains by trading, and by running its battery otherwise."""
        return run.accounts.saving + (self.baseline.bill - self.metered(run).bill)

    def line_loads(self, run: Run) -> LineLoads | None:
        community = self.blocks.community
        if community.network is None or run.line_flows is None:
            return None
        flows = run.line_flows[0], run.line_flows[-1], self.metered(run).line_flows
        return LineLoads(community, community.network, *flows)

    @property
    def best_saving(self) -> float:
        """The pool's saving, which no allocation of the same orders beats."""
        return float((self._pool or self.run(self.blocks, choose(POOL))).accounts.saving.sum())
