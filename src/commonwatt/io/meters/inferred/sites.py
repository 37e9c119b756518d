"""Whether a table's columns are one site's quantities, or many members."""

import re
from collections import Counter
from collections.abc import Mapping

from commonwatt.io.meters.inferred.bystanders import Candidate
from commonwatt.io.meters.inferred.evidence import Evidence
from commonwatt.io.meters.series.titles import read_title

_MEASURED = {"quantity", "power", "register", "grid", "net", "own use"}


def is_quantity(column: Candidate) -> bool:
    """Tell "Consumption" or "kWh", which name no member, from "bakery" and from "house"."""
    meaning = column.meaning
    return meaning.is_generic and bool(
        meaning.direction or meaning.senses & _MEASURED or not column.name
    )


def is_one_site(
    columns: Mapping[int, Candidate], evidence: Evidence, has_meter_id: bool, has_gauges: bool
) -> bool:
    """Go by the titles that name nobody. Where those leave it open, go by the values.

    A table `has_gauges` if it also shows voltage, reactive power or the like, as one meter's does.
    """
    if len(columns) == 1:
        return has_meter_id or is_quantity(*columns.values())
    if not has_meter_id and _has_paired_names(columns):
        return False
    quantities = [at for at, each in columns.items() if is_quantity(each) and each.title]
    if has_meter_id or len(quantities) == len(columns) or _share_a_name(columns):
        return True
    named = [at for at, each in columns.items() if not each.meaning.is_generic]
    if not quantities:
        if not named and sum("peak power" in each.meaning.senses for each in columns.values()) > 1:
            return True  # a mean, its minimum and its maximum
        has_one_name = len({each.meaning.unknown for each in columns.values()}) == 1
        if has_one_name and all("phase" in each.meaning.senses for each in columns.values()):
            # "L1" and "Flat L1" may be members, unlike "Phase 1" and "Energy L1".
            return has_gauges or all(
                "quantity" in each.meaning.senses or (not named and len(each.name) > 2)
                for each in columns.values()
            )
        are_tariffs = all(each.meaning.senses == {"tariff"} for each in columns.values())
        return are_tariffs and not named and evidence.take_turns(list(columns))
    directions = {columns[at].meaning.direction for at in quantities}
    if len(directions) == 1 and directions <= {"generation", "export"}:
        return False  # members beside a plant of their own
    others = [at for at in columns if at not in quantities]
    stated = [direction for at in named if (direction := columns[at].meaning.direction)]
    if len(quantities) > 1 or len(named) < 2 or (stated and len(set(stated)) == len(stated)):
        are_totals = all("total" in columns[at].meaning.senses for at in quantities)
        return not (are_totals and len(named) > len(quantities))
    if "total" in columns[quantities[0]].meaning.senses and not has_gauges:
        return False
    are_alike = len({each.unit for each in columns.values()}) == 1
    vary = all(evidence.variety(at) > 1 and evidence.known(at).min() >= 0 for at in named)
    return has_gauges or not (are_alike and vary) or evidence.covers(quantities[0], others)


def owners_of_tariffs(columns: Mapping[int, Candidate]) -> dict[int, str]:
    """Give "Huber" for "Huber HT" and "Huber NT", if every member has several such columns."""
    if not all("tariff" in each.meaning.senses for each in columns.values()):
        return {}
    owners = {}
    for at, each in columns.items():
        *words, last = re.split(r"[ _]", each.meaning.owner)
        if not words or read_title(last).senses != {"tariff"}:
            return {}
        owners[at] = each.meaning.owner[: -len(last) - 1]
    return owners if min(Counter(owners.values()).values(), default=0) > 1 else {}


def _share_a_name(columns: Mapping[int, Candidate]) -> bool:
    """Tell "Energy (1)" and "Returned energy (1)", which differ only in what they measure."""
    meanings = [each.meaning for each in columns.values()]
    is_one_member = len({each.owner for each in meanings}) == 1  # "flat_load" and "flat_pv"
    if is_one_member or not any(each.direction for each in meanings):
        return False
    if meanings[0].unknown and len({each.unknown for each in meanings}) == 1:
        return True
    directions = [each.direction for each in meanings]
    common = set.intersection(
        *({word for word in each.unknown if len(word) > 2} for each in meanings)
    )
    owners = {each.owner for each in meanings}
    has_numbers = any(char.isdigit() for each in owners for char in each)
    if (
        common
        and None in directions
        and any(each.direction == "import" and set(each.unknown) == common for each in meanings)
    ):
        return True  # a monitor's mains, and its circuits
    return bool(common) and len(set(directions)) == len(directions) and not has_numbers


def _has_paired_names(columns: Mapping[int, Candidate]) -> bool:
    """Tell whether several names have both directions each, even if one of them is "Storage"."""
    owners = Counter(each.meaning.owner for each in columns.values() if each.meaning.direction)
    names = {read_title(owner).unknown for owner, count in owners.items() if count > 1 and owner}
    return len(names) > 1
