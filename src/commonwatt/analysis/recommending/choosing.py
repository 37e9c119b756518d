"""The rule that picks one design. docs/choosing.md states it in words."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from commonwatt.analysis.indicators import gini_index
from commonwatt.analysis.outcome import Outcome
from commonwatt.core.arrays import FloatArray
from commonwatt.core.facade import data_of
from commonwatt.markets.catalogue import BUILT_IN

Priority = Literal["balance", "simplicity", "saving", "evenness", "producers"]

HALF_A_CENT = 0.005
NEAR_THE_MOST = 0.05
"""The part of the largest saving that simplicity may cost, unless the saving is the priority."""
TIE = 0.01
TIE_IN_GINI = 0.02

COMPLEXITY = {
    "fixed": 1,
    "mmr": 2,
    "imr": 3,
    "sdr-linear": 4,
    "sdr": 5,
    "sdr-compensated": 5,
    "pool": 6,
}
"""The designs that a community can bill by: each has one price, which follows from meter data."""
_OTHERS = 7


def complexity_of(outcome: Outcome) -> float:
    mechanism = outcome.mechanism
    level = COMPLEXITY.get(mechanism.name) if BUILT_IN.get(mechanism.name) is mechanism else None
    if level is None or outcome.options.get("deviations"):
        level = _OTHERS + (data_of(outcome).run.design.bids == "learned")
    return level + 0.5 * bool(outcome.options.get("congestion"))


def is_billable(outcome: Outcome) -> bool:
    return complexity_of(outcome) < _OTHERS


def has_random_bids(outcome: Outcome) -> bool:
    return data_of(outcome).run.design.bids == "random"


@dataclass(frozen=True)
class Standing:
    """What the rule needs to know of one design."""

    outcome: Outcome
    saving: float
    producer_saving: float
    inequality: float
    losses: float
    """What the losers lose together, and any shortfall. It is 0 if nobody loses."""

    @classmethod
    def of(cls, outcome: Outcome, savings: FloatArray, margin: float) -> Self:
        """Measure a part of the period, or other prices. Less than half a cent is no loss."""
        saving, gains = float(savings.sum()), np.append(savings, margin)
        return cls(
            outcome,
            saving,
            float(savings[outcome.community.is_prosumer].sum()),
            gini_index(savings) if saving > HALF_A_CENT else np.nan,
            -float(gains[gains <= -HALF_A_CENT].sum()),
        )


def choose_design(standings: Sequence[Standing], priority: Priority) -> Standing:
    """Of the contenders that tie on the priority, take the simplest."""
    tied = contenders(standings)
    most = max(each.saving for each in tied)
    if priority in ("balance", "saving"):
        tie = NEAR_THE_MOST if priority == "balance" else TIE
        tied = _best(tied, lambda each: each.saving, tie * abs(most))
    elif priority == "producers":
        tied = _best(tied, lambda each: each.producer_saving, TIE * abs(most))
    elif priority == "evenness":
        tied = _best(tied, lambda each: -np.nan_to_num(each.inequality, nan=1e9), TIE_IN_GINI)
    tied = _best(tied, lambda each: -complexity_of(each.outcome))
    if priority == "producers":
        return max(tied, key=lambda each: each.producer_saving)
    tied = _best(tied, lambda each: each.saving, HALF_A_CENT)
    return min(tied, key=lambda each: round(np.nan_to_num(each.inequality), 9))


def contenders(standings: Sequence[Standing]) -> list[Standing]:
    """Keep the designs that harm least, then those that save, then those fit for real bills."""
    least = min(each.losses for each in standings)
    kept = _best(standings, lambda each: -each.losses, NEAR_THE_MOST * least)
    kept = _best(kept, lambda each: each.saving > 1e-9)
    kept = _best(kept, lambda each: not has_random_bids(each.outcome))
    return _best(kept, lambda each: is_billable(each.outcome))


def _best(
    standings: Sequence[Standing], score: Callable[[Standing], float], tie: float = 0.0
) -> list[Standing]:
    top = max(map(score, standings))
    return [each for each in standings if score(each) >= top - tie]
