"""Contracted and physical flow on each line. Trades change the first, and never the second."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from commonwatt.core.arrays import BoolArray, FloatArray
from commonwatt.core.errors import InputError, counted
from commonwatt.core.time_axis import show_time
from commonwatt.grid.network import LINES_HINT, Network, excess
from commonwatt.model.community_data import CommunityData

FLOWS = ("unmanaged", "contracted", "physical")
_MAX_NOTED_LINES = 5


@dataclass(frozen=True, eq=False)
class LineLoads:
    """kWh by interval and line, positive in the direction in which the line was given."""

    community: CommunityData
    network: Network
    unmanaged: FloatArray
    """What the mechanism's trades would carry without congestion management."""
    contracted: FloatArray
    physical: FloatArray

    @cached_property
    def _over(self) -> dict[str, BoolArray]:
        limit = self.network.line_limits(self.community.interval_hours)
        return {flow: excess(getattr(self, flow), limit) > 0 for flow in FLOWS}

    def hours_over(self, flow: str) -> float:
        """Give the time in which at least one line is over its limit."""
        return float(self._over[flow].any(axis=1).sum() * self.community.interval_hours)

    def by_line(self) -> pd.DataFrame:
        hours = self.community.interval_hours
        table = pd.DataFrame(self.network.lines, self._names, ["from", "to", "limit_kw"])
        for flow in FLOWS:
            table[f"{flow}_peak_kw"] = np.abs(getattr(self, flow)).max(axis=0) / hours
            table[f"{flow}_hours_over"] = self._over[flow].sum(axis=0) * hours
        ever = {flow: over.any(axis=0) for flow, over in self._over.items()}
        table["status"] = np.select(
            [ever["physical"], ever["contracted"], ever["unmanaged"]],
            ["overloaded", "overbooked", "relieved"],
            "within limit",
        )
        return table

    def by_interval(self, span: slice) -> pd.DataFrame:
        hours = self.community.interval_hours
        columns = {f"{flow}_kw": getattr(self, flow)[span].ravel() / hours for flow in FLOWS}
        columns |= {f"{flow}_over": self._over[flow][span].ravel() for flow in FLOWS[1:]}
        index = pd.MultiIndex.from_product([self.community.times[span], self._names])
        return pd.DataFrame(columns, index)

    def notes(self, is_managed: bool) -> list[str]:
        """They have no figure that depends on the mechanism, so a comparison says each once."""
        notes = []
        for at in np.flatnonzero(self._over["physical"].any(axis=0))[:_MAX_NOTED_LINES]:
            over, line = self._over["physical"][:, at], self.network.lines[at]
            notes.append(
                f"The line from {line.name} is physically over its {line.limit_kw:g} kW in "
                f"{counted(int(over.sum()), 'interval')}, first at "
                f"{show_time(self.community.times[int(over.argmax())])}. No market design changes "
                "that: only other load, generation or storage does."
            )
        if (more := self._over["physical"].any(axis=0).sum() - _MAX_NOTED_LINES) > 0:
            notes.append(f"So {'is' if more == 1 else 'are'} {counted(more, 'more line')}.")
        if not is_managed and self._over["contracted"].any():
            notes.append(
                "At times the trades alone are more than a line may carry. The option "
                "`congestion` prevents that."
            )
        return notes

    @property
    def _names(self) -> pd.Index:
        return pd.Index([line.name for line in self.network.lines], name="line")


def require_lines(loads: LineLoads | None) -> LineLoads:
    if loads is None:
        raise InputError(f"The community has no lines. {LINES_HINT}")
    return loads
