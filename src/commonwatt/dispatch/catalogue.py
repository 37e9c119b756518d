"""Every dispatch by name, and the plans that designs share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self, TypeVar

from commonwatt.core.arrays import FloatArray
from commonwatt.core.errors import InputError, listing, unknown
from commonwatt.core.options import Option, once_each, options_of, written_options
from commonwatt.dispatch.fleet import Fleet
from commonwatt.dispatch.forecast import ForecastOptions, plan_from_the_past
from commonwatt.dispatch.horizons import PlanningOptions
from commonwatt.dispatch.least_cost import plan_each, plan_together
from commonwatt.dispatch.plans import ClearedSchedule, Plan, TryPlan
from commonwatt.dispatch.rules import RULES
from commonwatt.dispatch.schedule import IDLE, Schedule, Tick, stage
from commonwatt.dispatch.searches import (
    BestResponseOptions,
    let_agents_answer,
    plan_two_stage,
)
from commonwatt.dispatch.statuses import by_rule, of_agents, of_two_stages, optimised
from commonwatt.model.community_data import CommunityData

_Options = TypeVar("_Options")
_CHEAPER = 1e-6
"""Money that is more than rounding and tie-breaks."""


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """An entry of the catalogue: one way to run batteries and flexible load."""

    summary: str
    """A few words for a list of choices."""
    description: str
    schedule: Callable[..., Schedule]
    """Gets the Dispatch and a Tick, and then a TryPlan if it `follows_design`."""
    options_type: type[Any] | None = None
    """None for a rule, which plans nothing."""
    baseline: str = "self"
    """The dispatch by which members would run their devices without a community."""
    follows_design: bool = False
    """Whether the schedule depends on the design. If not, all designs share it."""

    @property
    def options(self) -> dict[str, Option]:
        return options_of(self.options_type, skip=0) if self.options_type else {}


@dataclass(eq=False)
class Dispatch:
    """Works each plan and each shared schedule out once, when it is first asked for."""

    label: str
    name: str
    options: Any
    fleet: Fleet
    under_pool: TryPlan
    _own_plan: Plan | None = None
    _joint_plan: ClearedSchedule | None = None
    _forecast_plan: Plan | None = None
    _shared: dict[str, Schedule] = field(default_factory=dict)

    @classmethod
    def of(cls, written: str, community: CommunityData, under_pool: TryPlan) -> Self:
        name, options = written_dispatch(written)
        return cls(written.strip(), name, options, Fleet(community), under_pool)

    @property
    def plans(self) -> bool:
        """Whether it has anything to optimise."""
        return self.options is not None and bool(self.fleet.community.is_flexible.any())

    @property
    def is_joint(self) -> bool:
        """Whether devices work for others too, so that a group that left would run them anew."""
        has_devices = bool(self.fleet.community.is_flexible.any())
        return has_devices and DISPATCHES[self.name].baseline != self.name

    def pooled(self) -> ClearedSchedule:
        """Clear under a pool what a joint dispatch can do at best."""
        if self.name in RULES:
            return self.under_pool(Plan.by_rule(self.fleet, RULES[self.name]))
        return self.joint_plan(lambda done: None)

    def alone(self, tick: Tick = lambda done: None) -> Schedule:
        """Give how the members would run without a local market."""
        return self._schedule(DISPATCHES[self.name].baseline, tick)

    def under(self, try_plan: TryPlan, tick: Tick) -> Schedule:
        """Give how they run under a design."""
        return self._schedule(self.name, tick, try_plan)

    def is_shared(self, schedule: Schedule) -> bool:
        return schedule is IDLE or schedule in self._shared.values()

    def own_plan(self, tick: Tick) -> Plan:
        """Each member's least cost against its tariff."""
        if self._own_plan is None:
            plan = plan_each(self.fleet, self.fleet.tariffs, self._options(PlanningOptions), tick)
            self._own_plan = _no_dearer_for_each(plan, Plan.by_rule(self.fleet, RULES["self"]))
        return self._own_plan

    def joint_plan(self, tick: Tick) -> ClearedSchedule:
        """The community's least cost under a pool."""
        if self._joint_plan is None:
            others = {name: partial(Plan.by_rule, self.fleet, rule) for name, rule in RULES.items()}
            others["forecast"] = partial(self.forecast_plan, tick)
            others["individual"] = partial(self.own_plan, tick)
            best = self.under_pool(plan_together(self.fleet, self.options, tick))
            for name, make in others.items():
                if (other := self.under_pool(make())).cost < best.cost - _CHEAPER:
                    note = f"Over the whole period the dispatch {name} is cheaper, so it is used."
                    kept = replace(other.plan, gaps=best.plan.gaps, notes=(note,))
                    best = replace(other, plan=kept)
            self._joint_plan = best
        return self._joint_plan

    def forecast_plan(self, tick: Tick) -> Plan:
        """Each battery's plan from past days alone."""
        if self._forecast_plan is None:
            options = self._options(ForecastOptions)
            self._forecast_plan = plan_from_the_past(self.fleet, options, tick)
        return self._forecast_plan

    def simple_plans(self, tick: Tick) -> Iterator[Plan]:
        """Those that need no foresight."""
        yield from (Plan.by_rule(self.fleet, rule) for rule in RULES.values())
        yield self.forecast_plan(tick)

    @cached_property
    def savings_by_controller(self) -> dict[str, FloatArray]:
        """What each battery saves its owner without a community, less its wear."""
        community, dispatch = self.fleet.community, self
        if len(self.fleet.shifters):  # only one of the three could shift load
            members = community.members.assign(shift_share=0.0)
            plain = replace(community, members=members, shiftable=community.shiftable[:, :0])
            dispatch = Dispatch(self.label, self.name, self.options, Fleet(plain), self.under_pool)
        fleet, idle = dispatch.fleet, Plan.blank(dispatch.fleet)
        idle.soc_kwh[:] = fleet.batteries.start
        plans = {
            "self": Plan.by_rule(fleet, RULES["self"]),
            "forecast": dispatch.forecast_plan(lambda done: None),
            "individual": dispatch.own_plan(lambda done: None),
        }
        without = idle.curtailing().cost_alone
        return {name: (without - plan.cost_alone)[fleet.storers] for name, plan in plans.items()}

    def _options(self, kind: type[_Options]) -> _Options:
        return self.options if isinstance(self.options, kind) else kind()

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
        if schedule.status == "by rule" and not len(self.fleet.storers):
            return schedule  # the descriptions of rules speak only of batteries
        return replace(schedule, notes=(strategy.description, *schedule.notes))


def _no_dearer_for_each(plan: Plan, of_rule: Plan) -> Plan:
    """A few days' foresight can lose to a rule that keeps its charge for longer."""
    fleet, prefers_rule = plan.fleet, of_rule.cost_alone < plan.cost_alone - _CHEAPER
    if not prefers_rule.any():
        return plan
    names = [fleet.community.names[member] for member in fleet.members[prefers_rule]]
    note = (
        f"Over the whole period the dispatch self is cheaper for {listing(names)}, so it is used."
    )
    return replace(plan.toward(of_rule, prefers_rule.astype(float)), notes=(note,))


def _by_rule(dispatch: Dispatch, tick: Tick, name: str) -> Schedule:
    return by_rule(name, RULES[name], dispatch.fleet)


def _forecast(dispatch: Dispatch, tick: Tick) -> Schedule:
    return by_rule("forecast", dispatch.forecast_plan(tick).flows, dispatch.fleet)


def _individual(dispatch: Dispatch, tick: Tick) -> Schedule:
    return optimised("individual", dispatch.own_plan(tick), dispatch.options)


def _optimal(dispatch: Dispatch, tick: Tick) -> Schedule:
    dispatch.alone(stage(tick, 0.0, 0.1))
    return optimised("optimal", dispatch.joint_plan(stage(tick, 0.1, 1.0)).plan, dispatch.options)


def _two_stage(dispatch: Dispatch, tick: Tick, try_plan: TryPlan) -> Schedule:
    own = dispatch.own_plan(stage(tick, 0.0, 0.1))
    joint = dispatch.joint_plan(stage(tick, 0.1, 0.3))
    simple = dispatch.simple_plans(stage(tick, 1.0, 1.0))
    cleared = plan_two_stage(own, joint, simple, try_plan, dispatch.options, stage(tick, 0.3, 1.0))
    return of_two_stages(*cleared, dispatch.options)


def _agents(dispatch: Dispatch, tick: Tick, try_plan: TryPlan) -> Schedule:
    dispatch.alone(stage(tick, 0.0, 0.1))
    answers = let_agents_answer(dispatch.fleet, try_plan, dispatch.options, stage(tick, 0.1, 1.0))
    return of_agents(answers, dispatch.options)


DISPATCHES = {
    "self": Strategy(
        summary="each serves its home",
        description="Each battery serves its own home, also in the baseline.",
        schedule=partial(_by_rule, name="self"),
    ),
    "community": Strategy(
        summary="all serve the community",
        description="The batteries charge from the community's surplus and cover its deficit, "
        "without a forecast. In the baseline each battery serves its own home.",
        schedule=partial(_by_rule, name="community"),
    ),
    "offer": Strategy(
        summary="each sells its spare charge",
        description="Each battery's charge is offered to the neighbours, and what they do not "
        "need is stored. What a design then leaves unsold goes to the grid. In the baseline each "
        "battery serves its own home.",
        schedule=partial(_by_rule, name="offer"),
    ),
    "forecast": Strategy(
        summary="each plans from past days",
        description="Each battery plans for its own home from past days and today's prices, as a "
        "real controller could, also in the baseline.",
        schedule=_forecast,
        options_type=ForecastOptions,
        baseline="forecast",
    ),
    "individual": Strategy(
        summary="least cost for each",
        description="Each member plans for its own least cost against its tariff, also in the "
        "baseline.",
        schedule=_individual,
        options_type=PlanningOptions,
        baseline="individual",
    ),
    "optimal": Strategy(
        summary="least cost for all",
        description="Batteries and flexible load are planned for the community's least cost under "
        "a pool. In the baseline each member plans for itself.",
        schedule=_optimal,
        options_type=PlanningOptions,
        baseline="individual",
    ),
    "two-stage": Strategy(
        summary="optimal, but no owner loses",
        description="Batteries and flexible load are planned for the community's least cost, as "
        "far as no owner then pays more than in the baseline, where each plans for itself.",
        schedule=_two_stage,
        options_type=PlanningOptions,
        baseline="individual",
        follows_design=True,
    ),
    "agents": Strategy(
        summary="members answer prices",
        description="Each member plans for its own least cost against the design's prices, which "
        "answer the plans. In the baseline each plans against its tariff.",
        schedule=_agents,
        options_type=BestResponseOptions,
        baseline="individual",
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
    return name, strategy.options_type and strategy.options_type(**values)
