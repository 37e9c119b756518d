"""Tasks that compare, explain and settle the community in the working folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import commonwatt as cw
from commonwatt.analysis.comparison import compare_for_report
from commonwatt.billing.periods import end_of
from commonwatt.core.errors import InputError, unknown
from commonwatt.core.facade import data_of
from commonwatt.core.progress import Progress
from commonwatt.io.atomic import replacing
from commonwatt.io.tables import from_text
from commonwatt.reports.comparison.day_charts import by_day, clock_times, day_chart, days_chart
from commonwatt.reports.comparison.money_charts import one_member_chart
from commonwatt.reports.style import Figure
from commonwatt.web.community.reading import read
from commonwatt.web.workspace import next_numbered, read_record, write_record

RESULTS, SETTLEMENTS, COMPARED = "results", "settlements", "comparison.json"
OUTDATED = "The community has changed since this comparison. Compare again to bring it up to date."
_PROJECT = Path("..")

_outcomes: dict[tuple[str, str], cw.Outcome] = {}
"""By the comparison's record and the label. An Outcome cannot be stored, only cleared again."""


@dataclass(frozen=True)
class Day:
    date: str
    days_chart: Figure
    chart: Figure
    times: Sequence[str]
    """Each interval's start, for `explain`."""
    clock: Sequence[str]
    busiest: int


def compare(progress: Progress, designs: list[str] | None, settings: dict[str, Any]) -> None:
    progress("Reading", 0.0)
    _outcomes.clear()
    comparison = compare_for_report(read(), designs, progress, **settings)
    record = {
        "designs": list(comparison.outcomes),
        "settings": settings,
        "sources": dict(comparison.community.sources),
    }
    with replacing(_PROJECT / RESULTS) as folder:
        comparison.to_folder(folder)
        write_record(folder / COMPARED, record)
    _outcomes.update({(repr(record), label): each for label, each in comparison.outcomes.items()})


def _outcome(progress: Progress, label: str) -> cw.Outcome:
    record, community = read_record(_PROJECT / RESULTS / COMPARED) or {}, read()
    if record.get("sources") != dict(community.sources):
        raise InputError(OUTDATED)
    if any(key != repr(record) for key, _ in _outcomes):
        _outcomes.clear()
    if (key := (repr(record), label)) not in _outcomes:
        settings = record["settings"] | {"seeds": 1}
        cleared = cw.compare(
            community,
            [label],
            progress=lambda _, done: progress(f"Clearing {label}", done),
            **settings,
        )
        (_outcomes[key],) = cleared.outcomes.values()
    return _outcomes[key]


def day(progress: Progress, label: str, date: str | None, member: str | None) -> Day:
    """Without a date, take the day with the most trade."""
    outcome = _outcome(progress, label)
    community, intervals = outcome.community, outcome.intervals
    traded = by_day(community, intervals["traded_kwh"].to_numpy())
    dates = pd.DatetimeIndex(data_of(community).axis.clock).normalize()
    chosen = traded.index[int(traded.argmax())] if date is None else _date(date, dates)
    positions = np.flatnonzero(dates == chosen)
    span = slice(int(positions[0]), int(positions[-1]) + 1)
    table, times = intervals.iloc[span], community.times[span]
    busiest = int(table["traded_kwh"].to_numpy().argmax())
    if member is not None:
        if member not in community.names:
            raise InputError(unknown("member", member, community.names))
        detail = outcome.detail(times[0], times[-1] + data_of(community).axis.step)
        table = detail.iloc[community.names.index(member) :: len(community.names)]
    return Day(
        date=f"{chosen:%Y-%m-%d}",
        days_chart=days_chart(traded, chosen),
        chart=day_chart(outcome, span, table),
        times=[time.isoformat() for time in times],
        clock=clock_times(community, span),
        busiest=busiest,
    )


def _date(written: str, dates: pd.DatetimeIndex) -> pd.Timestamp:
    if written not in dates.unique().strftime("%Y-%m-%d"):
        raise InputError(
            f"No interval starts on {written}. Choose a day from {dates[0]:%Y-%m-%d} to "
            f"{dates[-1]:%Y-%m-%d}."
        )
    return pd.Timestamp(written)


def explain(progress: Progress, label: str, at: str, member: str | None) -> cw.Explanation:
    return _outcome(progress, label).explain(at, member)


def one_member(progress: Progress, member: str, currency: str) -> tuple[list[Any], Figure]:
    """Give its row under each design, and the chart of its savings, from the stored table."""
    table = stored_table(_PROJECT / RESULTS / "members.csv", ("member", "mechanism"))
    own = table[table["member"] == member].sort_values("saving", ascending=False, kind="stable")
    if own.empty:
        raise InputError(OUTDATED)
    return own.to_dict("records"), one_member_chart(own.set_index("mechanism")["saving"], currency)


def stored_table(path: Path, names: Sequence[str]) -> pd.DataFrame:
    """Read a CSV of ours, with the given columns as the names that they were."""
    try:
        return pd.read_csv(path, converters=dict.fromkeys(names, from_text), encoding="utf-8-sig")
    except (OSError, ValueError) as error:
        raise InputError(f"{path.name}: cannot be read ({error}). Make it again.") from None


def settle(progress: Progress, design: str, settings: Mapping[str, Any]) -> None:
    """`settings` has the `first` and the `last` day, and what else `settle` takes."""
    progress("Reading", 0.0)
    rest = dict(settings)
    start, end = rest.pop("first", None), end_of(rest.pop("last", None), "Last day")
    settlement = cw.settle(
        read(start, end),
        design,
        start=start,
        end=end,
        progress=lambda label, done: progress(f"Clearing {label}", 0.7 * done),
        **rest,
    )
    progress("Writing the statements", 0.7)
    with replacing(next_numbered(_PROJECT / SETTLEMENTS)) as folder:
        settlement.to_folder(folder)
