"""Turns plans into schedules, with a status and notes on how far to trust them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from commonwatt.core.errors import counted, listing
from commonwatt.dispatch.fleet import Fleet
from commonwatt.dispatch.horizons import PlanningOptions
from commonwatt.dispatch.plans import ClearedSchedule, Plan
from commonwatt.dispatch.rules import RULES
from commonwatt.dispatch.schedule import Rule, Schedule
from commonwatt.dispatch.searches import Answers, BestResponseOptions
from commonwatt.model.stored import member_totals


def by_rule(name: str, flows: Rule, fleet: Fleet) -> Schedule:
    community, notes = fleet.community, []
    owners = fleet.members[fleet.storers]
    if len(owners := owners[~community.is_prosumer[owners]]):
        owners = owners[member_totals(community.demand)[owners] == 0]
    homeless = [community.names[member] for member in owners]
    if homeless and name != "community":
        charges = "does not charge a shared battery from the neighbours"
        if name in RULES:
            charges = "never charges a shared battery"
        notes.append(
            f"The dispatch {name} {charges}: {listing(homeless)}. Use the dispatch community."
        )
    if len(fleet.shifters):
        notes.append(
            f"The dispatch {name} shifts no load. Use individual, optimal, two-stage or agents."
        )
    return Schedule(flows, tuple(notes))


def optimised(name: str, plan: Plan, options: PlanningOptions) -> Schedule:
    notes, gap = (_foresight(options), *plan.notes), float(plan.gaps.sum())
    if gap:
        return Schedule(plan.flows, (*notes, *_shortfalls(name, plan)), "stopped short", gap)
    scope = (
        f"The plan is optimal for {counted(options.days_ahead + 1, 'day')} at a time. A plan for "
        "the whole period might save more."
    )
    is_rolled = len(plan.gaps) > options.days_ahead + 1
    return Schedule(plan.flows, (*notes, scope) if is_rolled else notes, "optimal", 0.0)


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
    notes = (_foresight(options), *_shortfalls("two-stage", unconstrained.plan), note)
    return Schedule(chosen.plan.flows, notes, "constrained")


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
            f"{counted(int(failed.sum()), 'horizon')}, first on {first}."
            + ("" if plan.notes else " Nothing was moved then.")
        )
    if len(unproven := plan.gaps[~failed & (plan.gaps > 0)]):
        max_gain = np.ceil(100 * unproven.sum()) / 100
        yield (
            f"The dispatch {name} stopped short of a proven optimum in "
            f"{counted(len(unproven), 'horizon')}. At most {max_gain:,.2f} "
            f"{fleet.community.currency} more could be saved in them. A higher `max_integers` "
            "searches further, and takes longer."
        )
