"""One billing period, read and cleared under the community's design."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import pandas as pd

from commonwatt.analysis.outcome import Outcome, clear
from commonwatt.billing.days import ONE_DAY, Days
from commonwatt.billing.invoicing.energy import DailyTotals
from commonwatt.billing.setup import Setup
from commonwatt.core.errors import InputError, located, without_warnings
from commonwatt.core.facade import data_of
from commonwatt.core.progress import Progress
from commonwatt.io.config.community_file import Meters, assigned, community_from
from commonwatt.io.config.design_prices import with_price_files
from commonwatt.io.config.input_files import InputFiles
from commonwatt.io.config.members import MeterAssignment
from commonwatt.markets.catalogue import choose, named
from commonwatt.markets.mechanism import Mechanism
from commonwatt.model.community_data import CommunityData
from commonwatt.simulation.run import Run

_INSTANT = timedelta(microseconds=1)


@dataclass(eq=False)
class Period:
    setup: Setup
    days: Days
    read: Meters
    assignment: MeterAssignment
    outcome: Outcome
    notes: list[str] = field(default_factory=list)
    """For the treasurer."""

    @classmethod
    def cleared(cls, setup: Setup, read: Meters, days: Days, progress: Progress | None) -> "Period":
        mechanism, options = design_of(setup)
        settings, path = setup.settings, setup.path
        with without_warnings():  # they are among the checks
            community = community_from(settings, path, read, days.first, days.end)
            options, community = with_price_files(options, community, path)
            outcome = clear(community, (mechanism, options), progress=progress)
        _, assignment = assigned(settings, path, read, days.first, days.end)
        return cls(setup, days, read, assignment, outcome)

    @property
    def run(self) -> Run:
        return data_of(self.outcome).run

    @property
    def community(self) -> CommunityData:
        return data_of(self.outcome).community

    @property
    def inputs(self) -> InputFiles:
        return self.read.inputs

    @property
    def sources(self) -> dict[str, str]:
        """The hash of each file that has been read, by its name in the settings."""
        return {**self.setup.hashes, **self.community.sources, **self.inputs.hashes}

    @cached_property
    def totals(self) -> DailyTotals:
        return DailyTotals(self.run, self.days)

    @cached_property
    def position(self) -> dict[str, int]:
        """Each member's column. A member without a meter has none."""
        return {name: at for at, name in enumerate(self.community.names)}

    @cached_property
    def members(self) -> dict[str, Days]:
        """Everyone who is a member at some time in the period, with those days."""
        found = {}
        for member in dict.fromkeys([*self.position, *self.setup.settings.members]):
            joined, left = (self._moment(member, key) for key in ("joined", "left"))
            first = joined.date() if joined else self.days.first
            last = (left - _INSTANT).date() if left else self.days.last
            if own := Days(first, last) & self.days:
                found[member] = own
        return found

    def joining_day(self, member: str) -> date | None:
        """Give it if it is set and lies in the period. A first reading is no joining."""
        is_set = "joined" in (self.setup.section(member).model_extra or {})
        joined = self._moment(member, "joined") if is_set else None
        return joined.date() if joined and joined.date() in self.days else None

    def _moment(self, member: str, key: str) -> pd.Timestamp | None:
        if member in self.position:
            value = self.community.traits[key][self.position[member]]
            return None if pd.isna(value) else pd.Timestamp(value)
        if (value := (self.setup.section(member).model_extra or {}).get(key)) is None:
            return None
        location = f"{self.setup.place_of(member, key)}, {key}"
        if (moment := self.community.axis.moment(value, location)).year < 1900:
            raise InputError(f"{location}: {value} is too long ago. Check the year.")
        return moment


def design_of(setup: Setup) -> tuple[Mechanism, dict[str, Any]]:
    if setup.billing.design is None:
        raise InputError(
            f"{setup.path}: billing.design is missing. Under [billing], name the design that the "
            'members agreed on, like design = { mechanism = "fixed", price = 0.15 }.'
        )
    options = dict(setup.billing.design)
    with located(f"{setup.path}, billing.design"):
        design = named(options.pop("mechanism"), options)
        choose(design)
    return design


def days_with_readings(read: Meters) -> Days:
    """Give the days that the readings reach into."""
    axis = read.slots.axis()
    return Days(axis.starts[0].date(), axis.starts[-1].date())


def next_period(setup: Setup, read: Meters, billed: list[Days]) -> Days:
    """Go on after the last billed day, or else begin on the first whole day with readings."""
    if billed:
        first = max(billed).end
    else:
        start = read.slots.axis().starts[0]
        first = start.date() if start == start.normalize() else start.date() + ONE_DAY
        if setup.settings.data.start is not None:
            first = max(first, read.slots.axis().moment(setup.settings.data.start, "start").date())
    return Days(first, Days.around(first, setup.billing.period).last)
