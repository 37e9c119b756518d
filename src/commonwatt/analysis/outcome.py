"""`clear`, and the one shape that its result has under every mechanism."""

from functools import cached_property
from typing import Any

import pandas as pd

from commonwatt.analysis.detail import detail_table, member_columns, rounds_table, trades_table
from commonwatt.analysis.experiment import Experiment, OutcomeData
from commonwatt.analysis.explanation import Explanation, explain_interval
from commonwatt.analysis.indicators import measure
from commonwatt.analysis.lines import require_lines
from commonwatt.analysis.stability import Stability
from commonwatt.analysis.storage import Storage
from commonwatt.core.errors import counted
from commonwatt.core.facade import Facade, data_of, facade_of
from commonwatt.core.progress import Progress
from commonwatt.core.time_axis import Moment
from commonwatt.markets.catalogue import Choice, choose
from commonwatt.markets.explaining import figure
from commonwatt.markets.mechanism import Disclosure, Mechanism
from commonwatt.model.community import Community
from commonwatt.model.tariffs import looks_like_cents
from commonwatt.simulation.audit import worse_off

TRAFFIC = "traffic"
"""The table in which a protocol counts what its parties sent."""


class Outcome(Facade[OutcomeData]):
    """The audited result of one mechanism on one community. `clear` makes it."""

    def __init__(self, data: OutcomeData) -> None:
        self._data, self._run = data, data.run

    @cached_property
    def community(self) -> Community:
        """Who traded, with any limit prices and columns that the design added."""
        given = self._data.experiment.community
        is_unchanged = self._data.community is data_of(given)
        return given if is_unchanged else facade_of(type(given), self._data.community)

    @property
    def label(self) -> str:
        """The mechanism's name, with the options that were set."""
        return self._run.design.label

    @property
    def mechanism(self) -> Mechanism:
        """The catalogue's entry."""
        return self._run.design.mechanism

    @property
    def description(self) -> str:
        """The design in a sentence or two that a member would understand."""
        return self._run.design.description

    @property
    def options(self) -> dict[str, Any]:
        """The value of every option, defaults included."""
        return self._run.design.settings

    @property
    def disclosure(self) -> Disclosure | None:
        """What the design declares that it discloses, and to whom."""
        return self._run.design.disclosure

    @property
    def members(self) -> pd.DataFrame:
        """A row a member: its kWh, its local money, its bill and its saving."""
        accounts = self._run.accounts
        columns = member_columns(
            demand=self._data.metered.member_demand,
            supply=self._data.metered.member_supply,
            bought=accounts.bought,
            sold=accounts.sold,
            cost=accounts.cost,
            revenue=accounts.revenue,
            fees=accounts.fees,
            baseline_bill=self._data.baseline.bill,
            saving=self._data.savings,
        )
        return pd.DataFrame(columns, index=self._data.community.labels)

    @property
    def intervals(self) -> pd.DataFrame:
        """A row an interval: supply, demand, the kWh traded and the price (NaN without a trade)."""
        totals = {
            "supply_kwh": self._data.metered.interval_supply,
            "demand_kwh": self._data.metered.interval_demand,
        }
        if self.community.traits["battery_kwh"].any():
            totals["stored_kwh"] = self._data.metered.interval_soc_kwh
        return pd.DataFrame(totals | self._run.series, index=self.community.times)

    @property
    def indicators(self) -> "pd.Series[float]":
        """The figures by which designs are compared. NaN where one is undefined."""
        return pd.Series(self._measured, name=self.label, dtype=float)

    @cached_property
    def _measured(self) -> dict[str, float]:
        return measure(self._data)

    @property
    def worse_off(self) -> "pd.Series[float]":
        """The negative savings of those who pay more than alone, the largest loss first."""
        saving = pd.Series(self._data.savings, index=self._data.community.labels, name="saving")
        return saving[worse_off(self._data.savings, self._run.accounts)].sort_values(kind="stable")

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know about the data and about this result."""
        loads = self._data.line_loads
        of_lines = loads.notes(is_managed=bool(self._run.design.congestion)) if loads else ()
        return (*self.community.notes, *self.storage.notes, *of_lines, *self._own_notes())

    @property
    def storage(self) -> Storage:
        """How batteries and flexible load were run, and what they add."""
        return Storage(self._data)

    @property
    def stability(self) -> Stability:
        """The group that would gain most by leaving, and how much, or that none would."""
        return self._data.stability

    @property
    def shapley_distance(self) -> float:
        """The part of the saving from trade that must change hands to give the Shapley shares."""
        return self._data.shapley_distance

    @property
    def confidence(self) -> pd.DataFrame:
        """A row a member: its `saving`, and the 95 % interval from `low` to `high` if sampled."""
        saving, reach = self._data.savings, self._run.uncertainty
        columns = {"saving": saving, "low": saving - reach, "high": saving + reach}
        return pd.DataFrame(columns, index=self._data.community.labels)

    @property
    def lines(self) -> pd.DataFrame:
        """A row a line: its peaks and its hours over the limit, contracted and physical."""
        return require_lines(self._data.line_loads).by_line()

    def flows(self, start: Moment | None = None, end: Moment | None = None) -> pd.DataFrame:
        """Give the kW by time and line, contracted and physical, and where each is too much."""
        return require_lines(self._data.line_loads).by_interval(
            self._data.community.axis.span(start, end)
        )

    def trades(self, start: Moment | None = None, end: Moment | None = None) -> pd.DataFrame:
        """List who sold to whom: `time`, `seller`, `buyer`, `kwh`, `price`, `bid` and `ask`.

        It covers the intervals that start at or after `start` and before `end`.
        """
        return trades_table(self._run, self._data.community.axis.span(start, end))

    def detail(self, start: Moment | None = None, end: Moment | None = None) -> pd.DataFrame:
        """Give the columns of `members` by time and member, for the same stretch as `trades`."""
        return detail_table(
            self._run, self._data.schedule_alone, self._data.community.axis.span(start, end)
        )

    def rounds(self, at: Moment) -> pd.DataFrame:
        """Give a game's `price`, `demand_kwh` and `supply_kwh` by round and seller.

        It is for the interval that holds `at`. The last row of a seller is the price that it is
        paid, which no demand answered.
        """
        return rounds_table(self._run, self._data.community.axis.holding(at, "at"))

    @property
    def traffic(self) -> pd.DataFrame:
        """Under encryption, a row a role: the `messages` and `bytes` it sent, and its `seconds`.

        `paper_bytes` is Table 2 of Erdayandi and Mustafa (2024) for the same games. It is empty if
        nothing was sent.
        """
        return self.tables.get(TRAFFIC, pd.DataFrame().rename_axis("role"))

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The mechanism's own tables by name: its `Allocation.tables`, added up over the period."""
        return {
            name: pd.DataFrame.from_dict(dict(table), orient="index").rename_axis(
                "role" if name == TRAFFIC else "row"
            )
            for name, table in self._run.tables.items()
            if table
        }

    def explain(self, at: Moment, member: str | None = None) -> Explanation:
        """Say how the price and the quantities came about in the interval that holds `at`."""
        return explain_interval(self._run, self._data.schedule_alone, at, member)

    def __repr__(self) -> str:
        saving = f"{self._data.savings.sum():,.2f} {self.community.currency}"
        return f"<Outcome of {self.label!r} for {self.community.name!r}: saves {saving}>"

    def _own_notes(self) -> list[str]:
        notes, currency = list(self._run.notes), self.community.currency
        if reach := self._run.uncertainty.max():
            notes.append(
                f"The widest 95 % interval of a member's saving is ± {figure(reach, 2)} {currency}."
            )
        if len(losses := self.worse_off):
            notes.append(
                f"{counted(len(losses), 'member')} would pay more than alone. The largest loss is "
                f"{-losses.iloc[0]:,.2f} {currency}, for {str(losses.index[0])!r}."
            )
        if abs(margin := self._run.margin) >= 0.005:
            verb = "keeps a margin" if margin > 0 else "must cover a shortfall"
            notes.append(
                f"The community {verb} of {abs(margin):,.2f} {currency}, which is in no member's "
                "saving."
            )
        price = pd.Series(self._run.series["price"]).mean()
        if looks_like_cents(price, currency):
            notes.append(f"The local price averages {price:.4g} {currency} per kWh. Is it cents?")
        return notes


def clear(
    community: Community,
    mechanism: Choice,
    *,
    dispatch: str = "self",
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Outcome:
    """Clear the local market in every interval, audit the result and work out the bills.

    Args:
        community: Who trades.
        mechanism: A name from the catalogue, or a function from a Book to an Allocation.
        dispatch: How batteries and flexible load are run: "self", "offer", "individual",
            "optimal", "two-stage" or "agents", with any options as in "agents:max_rounds=80".
        seed: For mechanisms that draw random numbers.
        threads: By default one a core, and at most four. It never changes the result.
        progress: Called with the label and the fraction done. It may raise to cancel.
        **options: The mechanism's own options. With lines, also `congestion`: "zonal",
            "flexibility", "price-signal" (with `charge` "virtual" or "paid") or "central".
    """
    experiment, design = (
        Experiment.of(community, dispatch, seed, threads),
        choose(mechanism, options),
    )
    return Outcome(experiment.run(experiment.blocks.for_design(design), design, progress))
