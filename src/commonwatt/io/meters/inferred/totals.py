"""A column of totals would be billed as one more member, as large as all the others."""

from collections.abc import Sequence

import numpy as np

from commonwatt.core.errors import InputError
from commonwatt.io.files.notes import IGNORE, Notes
from commonwatt.io.meters.series.channel import Channel
from commonwatt.io.meters.series.resample import resample, slots_for, usual_step
from commonwatt.io.meters.series.words import EVERYONE, TOTAL, fold, says_no_name

_FEWEST_TELLING_VALUES = 8


def without_totals(channels: list[Channel], notes: Notes) -> list[Channel]:
    """Drop what is titled as a total and is one. Ask if it is only one of the two."""
    dropped = []
    for kind in dict.fromkeys(channel.kind for channel in channels):
        group = [channel for channel in channels if channel.kind == kind]
        if len(group) < 2 or kind == "price":
            continue
        titled = [each for each in group if _may_be_total(each.meter)]
        for channel in titled or [max(group, key=lambda each: np.nansum(each.values[:2000]))]:
            others = [each for each in group if each is not channel and not says_total(each.meter)]
            is_sum = bool(others) and _is_sum(channel, others)
            location, name = channel.source, channel.meter
            if titled and is_sum:
                dropped.append(channel)
                notes.add(location, f"{name!r} is the sum of the others, and is left out.")
            elif says_total(name):
                raise InputError(
                    f"{location}: {name!r} looks like a total, but is not the sum of the others. "
                    f"Leave it out with {IGNORE}, or rename it if it is a member."
                )
            elif (
                is_sum
                and len(others) > 1
                and len(np.unique(channel.values)) >= _FEWEST_TELLING_VALUES
            ):
                notes.add(
                    location,
                    f"{name!r} equals the sum of the others, but is read as a member. If it is a "
                    f"total, leave it out with {IGNORE}.",
                    warning=True,
                )
    return [channel for channel in channels if channel not in dropped]


def _may_be_total(name: str) -> bool:
    return bool(TOTAL.search(fold(name)) or EVERYONE.search(fold(name)))


def says_total(name: str) -> bool:
    return bool(TOTAL.search(fold(name))) and says_no_name(
        EVERYONE.sub("", TOTAL.sub("", fold(name)))
    )


def _is_sum(channel: Channel, others: Sequence[Channel]) -> bool:
    """Each part may have been rounded, so the sum may be off by a little for each."""
    slots = slots_for([channel], usual_step([channel]), channel.zone, channel.source)
    if slots is None:
        return True
    for size in (min(slots.size, 200), slots.size):  # a short look mostly settles it
        part = slots._replace(size=size)
        total, found = resample(channel, part).values, np.zeros(size)
        complete = ~np.isnan(total)
        for other in others:
            values = resample(other, part).values
            found += np.nan_to_num(values)
            complete &= ~np.isnan(values) | (np.abs(total - found) < 1e-9)
        off = np.abs(total - found)[complete] > 0.005 * (len(others) + 1) + 0.005 * total[complete]
        if off.any() and off.mean() > 0.02:
            return False
    return bool(abs(np.sum((total - found)[complete])) <= 0.02 * np.sum(total[complete]))
