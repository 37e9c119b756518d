"""Which of a site's flows pass its meter, and whether a direction can be assumed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd

from commonwatt.core.arrays import FloatArray
from commonwatt.core.errors import listing
from commonwatt.io.files.mends import Change, Mend, UnsettledError, leave_out, mend, role_mend
from commonwatt.io.meters.series.channel import Channel, Kind, by_meter
from commonwatt.io.meters.series.clock import to_index
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.roles import YOUR_SETTING, ColumnRole, Finding
from commonwatt.io.meters.series.time_text import HOUR
from commonwatt.io.meters.series.words import STATISTIC, fold

_LOOKED_AT = 3000
_MOST_OF_ONE_SITE = 6


def at_the_meter(channels: Sequence[Channel], context: ReadContext) -> list[Channel]:
    """Keep of each meter its import and export, or else its use and generation.

    Generation contains the export, and use contains the import, so neither pair is ever added.
    """
    channels = _with_one_net(channels)
    inside: dict[Channel, str] = {}
    kinds: dict[Channel, Kind] = {each: "import" for each in channels if each.kind == "use"}
    for own in (own for own in by_meter(channels).values() if len(own) > 1):
        sides: dict[str, list[Channel]] = {}
        for channel in own:
            sides.setdefault(channel.kind, []).append(channel)
        for kind, reason in _inside(sides, context).items():
            inside |= dict.fromkeys(sides.get(kind, ()), reason)
        if sides.keys() == {"use", "generation"} and _stops_in_the_sun(
            sides["use"], sides["generation"], overlapping=True
        ):
            kinds |= dict.fromkeys(sides["generation"], "export")
            reason = "the consumption stops while it runs, so both are the meter's"
            context.notes.add(own[0].source, f"its generation is read as export, as {reason}.")
            for titled in _columns(sides["generation"], context):
                context.record(
                    titled._replace(role="export", reason=reason)
                    if titled.role == "generation"
                    else titled
                )
    read = {each.column for each in channels if each not in inside}
    for channel, reason in inside.items():
        context.notes.add(channel.source, f"its {channel.kind} is left out, as {reason}.")
        if channel.column not in read and (finding := _finding(channel, context)):
            role: ColumnRole = (
                "behind the meter" if channel.kind in ("use", "generation") else "repeat"
            )
            context.record(finding._replace(role=role, reason=reason))
    return [
        replace(each, kind=kinds[each]) if each in kinds else each
        for each in channels
        if each not in inside
    ]


def _with_one_net(channels: Sequence[Channel]) -> list[Channel]:
    """A meter's signed columns add up before their sum is split into import and export."""
    kept: dict[object, Channel] = {}
    for each in channels:
        key = (each.meter, each.starts.tobytes()) if each.kind == "net" else each
        first = kept.setdefault(key, each)
        if first.column != each.column:
            kept[key] = replace(first, values=first.values + each.values)
        elif first is not each:
            kept[each] = each
    return list(kept.values())


def _inside(sides: dict[str, list[Channel]], context: ReadContext) -> dict[str, str]:
    only_metered = "only import and export pass the meter"
    if {"import", "export"} <= sides.keys() or "net" in sides:
        return {"use": only_metered, "generation": only_metered}
    if "generation" not in sides:
        return {"use": "the import is what passes the meter"} if "import" in sides else {}
    if "use" not in sides:
        if "import" in sides:
            _require_unnetted(sides, context)
        return {"generation": "it contains the export"} if "export" in sides else {}
    if "export" not in sides:
        return {"import": "it follows from use and generation"}
    use, made, export = _side_by_side(sides["use"], sides["generation"], sides["export"])
    kept_at_home, slack = made - export, 0.003 + 0.03 * made
    # Use that is less than what stayed on the site can only be the import.
    is_active = kept_at_home > slack
    if not is_active.any() or np.mean(use[is_active] < (kept_at_home - slack)[is_active]) > 0.5:
        return {"generation": "it contains the export"}
    if abs(np.maximum(made - use, 0).sum() - export.sum()) <= 0.05 * export.sum():
        return {"export": "it follows from use and generation"}
    first = sides["use"][0]
    raise UnsettledError(
        f"{first.source}: its consumption, generation and export do not balance, so the "
        "consumption could be the household's or only what came from the grid.",
        *(
            role_mend("If it came from the grid, set {}.", [each.column], "import")
            for each in _columns(sides["use"], context)[:1]
        ),
        *(
            leave_out(
                "If it is the household's, net it against the generation with {}.", each.column
            )
            for each in _columns(sides["export"], context)[:1]
        ),
        otherwise="Otherwise export the energy from and to the grid.",
    )


def _stops_in_the_sun(
    drawn: Sequence[Channel], made: Sequence[Channel], overlapping: bool = False
) -> bool:
    """A household always uses something. If `overlapping`, both must also share some intervals."""
    first = drawn[0].values[:_LOOKED_AT]
    trickle = 0.04 * np.nansum(first) / len(first)  # an inverter leaves a few watts to the grid
    if not (first <= trickle).any():
        return False
    imported, generated = _side_by_side(drawn, made)
    sunny = generated > 0.5 * generated.max(initial=0)
    if sunny.sum() < 4 or len(generated) < 24 or np.mean(imported[~sunny] > 0) < 0.5:
        return False
    is_shared = (imported * generated > 0).any() or not overlapping
    return bool(is_shared and np.mean(imported[sunny] <= trickle) > 0.5)


def _require_unnetted(sides: dict[str, list[Channel]], context: ReadContext) -> None:
    """Generation is netted against load, but an import that stops in the sun is net already."""
    if _stops_in_the_sun(sides["import"], sides["generation"]):
        raise UnsettledError(
            f"{sides['import'][0].source}: its import stops while the site generates, so the "
            "generation is behind the meter, and the file lacks the export.",
            *(
                leave_out("To read the import alone, set {}.", each.column)
                for each in _columns(sides["generation"], context)[:1]
            ),
            *(
                role_mend("If the generation is what was fed in, set {}.", [each.column], "export")
                for each in _columns(sides["generation"], context)[:1]
            ),
            otherwise="Otherwise export the feed-in too.",
        )


def require_plain_directions(
    channels: Sequence[Channel], context: ReadContext, is_told: bool, metered: bool
) -> None:
    """Before columns become consuming members, see that their values allow that."""
    if context.settings.sites is None and not metered:
        require_several_meters(channels, context)
    # Some portals title their only column "consumption", whichever way the energy went.
    is_alone = (
        len(channels) == 1
        and not metered
        and not any(each.reason == YOUR_SETTING for each in _columns(channels, context))
    )
    doubtful = ("unstated", "import") if is_alone else ("unstated",)
    unstated = [] if is_told else [each for each in channels if each.kind in doubtful]
    if not (solar := [each for each in unstated if follows_the_sun(each)]):
        return
    whose = f" of {solar[0].meter!r}" if solar[0].meter else ""
    names = [each.column for each in _columns(solar, context)] if len(solar) < len(channels) else []
    raise UnsettledError(
        f"{solar[0].source}: the values{whose} follow the sun, and may have been fed in.",
        *[
            role_mend(
                "Give such columns their role with {}.", names, "export", "generation", "import"
            )
        ]
        * (len(names) == len(solar) and len(_columns(channels, context)) > 1),
        *_of_one_site(channels, solar, context),
        mend(
            "Say what the whole file holds with {}.", "direction", "export", "generation", "import"
        ),
    )


def require_several_meters(channels: Sequence[Channel], context: ReadContext) -> None:
    """Ask where supposed members behave like the registers of one meter."""
    alone = [own[0] for own in by_meter(channels).values() if len(own) == 1]
    if not 1 < len(channels) <= _MOST_OF_ONE_SITE:
        return
    source, many = channels[0].source, mend("If they are members, set {}.", "sites", "many")
    if pair := _one_meter(alone):
        one, other = (_called(each, context) for each in pair)
        rest = {each: "ignore" for each in channels if each not in pair}
        raise UnsettledError(
            f"{source}: {one!r} stops whenever {other!r} runs, as if they were two registers of "
            "one meter.",
            _as_one(
                "If they are its import and export",
                {pair[0]: "import", pair[1]: "export"} | rest,
                context,
            ),
            _as_one("If they are tariffs", dict.fromkeys(channels, "import"), context),
            many,
            otherwise='For several meters, title each column like "Anna import" or "Anna export".'
            * (len(channels) > 3),
        )
    if len(alone) == len(channels) > 2 and all(each.kind == "unstated" for each in alone):
        running = np.array(_side_by_side(*([each] for each in alone))) > 0
        if running.shape[1] >= 24 and running.any(axis=1).all() and (running.sum(0) == 1).all():
            raise UnsettledError(
                f"{source}: {listing([each.meter for each in alone])} take turns, as if they "
                "were the tariffs of one meter.",
                _as_one("If they are", dict.fromkeys(alone, "import"), context),
                many,
            )
    names = {fold(each.meter) for each in alone}
    peaks = [
        _called(each, context)
        for each in alone
        if STATISTIC.sub("", fold(each.meter)).strip() in names - {fold(each.meter)}
    ]
    if len(peaks) > 1:  # one "Anna Max" beside "Anna" is a member
        raise UnsettledError(
            f"{source}: {listing(peaks)} look like statistics of another series.",
            leave_out("Leave them out with {}.", *peaks),
            many,
        )
    for energy, power in permutations(alone, 2):
        if (
            energy.unit
            and power.unit
            and (energy.unit.measures, power.unit.measures) == ("energy", "power")
        ):
            first, second = _side_by_side([energy], [power])
            if len(np.unique(first)) >= 8 and np.allclose(first, second, 0.01, 0.001):
                raise UnsettledError(
                    f"{source}: {power.meter!r} is {energy.meter!r} again, as power.",
                    leave_out("Leave it out with {}.", _called(power, context)),
                    many,
                )


def _called(channel: Channel, context: ReadContext) -> str:
    """Give the name that settings know: a column's title, or in a long table the rows' label."""
    finding = _finding(channel, context)
    return finding.column if finding and finding.meter else channel.meter


def _as_one(condition: str, roles: Mapping[Channel, str], context: ReadContext) -> Mend:
    columns = {_called(each, context): role for each, role in roles.items()}
    labels = [each.column for each in context.findings.values() if each.role == "member"]
    change: Change = (
        {"columns": {labels[0]: "direction"} | columns}
        if labels
        else {"sites": "one", "columns": columns}
    )
    return Mend(f"{condition}, set {{}}.", [change])


def _of_one_site(
    channels: Sequence[Channel], solar: Sequence[Channel], context: ReadContext
) -> list[Mend]:
    if len(channels) != 2 or len(solar) != 1:
        is_open = len(_columns(channels, context)) > 1 and context.settings.sites is None
        return [mend("If all columns are one site's, set {}.", "sites", "one")] * is_open
    (drawn,) = (each for each in channels if each not in solar)
    return [
        _as_one(
            f"If the file is one site's {one} and {other}", {drawn: one, solar[0]: other}, context
        )
        for one, other in (("import", "export"), ("use", "generation"))
    ]


def follows_the_sun(channel: Channel) -> bool:
    """Tell whether there is next to nothing at night, and by day a hill around noon."""
    values = np.abs(np.nan_to_num(channel.values[:_LOOKED_AT]))
    starts = channel.starts[:_LOOKED_AT]
    # An inverter may write no rows at night.
    skips_nights = channel.step is None and (np.diff(starts) >= 5 * HOUR).any()
    if (
        (np.mean(values <= 0.02 * values.max()) < 0.25 and not skips_nights)
        or channel.finest > HOUR
        or len(pd.unique(values)) < 8
    ):
        return False
    hours = to_index(starts, channel.zone).hour.to_numpy()
    counts = np.bincount(hours, minlength=24)
    profile = np.bincount(hours, values, 24) / np.maximum(counts, 1)
    if not ((counts[10:15].all() if skips_nights else counts.all()) and profile.any()):
        return False
    is_dark = max(profile[:3].max(), profile[22:].max()) <= 0.015 * profile.max()
    centre = (profile * np.arange(24)).sum() / profile.sum()
    # An office switches on and off, where the sun rises and sets.
    lit = profile[profile > 0.015 * profile.max()]
    return bool(
        is_dark
        and 9 <= centre <= 15
        and len(lit) > 3
        and min(lit[0], lit[-1]) < 0.5 * profile.max()
    )


def _one_meter(alone: Sequence[Channel]) -> tuple[Channel, Channel] | None:
    """Find the two of which one has energy most exactly when the other has none."""
    overlaps: dict[tuple[Channel, Channel], float] = {}
    for one, other in permutations(sorted(alone, key=follows_the_sun), 2):
        if one.kind not in ("unstated", "import") or other.kind not in (
            "unstated",
            "import",
            "export",
        ):
            continue
        first, second = _side_by_side([one], [other])
        runs, other_runs = first > 0, second > 0
        if (
            len(runs) < 24
            or len(np.unique(first)) < 8
            # In winter there is little export, but the import stops for all of it.
            or len(np.unique(second)) < (8 if (runs & other_runs).any() else 3)
            or not 0 < other_runs.mean() < 1
        ):
            continue
        if runs[other_runs].mean() <= 0.4 and runs[~other_runs].mean() >= 0.95:
            overlaps[one, other] = np.mean(runs == other_runs)
    return min(overlaps, key=overlaps.__getitem__, default=None)


def _side_by_side(*sides: Sequence[Channel]) -> list[FloatArray]:
    """Give each side's sum, in the first intervals that all of them have."""
    sums = [
        pd.concat([pd.Series(each.values[:_LOOKED_AT], each.starts[:_LOOKED_AT]) for each in side])
        .groupby(level=0)
        .sum(min_count=1)
        for side in sides
    ]
    return list(pd.concat(sums, axis=1).dropna().to_numpy().T)


def _finding(channel: Channel, context: ReadContext) -> Finding | None:
    return (
        None if channel.column is None else context.findings.get((channel.source, channel.column))
    )


def _columns(channels: Sequence[Channel], context: ReadContext) -> list[Finding]:
    return list(dict.fromkeys(filter(None, (_finding(each, context) for each in channels))))
