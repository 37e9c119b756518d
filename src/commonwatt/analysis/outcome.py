"""`clear`, and the one shape that its result has under every mechanism."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import pandas as pd

from commonwatt.analysis.detail import detail_table, member_columns, rounds_table, trades_table
from commonwatt.analysis.experiment import Experiment, OutcomeData
from commonwatt.analysis.explanation import Explanation, explain_interval
from commonwatt.analysis.indicators import measure
from commonwatt.analysis.lines import require_lines
from commonwatt.analysis.stability import Stability, check_stability
from commonwatt.analysis.storage import Storage
from commonwatt.analysis.strategic_gains import StrategicGains, find_strategic_gains, quick_share
from commonwatt.core.errors import counted, listing
from commonwatt.core.facade import Facade, data_of, facade_of
from commonwatt.core.progress import Progress
from commonwatt.core.time_axis import Moment
from commonwatt.markets.auctions.learning import Learning
from commonwatt.markets.catalogue import Choice, choose
from commonwatt.markets.explaining import figure
from commonwatt.markets.mechanism import Disclosure, Mechanism
from commonwatt.model.community import Community
from commonwatt.model.tariffs import looks_like_cents
from commonwatt.simulation.audit import worse_off

TRAFFIC = "traffic"
"""The table in which a protocol counts what its parties sent."""


class Outcome(Facade[OutcomeData]):
    """The audited result of one mechanism on one community. `clear` makes it.

    Start with the tables `members`, `intervals` and `indicators`. Money is in the
    community's currency, and prices are per kWh. A positive bill is paid by the member.

    Examples
    --------
    The school sells the bakery 2 kWh and then 3 kWh, at 0.20. On each kWh, both gain 0.10
    against their tariffs.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> outcome = cw.clear(community, "mmr")
    >>> outcome.members[["bill", "baseline_bill", "saving"]].round(2)
            bill  baseline_bill  saving
    member
    bakery   1.3            1.8     0.5
    school  -1.2           -0.7     0.5
    >>> outcome.intervals.round(2)
                         supply_kwh  demand_kwh  traded_kwh  price
    time
    2025-06-01 12:00:00         2.0         3.0         2.0    0.2
    2025-06-01 13:00:00         5.0         3.0         3.0    0.2
    """

    def __init__(self, data: OutcomeData) -> None:
        self._data, self._run = data, data.run

    @cached_property
    def community(self) -> Community:
        """The community that traded, with any limit prices and columns that the design added."""
        given = self._data.experiment.community
        is_unchanged = self._data.community is data_of(given)
        return given if is_unchanged else facade_of(type(given), self._data.community)

    @property
    def label(self) -> str:
        """The mechanism's name, with the options that were set."""
        return self._run.design.label

    @property
    def mechanism(self) -> Mechanism:
        """The `Mechanism` that cleared the market."""
        return self._run.design.mechanism

    @property
    def title(self) -> str:
        """The mechanism's plain title, such as "Halfway price". Without one, it is the name."""
        title = self.mechanism.title or self.mechanism.name
        return f"{title}, day ahead" if self._run.design.deviations else title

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
        """What the design declares that it discloses, and to whom. None if it declares nothing."""
        return self._run.design.disclosure

    @property
    def members(self) -> pd.DataFrame:
        """Each member's energy and money over the whole period.

        Returns
        -------
        pandas.DataFrame
            Indexed by `member`. Money is in the community's currency.

            - `local_bought_kwh`, `local_sold_kwh`: traded with neighbours.
            - `grid_import_kwh`, `grid_export_kwh`: the rest, at the member's own tariff.
            - `local_cost`, `local_revenue`: money paid to and received from the local
              market, without fees.
            - `fees`: the local fee, and any congestion charge or administration cost.
            - `bill`: all costs and fees less all revenue, the grid's included.
            - `baseline_bill`: the bill without the community.
            - `saving`: `baseline_bill` less `bill`.
        """
        accounts = self._run.accounts
        columns = member_columns(
            demand=self._data.metered.member_demand + accounts.undelivered,
            supply=self._data.metered.member_supply + accounts.undelivered,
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
        """The community's totals and the local price in each interval.

        Returns
        -------
        pandas.DataFrame
            Indexed by `time`, the interval's start. A mechanism may add columns.

            - `supply_kwh`, `demand_kwh`: what all members have to spare, and need.
            - `traded_kwh`: what they trade locally.
            - `price`: the buyers' mean price per kWh. NaN without a trade.
            - `stored_kwh`: the charge of all batteries, if there are any.
            - `day_ahead_kwh`, `undelivered_kwh`: with `deviations`, what was contracted, and
              what buyers did not use and sellers did not have of that.
        """
        totals = {
            "supply_kwh": self._data.metered.interval_supply,
            "demand_kwh": self._data.metered.interval_demand,
        }
        if self.community.traits["battery_kwh"].any():
            totals["stored_kwh"] = self._data.metered.interval_soc_kwh
        return pd.DataFrame(totals | self._run.series, index=self.community.times)

    @property
    def indicators(self) -> pd.Series:
        """The figures by which designs are compared.

        docs/indicators.md defines each one. An indicator that is undefined is NaN.

        Returns
        -------
        pandas.Series
            Indexed by the indicator's name. Money is for the whole period.

            - Money: `total_bill`, `baseline_bill`, `saving`, `prosumer_saving`,
              `consumer_saving`, `community_margin`, `fees`, `welfare`.
            - Ratios of money: `efficiency`, `gross_profit_increase`.
            - Prices per kWh: `mean_price`, `price_volatility`.
            - Energy: `traded_kwh`, `self_sufficiency`, `peak_import_kw`, `peak_export_kw`.
            - Energy counted once: `shared_kwh`, `self_matched_kwh`, `resold_kwh`,
              `demand_covered`.
            - Storage: `trading_saving`, `storage_saving`, `discomfort`, `wear_cost`,
              `curtailed_kwh`, `stored_kwh`.
            - Lines: `contracted_hours_over`, `physical_hours_over`, `relief_volume`,
              `relief_welfare`, `flexibility_cost`.
            - Fairness: `members_worse_off`, `inequality`, `relative_inequality`,
              `quality_of_service`, `quality_of_experience`, `min_max_fairness`.
            - Fairness over time: `quality_of_service_std`, `quality_of_experience_std`,
              `min_max_fairness_std`.

        References
        ----------
        .. [1] Regener, V., Römmelt, G., Zeiselmair, A., Wasmeier, L. and Bogensperger, A.
           (2022). Design choices in peer-to-peer energy markets with active network
           management. IET Smart Grid 5(4), 281-296. doi:10.1049/stg2.12067 Equations 1-5.
        .. [2] Dynge, M. F., Berg, K., Bjarghov, S. and Cali, Ü. (2023). Local electricity
           market pricing mechanisms' impact on welfare distribution, privacy and
           transparency. Applied Energy. Equations 20-23.
        """
        return pd.Series(self._measured, name=self.label, dtype=float)

    @cached_property
    def _measured(self) -> dict[str, float]:
        return measure(self._data)

    @property
    def worse_off(self) -> pd.Series:
        """The members who pay more than they would alone.

        Returns
        -------
        pandas.Series
            The negative `saving` in the community's currency, indexed by `member`. The
            largest loss comes first.
        """
        saving = pd.Series(self._data.savings, index=self._data.community.labels, name="saving")
        return saving[worse_off(self._data.savings, self._run.accounts)].sort_values(kind="stable")

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what you should know about the data and about this result."""
        loads = self._data.line_loads
        of_lines = loads.notes(is_managed=bool(self._run.design.congestion)) if loads else ()
        return (*self.community.notes, *self.storage.notes, *of_lines, *self._own_notes())

    @property
    def storage(self) -> Storage:
        """A `Storage`: how batteries and flexible load were run, and what they saved."""
        return Storage(self._data)

    @cached_property
    def stability(self) -> Stability:
        """A `Stability`: whether some group of members would gain by leaving."""
        return check_stability(self._data)

    @property
    def shapley_distance(self) -> float:
        """The fraction of the saving from trade that must change hands to give Shapley shares.

        It is NaN if nothing is saved. Above 20 members, the Shapley shares are sampled.
        """
        return self._data.shapley_distance

    @cached_property
    def strategic_share(self) -> float:
        """A quick estimate of `StrategicGains.share`, from a small sample.

        It is NaN if nothing is saved, and for slow designs. docs/behaviour.md lists those.
        """
        return quick_share(self._data)

    def strategic_gains(
        self, members: int = 24, days: int = 48, progress: Progress | None = None
    ) -> StrategicGains:
        """Find what each member could gain by misstating their limit prices or tariffs.

        This clears the sample about 15 times for each member.

        Parameters
        ----------
        members : int, default 24
            The most members to try. They are spread from the largest seller to the largest
            buyer.
        days : int, default 48
            The most days to clear. They are spread over the period.
        progress : callable, optional
            As for `clear`.

        Returns
        -------
        StrategicGains
            The gains by member, their share of the saving, and the size of the sample.

        Raises
        ------
        InputError
            If a count is under 1, or the design is slow, as an encrypted game is.

        Examples
        --------
        This continues the example of `Outcome`.

        >>> round(outcome.strategic_gains().share, 2)
        1.0
        """
        return find_strategic_gains(self._data, members, days, progress)

    @property
    def learning(self) -> Learning | None:
        """A `Learning`: whether the limit prices settled. None unless ``bids="learned"``."""
        learned = self._run.rule.learned
        return learned.learning if learned else None

    @property
    def confidence(self) -> pd.DataFrame:
        """How certain each member's saving is, under a mechanism that samples.

        Returns
        -------
        pandas.DataFrame
            Indexed by `member`, with the `saving` and its 95 % interval from `low` to
            `high`, in the community's currency. Without sampling, the three are equal.
        """
        saving, reach = self._data.savings, self._run.uncertainty
        columns = {"saving": saving, "low": saving - reach, "high": saving + reach}
        return pd.DataFrame(columns, index=self._data.community.labels)

    @property
    def lines(self) -> pd.DataFrame:
        """Each line's highest load, and its time over the limit.

        `flows` explains the unmanaged, the contracted and the physical flow.

        Returns
        -------
        pandas.DataFrame
            Indexed by `line`.

            - `from`, `to`, `limit_kw`: the two zones, and the line's limit.
            - `unmanaged_peak_kw`, `contracted_peak_kw`, `physical_peak_kw`: the highest
              flow in either direction.
            - `unmanaged_hours_over`, `contracted_hours_over`, `physical_hours_over`: the
              time over the limit.
            - `status`: "overloaded" if the physical flow passes the limit, "overbooked" if
              only the contracted flow does, "relieved" if only the unmanaged flow does, or
              else "within limit".

        Raises
        ------
        InputError
            If the community has no lines.
        """
        return require_lines(self._data.line_loads).by_line()

    def flows(self, start: Moment | None = None, end: Moment | None = None) -> pd.DataFrame:
        """Give the power on each line in each interval.

        Parameters
        ----------
        start, end : str or datetime, optional
            Covers the intervals that start at or after `start` and before `end`. By
            default, the whole period.

        Returns
        -------
        pandas.DataFrame
            Indexed by `time` and `line`. A flow is positive in the direction in which the
            line was given.

            - `contracted_kw`: what the local trades alone put on the line.
            - `unmanaged_kw`: the same without congestion management.
            - `physical_kw`: what the meters put on the line, trade with the grid included.
            - `contracted_over`, `physical_over`: whether that flow passes the limit.

        Raises
        ------
        InputError
            If the community has no lines, or no interval starts in the period.

        Examples
        --------
        This continues the example of `Outcome`.

        >>> zones = {"town": ["bakery"], "hill": ["school"]}
        >>> wired = community.with_lines([("hill", "town", 4)], zones, grid_zone="town")
        >>> flows = cw.clear(wired, "mmr").flows()
        >>> flows["contracted_kw"].tolist(), flows["physical_kw"].tolist()
        ([2.0, 3.0], [2.0, 5.0])
        """
        return require_lines(self._data.line_loads).by_interval(
            self._data.community.axis.span(start, end)
        )

    def trades(self, start: Moment | None = None, end: Moment | None = None) -> pd.DataFrame:
        """List who sold how much to whom.

        Under one price for all, each seller serves every buyer pro rata.

        Parameters
        ----------
        start, end : str or datetime, optional
            Covers the intervals that start at or after `start` and before `end`. By
            default, the whole period.

        Returns
        -------
        pandas.DataFrame
            A numbered row for each trade.

            - `time`: the interval's start.
            - `seller`, `buyer`, `kwh`: who traded, and how much.
            - `price`: what the buyer pays per kWh, without fees.
            - `bid`, `ask`: the limit prices that the two placed, per kWh.
            - `charge`: what the buyer pays per kWh on top, if the design charges anything.
            - `market`: with `deviations`, "day-ahead" or "after delivery".

        Raises
        ------
        InputError
            If no interval starts in the period, or there are over 20 million rows.

        Examples
        --------
        This continues the example of `Outcome`.

        >>> outcome.trades(start="2025-06-01 13:00")
                         time  seller   buyer  kwh  price  bid  ask
        0 2025-06-01 13:00:00  school  bakery  3.0    0.2  0.3  0.1
        """
        return trades_table(self._run, self._data.community.axis.span(start, end))

    def detail(self, start: Moment | None = None, end: Moment | None = None) -> pd.DataFrame:
        """Give each member's energy and money in each interval.

        Parameters
        ----------
        start, end : str or datetime, optional
            Covers the intervals that start at or after `start` and before `end`. By
            default, the whole period.

        Returns
        -------
        pandas.DataFrame
            Indexed by `time` and `member`, with the columns of `members`.

        Raises
        ------
        InputError
            If no interval starts in the period, or there are over 20 million rows.

        Examples
        --------
        This continues the example of `Outcome`.

        >>> outcome.detail().xs("bakery", level="member")["bill"].round(2).tolist()
        [0.7, 0.6]
        """
        return detail_table(
            self._run, self._data.schedule_alone, self._data.community.axis.span(start, end)
        )

    def rounds(self, at: Moment) -> pd.DataFrame:
        """Show how the sellers' prices moved in one interval of a game.

        Parameters
        ----------
        at : str or datetime
            Any moment within the interval.

        Returns
        -------
        pandas.DataFrame
            Indexed by `round` and `seller`, with the seller's `price` per kWh, the
            `demand_kwh` at that price, and the seller's `supply_kwh`. The last round holds
            the price that is paid, and its demand is NaN.

        Raises
        ------
        InputError
            If the mechanism has no rounds, or `at` lies outside the period.

        Examples
        --------
        This continues the example of `Outcome`.

        A lone seller keeps the opening price, which is halfway between the tariffs.

        >>> cw.clear(community, "stackelberg").rounds("2025-06-01 12:00").round(2)
                      price  demand_kwh  supply_kwh
        round seller
        1     school    0.2         2.0         2.0
        2     school    0.2         NaN         2.0
        """
        return rounds_table(self._run, self._data.community.axis.holding(at, "at"))

    @property
    def traffic(self) -> pd.DataFrame:
        """What the parties of an encrypted game sent. The table is empty without encryption.

        Returns
        -------
        pandas.DataFrame
            Indexed by `role`: "seller", "buyer" or "aggregator".

            - `messages`, `bytes`: what all parties in that role sent.
            - `seconds`: their processor time.
            - `paper_bytes`: what Table 2 of [1]_ gives for the same games.

        References
        ----------
        .. [1] Erdayandi, K. and Mustafa, M. A. (2024). PP-LEM: efficient and
           privacy-preserving clearance mechanism for local energy markets. Sustainable
           Energy, Grids and Networks 39, 101477. doi:10.1016/j.segan.2024.101477
        """
        return self.tables.get(TRAFFIC, pd.DataFrame().rename_axis("role"))

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The mechanism's own tables: its `Allocation.tables`, added up over the period.

        Returns
        -------
        dict of str to pandas.DataFrame
            The tables by name. The mechanism chooses their rows, columns and units.
        """
        return {
            name: pd.DataFrame.from_dict(dict(table), orient="index").rename_axis(
                "role" if name == TRAFFIC else "row"
            )
            for name, table in self._run.tables.items()
            if table
        }

    def explain(self, at: Moment, member: str | None = None) -> Explanation:
        """Say in words how the price and the quantities of one interval came about.

        Parameters
        ----------
        at : str or datetime
            Any moment within the interval.
        member : str, optional
            Also explain this member's bill.

        Returns
        -------
        Explanation
            Print it to read the text.

        Raises
        ------
        InputError
            If `at` lies outside the period, or the member is unknown.

        Examples
        --------
        This continues the example of `Outcome`.

        >>> outcome.explain("2025-06-01 12:30").sentences[-1]
        'In all, 2.000 kWh were traded at 0.2000.'
        """
        return explain_interval(self._run, self._data.schedule_alone, at, member)

    def __repr__(self) -> str:
        saving = f"{self._data.savings.sum():,.2f} {self.community.currency}"
        return f"<Outcome of {self.label!r} for {self.community.name!r}: saves {saving}>"

    def _day_ahead_notes(self) -> Iterator[str]:
        design = self._run.design
        yield (
            f"Orders are the mean of up to {counted(design.forecast_days, 'past day')}, so the "
            "period's first day has no contracts."
        )
        if design.needs_whole_period:
            yield (
                "The forecasts use only past days, but this design sets its prices or limits "
                "from the whole period."
            )

    def _own_notes(self) -> list[str]:
        notes, currency = list(self._run.notes), self.community.currency
        if self._run.design.deviations:
            notes += self._day_ahead_notes()
        if reach := self._run.uncertainty.max():
            notes.append(
                f"The widest 95 % interval of a member's saving is ± {figure(reach, 2)} {currency}."
            )
        if (own_kwh := self._run.self_matched_kwh) >= 0.05:
            notes.append(
                f"Of the traded energy, {own_kwh:,.1f} kWh go from a member to itself, because one "
                "meter both imports and exports in an interval. Grid operators count it so too."
            )
        if len(losses := self.worse_off):
            notes.append(
                f"{counted(len(losses), 'member')} would pay more than alone. The largest loss is "
                f"{-losses.iloc[0]:,.2f} {currency}, for {str(losses.index[0])!r}."
                + (
                    f" Also losing: {listing([*map(str, losses.index[1:])])}."
                    if len(losses) > 1
                    else ""
                )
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
    """Clear the local market in every interval, and work out the members' bills.

    Parameters
    ----------
    community : Community
        The members, their readings and their tariffs.
    mechanism : str, Mechanism, callable or tuple
        A name from `catalogue`, with any options as in "imr:weight=0.3". Or a `Mechanism`,
        or your own function from a `Book` to an `Allocation`. Or a pair of one of these and
        a dict of options.
    dispatch : str, default "self"
        How batteries and flexible load are run. Options follow the name, as in
        "agents:max_rounds=80". See docs/storage.md.

        - "self": each battery serves its own home.
        - "community": the batteries store the community's surplus and cover its deficit.
        - "offer": the owner also offers the battery's charge to neighbours.
        - "forecast": each battery plans from past days, as a real controller could.
        - "individual": each member plans with foresight for the least cost at their tariff.
        - "optimal": one plan gives the community the least cost.
        - "two-stage": as "optimal", but no owner pays more than under "individual".
        - "agents": members plan against the local prices, in rounds.
    seed : int, default 0
        The seed for mechanisms that draw random numbers.
    threads : int, optional
        By default one for each core, and at most four. The result does not depend on it.
    progress : callable, optional
        Called with a label and the fraction done. It may raise an exception to cancel.
    **options
        The mechanism's options, which `Mechanism.options` lists.

        With lines, `congestion` keeps trades within their limits. It takes "zonal",
        "flexibility", "price-signal" or "central". Under "price-signal", `charge` is
        "virtual" (the default) or "paid". See docs/congestion.md.

        With `deviations`, the market clears the day before, on the mean of `forecast_days`
        past days (7 by default). Deviations are settled at each member's "tariff", or in a
        "pool" after delivery. See docs/behaviour.md.

    Returns
    -------
    Outcome
        The bills, prices, trades and indicators.

    Raises
    ------
    InputError
        If a name or an option is wrong, or the mechanism does not suit the community.
    AuditError
        If the mechanism's energy or money does not add up.

    Warns
    -----
    InputWarning
        If an encrypted game is about to take long.

    See Also
    --------
    compare : Clear under several mechanisms, and rank them.
    settle : Clear, and write statements to the cent.

    Examples
    --------
    The school sells the bakery 5 kWh at 0.15. On each kWh, the bakery saves 0.15 and the
    school gains 0.05.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> outcome = cw.clear(community, "fixed", price=0.15)
    >>> outcome.members["saving"].round(2).to_dict()
    {'bakery': 0.75, 'school': 0.25}
    """
    experiment, design = (
        Experiment.of(community, dispatch, seed, threads),
        choose(mechanism, options),
    )
    return Outcome(experiment.run(experiment.blocks.for_design(design), design, progress))
