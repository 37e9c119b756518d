"""Intervals without a measured reading: what is done about them, and how they are reported."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from typing import Literal, get_args

import numpy as np
import pandas as pd

from commonwatt.core.arrays import FloatArray, IntArray
from commonwatt.core.errors import InputError, counted, unknown
from commonwatt.core.tables import member_names, require_known, require_table
from commonwatt.core.time_axis import (
    GAP_HINT,
    TimeAxis,
    in_time_order,
    require_same_clock,
    show_time,
)
from commonwatt.model.members import Membership

GapRule = Literal["refuse", "zero", "interpolate", "exclude"]
Positions = Mapping[int, IntArray]
"""Some intervals, in order, for each member that has any."""

TREATMENTS = {
    "zero": "count as zero",
    "interpolate": "are filled along a straight line between their neighbours",
    "exclude": "are left out of the local market for that member",
}
_MAX_LISTED = 12
_LONGEST_OPEN_HOURS = 24


def check_rule(rule: object) -> None:
    if rule not in get_args(GapRule):
        raise InputError(f"gaps: {unknown('rule', str(rule), get_args(GapRule))}")


def marked_estimates(
    given: pd.DataFrame | None, axis: TimeAxis, names: tuple[str, ...], zone: tzinfo | None
) -> Positions:
    """Find the true cells of a table of estimates."""
    if given is None:
        return {}
    table = in_time_order(require_table(given, "estimated"), "estimated", zone)
    require_same_clock(table.index, axis, "estimated")
    listed = member_names(table.columns, "estimated")
    require_known(listed, names, "estimated")
    marks = table.reindex(axis.starts, fill_value=False).to_numpy(dtype=bool, na_value=False)
    found = zip(pd.Index(names).get_indexer(pd.Index(listed)), marks.T, strict=True)
    return {int(member): np.flatnonzero(marked) for member, marked in found if marked.any()}


def united(*parts: Positions) -> dict[int, IntArray]:
    """Join each member's intervals."""
    members = sorted({member for part in parts for member in part})
    return {
        member: np.unique(np.concatenate([part[member] for part in parts if member in part]))
        for member in members
    }


def within(positions: Positions, span: slice) -> dict[int, IntArray]:
    """Keep the intervals of a span, counted from its start."""
    kept = {
        member: found[(found >= span.start) & (found < span.stop)] - span.start
        for member, found in positions.items()
    }
    return {member: found for member, found in kept.items() if len(found)}


def by_member(positions: Positions, names: Sequence[str], axis: TimeAxis) -> str:
    """Write "'a' 3 intervals from ..., 'b' ...", those with the most first."""
    worst = sorted(positions, key=lambda member: -len(positions[member]))
    parts = [
        f"{names[member]!r} {counted(len(positions[member]), 'interval')} "
        f"(first at {show_time(axis.starts[int(positions[member][0])])})"
        for member in worst[:_MAX_LISTED]
    ]
    rest = len(worst) - _MAX_LISTED
    return ", ".join(parts) + (f" and {counted(rest, 'more member')}" if rest > 0 else "")


def refusal(missing: Positions, names: Sequence[str], axis: TimeAxis, location: str) -> InputError:
    """Name the first gap, and count every member's."""
    member = min(missing)
    time = show_time(axis.starts[int(missing[member][0])])
    is_alone = len(missing) == len(missing[member]) == 1
    return InputError(
        f"{location}: member {names[member]!r} has no value (NaN) at {time}. "
        + ("" if is_alone else f"Without a value are: {by_member(missing, names, axis)}. ")
        + f"{GAP_HINT} If it was not a member then, set `joined` or `left`."
        + (" If the clocks changed then, set `timezone`." if _like_spring(missing, axis) else "")
    )


def interpolate(
    kwh: FloatArray,
    missing: Positions,
    membership: Membership,
    names: Sequence[str],
    axis: TimeAxis,
    location: str,
) -> None:
    """Fill each gap in place. One at either end repeats the nearest reading, for up to a day."""
    for member, gaps in missing.items():
        own = np.arange(membership.first[member], membership.stop[member])
        known = np.setdiff1d(own, gaps, assume_unique=True)
        open_end = max(known[0] - own[0], own[-1] - known[-1]) if len(known) else np.inf
        if open_end * axis.hours > _LONGEST_OPEN_HOURS:
            raise InputError(
                f"{location}: the readings of member {names[member]!r} do not reach within a day "
                "of both ends of the period, so there is nothing to interpolate between. Add them, "
                'set `joined` or `left`, or set gaps = "exclude".'
            )
        kwh[gaps, member] = np.interp(gaps, known, kwh[known, member])


def _like_spring(missing: Positions, axis: TimeAxis) -> bool:
    """Tell whether naive stamps have their first gap when clocks are put forward."""
    gaps = missing[min(missing)]
    first = axis.starts[int(gaps[0])]
    at_night = first.weekday() == 6 and first.hour < 4 and first.month in (3, 4, 9, 10)
    return first.tz is None and at_night
