"""Whether any group of members would do better on its own."""

from dataclasses import dataclass

from commonwatt.core.errors import listing
from commonwatt.markets.cooperative.coalitions import Coalitions, find_blocking_coalition
from commonwatt.markets.explaining import figure
from commonwatt.simulation.audit import rounding_allowance
from commonwatt.simulation.run import Run

_MAX_NAMED = 8


@dataclass(frozen=True)
class Stability:
    """The group that would gain most by leaving, as a pool of its own. `str` says it in words."""

    stable: bool
    """No such group was found."""
    proven: bool
    """No group would gain more. It is always so up to 20 members."""
    group: tuple[str, ...]
    gain: float
    """What that group would save as a pool, less what its members now save by trading."""
    max_gain: float
    """What no group's gain exceeds; `gain`, if that is proven."""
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
