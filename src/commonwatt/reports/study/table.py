"""What a study measures, and its cases counted and averaged by their settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from commonwatt.core.errors import counted


class Indicator(NamedTuple):
    title: str
    unit: str = ""
    """With {money} for the currency."""


_MONEY, _PRICE = "{money}", "{money} per kWh"

COMMUNITY_INDICATORS = {
    "saving": Indicator("Saving", _MONEY),
    "self_sufficiency": Indicator("Self-sufficiency", "share of demand"),
    "inequality": Indicator("Inequality of savings", "Gini index"),
    "relative_inequality": Indicator("Inequality of savings relative to bills", "Gini index"),
    "mean_price": Indicator("Local price", _PRICE),
    "total_bill": Indicator("Total bill", _MONEY),
    "baseline_bill": Indicator("Total bill alone", _MONEY),
    "prosumer_saving": Indicator("Prosumers' saving", _MONEY),
    "consumer_saving": Indicator("Consumers' saving", _MONEY),
    "members_worse_off": Indicator("Members worse off"),
    "community_margin": Indicator("The community's margin", _MONEY),
    "fees": Indicator("Fees", _MONEY),
    "traded_kwh": Indicator("Traded", "kWh"),
    "shared_kwh": Indicator("Passed between neighbours", "kWh"),
    "self_matched_kwh": Indicator("Matched within one meter", "kWh"),
    "resold_kwh": Indicator("Resold by batteries", "kWh"),
    "demand_covered": Indicator("Demand covered", "share of the imports alone"),
    "efficiency": Indicator("Efficiency", "share of the pool's saving"),
    "gross_profit_increase": Indicator("Gross profit increase", "share of the bill alone"),
    "welfare": Indicator("Welfare", _MONEY),
    **{
        f"{name}{ending}": Indicator(f"{title}{words}", "0 to 1")
        for name, title in (
            ("quality_of_service", "Quality of service"),
            ("quality_of_experience", "Quality of experience"),
            ("min_max_fairness", "Min-max fairness"),
        )
        for ending, words in (("", ""), ("_std", ", deviation over time"))
    },
    "price_volatility": Indicator("Price volatility", _PRICE),
    "peak_import_kw": Indicator("Peak import", "kW"),
    "peak_export_kw": Indicator("Peak export", "kW"),
    "trading_saving": Indicator("Saving by trading", _MONEY),
    "storage_saving": Indicator("Saving by storage", _MONEY),
    "discomfort": Indicator("Discomfort", _MONEY),
    "wear_cost": Indicator("Battery wear", _MONEY),
    "curtailed_kwh": Indicator("Curtailed", "kWh"),
    "stored_kwh": Indicator("Left in store", "kWh"),
    "contracted_hours_over": Indicator("Contracted flow over a limit", "hours"),
    "physical_hours_over": Indicator("Physical flow over a limit", "hours"),
    "relief_volume": Indicator("Volume lost to relief", "kWh per kWh"),
    "relief_welfare": Indicator("Welfare lost to relief", _PRICE),
    "flexibility_cost": Indicator("Cost of flexibility", _MONEY),
    "mean_rounds": Indicator("Rounds", "per interval with a trade"),
}
MARKET_INDICATORS = {
    "welfare": Indicator("Welfare", _MONEY),
    "mean_price": Indicator("Price of trades", _PRICE),
    "rounds": Indicator("Rounds"),
    "delivered_kw": Indicator("Delivered", "kW"),
    "traded_kw": Indicator("Traded on all links", "kW"),
    "production_kw": Indicator("Production", "kW"),
    "fees": Indicator("Fees", _MONEY),
    "offers": Indicator("Offers sent"),
    "agents": Indicator("Agents"),
    "links": Indicator("Links"),
}
INDICATORS = {"community": COMMUNITY_INDICATORS, "market": MARKET_INDICATORS}


STATUSES = ("ok", "infeasible", "not converged", "failed")


@dataclass(frozen=True, eq=False)
class StudyTable:
    table: pd.DataFrame
    settings: tuple[str, ...]
    indicators: Mapping[str, Indicator]
    charted: Sequence[str]
    currency: str | None

    @property
    def swept(self) -> list[str]:
        """The settings that take more than one value."""
        return [name for name in self.settings if self.table[name].nunique() > 1]

    def summary(self, by: Sequence[str], names: Sequence[str] | None = None) -> pd.DataFrame:
        """An indicator is left out where no case at all defines it."""
        names = names or [each for each in self.indicators if self.table[each].notna().any()]
        groups = self.table.groupby(list(by), sort=False, dropna=False)[list(names or self.charted)]
        parts = {"mean": groups.mean(), "std": groups.std(), "min": groups.min()}
        parts |= {"max": groups.max(), "cases": groups.count()}
        # The sum of equal values may be off in its last digit.
        parts["mean"] = parts["mean"].mask(parts["min"] == parts["max"], parts["min"])
        stacked = {
            key: part.rename_axis(columns="indicator").stack(future_stack=True)
            for key, part in parts.items()
        }
        index = stacked["mean"].index
        return pd.DataFrame({key: part.to_numpy() for key, part in stacked.items()}, index)

    def counts(self, by: Sequence[str]) -> pd.DataFrame:
        status = self.table["status"]
        marks = {name.replace(" ", "_"): status == name for name in STATUSES}
        counting = pd.DataFrame({"cases": 1, **marks})
        keys = [self.table[name] for name in by]
        return counting.groupby(keys, sort=False, dropna=False).sum()

    def tally(self) -> str:
        counts = self.table["status"].value_counts()
        if counts.get("ok") == len(self.table):
            return f"{counted(len(self.table), 'case')}, all solved"
        parts = (f"{counts[each]:,} {each}" for each in STATUSES if each in counts)
        return f"{counted(len(self.table), 'case')}: {', '.join(parts).replace(' ok', ' solved')}"

    def unit(self, indicator: str) -> str:
        unit = self.indicators[indicator].unit
        return unit.format(money=self.currency or "money")
