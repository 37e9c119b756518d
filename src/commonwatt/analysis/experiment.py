"""Runs designs on one community under one dispatch, and holds each run to its reference cases."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Self

import numpy as np

from commonwatt.analysis.leavers import Leavers, dispatch_each_group
from commonwatt.analysis.lines import LineLoads
from commonwatt.analysis.reference_cases import ReferenceCases
from commonwatt.core.arrays import FloatArray
from commonwatt.core.progress import Progress
from commonwatt.core.threads import working_ahead
from commonwatt.dispatch.catalogue import Dispatch
from commonwatt.dispatch.schedule import IDLE, Schedule, Tick
from commonwatt.markets.catalogue import BUILT_IN, choose
from commonwatt.markets.mechanism import Design
from commonwatt.markets.pricing.no_trade import NO_TRADE
from commonwatt.markets.pricing.pool import POOL
from commonwatt.model.community import Community, checked_data
from commonwatt.model.community_data import CommunityData
from commonwatt.simulation.aggregation import Baseline
from commonwatt.simulation.audit import rounding_allowance
from commonwatt.simulation.blocks import Blocks
from commonwatt.simulation.run import Run, run_design, simulate, try_plan


@dataclass(eq=False)
class Experiment:
    """What all designs share: the community, its dispatch, and their reference cases."""

    community: Community
    blocks: Blocks
    dispatch: Dispatch
    _shared: dict[Schedule, ReferenceCases] = field(default_factory=dict)

    @classmethod
    def of(cls, community: Community, dispatch: str, seed: int, threads: int | None) -> Self:
        """Check the arguments that `clear` and `compare` share. Nothing is dispatched yet."""
        data = checked_data(community)
        blocks = Blocks.of(data, seed, threads)
        under_pool = partial(try_plan, blocks, choose(POOL), None)
        return cls(community, blocks, Dispatch.of(dispatch, data, under_pool))

    def run(
        self, blocks: Blocks, design: Design, progress: Progress | None = None
    ) -> "OutcomeData":
        """Clear a design on `blocks.for_design(design)`."""
        alone = design.mechanism == NO_TRADE  # it is the baseline, so devices run as in that
        run = simulate(
            blocks, self.dispatch, design, progress, alone=alone, is_metered=self._is_metered
        )
        references = self.references(run.blocks.schedule)
        references.remember(run)
        baseline = self.references(self.dispatch.alone()).totals
        return OutcomeData(self, run, references, baseline, references.totals)

    def run_all(
        self, jobs: Sequence[tuple[Blocks, Design]], progress: Progress | None
    ) -> Generator["OutcomeData", None, None]:
        """Give the outcomes in order. Some designs are cleared ahead, beside the others."""

        def run(blocks: Blocks, design: Design, tick: Tick) -> OutcomeData:
            return self.run(blocks, design, lambda _, done: tick(done))

        def report(at: int, done: float) -> None:
            if progress:
                progress(jobs[at][1].label, (at + done) / len(jobs))

        tasks = [partial(run, *job) for job in jobs]
        yield tasks[0](partial(report, 0))  # alone, as it loads Numba
        # The first seed gives the reference cases, so no other may finish before it.
        ahead = [
            at > 1 and blocks.seed == jobs[0][0].seed and self._may_go_ahead(blocks, design)
            for at, (blocks, design) in enumerate(jobs)
        ]
        if any(ahead):  # so that two threads do not each make their own
            self.references(self.dispatch.under(partial(try_plan, *jobs[0], None), lambda _: None))
        with working_ahead(tasks, ahead, self.blocks.threads) as result_of:
            for at in range(1, len(jobs)):
                yield result_of(at, partial(report, at))

    def _may_go_ahead(self, blocks: Blocks, design: Design) -> bool:
        """Plans and others' mechanisms may keep state."""
        is_built_in = BUILT_IN.get(design.mechanism.name) is design.mechanism
        is_threaded = blocks.threads > 1 and not blocks.in_turn
        return is_built_in and is_threaded and not self.dispatch.plans

    def _is_metered(self, schedule: Schedule) -> bool:
        return schedule in self._shared and self._shared[schedule].metered is not None

    @cached_property
    def leavers(self) -> Leavers | None:
        return dispatch_each_group(self.blocks, self.dispatch)

    def references(self, schedule: Schedule) -> ReferenceCases:
        is_shared = self.dispatch.is_shared(schedule)
        cases = self._shared.get(schedule) or ReferenceCases(self.blocks.under(schedule), is_shared)
        if is_shared:  # one design's own go when its outcome does
            self._shared[schedule] = cases
        return cases


@dataclass(frozen=True, eq=False)
class OutcomeData:
    """What an Outcome holds."""

    experiment: Experiment
    run: Run
    references: ReferenceCases
    baseline: Baseline
    """Everyone alone."""
    metered: Baseline
    """The totals of the flows on which the design was cleared."""

    @property
    def community(self) -> CommunityData:
        return self.run.blocks.community

    @property
    def schedule_alone(self) -> Schedule:
        return self.experiment.dispatch.alone()

    @property
    def idle(self) -> Baseline:
        """Everyone alone, with no battery run and no load moved."""
        return self.experiment.references(IDLE).totals

    @property
    def savings(self) -> FloatArray:
        """What each member gains by trading, and by running its devices otherwise."""
        return self.run.accounts.saving + (self.baseline.bill - self.metered.bill)

    @property
    def line_loads(self) -> LineLoads | None:
        network, traded = self.community.network, self.run.line_flows
        if network is None or traded is None:
            return None
        return LineLoads(self.community, network, *traded, self.metered.line_flows)

    @cached_property
    def split(self) -> tuple[FloatArray, FloatArray]:
        """What each member would gain by trading with nothing moved, and what moving adds."""
        run = self.run
        if run.blocks.schedule is IDLE:
            return run.accounts.saving, np.zeros(len(run.accounts.saving))
        trading = run_design(run.blocks.under(IDLE), run.design).accounts.saving
        return trading, self.idle.bill - self.metered.bill + run.accounts.saving - trading

    @property
    def shapley_distance(self) -> float:
        own, shapley = self.run.accounts.saving, self.references.shapley_savings
        if min(own.sum(), shapley.sum()) <= rounding_allowance(self.run.accounts.turnover.sum()):
            return np.nan
        return float(np.abs(own / own.sum() - shapley / shapley.sum()).sum() / 2)
