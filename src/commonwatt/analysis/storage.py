"""How an outcome's batteries and flexible load were run, and what they add."""

import numpy as np
import pandas as pd

from commonwatt.analysis.detail import require_few
from commonwatt.analysis.experiment import OutcomeData
from commonwatt.core.time_axis import Moment
from commonwatt.dispatch.schedule import Status

_HISTORY = ("cost", "regret", "price_error", "step")


class Storage:
    """`Outcome.storage` makes it."""

    def __init__(self, outcome: OutcomeData) -> None:
        self._outcome = outcome
        self._community, self._schedule = outcome.community, outcome.run.blocks.schedule

    @property
    def dispatch(self) -> str:
        """Its name, with the options that were set."""
        return self._outcome.experiment.dispatch.label

    @property
    def status(self) -> Status:
        """How far the schedule can be trusted. Only "optimal" is proven."""
        return self._schedule.status

    @property
    def optimality_gap(self) -> float:
        """The most that a better plan of the same horizons could save. NaN without an optimum."""
        return np.nan if self._schedule.gap is None else self._schedule.gap

    @property
    def rounds(self) -> int:
        """How often the agents' plans were cleared; 0 under any other dispatch."""
        return len(self._schedule.history)

    @property
    def history(self) -> pd.DataFrame:
        """A row for each of the agents' rounds: `cost`, `regret`, `price_error` and `step`."""
        rounds = pd.RangeIndex(1, self.rounds + 1, name="round")
        return pd.DataFrame(list(self._schedule.history), rounds, list(_HISTORY), dtype=float)

    @property
    def members(self) -> pd.DataFrame:
        """A row a member: its `idle_bill`, and what trading and storage take off that."""
        outcome, traits = self._outcome, self._community.traits
        metered, (trading, storage) = outcome.metered, outcome.split
        columns = {
            "idle_bill": outcome.idle.bill,
            "trading_saving": trading,
            "storage_saving": storage,
            "storage_saving_alone": outcome.idle.bill - outcome.baseline.bill,
            "shifted_kwh": metered.member_shifted,
            "discomfort": metered.member_shifted * traits["shift_cost"],
            "stored_kwh": metered.final_soc_kwh,
        }
        return pd.DataFrame(columns, index=self._community.labels)

    def stored_kwh(self, start: Moment | None = None, end: Moment | None = None) -> pd.DataFrame:
        """Give the kWh in store at the end of each interval, with a column a battery."""
        return self._table("soc_kwh", "battery_kwh", start, end)

    def shifted_kwh(self, start: Moment | None = None, end: Moment | None = None) -> pd.DataFrame:
        """Give the kWh of load moved into each interval, or as minus out, by flexible member."""
        return self._table("shifted", "shift_share", start, end)

    @property
    def notes(self) -> tuple[str, ...]:
        """Those of `Outcome.notes` that concern the dispatch."""
        outcome, traits = self._outcome, self._community.traits
        notes, alone = [*self._schedule.notes], outcome.schedule_alone
        if alone is not self._schedule and alone.status == "stopped short":
            notes.append(f"In the baseline: {alone.notes[-1]}")
        if traits["battery_kwh"].any():
            at_end, alone_at_end = (
                f"{totals.final_soc_kwh.sum():,.1f} kWh"
                for totals in (outcome.metered, outcome.baseline)
            )
            in_baseline = "" if at_end == alone_at_end else f" ({alone_at_end} in the baseline)"
            notes.append(
                f"The batteries hold {traits['battery_start_kwh'].sum():,.1f} kWh at the start and "
                f"{at_end} at the end{in_baseline}. What is in store is in no bill."
            )
        return tuple(notes)

    def __repr__(self) -> str:
        return f"<Storage under the dispatch {self.dispatch!r}: {self.status}>"

    def _table(
        self, name: str, trait: str, start: Moment | None, end: Moment | None
    ) -> pd.DataFrame:
        community, span = self._community, self._community.axis.span(start, end)
        labels, times = community.labels[community.traits[trait] > 0], community.times[span]
        require_few(len(times) * len(labels), name)
        parts = [getattr(flows, name) for flows in self._outcome.run.blocks.flows_during(span)]
        return pd.DataFrame(0.0 if parts[0] is None else np.concatenate(parts), times, labels)
