"""Every dispatch by name, with its options set for one community."""

from dataclasses import dataclass, field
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
from commonwatt.model.community import Community

DISPATCHES: dict[str, type[PlanningOptions] | None] = {
    "self": None,
    "offer": None,
    "individual": PlanningOptions,
    "optimal": PlanningOptions,
    "two-stage": PlanningOptions,
    "agents": BestResponseOptions,
}
"""The options of each; None for a rule that does not plan."""


def dispatch_options(name: str) -> dict[str, Option]:
    kind = DISPATCHES[name]
    return options_of(kind, skip=0) if kind else {}


def written_dispatch(written: str) -> tuple[str, Any]:
    """Resolve `name` or `name:key=value,...`."""
    name, pairs = written_options(str(written), "dispatch")
    if name not in DISPATCHES or not isinstance(written, str):
        raise InputError(unknown("dispatch", name, DISPATCHES))
    kind, owner = DISPATCHES[name], f"dispatch {name!r}"
    known, values = dispatch_options(name), {}
    for key, value in once_each(pairs, owner).items():
        if key not in known:
            raise InputError(f"{owner}: {unknown('option', key, known)}")
        values[key] = known[key].checked(value, owner)
    return name, kind and kind(**values)


@dataclass(eq=False)
class Dispatch:
    """Works each schedule out once, when it is first asked for."""

    label: str
    name: str
    options: Any
    fleet: Fleet
    _plans: dict[str, Plan] = field(default_factory=dict)
    _schedules: dict[str, Schedule] = field(default_factory=dict)

    @classmethod
    def of(cls, written: str, community: Community) -> Self:
        name, options = written_dispatch(written)
        return cls(written.strip(), name, options, Fleet(community))

    @property
    def plans(self) -> bool:
        """Whether it has anything to optimise."""
        return self.options is not None and bool(self.fleet.community.is_flexible.any())

    def alone(self, tick: Tick = lambda done: None) -> Schedule:
        """Give how the members would run without a local market."""
        return self._shared("individual" if self.plans else "self", tick)

    def under(self, try_plan: TryPlan, tick: Tick) -> Schedule:
        """Give how they run under a design."""
        if not self.plans or self.name == "individual":
            return self._shared(self.name, tick)
        self.alone(stage(tick, 0.0, 0.1))
        if self.name == "agents":
            answers = let_agents_answer(self.fleet, try_plan, self.options, stage(tick, 0.1, 1.0))
            return of_agents(answers, self.options)
        joint = self._shared("optimal", stage(tick, 0.1, 1.0 if self.name == "optimal" else 0.3))
        if self.name == "optimal":
            return joint
        own, best = self._plans["individual"], self._plans["optimal"]
        trials = plan_two_stage(own, best, try_plan, self.options, stage(tick, 0.3, 1.0))
        return of_two_stages(*trials, self.options)

    def _shared(self, name: str, tick: Tick) -> Schedule:
        """Give a schedule that is the same under every design."""
        if not self.fleet.community.is_flexible.any():
            return IDLE
        if name not in self._schedules:
            self._schedules[name] = self._work_out(name, tick)
        return self._schedules[name]

    def _work_out(self, name: str, tick: Tick) -> Schedule:
        fleet = self.fleet
        if DISPATCHES[name] is None:
            return by_rule(name, self_consumption if name == "self" else offer_charge, fleet)
        self._plans[name] = (
            plan_each(fleet, fleet.tariffs, self.options, tick)
            if name == "individual"
            else plan_together(fleet, self.options, tick)
        )
        return optimised(name, self._plans[name], self.options)
