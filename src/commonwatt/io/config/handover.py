"""A meter that changes hands must have one member at a time."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from commonwatt.core.errors import InputError, listing
from commonwatt.core.time_axis import TimeAxis, show_time
from commonwatt.io.config.member_origin import ListOrigin
from commonwatt.io.config.members import MeterAssignment, Traits

_DAY = pd.DateOffset(days=1)


class _Date(NamedTuple):
    """A member's `joined` or `left`, as the treasurer types it."""

    member: str
    title: str
    moment: pd.Timestamp | None
    is_last_day: bool

    def typed(self, moment: pd.Timestamp) -> str:
        moment = moment - _DAY if self.is_last_day else moment
        return str(moment.date()) if moment == moment.normalize() else show_time(moment)

    def __str__(self) -> str:
        if self.moment is None:
            return f"{self.member!r} has no {self.title}"
        billed = ", which is still billed" if self.is_last_day else ""
        return f"{self.member!r} has {self.title} {self.typed(self.moment)}{billed}"

    def set_to(self, moment: pd.Timestamp) -> str:
        return f"{self.title} of {self.member!r} to {self.typed(moment)}"


def require_in_turn(
    assignment: MeterAssignment,
    traits: Traits,
    periods: Mapping[str, slice],
    axis: TimeAxis,
    origin: ListOrigin,
    location: str,
) -> None:
    def date_of(member: str, key: str) -> _Date:
        titles = origin.titles if origin.gives(member, key) else {}
        is_last_day = key == "left" and "last_day" in titles and "left" not in titles
        given = traits[member].get(key)
        moment = None if given is None else axis.moment(given, location)
        title = titles.get("last_day" if is_last_day else key, key)
        return _Date(member, f"`{title}`", moment, is_last_day)

    for meter, owners in assignment.owners.items():
        held = [member for member in owners if periods[member].start < periods[member].stop]
        held.sort(key=lambda member: (periods[member].start, periods[member].stop))
        for earlier, later in pairwise(held):
            if periods[earlier].stop <= periods[later].start:
                continue
            left, joined = date_of(earlier, "left"), date_of(later, "joined")
            mends = [
                *([] if joined.moment is None else [left.set_to(joined.moment)]),
                *([] if left.moment is None else [joined.set_to(left.moment)]),
            ]
            mend = " or ".join(mends) or f"{left.title} and {joined.title}"
            is_listed = origin.gives(earlier, "left") and origin.gives(later, "joined")
            lacks_date = left.moment is None or joined.moment is None
            raise InputError(
                f"{origin.file if is_listed else origin.files(location)}: meter {meter!r} belongs "
                f"to {listing([earlier, later])} at the same time. {left}, and {joined}. If one "
                f"follows the other, set {mend}. Otherwise give the meter to only one."
                + (origin.hint if lacks_date else "")
            )
