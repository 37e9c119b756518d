"""What a comparison shows, in plain words."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import pandas as pd

from commonwatt.analysis.comparison import Comparison
from commonwatt.core.errors import counted
from commonwatt.reports.formats import hours, in_words, money, number, percent

_MAX_LOSING_DESIGNS = 4


@dataclass(frozen=True)
class Verdict:
    """The answer to one question about the designs."""

    question: str
    answer: str
    reason: str
    winner: str | None = None
    """The label of the first design in the answer."""


@dataclass(frozen=True)
class Findings:
    headline: str
    explanation: str
    verdicts: list[Verdict]
    losses: list[str]


def find_findings(comparison: Comparison) -> Findings:
    """Say what the community saves, which design suits whom, and who would lose."""
    summary = comparison.summary
    trading = summary[summary["traded_kwh"] > 0]
    if trading.empty:
        headline = "Nothing is traded locally, so the community saves nothing."
        why = (
            "A trade needs a design that allows it, and a surplus at a time when a neighbour needs "
            "it and would pay at least what the grid does."
        )
        return Findings(headline, why, [], _losses(comparison))
    # A design that pays out more than it takes in would win on money that nobody has.
    funded = trading[trading["community_margin"] >= 0]
    trading = trading if funded.empty else funded
    verdicts = [
        _best_for_group(comparison, trading, "consumer"),
        _best_for_group(comparison, trading, "prosumer"),
        _most_even(trading, comparison.community.currency),
    ]
    return Findings(*_overall(comparison, trading), verdicts, _losses(comparison))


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


def _overall(comparison: Comparison, trading: pd.DataFrame) -> tuple[str, str]:
    leaders = _leaders(trading["saving"], decimals=2)
    currency, best = comparison.community.currency, trading.loc[leaders].iloc[0]
    if best["saving"] < 0.005:
        return (
            "No design here saves the members money.",
            f"At best they pay {money(abs(best['saving']), currency)} more than alone, under "
            f"{in_words(leaders)}.",
        )
    several = len(leaders) < len(trading)
    who = "the members save" if best["community_margin"] else "the community saves"
    amount = f"{'up to ' if several else ''}{money(best['saving'], currency)}"
    owes_to_storage = best["saving"] - best["trading_saving"] > 0.005
    how = "With local trade and storage" if owes_to_storage else "By trading locally"
    headline = f"{how}, {who} {amount}."
    baseline = best["baseline_bill"]
    share = percent(best["gross_profit_increase"])
    sentences = []
    if baseline > 0.005:
        sentences.append(
            f"That is {share} of the {money(baseline, currency)} that members pay alone."
        )
    elif baseline < -0.005:
        sentences.append(
            f"That adds {share} to the {money(-baseline, currency)} that members earn alone."
        )
    sentences += _energy(best)
    if several:
        least = trading["saving"].min()
        sentences.append(
            f"The saving is largest under {in_words(leaders)}; the least that a design with trade "
            f"saves is {money(least, currency)}."
        )
        if least > 0.9 * best["saving"]:
            sentences.append("So the choice is mostly about who gets the saving.")
    elif len(trading) > 1:
        sentences.append("Every design with trade saves the same; they differ in who gets it.")
    return headline, " ".join(sentences)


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


def _best_for_group(comparison: Comparison, trading: pd.DataFrame, group: str) -> Verdict:
    community, question = comparison.community, f"Best for {group}s"
    size = int((community.is_prosumer == (group == "prosumer")).sum())
    if not size:
        return Verdict(question, "Does not apply", f"The community has no {group}s.")
    savings = trading[f"{group}_saving"]
    leaders = _leaders(savings, decimals=2)
    best = savings[leaders[0]]
    subject = f"The {size:,} {group}s together" if size > 1 else f"The one {group}"
    verb = ("save" if best > -0.005 else "still lose") + ("" if size > 1 else "s")
    reason = f"{subject} {verb} {money(abs(round(best, 2)), community.currency)}."
    safe = savings[trading["members_worse_off"] == 0]
    if not safe.index.isin(leaders).any():
        losers = int(trading["members_worse_off"][leaders[0]])
        reason += f" But {counted(losers, 'member')} would pay more than alone."
        if len(safe):
            names = in_words(_leaders(safe, decimals=2))
            amount = money(safe.max(), community.currency)
            reason += f" Of the designs where nobody loses, the best is {names}, with {amount}."
    return Verdict(question, in_words(leaders), reason, leaders[0])


def _most_even(trading: pd.DataFrame, currency: str) -> Verdict:
    inequality = trading["inequality"].dropna()
    if inequality.empty:
        return Verdict("Most even", "Does not apply", "No design leaves a saving to share.")
    reason = (
        f"Members' savings differ least here. Their inequality is {number(inequality.min())}, "
        "where 0 means that all save the same."
    )
    leaders = _leaders(-inequality, decimals=6)
    most, own = trading["saving"].max(), trading["saving"][leaders].max()
    if own < 0.9 * most:
        reason += f" But together they save {money(most - own, currency)} less than they could."
    return Verdict("Most even", in_words(leaders), reason, leaders[0])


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


def _leaders(scores: "pd.Series[float]", decimals: int) -> list[str]:
    """Name all that tie for the highest score."""
    return [str(label) for label in scores.index[scores.max() - scores < 0.5 * 10.0**-decimals]]
