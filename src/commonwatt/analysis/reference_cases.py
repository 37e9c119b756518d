"""What outcomes are measured against. A comparison works each of these out only once."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from commonwatt.analysis.lines import LineLoads
from commonwatt.analysis.stability import Stability, check_stability
from commonwatt.core.arrays import FloatArray
from commonwatt.dispatch.catalogue import Dispatch
from commonwatt.dispatch.schedule import IDLE, Schedule, stage
from commonwatt.markets.catalogue import choose
from commonwatt.markets.cooperative.coalitions import Coalitions
from commonwatt.markets.cooperative.rules import SHAPLEY
from commonwatt.markets.mechanism import Design
from commonwatt.markets.pricing.no_trade import NO_TRADE
from commonwatt.markets.pricing.pool import POOL
from commonwatt.simulation.audit import rounding_allowance
from commonwatt.simulation.baseline import Baseline, find_baseline
from commonwatt.simulation.blocks import Blocks
from commonwatt.simulation.run import AllBooks, Progress, Run, run_design
from commonwatt.simulation.simulator import try_plan

_Found = TypeVar("_Found")
_PLANNING_SHARE = 0.9


@dataclass(eq=False)
class Yardsticks:
    """The least and the most that a market can do for one community under one dispatch."""

    blocks: Blocks
    dispatch: Dispatch
    _known: WeakKeyDictionary[Schedule | Run, dict[str, Any]] = field(
        default_factory=WeakKeyDictionary
    )

    def run(self, blocks: Blocks, design: Design, progress: Progress | None = None) -> Run:
        """Dispatch and clear a design. A yardstick among them need not be cleared again."""
        reached = 0.0

        def tick(done: float) -> None:
            nonlocal reached
            reached = done
            if progress:
                progress(design.label, done)

        planned = _PLANNING_SHARE * self.dispatch.plans
        planning, clearing = stage(tick, 0.0, planned), stage(tick, planned, 1.0)
        market = partial(try_plan, blocks, design, lambda label, done: tick(reached))
        schedule = (
            self.dispatch.alone(planning)
            if design.mechanism == NO_TRADE
            else self.dispatch.under(market, planning)
        )
        run = run_design(blocks.under(schedule), design, lambda label, done: clearing(done))
        is_plain = not design.congestion and not any(design.options.values())
        if design.mechanism in (POOL, SHAPLEY) and is_plain:
            self._once(schedule, design.mechanism.name, lambda: run.accounts.saving)
        return run

    @property
    def baseline(self) -> Baseline:
        """Everyone alone."""
        return self._totals(self.dispatch.alone())

    @property
    def idle(self) -> Baseline:
        """Everyone alone, with no battery run and no load moved."""
        return self._totals(IDLE)

    def metered(self, run: Run) -> Baseline:
        """Give the totals of the flows on which a design was cleared."""
        return self._totals(run.blocks.schedule)

    def savings(self, run: Run) -> FloatArray:
        """Give what each member gains by trading, and by running its devices otherwise."""
        return run.accounts.saving + (self.baseline.bill - self.metered(run).bill)

    def split(self, run: Run) -> tuple[FloatArray, FloatArray]:
        """Give what each member would gain by trading with nothing moved, and what moving adds."""
        if run.blocks.schedule is IDLE:
            return run.accounts.saving, np.zeros(len(run.accounts.saving))
        idle = partial(run_design, run.blocks.under(IDLE), run.design)
        trading = self._once(run, "idle", lambda: idle().accounts.saving)
        return trading, self.idle.bill - self.metered(run).bill + run.accounts.saving - trading

    def line_loads(self, run: Run) -> LineLoads | None:
        community = self.blocks.community
        if community._network is None or run.line_flows is None:
            return None
        flows = *run.line_flows, self.metered(run).line_flows
        return LineLoads(community, community._network, *flows)

    def best_saving(self, run: Run) -> float:
        """Give the pool's saving, which no allocation of the same orders beats."""
        return float(self._savings_under("pool", run).sum())

    def stability(self, run: Run) -> Stability:
        groups = self._once(
            run.blocks.schedule, "groups", lambda: Coalitions(AllBooks(self._on(run)))
        )
        return self._once(run, "stability", lambda: check_stability(run, groups))

    def shapley_distance(self, run: Run) -> float:
        """Give the part of the saving from trade that lies with other members than by Shapley."""
        own, shapley = run.accounts.saving, self._savings_under("shapley", run)
        if min(own.sum(), shapley.sum()) <= rounding_allowance(run.accounts.turnover.sum()):
            return np.nan
        return float(np.abs(own / own.sum() - shapley / shapley.sum()).sum() / 2)

    def _savings_under(self, mechanism: str, run: Run) -> FloatArray:
        clear = partial(run_design, self._on(run), choose(mechanism))
        return self._once(run.blocks.schedule, mechanism, lambda: clear().accounts.saving)

    def _on(self, run: Run) -> Blocks:
        """Give a run's flows, without what is its design's own."""
        return self.blocks.under(run.blocks.schedule)

    def _totals(self, schedule: Schedule) -> Baseline:
        return self._once(schedule, "totals", lambda: find_baseline(self.blocks.under(schedule)))

    def _once(self, owner: Schedule | Run, name: str, work: Callable[[], _Found]) -> _Found:
        known = self._known.setdefault(owner, {})
        if name not in known:
            known[name] = work()
        found: _Found = known[name]
        return found
