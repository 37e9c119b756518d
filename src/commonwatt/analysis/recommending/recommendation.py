"""One design to take, with the reasons in words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import commonwatt as cw  # Comparison imports this module, so it is named lazily
from commonwatt.analysis.outcome import Outcome
from commonwatt.analysis.recommending.choosing import (
    HALF_A_CENT,
    NEAR_THE_MOST,
    TIE,
    TIE_IN_GINI,
    Priority,
    Standing,
    choose_design,
    complexity_of,
    contenders,
    has_random_bids,
    is_billable,
)
from commonwatt.analysis.recommending.fixed_price import PriceResponse
from commonwatt.analysis.recommending.scenarios import seasons_in, standings_by_scenario
from commonwatt.core.errors import counted
from commonwatt.core.facade import data_of
from commonwatt.core.formats import in_words, money, number, percent

_CARES: dict[Priority, str] = {
    "saving": "the largest saving",
    "simplicity": "simplicity",
    "producers": "rewarding producers",
    "evenness": "even shares",
}
_MAX_ALTERNATIVES = 2


@dataclass(frozen=True, eq=False, repr=False)
class Recommendation:
    """The design that a community should take. `recommend` and `Comparison` make it.

    docs/choosing.md gives the rule. `print` shows the advice in words.

    Attributes
    ----------
    mechanism : str
        The design's label in `comparison`. Unless you chose the labels, `clear` and
        `settle` take it.
    title : str
        The design's plain title.
    priority : str
        What mattered most, as for `recommend`.
    saving : float
        What the members save together under it.
    forgone : float
        How much more the design with the largest saving would save.
    price : float or None
        For `fixed`, the price per kWh to agree on.
    price_range : tuple of float, or None
        For `fixed`, the lowest and the highest price at which nobody loses over the period.
    holds : bool or None
        Whether the choice is the same in each season of the data, and with tariffs a fifth
        higher or lower. None if the design is not one to bill by, and so was not checked.
    reasons : tuple of str
        All of this in sentences.
    alternatives : mapping of str to str
        Up to two other designs by label, each with a sentence on when to take it.
    comparison : Comparison
        The designs that were compared. Its `to_html` writes the report.

    Examples
    --------
    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> cw.compare(community, ["bill-sharing", "pool", "mmr"]).recommendation
    <Recommendation: Halfway price (mmr)>
    """

    mechanism: str
    title: str
    priority: Priority
    saving: float
    forgone: float
    price: float | None
    price_range: tuple[float, float] | None
    holds: bool | None
    reasons: tuple[str, ...]
    alternatives: Mapping[str, str]
    comparison: cw.Comparison

    def __str__(self) -> str:
        lines = (*self.reasons, *self.alternatives.values())
        return "\n".join([f"Recommended: {self.title} ({self.mechanism})", *lines])

    def __repr__(self) -> str:
        return f"<Recommendation: {self.title} ({self.mechanism})>"


def recommend_from(
    comparison: cw.Comparison, priority: Priority, remarks: Sequence[str]
) -> Recommendation:
    standings, currency = _standings(comparison), comparison.community.currency
    chosen = choose_design(standings, priority)
    outcome, response = chosen.outcome, PriceResponse.of(chosen.outcome)
    funded = [each for each in standings if data_of(each.outcome).run.margin > -HALF_A_CENT]
    fair = [each for each in funded if not has_random_bids(each.outcome)]
    best = _largest_saving(fair or [chosen])
    rivals = contenders(standings)
    holds, checks = _checks(chosen, rivals, priority) if chosen.saving > 0 else (None, [])
    price, price_range = None, response.without_losers if response else None
    if response:
        price = response.proposed if outcome.options["price"] is None else response.price
    reasons = [
        *_how_it_works(outcome, response, price),
        *_why(chosen, standings, priority),
        *_cost(chosen, best, currency),
        *checks,
        *remarks,
    ]
    return Recommendation(
        mechanism=outcome.label,
        title=outcome.title,
        priority=priority,
        saving=chosen.saving,
        forgone=max(each.saving for each in (*fair, chosen)) - chosen.saving,
        price=price,
        price_range=price_range,
        holds=holds,
        reasons=tuple(reasons),
        alternatives=_alternatives(chosen, rivals, priority, currency),
        comparison=comparison,
    )


def _largest_saving(standings: Sequence[Standing]) -> Standing:
    """Give the design that saves most. Of those that tie to the cent, one to bill by."""
    most = max(each.saving for each in standings)
    tied = [each for each in standings if each.saving > most - HALF_A_CENT]
    return choose_design(tied, "simplicity")


def _standings(comparison: cw.Comparison) -> list[Standing]:
    """Figures are means over the seeds, and a loser under any seed counts."""
    standings = []
    for label, row in comparison.summary.to_dict("index").items():
        outcome = comparison.outcomes[str(label)]
        losses = max(-outcome.worse_off.sum(), 1e-9 * row["members_worse_off"])
        losses += max(-row["community_margin"], 0.0)
        figures = row["saving"], row["prosumer_saving"], row["inequality"], losses
        standings.append(Standing(outcome, *figures))
    return standings


def _named(outcome: Outcome) -> str:
    return f"{outcome.title} ({outcome.label})"


def _how_it_works(
    outcome: Outcome, response: PriceResponse | None, price: float | None
) -> Iterator[str]:
    if response is None:
        yield outcome.description or "The mechanism gives no description of itself."
        return
    unit = f"{outcome.community.currency} per kWh"
    pay = f"Neighbours pay each other {response.price:.4g} {unit}."
    is_agreed = outcome.options["price"] is not None
    yield pay if is_agreed else f"{pay} To agree on it, use fixed:price={price:g}."
    if bounds := response.without_losers:
        yield f"Nobody loses at any price from {bounds[0]:g} to {bounds[1]:g}."


def _why(chosen: Standing, standings: Sequence[Standing], priority: Priority) -> Iterator[str]:
    outcome, currency = chosen.outcome, chosen.outcome.community.currency
    saves = [each for each in standings if each.saving > 1e-9]
    if not saves:
        yield "No design here saves the members money."
    elif chosen.saving <= 1e-9:
        mildest = choose_design(saves, priority)
        yield (
            f"Every design that saves money makes someone lose. {_named(mildest.outcome)} would "
            f"save {money(mildest.saving, currency)}, if the others made up for losses of "
            f"{money(mildest.losses, currency)}."
        )
    elif len(standings) > 1:
        yield from _by_priority(chosen, standings, priority)
    if len(losers := outcome.worse_off):
        named = [f"{name} ({money(-loss, currency)})" for name, loss in losers.items()]
        yield (
            f"No design here is free of losers. Under this one, {counted(len(losers), 'member')} "
            f"would pay more than alone: {in_words(named)}."
        )
    elif (margin := data_of(outcome).run.margin) <= -HALF_A_CENT:
        yield f"The community itself must find {money(-margin, currency)}."
    elif not chosen.losses and chosen.saving > 1e-9 and PriceResponse.of(outcome) is None:
        yield "Nobody pays more than alone."
    if has_random_bids(outcome):
        yield "Its bids are drawn at random, so this depends on the seed. Try bids=learned."
    elif chosen.saving > 1e-9 and not is_billable(outcome):
        yield "It is not one of the designs that communities usually bill by."


def _by_priority(
    chosen: Standing, standings: Sequence[Standing], priority: Priority
) -> Iterator[str]:
    """Give the priority as the reason, unless a design that meets it better has losers."""
    currency = chosen.outcome.community.currency
    if priority != "balance":
        yield f"You care most about {_CARES[priority]}."
    favourite = choose_design([replace(each, losses=0.0) for each in standings], priority).outcome
    if favourite is not chosen.outcome and len(losers := favourite.worse_off):
        yield (
            f"{_named(favourite)} would come first, but {in_words([*map(str, losers.index)])} "
            f"would lose {money(-losers.sum(), currency)} by it."
        )
    elif len(contenders(standings)) > 1:
        yield {
            "balance": f"It is the simplest design within {NEAR_THE_MOST:.0%} of the best saving.",
            "simplicity": "No design here is simpler.",
            "saving": "No design to bill by saves clearly more.",
            "evenness": "No design to bill by shares the saving clearly more evenly.",
            "producers": f"Prosumers save {money(chosen.producer_saving, currency)}, and no design "
            "to bill by gives them clearly more.",
        }[priority]


def _cost(chosen: Standing, best: Standing, currency: str) -> Iterator[str]:
    if chosen.saving <= 1e-9:
        return
    if (less := best.saving - chosen.saving) < HALF_A_CENT:
        yield "No design here saves more."
        return
    harms = ", under which some would lose" if best.losses else ""
    yield (
        f"It saves {money(less, currency)} ({percent(less / best.saving)}) less than "
        f"{_named(best.outcome)}{harms}."
    )


def _checks(
    chosen: Standing, rivals: Sequence[Standing], priority: Priority
) -> tuple[bool | None, list[str]]:
    outcome = chosen.outcome
    if not is_billable(outcome):
        return None, []
    where: dict[str, list[str]] = {}
    for scenario, standings in standings_by_scenario([each.outcome for each in rivals]).items():
        (own,) = (each for each in standings if each.outcome is outcome)
        other = choose_design(standings, priority)
        if own.losses and not chosen.losses:
            lost = money(own.losses, outcome.community.currency)
            where.setdefault("Some members would lose", []).append(f"{lost} {scenario}")
        elif other.outcome.mechanism is not outcome.mechanism and other.saving > HALF_A_CENT:
            where.setdefault(f"{_named(other.outcome)} would be the choice", []).append(scenario)
    seasons = len(seasons_in(data_of(outcome).community))
    if where:
        sentences = [f"{fact} {in_words(when, limit=6)}." for fact, when in where.items()]
        sentences = [" ".join(["The choice does not always hold.", *sentences])]
    else:
        by_season = {4: "in every season, and ", 1: "", 0: ""}.get(
            seasons, "in each season here, and "
        )
        sentences = [f"The choice holds {by_season}with tariffs a fifth higher or lower."]
    if seasons < 4:
        sentences.append("The data does not cover all seasons. Check again with a whole year.")
    return not where, sentences


def _alternatives(
    chosen: Standing, rivals: Sequence[Standing], priority: Priority, currency: str
) -> dict[str, str]:
    """Name only designs that are clearly better by another priority."""
    found: dict[str, str] = {}
    for care, words in _CARES.items():
        other = choose_design(rivals, care)
        more, tie = other.saving - chosen.saving, TIE * abs(chosen.saving)
        in_all = f"It saves {money(abs(more), currency)} {'more' if more > 0 else 'less'}."
        is_better, effect = {
            "saving": (more > tie, in_all),
            "simplicity": (
                complexity_of(other.outcome) < complexity_of(chosen.outcome),
                in_all if abs(more) >= HALF_A_CENT else "It saves as much.",
            ),
            "producers": (
                other.producer_saving > chosen.producer_saving + tie,
                f"Prosumers then save {money(other.producer_saving, currency)}, not "
                f"{money(chosen.producer_saving, currency)}.",
            ),
            "evenness": (
                other.inequality < chosen.inequality - TIE_IN_GINI,
                f"Inequality is then {number(other.inequality)}, not {number(chosen.inequality)}.",
            ),
        }[care]
        if is_better and care != priority:
            sentence = f"If you care most about {words}, take {_named(other.outcome)}. {effect}"
            found.setdefault(other.outcome.label, sentence)
    return dict(list(found.items())[:_MAX_ALTERNATIVES])
