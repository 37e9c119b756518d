"""Tasks on market graphs, and the runs that they keep."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

import commonwatt as cw
from commonwatt.core.errors import InputError
from commonwatt.core.facade import data_of
from commonwatt.core.progress import Progress
from commonwatt.io.atomic import replacing
from commonwatt.markets.bilateral.admm import Admm
from commonwatt.reports.negotiation.charts import MAX_FLOWS, convergence_charts
from commonwatt.reports.negotiation.page import headline, key_figures, negotiation_facts
from commonwatt.reports.style import Figure
from commonwatt.web.market.editing import MARKET, terms_of
from commonwatt.web.workspace import next_numbered, numbered, read_record, write_record

RUNS, RUN, RESULT = "runs", "run.json", "result.json"
_BULKY = ("communities", "agents", "assets", "trades", "residuals")


@dataclass(frozen=True)
class StoredRun:
    folder: Path
    record: Mapping[str, Any]
    agents: Mapping[str, Mapping[str, Any]]
    flows: list[Mapping[str, Any]]
    """The largest trades."""
    trades: int
    residuals: Figure | None


def open_file(progress: Progress, name: str) -> cw.Market:
    return cw.read_market(name)


def generate(progress: Progress, settings: Mapping[str, Any]) -> cw.Market:
    return cw.generate_market(**settings)


def negotiate(progress: Progress, settings: Mapping[str, Any]) -> None:
    """Negotiate the graph in the working folder, and keep the run with a copy of that graph."""
    nearness = Admm(**{key: value for key, value in settings.items() if key != "solver"}).nearness
    progress("Reading", 0.0)
    market = cw.read_market(MARKET)
    progress("Exchanging offers", 0.05)
    result = cw.negotiate(
        market,
        progress=lambda rounds, residual: progress(f"Round {rounds:,}", 0.9 * nearness(residual)),
        **settings,
    )
    progress("Keeping the run", 0.9)
    facts = negotiation_facts(result)
    record = {key: value for key, value in facts.items() if key not in _BULKY} | {
        "headline": headline(result),
        "figures": key_figures(result),
        "scope": data_of(market).scope(),
        "settings": settings,
        "fee": market.fee,
        "community_fee": market.community_fee,
        "tolerance": result.tolerance,
        "dual_tolerance": result.dual_tolerance,
        "terms": terms_of(market),
    }
    with replacing(next_numbered(Path(RUNS))) as folder:
        result.to_folder(folder)
        cw.write_market(market, folder / MARKET)
        write_record(folder / RESULT, facts, indent=None)
        write_record(folder / RUN, record)


def run_records(project: Path) -> dict[Path, dict[str, Any]]:
    """The oldest comes first."""
    records = {folder: read_record(folder / RUN) for folder in numbered(project / RUNS)}
    return {folder: record for folder, record in records.items() if record}


def read_run(folder: Path) -> StoredRun:
    record, facts = read_record(folder / RUN), read_record(folder / RESULT)
    if record is None or facts is None:
        raise InputError(f"Run {folder.name} is no longer whole. Delete it, and negotiate again.")
    residuals = pd.DataFrame(facts["residuals"], dtype=float)
    residuals.index += 1
    limits = record["tolerance"], record["dual_tolerance"]
    chart = convergence_charts(residuals, *limits)[0] if len(residuals) else None
    flows = sorted(facts["trades"], key=lambda trade: -(trade["kw"] or 0))[:MAX_FLOWS]
    return StoredRun(folder, record, facts["agents"], flows, len(facts["trades"]), chart)
