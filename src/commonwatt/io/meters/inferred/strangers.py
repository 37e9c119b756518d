"""Columns in a table of members that may be no member, whatever the language of their titles."""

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
_MAINS = (50, 60, 120, 230, 240, 400)
"""Hertz and volts."""
_OF_A_MEMBER: dict[Sense, ColumnRole] = {
    "battery": "behind the meter",
    "own use": "behind the meter",
    "reactive": "reactive",
    "gas": "gas",
    "money": "money",
    "peak power": "peak power",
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
                found[at] = Verdict(roles[0], "a member's name, and a word for another quantity")
                break
    members = [at for at in columns if at not in found]
    for at in members if 3 < len(members) <= _MOST_COMPARED else ():
        if not columns[at].given and evidence.is_mean_of(at, [o for o in members if o != at]):
            return found | {at: Verdict("sum", "the mean of the others", True)}
    return found


def doubted_members(
    columns: Mapping[int, Candidate], evidence: Evidence, location: str, names: Sequence[str]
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
        if is_far and evidence.variety(at) > 2 and _is_mains(known):
            raise _no_member(location, [names[at]], "stays as level as a voltage or a frequency")
        if is_far and any(has_units):
            raise _no_member(location, [names[at]], "has no unit, and is far above the others")
        for other in others:
            is_named_after = fold(column.name).startswith(f"{fold(columns[other].name)} ")
            # Made-up members are often one profile, scaled, so a factor alone shows nothing.
            is_suspect = is_named_after or columns[other].is_energy
            if is_suspect and (factor := evidence.factor_between(at, other)):
                raise _no_member(location, [names[at]], f"is {names[other]!r} times {factor:.3g}")
        if is_far and is_coarse:
            doubts[at] = "is far above the others and has fewer decimals, like weather or a price"
        elif is_coarse and set(known) == {0, 1}:
            doubts[at] = "has only 0 and 1, like a flag"
    return doubts


def _is_mains(values: FloatArray) -> bool:
    middle = np.median(values)
    is_level = np.mean(np.abs(values - middle) <= 0.04 * middle) >= 0.95
    return bool(is_level and any(abs(middle - each) <= 0.05 * each for each in _MAINS))


def _no_member(location: str, names: Sequence[str], reason: str) -> UnsettledError:
    return UnsettledError(
        f"{location}: {listing(names)} {reason}, so it may be no member.",
        leave_out("Leave it out with {}.", *names),
        role_mend("If it is a member, set {}.", names, "readings"),
    )
