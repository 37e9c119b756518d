"""Every dispatch by name, and its schedules with how far to trust them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from commonwatt.core.errors import InputError, counted, listing, unknown
from commonwatt.core.options import Option, once_each, options_of, written_options
from commonwatt.dispatch.fleet import Fleet
from commonwatt.dispatch.horizons import PlanningOptions
from commonwatt.dispatch.least_cost import plan_each, plan_together
from commonwatt.dispatch.plans import ClearedSchedule, Plan, TryPlan
from commonwatt.dispatch.rules import offer_charge, self_consumption, serve_community
from commonwatt.dispatch.schedule import IDLE, Flows, Schedule, Tick, stage
from commonwatt.dispatch.searches import (
    Answers,
    BestResponseOptions,
    let_agents_answer,
    plan_two_stage,
)
from commonwatt.model.community_data import CommunityData
from commonwatt.model.stored import member_totals


def by_rule(
    name: str, flows: Callable[[CommunityData, Iterable[slice]], Iterator[Flows]], fleet: Fleet
) -> Schedule:
    community, notes = fleet.community, []
    owners = fleet.members[fleet.storers]
    if len(owners := owners[~community.is_prosumer[owners]]):
        owners = owners[member_totals(community.demand)[owners] == 0]
    homeless = [community.names[member] for member in owners]
    if homeless and flows is not serve_community:
        notes.append(
            f"The dispatch {name} never charges a shared battery: {listing(homeless)}. Use the "
            "dispatch community."
        )
    if len(fleet.shifters):
        notes.append(
            f"The dispatch {name} shifts no load. Use individual, optimal, two-stage or agents."
        )
    return Schedule(flows, tuple(notes))


def optimised(name: str, plan: Plan, options: PlanningOptions) -> Schedule:
    notes, gap = (_foresight(options),), float(plan.gaps.sum())
    if not gap:
        return Schedule(plan.flows, notes, "optimal", 0.0)
    return Schedule(plan.flows, (*notes, *_shortfalls(name, plan)), "stopped short", gap)


def of_two_stages(
    chosen: ClearedSchedule, unconstrained: ClearedSchedule, options: PlanningOptions
) -> Schedule:
    schedule = optimised("two-stage", unconstrained.plan, options)
    dearer, currency = chosen.cost - unconstrained.cost, chosen.plan.fleet.community.currency
    if abs(dearer) <= 1e-7:
        return replace(schedule, flows=chosen.plan.flows)
    note = (
        f"Keeping the owners from loss costs the community {dearer:,.2f} {currency}"
        if dearer > 0
        else f"Under this design the plan saves {-dearer:,.2f} {currency}"
    )
    note += " against the dispatch optimal. It is the best that a search found, and not proven."
    return Schedule(chosen.plan.flows, (*schedule.notes, note), "constrained")


def of_agents(answers: Answers, options: BestResponseOptions) -> Schedule:
    plan, settled, history = answers
    rounds = counted(len(history), "round")
    note = (
        f"The agents settled after {rounds}."
        if settled
        else f"The agents did not settle, and were stopped after {rounds}. At the last prices "
        f"they could still gain {history[-1]['regret']:,.2f} {plan.fleet.community.currency}."
    )
    notes = (_foresight(options), note, *_shortfalls("agents", plan))
    return Schedule(plan.flows, notes, "settled" if settled else "unsettled", None, history)


def _foresight(options: PlanningOptions) -> str:
    return (
        "Optimised dispatch assumes perfect foresight: each day is planned knowing its load, "
        f"generation and prices, and those of {counted(options.days_ahead, 'more day')}. A real "
        "controller would save less."
    )


def _shortfalls(name: str, plan: Plan) -> Iterator[str]:
    fleet, failed = plan.fleet, np.isinf(plan.gaps)
    if failed.any():
        first = fleet.community.times[int(fleet.day_starts[failed.argmax()])].date()
        yield (
            f"Under the dispatch {name} the solver found no plan for "
            f"{counted(int(failed.sum()), 'horizon')}, first on {first}. Nothing was moved then."
        )
    if len(unproven := plan.gaps[~failed & (plan.gaps > 0)]):
        max_gain = np.ceil(100 * unproven.sum()) / 100
        yield (
            f"The dispatch {name} stopped short of a proven optimum in "
            f"{counted(len(unproven), 'horizon')}. At most {max_gain:,.2f} "
            f"{fleet.community.currency} more could be saved in them. A higher `max_integers` "
            "searches further, and takes longer."
        )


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
    "community": Strategy(
        summary="all serve the community",
        description="The batteries charge from the community's surplus and cover its deficit, "
        "without a forecast. In the baseline each battery serves its own home.",
        schedule=lambda dispatch, _: by_rule("community", serve_community, dispatch.fleet),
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
