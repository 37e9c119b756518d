"""A total among members is left out, as it would be billed as one more."""

from collections.abc import Sequence

import numpy as np

from commonwatt.io.files.mends import Mend, UnsettledError, leave_out, role_mend, setting
from commonwatt.io.meters.series.alignment import resample, slots_for, usual_step
from commonwatt.io.meters.series.channel import Channel
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.roles import YOUR_SETTING
from commonwatt.io.meters.series.titles import is_generic
from commonwatt.io.meters.series.words import EVERYONE, TOTAL, fold

_FEWEST_TELLING_VALUES, _MOST_CIRCUITS = 8, 30


def without_totals(channels: list[Channel], context: ReadContext) -> list[Channel]:
    """Drop what is the others' sum. Ask if it is titled as a total and is none."""
    dropped = []
    for kind in dict.fromkeys(channel.kind for channel in channels):
        group = [channel for channel in channels if channel.kind == kind]
        if len({each.meter for each in group}) < 2 or kind == "price":
            continue
        titled = [each for each in group if _may_be_total(each.meter)]
        for channel in titled or [max(group, key=lambda each: np.nansum(each.values[:2000]))]:
            location, name = channel.source, channel.meter
            finding = context.findings.get((location, channel.column or 0))
            finding = finding if finding and finding.meter == name else None
            if finding and finding.reason == YOUR_SETTING:
                continue
            others = [each for each in group if each is not channel and not says_total(each.meter)]
            is_sum = bool(others) and _is_sum(channel, others)
            if titled and is_sum:
                context.notes.add(location, f"{name!r} is the sum of the others, and is left out.")
            elif says_total(name):
                column = [finding.column] if finding else []
                raise UnsettledError(
                    f"{location}: {name!r} looks like a total, but is not the sum of the others.",
                    leave_out("Leave it out with {}.", *(column or [name])),
                    *[role_mend("If it is a member, set {}.", column, "readings")] * len(column),
                    *_read_alone(column, group, channel, context),
                )
            elif is_sum and _is_no_accident(channel, others):
                keep = (
                    f"set {setting('columns', {finding.column: 'readings'})}"
                    if finding
                    else "give it a file of its own"
                )
                context.notes.add(
                    location,
                    f"{name!r} is the sum of the others, and is left out. If it is a member, "
                    f"{keep}.",
                    warning=True,
                )
            else:
                continue
            dropped.append(channel)
            if finding:
                context.record(
                    finding._replace(role="sum", reason="the others add up to it", meter="")
                )
    return [channel for channel in channels if channel not in dropped]


def _read_alone(
    column: Sequence[str], group: Sequence[Channel], total: Channel, context: ReadContext
) -> list[Mend]:
    others = (
        context.findings.get((each.source, each.column or 0)) for each in group if each is not total
    )
    names = [each.column for each in others if each]
    if not column or len(names) > _MOST_CIRCUITS:
        return []
    alone = {"ignore": names, "columns": {column[0]: "readings"}}
    return [Mend("If the others are circuits behind it, set {}.", [alone])]


def _is_no_accident(channel: Channel, others: Sequence[Channel]) -> bool:
    """Made-up members may be one profile times 1, 2 and 3, and a twin equals one plus zeros."""
    total = np.nan_to_num(channel.values[:2000])
    active = [
        each.values[:2000]
        for each in others
        if np.nansum(each.values[:2000]) > 0.02 * total.sum() / len(others)
    ]
    if len(active) < 2 or len(np.unique(total)) < _FEWEST_TELLING_VALUES:
        return False
    part = np.nan_to_num(active[0])
    return len(part) != len(total) or not np.allclose(
        part, total * part.sum() / total.sum(), 0.02, 0.002
    )


def _may_be_total(name: str) -> bool:
    return bool(TOTAL.search(fold(name)) or EVERYONE.search(fold(name)))


def says_total(name: str) -> bool:
    return bool(TOTAL.search(fold(name))) and is_generic(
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
