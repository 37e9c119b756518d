"""Columns in a table of members that may be no member, whatever the language of their titles."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from commonwatt.core.arrays import FloatArray
from commonwatt.core.errors import listing
from commonwatt.io.files.mends import UnsettledError, leave_out, role_mend
from commonwatt.io.meters.inferred.bystanders import Candidate
from commonwatt.io.meters.inferred.evidence import Evidence
from commonwatt.io.meters.series.roles import ColumnRole, Verdict
from commonwatt.io.meters.series.titles import read_title
from commonwatt.io.meters.series.vocabulary import Sense
from commonwatt.io.meters.series.words import fold

_MOST_COMPARED, _FEWEST_ROWS, _FAR_ABOVE = 64, 16, 15
_MAINS = {50: 0.004, 60: 0.004, 120: 0.06, 230: 0.1, 400: 0.1}
"""Hertz and volts, each with its relative tolerance."""
_OF_A_MEMBER: dict[Sense, ColumnRole] = {
    "battery": "behind the meter",
    "own use": "behind the meter",
    "reactive": "reactive",
    "gas": "gas",
    "money": "money",
    "net": "sum",
}


def beside_members(
    columns: Mapping[int, Candidate], evidence: Evidence, location: str, names: Sequence[str]
) -> dict[int, Verdict]:
    """Find the members' mean, and a member's further quantities, such as "Huber battery"."""
    found: dict[int, Verdict] = {}
    further = [at for at, each in columns.items() if each.meaning.senses & _OF_A_MEMBER.keys()]
    directions: dict[str, set[str | None]] = {}
    for at, each in columns.items() if further else ():
        if at not in further:
            directions.setdefault(fold(each.meaning.owner), set()).add(each.meaning.direction)
    for at in (at for at in further if not columns[at].given):
        words = fold(columns[at].name).split()
        for count in range(len(words) - 1, 0, -1):
            owner, rest = " ".join(words[:count]), read_title(" ".join(words[count:]))
            roles = [role for sense, role in _OF_A_MEMBER.items() if sense in rest.senses]
            if owner in directions and roles and set(rest.unknown) <= {"charge"}:
                if roles[0] == "behind the meter" and not {"import", "export"} <= directions[owner]:
                    raise _no_member(location, [names[at]], "seems to lie behind a member's meter")
                # One "Mill Water" beside "Mill" may be a member.
                if (
                    any(directions[owner])
                    or sum(words[-1] in fold(columns[o].name).split() for o in further) > 1
                ):
                    found[at] = Verdict(
                        roles[0], "a member's name, and a word for another quantity"
                    )
                break
    members = [at for at in columns if at not in found]
    for at in members if 3 < len(members) <= _MOST_COMPARED else ():
        if not columns[at].given and evidence.is_mean_of(at, [o for o in members if o != at]):
            return found | {at: Verdict("sum", "the mean of the others", True)}
    return found


def doubted_members(
    columns: Mapping[int, Candidate],
    evidence: Evidence,
    location: str,
    names: Sequence[str],
    has_weather: bool,
) -> dict[int, str]:
    """Ask about what is hardly a member. Give the reason for each that only may be none."""
    if len(columns) > _MOST_COMPARED or not all(
        len(evidence[at]) >= _FEWEST_ROWS for at in columns
    ):
        return {}
    sizes = {at: float(np.mean(known)) for at in columns if len(known := evidence.known(at))}
    active = [at for at in sizes if sizes[at] > 0]
    unsure = [at for at in sizes if not (columns[at].given or columns[at].meaning.direction)]
    decimals = {at: evidence.decimals(at) for at in active}
    doubts: dict[int, str] = {}
    like_weather: list[str] = []
    if len(columns) == len(unsure) == 2:
        silent = [at for at in unsure if evidence.is_silent(at)]
        doubts |= dict.fromkeys(silent, "has only zeros, like the export of a home without solar")
    for at in (at for at in unsure if at in active and len(active) > 1):
        column, known, others = columns[at], evidence.known(at), [o for o in active if o != at]
        is_far = sizes[at] > _FAR_ABOVE * np.median([sizes[other] for other in others])
        has_units = [columns[other].is_energy for other in others]
        is_coarse = decimals[at] < np.median([decimals[other] for other in others])
        if column.is_energy or evidence.rises(at):
            continue
        if is_far or _is_smooth(known):
            like_weather.append(names[at])
        if is_far and evidence.variety(at) > 2 and _is_mains(known):
            raise _no_member(location, [names[at]], "stays as level as a voltage or a frequency")
        if is_far and any(has_units):
            raise _no_member(location, [names[at]], "has no unit, and is far above the others")
        for other in others:
            is_named_after = re.match(rf"{fold(columns[other].name)} \D{{3}}", fold(column.name))
            # Made-up members are often one profile, scaled, so a factor alone shows nothing.
            is_suspect = is_named_after or columns[other].is_energy
            if is_suspect and (factor := evidence.factor_between(at, other)):
                raise _no_member(location, [names[at]], f"is {names[other]!r} times {factor:.3g}")
        if column.meaning.senses & _OF_A_MEMBER.keys() and any(
            fold(column.name).startswith(f"{fold(columns[other].name)} ") for other in others
        ):
            doubts[at] = "may be another quantity of the member that it names"
        elif is_far and is_coarse and evidence.variety(at) > 2:  # a plant may run steadily
            doubts[at] = "is far above the others and has fewer decimals, like weather or a price"
        elif is_coarse and set(known) == {0, 1}:
            doubts[at] = "has only 0 and 1, like a flag"
    if has_weather and like_weather:
        raise UnsettledError(
            f"{location}: it has weather, and {listing(like_weather)} may be more of that.",
            leave_out("If so, set {}.", *like_weather),
            role_mend("For members, set {}.", like_weather, "readings"),
        )
    return doubts


def _is_smooth(values: FloatArray) -> bool:
    """Loads jump, where the air changes by little from one row to the next."""
    return bool(np.abs(np.diff(values)).max(initial=0) < 0.25 * values.mean() < 25 * np.ptp(values))


def _is_mains(values: FloatArray) -> bool:
    return any(
        np.mean(np.abs(values / level - 1) <= tolerance) >= 0.98
        for level, tolerance in _MAINS.items()
    )


def _no_member(location: str, names: Sequence[str], reason: str) -> UnsettledError:
    return UnsettledError(
        f"{location}: {listing(names)} {reason}, so it may be no member.",
        leave_out("Leave it out with {}.", *names),
        role_mend("If it is a member, set {}.", names, "readings"),
    )
