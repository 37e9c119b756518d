"""Whether any group of members would do better on its own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from commonwatt.analysis.experiment import OutcomeData
from commonwatt.core.arrays import REMAINDER_KWH
from commonwatt.core.errors import listing
from commonwatt.markets.cooperative.coalitions import BlockingCoalition, find_blocking_coalition
from commonwatt.markets.explaining import figure
from commonwatt.simulation.audit import rounding_allowance, worse_off

_HALF_A_CENT = 0.005
_TIE_BREAKS = 1e-5
"""What two plans may differ by, though both are optimal."""
_MAX_NAMED = 8


@dataclass(frozen=True)
class Stability:
    """Whether some group of members would gain by leaving. `Outcome.stability` makes it.

    A group that leaves trades as a pool of its own, and runs its devices for itself. Up to 20
    members, the answer is exact. Where devices work for the community, it is exact only up to
    6 members and 200 intervals.
    `print` shows it as a sentence.

    Attributes
    ----------
    stable : bool
        True if no group was found that would gain.
    proven : bool
        True if it is certain that no group would gain more than `gain`.
    group : tuple of str
        The members of the group that would gain most. Empty if `stable`.
    gain : float
        What that group would save as a pool, less what its members now save. It is in the
        community's currency.
    max_gain : float
        An upper bound on the gain of any group. It equals `gain` if `proven`, and is
        infinite if no bound is known.
    sentence : str
        All of this in words.

    Examples
    --------
    Without a market, the two members miss a saving of 0.20 on each of 5 kWh.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> stability = cw.clear(community, "none").stability
    >>> stability.group, round(stability.gain, 2)
    (('bakery', 'school'), 1.0)
    >>> print(cw.clear(community, "mmr").stability)
    No group would do better on its own.
    """

    stable: bool
    proven: bool
    group: tuple[str, ...]
    gain: float
    max_gain: float
    sentence: str

    def __str__(self) -> str:
        return self.sentence


def check_stability(outcome: OutcomeData) -> Stability:
    community, nothing = outcome.community, _negligible_gain(outcome)
    found = list(_candidates(outcome, nothing))
    most = max(each.gain for each in found)
    inside, gain, _ = min(
        (each for each in found if each.gain >= most - nothing and bool(each.gain) == bool(most)),
        key=lambda each: each.inside.sum(),
    )
    max_gain = max(each.max_gain for each in found)
    max_gain = gain if max_gain <= gain + 2 * nothing else max_gain
    group = tuple(name for name, is_in in zip(community.names, inside, strict=True) if is_in)
    more, at_most = (f"{figure(amount, 2)} {community.currency}" for amount in (gain, max_gain))
    if not group:
        sentence = "No group would do better on its own."
        if max_gain > gain:
            sentence = "The search found no group that would do better on its own."
    elif len(group) == len(community.names):
        sentence = f"All members together would save {more} more as a pool."
    elif len(group) == 1:
        sentence = f"{group[0]!r} would be {more} better off on its own."
    else:
        staying = [name for name, is_in in zip(community.names, inside, strict=True) if not is_in]
        is_most = len(group) > _MAX_NAMED and len(staying) < len(group)
        who = f"all but {listing(staying, _MAX_NAMED)}" if is_most else listing(group, _MAX_NAMED)
        sentence = (
            f"{len(group):,} of the {len(community.names):,} members would save {more} more as a "
            f"pool of their own: {who}."
        )
    if np.isinf(max_gain):
        sentence += " Another plan for the devices might let a group gain more."
    elif max_gain > gain:
        sentence += (
            f" It is not proven that no other would gain more, but none gains over {at_most}."
        )
    gain, max_gain = float(gain), float(max_gain)
    return Stability(not group, max_gain <= gain, group, gain, max_gain, sentence)


def _negligible_gain(outcome: OutcomeData) -> float:
    """Give rounding noise, plus what remainders that set no price can move."""
    gains, run = outcome.references.coalitions.of_everyone[0].sum(), outcome.run
    traded = run.series["traded_kwh"]
    per_kwh = gains / max(traded.sum(), REMAINDER_KWH)
    of_remainders = min(REMAINDER_KWH * np.count_nonzero(traded) * per_kwh, _HALF_A_CENT)
    return float(rounding_allowance(gains) + of_remainders)


def _candidates(outcome: OutcomeData, nothing: float) -> Iterator[BlockingCoalition]:
    """Give the group that gains most under each way in which leavers could run their devices."""
    experiment, accounts = outcome.experiment, outcome.run.accounts
    nobody = np.zeros(len(accounts.saving), dtype=bool)
    net_savings = outcome.savings - (outcome.metered.unbilled_cost - outcome.baseline.unbilled_cost)
    least = np.minimum(outcome.savings, net_savings)
    if worse_off(least, accounts).any():
        names = outcome.community.names
        loser = min(np.flatnonzero(least <= least.min() + 1e-12), key=names.__getitem__)
        yield BlockingCoalition(np.arange(len(least)) == loser, -least[loser], -least[loser])
    yield find_blocking_coalition(outcome.references.coalitions, accounts.saving, nothing)
    if not experiment.dispatch.is_joint:
        return
    as_alone = experiment.references(outcome.schedule_alone)
    if as_alone is not outcome.references:
        yield find_blocking_coalition(as_alone.coalitions, net_savings, nothing)
    if (leavers := experiment.leavers) is None:
        yield BlockingCoalition(nobody, 0.0, np.inf)
        return
    cost_now = outcome.baseline.bill + outcome.baseline.unbilled_cost - net_savings
    for inside, gain, gap in zip(
        leavers.inside, leavers.inside @ cost_now - leavers.cost, leavers.gap, strict=True
    ):
        gains = gain > nothing + _TIE_BREAKS
        yield BlockingCoalition(inside & gains, gain * gains, gain * gains + gap)
