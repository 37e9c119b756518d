"""Which of a site's flows pass its meter, and whether a direction can be assumed."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd

from commonwatt.core.arrays import FloatArray
from commonwatt.io.files.mends import Mend, UnsettledError, leave_out, mend, role_mend
from commonwatt.io.meters.series.channel import Channel, Kind, by_meter
from commonwatt.io.meters.series.clock import to_index
from commonwatt.io.meters.series.context import ReadContext
from commonwatt.io.meters.series.roles import YOUR_SETTING, ColumnRole, Finding
from commonwatt.io.meters.series.time_text import HOUR

_LOOKED_AT = 3000
_MOST_OF_ONE_SITE = 6


def at_the_meter(channels: Sequence[Channel], context: ReadContext) -> list[Channel]:
    """Keep of each meter its import and export, or else its use and generation.

    Generation contains the export, and use contains the import, so neither pair is ever added.
    """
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
    if not (drawn[0].values[:_LOOKED_AT] == 0).any():
        return False
    imported, generated = _side_by_side(drawn, made)
    sunny = generated > 0.5 * generated.max(initial=0)
    if sunny.sum() < 4 or len(generated) < 24 or np.mean(imported[~sunny] > 0) < 0.5:
        return False
    is_shared = (imported * generated > 0).any() or not overlapping
    return bool(is_shared and np.mean(imported[sunny] == 0) > 0.5)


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
    pair = _one_meter(channels) if context.settings.sites is None else None
    if pair and len(names := [each.column for each in _columns(pair, context)]) == 2:
        both = [
            {"sites": "one", "columns": dict(zip(names, roles, strict=True))}
            for roles in (("import", "export"), ("import", "import"))
        ]
        raise UnsettledError(
            f"{pair[0].source}: {names[0]!r} stops whenever {names[1]!r} runs, as if they were two "
            "registers of one meter.",
            Mend("If they are its import and export, set {}.", both[:1]),
            Mend("If they are two tariffs, set {}.", both[1:]),
            mend("If they are two members, set {}.", "sites", "many"),
        )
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
        * bool(names),
        mend(
            "Say what the whole file holds with {}.", "direction", "export", "generation", "import"
        ),
    )


def follows_the_sun(channel: Channel) -> bool:
    """Tell whether there is next to nothing at night, and by day a hill around noon."""
    values = np.abs(np.nan_to_num(channel.values[:_LOOKED_AT]))
    if (
        np.mean(values <= 0.02 * values.max()) < 0.25
        or channel.finest > HOUR
        or len(pd.unique(values)) < 8
    ):
        return False
    hours = to_index(channel.starts[:_LOOKED_AT], channel.zone).hour.to_numpy()
    counts = np.bincount(hours, minlength=24)
    profile = np.bincount(hours, values, 24) / np.maximum(counts, 1)
    if not (counts.all() and profile.any()):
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


def _one_meter(channels: Sequence[Channel]) -> tuple[Channel, Channel] | None:
    """Find two supposed members of which one has energy just when the other has none."""
    alone = [own[0] for own in by_meter(channels).values() if len(own) == 1]
    if len(channels) > _MOST_OF_ONE_SITE:
        return None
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
            or min(len(np.unique(first)), len(np.unique(second))) < 8
            or not 0 < other_runs.mean() < 1
        ):
            continue
        if runs[other_runs].mean() <= 0.4 and runs[~other_runs].mean() >= 0.95:
            return one, other
    return None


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
