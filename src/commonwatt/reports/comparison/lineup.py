"""Which designs a report shows: one of each result, with those on random bids apart."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from commonwatt.analysis.comparison import Comparison
from commonwatt.analysis.outcome import Outcome
from commonwatt.analysis.recommending.choosing import complexity_of, has_random_bids, is_billable
from commonwatt.core.facade import data_of


@dataclass(frozen=True)
class Lineup:
    distinct: Comparison
    """A design for each result: the ranked ones, and then those on random bids."""
    ranked: list[str]
    on_random_bids: list[str]
    alike: dict[str, list[str]]
    """For each design that is shown, the others that it stands for."""
    advised: list[str]
    """The recommended design, and its alternatives."""

    @classmethod
    def of(cls, comparison: Comparison) -> Self:
        outcomes, advice = comparison.outcomes, comparison.recommendation
        advised = [advice.mechanism, *advice.alternatives]
        alike: dict[str, list[str]] = {label: [] for label in advised}
        for label in sorted(outcomes, key=lambda each: complexity_of(outcomes[each])):
            if label not in advised:
                twins = (each for each in alike if _same_result(outcomes[each], outcomes[label]))
                if (twin := next(twins, None)) is None:
                    alike[label] = []
                else:
                    alike[twin].append(label)
        shown = [label for label in outcomes if label in alike]
        apart = [label for label in shown if has_random_bids(outcomes[label])]
        ranked = [label for label in shown if label not in apart]
        distinct = replace(comparison, outcomes={each: outcomes[each] for each in ranked + apart})
        return cls(distinct, ranked, apart, alike, advised)

    def foremost(self, count: int) -> list[str]:
        """Give the advised designs and those to bill by, or all if they fit, in order of rank."""
        outcomes = self.distinct.outcomes
        billable = [label for label in self.ranked if is_billable(outcomes[label])]
        others = outcomes if len(outcomes) <= count or not billable else ()
        by_use = dict.fromkeys([*self.advised, *billable, *others])
        return [label for label in outcomes if label in list(by_use)[:count]]


def _same_result(first: Outcome, second: Outcome) -> bool:
    """Every member trades the same kWh, and saves the same to a tenth of a cent."""
    one, other = data_of(first), data_of(second)
    return (
        has_random_bids(first) == has_random_bids(second)
        and np.allclose(one.savings, other.savings, rtol=0, atol=5e-4)
        and np.allclose(one.run.accounts.bought, other.run.accounts.bought, rtol=1e-6, atol=1e-6)
        and abs(one.run.margin - other.run.margin) < 5e-4
    )
