"""Every dispatch by name, and one of them with its options set for one community."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

from commonwatt.core.errors import InputError, unknown
from commonwatt.core.options import Option, once_each, options_of, written_options
from commonwatt.dispatch.agents import BestResponseOptions, let_agents_answer
from commonwatt.dispatch.fleet import Fleet
from commonwatt.dispatch.horizons import PlanningOptions
from commonwatt.dispatch.least_cost import plan_each, plan_together
from commonwatt.dispatch.plans import Plan, TryPlan
from commonwatt.dispatch.reporting import by_rule, of_agents, of_two_stages, optimised
from commonwatt.dispatch.rules import offer_charge, self_consumption
from commonwatt.dispatch.schedule import IDLE, Schedule, Tick, stage
from commonwatt.dispatch.two_stage import plan_two_stage
from commonwatt.model.community_data import CommunityData


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """An entry of the catalogue: one way to run batteries and flexible load."""

    summary: str
    """A few words for a list of choices."""
    description: str
    schedule: Callable[..., Schedule]
    """Gets the Dispatch and a Tick, and then a TryPlan if it `follows_design`."""
    planning_options: type[PlanningOptions] | None = None
    """None for a rule, which plans nothing."""
    follows_design: bool = False
    """Whether the schedule depends on the design. If not, all designs share it."""

    @property
    def options(self) -> dict[str, Option]:
        return options_of(self.planning_options, skip=0) if self.planning_options else {}


@dataclass(eq=False)
class Dispatch:
    """Works each plan and each shared schedule out once, when it is first asked for."""

    label: str
    name: str
    options: Any
    fleet: Fleet
    _own_plan: Plan | None = None
    _joint_plan: Plan | None = None
    _shared: dict[str, Schedule] = field(default_factory=dict)

    @classmethod
    def of(cls, written: str, community: CommunityData) -> Self:
        name, options = written_dispatch(written)
        return cls(written.strip(), name, options, Fleet(community))

    @property
    def plans(self) -> bool:
        """Whether it has anything to optimise."""
        return self.options is not None and bool(self.fleet.community.is_flexible.any())

    def alone(self, tick: Tick = lambda done: None) -> Schedule:
        """Give how the members would run without a local market."""
        return self._schedule("individual" if self.plans else "self", tick)

    def under(self, try_plan: TryPlan, tick: Tick) -> Schedule:
        """Give how they run under a design."""
        return self._schedule(self.name, tick, try_plan)

    def is_shared(self, schedule: Schedule) -> bool:
        return schedule is IDLE or schedule in self._shared.values()

    def own_plan(self, tick: Tick) -> Plan:
        """Each member's least cost against its tariff."""
        if self._own_plan is None:
            self._own_plan = plan_each(self.fleet, self.fleet.tariffs, self.options, tick)
        return self._own_plan

    def joint_plan(self, tick: Tick) -> Plan:
        """The community's least cost under a pool."""
        if self._joint_plan is None:
            self._joint_plan = plan_together(self.fleet, self.options, tick)
        return self._joint_plan

    def _schedule(self, name: str, tick: Tick, try_plan: TryPlan | None = None) -> Schedule:
        strategy = DISPATCHES[name]
        if not self.fleet.community.is_flexible.any():
            return IDLE
        if strategy.follows_design:
            return self._described(strategy, strategy.schedule(self, tick, try_plan))
        if name not in self._shared:
            self._shared[name] = self._described(strategy, strategy.schedule(self, tick))
        return self._shared[name]

    def _described(self, strategy: Strategy, schedule: Schedule) -> Schedule:
        if not (strategy.planning_options or len(self.fleet.storers)):
            return schedule  # a rule runs only batteries
        return replace(schedule, notes=(strategy.description, *schedule.notes))


def _individual(dispatch: Dispatch, tick: Tick) -> Schedule:
    return optimised("individual", dispatch.own_plan(tick), dispatch.options)


def _optimal(dispatch: Dispatch, tick: Tick) -> Schedule:
    dispatch.alone(stage(tick, 0.0, 0.1))
    return optimised("optimal", dispatch.joint_plan(stage(tick, 0.1, 1.0)), dispatch.options)


def _two_stage(dispatch: Dispatch, tick: Tick, try_plan: TryPlan) -> Schedule:
    own, joint = (
        dispatch.own_plan(stage(tick, 0.0, 0.1)),
        dispatch.joint_plan(stage(tick, 0.1, 0.3)),
    )
    cleared = plan_two_stage(own, joint, try_plan, dispatch.options, stage(tick, 0.3, 1.0))
    return of_two_stages(*cleared, dispatch.options)


def _agents(dispatch: Dispatch, tick: Tick, try_plan: TryPlan) -> Schedule:
    dispatch.alone(stage(tick, 0.0, 0.1))
    answers = let_agents_answer(dispatch.fleet, try_plan, dispatch.options, stage(tick, 0.1, 1.0))
    return of_agents(answers, dispatch.options)


DISPATCHES = {
    "self": Strategy(
        summary="each serves its home",
        description="Each battery serves its own home, also in the baseline.",
        schedule=lambda dispatch, _: by_rule("self", self_consumption, dispatch.fleet),
    ),
    "offer": Strategy(
        summary="each sells its spare charge",
        description="Each battery's charge is offered to the neighbours, and what they do not "
        "need is stored. What a design then leaves unsold goes to the grid. In the baseline each "
        "battery serves its own home.",
        schedule=lambda dispatch, _: by_rule("offer", offer_charge, dispatch.fleet),
    ),
    "individual": Strategy(
        summary="least cost for each",
        description="Each member plans for its own least cost against its tariff, also in the "
        "baseline.",
        schedule=_individual,
        planning_options=PlanningOptions,
    ),
    "optimal": Strategy(
        summary="least cost for all",
        description="Batteries and flexible load are planned for the community's least cost under "
        "a pool. In the baseline each member plans for itself.",
        schedule=_optimal,
        planning_options=PlanningOptions,
    ),
    "two-stage": Strategy(
        summary="optimal, but no owner loses",
        description="Batteries and flexible load are planned for the community's least cost, as "
        "far as no owner then pays more than in the baseline, where each plans for itself.",
        schedule=_two_stage,
        planning_options=PlanningOptions,
        follows_design=True,
    ),
    "agents": Strategy(
        summary="members answer prices",
        description="Each member plans for its own least cost against the design's prices, which "
        "answer the plans. In the baseline each plans against its tariff.",
        schedule=_agents,
        planning_options=BestResponseOptions,
        follows_design=True,
    ),
}


def written_dispatch(written: str) -> tuple[str, Any]:
    """Resolve `name` or `name:key=value,...`."""
    name, pairs = written_options(str(written), "dispatch")
    if name not in DISPATCHES or not isinstance(written, str):
        raise InputError(unknown("dispatch", name, DISPATCHES))
    strategy, owner = DISPATCHES[name], f"dispatch {name!r}"
    known, values = strategy.options, {}
    for key, value in once_each(pairs, owner).items():
        if key not in known:
            raise InputError(f"{owner}: {unknown('option', key, known)}")
        values[key] = known[key].checked(value, owner)
    return name, strategy.planning_options and strategy.planning_options(**values)
