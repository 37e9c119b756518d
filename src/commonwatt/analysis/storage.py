"""How an outcome's batteries and flexible load were run, and what they add."""

from __future__ import annotations

import numpy as np
import pandas as pd

from commonwatt.analysis.detail import require_few
from commonwatt.analysis.experiment import OutcomeData
from commonwatt.core.time_axis import Moment
from commonwatt.dispatch.schedule import Status

_HISTORY = ("cost", "regret", "price_error", "step")


class Storage:
    """How batteries and flexible load were run, and what they saved.

    `Outcome.storage` makes it. The argument `dispatch` of `clear` decides how the devices
    run.

    Examples
    --------
    A home stores 2 kWh at noon and uses them an hour later. It avoids buying them at 0.30,
    and gives up selling them at 0.10.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"home": [0, 4]}, times)
    >>> generation = pd.DataFrame({"home": [3, 0]}, times)
    >>> prices = {"buy_price": 0.30, "sell_price": 0.10}
    >>> battery = pd.DataFrame({"battery_kwh": {"home": 2}})
    >>> community = cw.Community(load, generation, members=battery, **prices)
    >>> storage = cw.clear(community, "mmr").storage
    >>> storage.members["storage_saving"].round(2).to_dict()
    {'home': 0.4}
    """

    def __init__(self, outcome: OutcomeData) -> None:
        self._outcome = outcome
        self._community, self._schedule = outcome.community, outcome.run.blocks.schedule

    @property
    def dispatch(self) -> str:
        """The name of the dispatch, with the options that were set."""
        return self._outcome.experiment.dispatch.label

    @property
    def status(self) -> Status:
        """How far the plan for the devices is proven to be the best.

        Returns
        -------
        str
            One of these words:

            - "by rule": the devices ran without foresight, or there are none.
            - "optimal": every planning horizon has its proven optimum, or a rule that costs
              even less was used. It is not the optimum of the whole period.
            - "stopped short": a better plan may exist. See `optimality_gap`.
            - "constrained": "two-stage" left the optimum so that no owner loses.
            - "settled", "unsettled": whether the plans of "agents" came to rest.
        """
        return self._schedule.status

    @property
    def optimality_gap(self) -> float:
        """The most money that a better plan could save. NaN if no optimum was sought."""
        return np.nan if self._schedule.gap is None else self._schedule.gap

    @property
    def rounds(self) -> int:
        """The number of rounds of the dispatch "agents". It is 0 under any other dispatch."""
        return len(self._schedule.history)

    @property
    def history(self) -> pd.DataFrame:
        """How the dispatch "agents" converged. The table is empty under any other dispatch.

        Returns
        -------
        pandas.DataFrame
            Indexed by `round`. Money is in the community's currency.

            - `cost`: the community's cost under that round's plans.
            - `regret`: the money that members could gain by changing their own plans.
            - `price_error`: the mean gap between expected and real prices, per kWh.
            - `step`: the fraction of the way that plans move toward the best answer.
        """
        rounds = pd.RangeIndex(1, self.rounds + 1, name="round")
        return pd.DataFrame(list(self._schedule.history), rounds, list(_HISTORY), dtype=float)

    @property
    def members(self) -> pd.DataFrame:
        """What trading and the devices each take off a member's bill.

        Returns
        -------
        pandas.DataFrame
            Indexed by `member`. Money is in the community's currency.

            - `idle_bill`: the bill alone, with no battery run and no load moved.
            - `trading_saving`: what trading saves while all devices are idle.
            - `storage_saving`: what running the devices saves beyond that.
            - `storage_saving_alone`: what the member's devices would save without the
              community.
            - `shifted_kwh`: the load that was moved.
            - `discomfort`: `shifted_kwh` times the member's `shift_cost`. It is in no bill.
            - `stored_kwh`: the battery's charge at the end of the period.
            - `wear_cost`: the kWh that the battery gave, times `battery_wear_cost`. It is in
              no bill.
            - `curtailed_kwh`: the surplus that was switched off.
        """
        outcome = self._outcome
        metered, (trading, storage) = outcome.metered, outcome.split
        columns = {
            "idle_bill": outcome.idle.bill,
            "trading_saving": trading,
            "storage_saving": storage,
            "storage_saving_alone": outcome.idle.bill - outcome.baseline.bill,
            "shifted_kwh": metered.member_shifted,
            "discomfort": metered.member_discomfort,
            "stored_kwh": metered.final_soc_kwh,
            "wear_cost": metered.member_wear_cost,
            "curtailed_kwh": metered.member_curtailed,
        }
        return pd.DataFrame(columns, index=self._community.labels)

    @property
    def controllers(self) -> pd.DataFrame:
        """What each battery saves its owner under three controllers, without a community.

        It does not depend on the design. No load is shifted.

        Returns
        -------
        pandas.DataFrame
            Indexed by each `member` who has a battery. The savings are less the battery's
            wear, in the community's currency.

            - `self`: the battery serves its home.
            - `forecast`: it plans from past days, as a real controller could.
            - `individual`: it plans with perfect foresight.
        """
        community = self._community
        owners = community.labels[community.traits["battery_kwh"] > 0]
        if not len(owners):
            return pd.DataFrame(
                index=owners, columns=["self", "forecast", "individual"], dtype=float
            )
        return pd.DataFrame(self._outcome.experiment.dispatch.savings_by_controller, index=owners)

    def stored_kwh(self, start: Moment | None = None, end: Moment | None = None) -> pd.DataFrame:
        """Give each battery's charge at the end of each interval.

        Parameters
        ----------
        start, end : str or datetime, optional
            Covers the intervals that start at or after `start` and before `end`. By
            default, the whole period.

        Returns
        -------
        pandas.DataFrame
            kWh, indexed by `time`, with a column for each `member` who has a battery.

        Raises
        ------
        InputError
            If no interval starts in the period, or there are over 20 million values.

        Examples
        --------
        This continues the example of `Storage`.

        >>> storage.stored_kwh()["home"].tolist()
        [2.0, 0.0]
        """
        return self._table("soc_kwh", "battery_kwh", start, end)

    def shifted_kwh(self, start: Moment | None = None, end: Moment | None = None) -> pd.DataFrame:
        """Give the load that was moved into each interval. Load that was moved out is negative.

        Parameters
        ----------
        start, end : str or datetime, optional
            Covers the intervals that start at or after `start` and before `end`. By
            default, the whole period.

        Returns
        -------
        pandas.DataFrame
            kWh, indexed by `time`, with a column for each `member` who has a `shift_share`.

        Raises
        ------
        InputError
            If no interval starts in the period, or there are over 20 million values.

        Examples
        --------
        This continues the example of `Storage`.

        Without the battery, the home moves a quarter of its 4 kWh into the sunny hour.

        >>> flexible = pd.DataFrame({"shift_share": {"home": 0.25}})
        >>> community = cw.Community(load, generation, members=flexible, **prices)
        >>> storage = cw.clear(community, "mmr", dispatch="individual").storage
        >>> storage.shifted_kwh()["home"].round(2).tolist()
        [1.0, -1.0]
        """
        return self._table("shifted", "shift_share", start, end)

    @property
    def notes(self) -> tuple[str, ...]:
        """The sentences of `Outcome.notes` that concern the dispatch."""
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
