"""A study's cases, counted and averaged by their settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from commonwatt.model.errors import counted
from commonwatt.report.study_indicators import Indicator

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
