"""What a community's settings mean for one period: who has readings, and at which VAT rate."""

from collections.abc import Collection
from datetime import date
from typing import Any

import pandas as pd

from commonwatt.core.time_axis import Moment, TimeAxis
from commonwatt.io.config.members import Traits
from commonwatt.io.config.schema import CommunityFile, Member, checked
from commonwatt.io.config.vat_settings import VatRates, in_force
from commonwatt.io.files.notes import Notes
from commonwatt.io.meters.series.words import key_of


def without_unmetered(
    settings: CommunityFile, meters: Collection[str], start: Moment | None, end: Moment | None
) -> CommunityFile:
    """Leave out members who need no readings: those without a meter, and those of another time."""
    known = set(map(key_of, meters))

    def needs_readings(name: str, member: Member) -> bool:
        extra = member.model_extra or {}
        if extra.get("battery_kwh") or not known.isdisjoint(map(key_of, member.meters or [name])):
            return True
        if "meters" in member.model_fields_set and not member.meters:
            return False
        return not (_in_order(extra.get("left"), start) or _in_order(end, extra.get("joined")))

    members = {name: own for name, own in settings.members.items() if needs_readings(name, own)}
    return settings.model_copy(update={"members": members})


def _in_order(earlier: Any, later: Any) -> bool:
    if not isinstance(earlier, str | date) or not isinstance(later, str | date):
        return False
    try:
        return pd.Timestamp(earlier).tz_localize(None) <= pd.Timestamp(later).tz_localize(None)
    except ValueError:  # the Community says what is wrong with it
        return False


def with_one_vat_rate(traits: Traits, axis: TimeAxis, location: str, notes: Notes) -> Traits:
    """A statement has one rate, so of dated ones take that of the period's last day."""
    first, last = axis.starts[0].date(), axis.starts[-1].date()
    resolved = {}
    for member, own in traits.items():
        dated = {key: own[key] for key in VatRates.model_fields if isinstance(own.get(key), list)}
        resolved[member] = row = dict(own)
        for key in dated:
            steps = getattr(checked(VatRates, dated, f"{location}, member {member!r}"), key)
            step = in_force(steps, last)
            row[key] = step and step.rate
            if step and step.since > first:
                notes.add(
                    "",
                    f"{key} changes on {step.since}. Statements take the new rate for the whole "
                    "period, and invoices take each rate for its own days.",
                )
    return resolved
