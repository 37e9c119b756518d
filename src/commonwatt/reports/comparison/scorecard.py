"""The criteria of Mello et al. (2023), Table 1, and Regener et al. (2022), Table 4, by design."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from commonwatt.analysis.comparison import Comparison
from commonwatt.analysis.outcome import Outcome
from commonwatt.analysis.recommending.choosing import complexity_of, has_random_bids
from commonwatt.core.arrays import ENERGY_TOLERANCE_KWH
from commonwatt.core.facade import data_of
from commonwatt.core.formats import UNDEFINED, number, percent
from commonwatt.markets.mechanism import DISCLOSED_DATA

_Row = Mapping[Any, float]


class Criterion(NamedTuple):
    title: str
    papers: str
    meaning: str
    score: Callable[[Outcome, _Row], str]
    is_measured: bool = True


def price_signal(outcome: Outcome) -> float:
    """Fit a line to the price against demand's share of demand plus supply, and give its slope."""
    data = data_of(outcome)
    price, metered = data.run.series["price"], data.metered
    if (priced := ~np.isnan(price)).sum() < 2:
        return np.nan
    demand, supply = metered.interval_demand[priced], metered.interval_supply[priced]
    scarcity = demand / np.maximum(demand + supply, ENERGY_TOLERANCE_KWH)
    return float(np.polyfit(scarcity, price[priced], 1)[0]) if np.ptp(scarcity) > 1e-6 else np.nan


def _simplicity(outcome: Outcome, _: _Row) -> str:
    level = complexity_of(outcome)
    is_easy_to_compute = outcome.disclosure and outcome.disclosure.complexity == "low"
    return "high" if level < 4 else "medium" if level < 7 or is_easy_to_compute else "low"


def _computation(outcome: Outcome, _: _Row) -> str:
    return outcome.disclosure.complexity if outcome.disclosure else UNDEFINED


def _privacy(outcome: Outcome, _: _Row) -> str:
    if outcome.disclosure is None:
        return UNDEFINED
    told = {getattr(outcome.disclosure, kind) for kind in DISCLOSED_DATA}
    return (
        "members" if "manager and members" in told else "manager" if "manager" in told else "nobody"
    )


def _largest_size(outcome: Outcome, _: _Row) -> str:
    limit = outcome.mechanism.member_limit or outcome.mechanism.comparison_limit
    return f"{limit:,}" if limit else "no limit"


def _figure(name: str, decimals: int) -> Callable[[Outcome, _Row], str]:
    return lambda _, row: number(row[name], decimals)


def _share(name: str) -> Callable[[Outcome, _Row], str]:
    return lambda _, row: percent(row[name])


_CRITERIA = (
    Criterion(
        "Efficiency",
        "Mello and Regener",
        "The saving from trade, as a share of the most that trade could save.",
        _share("efficiency"),
    ),
    Criterion(
        "Welfare",
        "Regener",
        "What members gain against the limit prices that they placed.",
        _figure("welfare", 0),
    ),
    Criterion(
        "Inequality",
        "Mello and Regener",
        "The Gini index of the members' savings. At 0, all save the same.",
        _figure("inequality", 2),
    ),
    Criterion(
        "Price signal",
        "Mello",
        "How much the price per kWh rises from a glut to a shortage.",
        lambda outcome, _: number(price_signal(outcome)),
    ),
    Criterion(
        "Price volatility",
        "Mello",
        "The standard deviation of the price per kWh.",
        _figure("price_volatility", 3),
    ),
    Criterion(
        "Self-sufficiency",
        "Regener",
        "The share of the members' imports that neighbours cover.",
        _share("demand_covered"),
    ),
    Criterion(
        "Cost of relief",
        "Regener",
        "The traded kWh that are lost for each kWh of overload removed.",
        _figure("relief_volume", 2),
    ),
    Criterion(
        "Gain by misstating",
        "",
        "A rough figure for what members could add to their saving by misstating prices, each "
        "while the others are honest. They cannot all have it at once. Under a pricing rule it "
        "takes a false tariff, which a copy of the contract prevents.",
        lambda outcome, _: percent(round(outcome.strategic_share, 1), 0),
    ),
    Criterion(
        "Simplicity", "Mello and Regener", "How easy the rule is to explain.", _simplicity, False
    ),
    Criterion(
        "Computing effort", "Mello", "How hard the price is to work out.", _computation, False
    ),
    Criterion("Data goes to", "Regener", "Who learns a member's data.", _privacy, False),
    Criterion(
        "Fits a legal key",
        "Regener",
        "Whether it can price the energy that a grid operator allocates. Other law is not judged.",
        lambda outcome, _: "yes" if "key" in outcome.options else "no",
        False,
    ),
    Criterion("Scales to", "Regener", "The most members that it suits.", _largest_size, False),
)


def scorecard(comparison: Comparison) -> Iterator[tuple[Criterion, dict[str, str]]]:
    """Give each criterion that applies, with its score by design."""
    summary = comparison.summary
    rows = {label: row.to_dict() for label, row in summary[summary["traded_kwh"] > 0].iterrows()}
    only_random = all(has_random_bids(comparison.outcomes[str(label)]) for label in rows)
    for criterion in _CRITERIA:
        scores = {
            label: criterion.score(outcome, rows[label])
            for label, outcome in comparison.outcomes.items()
            if label in rows and (not has_random_bids(outcome) or only_random)
        }
        if any(score != UNDEFINED for score in scores.values()):
            yield criterion, scores
