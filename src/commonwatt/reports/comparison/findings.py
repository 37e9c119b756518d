"""What a comparison shows, in plain words."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import pandas as pd

from commonwatt.analysis.comparison import Comparison
from commonwatt.analysis.recommending.choosing import has_random_bids
from commonwatt.core.errors import counted
from commonwatt.core.formats import hours, in_words, money, number, percent

_MAX_LOSING_DESIGNS = 4


@dataclass(frozen=True)
class Findings:
    headline: str
    explanation: str
    losses: list[str]


def find_findings(comparison: Comparison) -> Findings:
    """Say what the community saves under the recommended design, and who would lose under any."""
    return Findings(*_overall(comparison), _losses(comparison))


def lines_finding(comparison: Comparison) -> list[str]:
    """Say how the lines fare. Only what the meters show can make one count as within its limit."""
    lines, summary = next(iter(comparison.outcomes.values())).lines, comparison.summary
    overloaded = lines[lines["physical_hours_over"] > 0]
    if overloaded.empty:
        sentences = ["No line is physically overloaded."]
    else:
        names = in_words([f"from {name}" for name in overloaded.index])
        time = hours(summary["physical_hours_over"].iloc[0])
        fact = (
            f"The line {names} is physically overloaded for {time}."
            if len(overloaded) == 1
            else f"The lines {names} are physically overloaded, one or more of them for {time}."
        )
        sentences = [
            f"{fact} No market design changes that: only other load, generation or storage does."
        ]
    if summary["physical_hours_over"].nunique() > 1:
        low, high = (hours(each) for each in summary["physical_hours_over"].agg(["min", "max"]))
        sentences.append(
            f"That is with the dispatch under {summary.index[0]}. With those under the other "
            f"designs, a line is overloaded for {low} to {high}."
        )
    over = summary["contracted_hours_over"]
    if over.any():
        sentences.append(
            f"Under {counted(int((over > 0).sum()), 'design')}, the trades alone are more than a "
            f"line may carry, for up to {hours(over.max())}."
        )
    else:
        sentences.append("Under every design here, the trades stay within the limits.")
    return sentences


def stability_finding(comparison: Comparison) -> list[str]:
    """Say under which designs with trade nobody would leave, and who would under the best other."""
    checks = comparison.stability[comparison.summary["traded_kwh"] > 0]
    proven, unproven = (
        list(checks.index[checks["stable"] & (checks["proven"] == each)]) for each in (True, False)
    )
    sentences = []
    if proven:
        sentences.append(f"No group would do better on its own under {in_words(proven, limit=6)}.")
    if unproven:
        sentences.append(
            f"Under {in_words(unproven)} a search found no group that would do better on its own, "
            "which is no proof."
        )
    if len(unstable := checks[~checks["stable"]]):
        gains, currency = unstable["gain"], comparison.community.currency
        if len(unstable) > 1:
            sentences.append(
                f"Under {'the other' if sentences else 'all'} {len(unstable):,} designs with "
                f"trade, some group would gain by leaving. That gain is least under "
                f"{gains.idxmin()}, at {money(gains.min(), currency)}."
            )
        worst, under = str(gains.idxmax()), "It is most under" if len(unstable) > 1 else "Under"
        sentences.append(f"{under} {worst}: {unstable['sentence'][worst]}")
    return sentences


def margins_of_error(comparison: Comparison) -> dict[Hashable, dict[Hashable, float]]:
    """Give by design and indicator how far the interval over the seeds reaches from the mean."""
    spread = comparison.spread
    reach = (spread["high"] - spread["mean"]).unstack()
    return reach.to_dict("index")


def _overall(comparison: Comparison) -> tuple[str, str]:
    summary, currency = comparison.summary, comparison.community.currency
    label, trading = comparison.recommendation.mechanism, summary[summary["traded_kwh"] > 0]
    if trading.empty:
        return (
            "Nothing is traded locally, so the community saves nothing.",
            "A trade needs a design that allows it, and a surplus at a time when a neighbour needs "
            "it and would pay at least what the grid does.",
        )
    if (most := trading["saving"].max()) <= 1e-9:
        return (
            "No design here saves the members money.",
            f"At best they pay {money(abs(most), currency)} more than alone, under "
            f"{trading['saving'].idxmax()}.",
        )
    best = summary.loc[[label]].iloc[0]
    if best["saving"] <= 1e-9:
        return "Under every design that saves money, someone would lose.", ""
    if has_random_bids(comparison.outcomes[label]):
        return (
            "The saving depends on how members bid.",
            f"On random bids it is {money(best['saving'], currency)}, and another seed gives "
            "another figure.",
        )
    who = "the members save" if best["community_margin"] else "the community saves"
    owes_to_storage = best["saving"] - best["trading_saving"] > 0.005
    how = "With local trade and storage" if owes_to_storage else "By trading locally"
    baseline, share = best["baseline_bill"], percent(best["gross_profit_increase"])
    sentences = []
    if baseline > 0.005:
        sentences.append(
            f"That is {share} of the {money(baseline, currency)} that members pay alone."
        )
    elif baseline < -0.005:
        sentences.append(
            f"That adds {share} to the {money(-baseline, currency)} that members earn alone."
        )
    headline = f"{how}, {who} {money(best['saving'], currency)}."
    return headline, " ".join([*sentences, *_energy(best)])


def _energy(best: "pd.Series[float]") -> Iterator[str]:
    def kwh(name: str) -> str:
        return f"{number(best[name], 0 if best[name] >= 100 or not best[name] else 1)} kWh"

    covered = best["demand_covered"]
    cover = f" and cover {percent(covered)} of what they would buy from the grid"
    yield f"{kwh('shared_kwh')} pass between neighbours{cover if covered > 0 else ''}."
    if best["resold_kwh"] >= 0.05:
        yield f"Of those, batteries store and resell {kwh('resold_kwh')}."
    if best["self_matched_kwh"] >= 0.05:
        yield (
            f"Another {kwh('self_matched_kwh')} count as traded because one meter both imports and "
            "exports in the same interval."
        )


def _losses(comparison: Comparison) -> list[str]:
    currency = comparison.community.currency
    losing = {label: each.worse_off for label, each in comparison.outcomes.items()}
    losing = {label: losses for label, losses in losing.items() if len(losses)}
    lines = [] if losing else ["Nobody pays more than alone, under any of these designs."]
    for label, losses in list(losing.items())[:_MAX_LOSING_DESIGNS]:
        named = [f"{name} ({money(-loss, currency)})" for name, loss in losses.items()]
        who = counted(len(losses), "member")
        lines.append(f"Under {label}, {who} would pay more than alone: {in_words(named)}.")
    if rest := list(losing)[_MAX_LOSING_DESIGNS:]:
        lines.append(f"Some would also lose under {in_words(rest, limit=len(rest))}.")
    if 0 < len(losing) < len(comparison.outcomes):
        lines.append("Nobody loses under any other design.")
    margins = comparison.summary["community_margin"]
    for design, margin in margins[margins < 0].items():
        lines.append(
            f"Under {design}, sellers get more than buyers pay: the community itself must find "
            f"{money(-margin, currency)}."
        )
    return lines
