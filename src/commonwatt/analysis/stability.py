"""Whether any group of members would do better on its own."""

from __future__ import annotations

from dataclasses import dataclass

from commonwatt.core.errors import listing
from commonwatt.markets.cooperative.coalitions import Coalitions, find_blocking_coalition
from commonwatt.markets.explaining import figure
from commonwatt.simulation.audit import rounding_allowance
from commonwatt.simulation.run import Run

_MAX_NAMED = 8


@dataclass(frozen=True)
class Stability:
    """Whether some group of members would gain by leaving. `Outcome.stability` makes it.

    A group that leaves trades as a pool of its own. Up to 20 members, the answer is exact.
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
        What that group would save as a pool, less what its members now save by trading. It
        is in the community's currency.
    max_gain : float
        An upper bound on the gain of any group. It equals `gain` if `proven`.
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


def check_stability(run: Run, coalitions: Coalitions) -> Stability:
    community = run.blocks.community
    nothing = float(rounding_allowance(coalitions.of_everyone[0].sum()))
    inside, gain, max_gain = find_blocking_coalition(coalitions, run.accounts.saving, nothing)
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
    if max_gain > gain:
        sentence += (
            f" It is not proven that no other would gain more, but none gains over {at_most}."
        )
    return Stability(not group, max_gain <= gain, group, gain, max_gain, sentence)
