"""A worker's side of a study: makes each community or market, keeps it, and runs jobs on it."""

import pickle
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from commonwatt.analysis.experiment import Experiment
from commonwatt.analysis.indicators import measure
from commonwatt.analysis.negotiation import negotiate
from commonwatt.analysis.outcome import Outcome
from commonwatt.core.errors import AuditError, InfeasibleError, InputError, without_warnings
from commonwatt.core.facade import changed, data_of
from commonwatt.io.config.price_settings import NumberOrSchedule
from commonwatt.io.meters.series.context import Section
from commonwatt.markets.catalogue import choose
from commonwatt.model.community import Community
from commonwatt.model.graph.market import Market
from commonwatt.model.tariffs import PriceTables, unit_warning
from commonwatt.studies.jobs import BATCH_SECONDS, Batch, Job, JobResult, Ref, Reply, without_result
from commonwatt.studies.synthetic.community import community_from
from commonwatt.studies.synthetic.community_recipe import CommunityRecipe
from commonwatt.studies.synthetic.defaults import KINDS
from commonwatt.studies.synthetic.market import MarketRecipe
from commonwatt.studies.synthetic.synthesis import Synthesis

_MARKET_FIGURES = ("welfare", "mean_price", "production_kw", "delivered_kw", "traded_kw", "fees")
_MAX_SPARE_BYTES = 64 * 10**6
_MAX_SPARE_CELLS = 10**7
_this_thread = threading.local()


class Changes(Section):
    """What a study may set on a community of the user's. A price then holds for every member."""

    buy: NumberOrSchedule | None = None
    sell: NumberOrSchedule | None = None
    local_fee: NumberOrSchedule | None = None
    start: Any = None
    end: Any = None

    def made_to(self, community: Community) -> Community:
        community = community.between(self.start, self.end)
        tables, names = PriceTables(data_of(community).axis, community.names, None), community.names
        for attribute, what, value in (
            ("buy", "buy price", self.buy),
            ("sell", "sell price", self.sell),
            ("fee", "local fee", self.local_fee),
        ):
            if value is not None:
                price = tables.to_price(value, what)
                warnings = filter(None, [unit_warning(price, what, names, community.currency)])
                notes = (*data_of(community).steady_notes, *warnings, *tables.notes)
                community = changed(community, **{attribute: price}, steady_notes=notes)
        return community


@dataclass
class CachedCommunity:
    """Its baseline, its pool and its batteries' plans serve every design."""

    community: Community
    _experiments: dict[str, Experiment] = field(default_factory=dict)

    @property
    def cells(self) -> int:
        return len(self.community.names) * len(self.community.times)

    def run(self, options: dict[str, Any], seed: int, threads: int) -> JobResult:
        dispatch, community = options.pop("dispatch", "self"), self.community
        if dispatch not in self._experiments:
            self._experiments[dispatch] = Experiment.of(community, dispatch, 0, threads)
        experiment, design = self._experiments[dispatch], choose(options.pop("mechanism"), options)
        outcome = experiment.run(replace(experiment.blocks, seed=seed).for_design(design), design)
        indicators, run = measure(outcome), outcome.run
        if "rounds" in run.series and (played := run.series["traded_kwh"] > 0).any():
            indicators["mean_rounds"] = run.series["rounds"][played].mean()
        return JobResult(
            status="ok",
            error=None,
            indicators={name: float(value) for name, value in indicators.items()},
            currency=community.currency,
            notes=list(Outcome(outcome).notes),
        )


@dataclass
class CachedMarket:
    market: Market
    _layouts: dict[str, Market] = field(default_factory=dict)

    @property
    def cells(self) -> int:
        return sum(
            len(data_of(each).links.first) for each in (self.market, *self._layouts.values())
        )

    def run(self, options: dict[str, Any], seed: int, threads: int) -> JobResult:
        market = self.market
        if layout := options.pop("layout", None):
            if layout not in self._layouts:
                self._layouts[layout] = market.laid_out(layout)
            market = self._layouts[layout]
        if thin := options.pop("thin", None):
            market = market.thinned(thin, seed)
        links = len(data_of(market).links.first)
        figures = {"agents": sum(not agent.manager for agent in market.agents), "links": links}
        try:
            result = negotiate(market, **options)
        except InfeasibleError as error:
            record = without_result("infeasible", str(error))
        else:
            record = without_result("not converged", result.notes[-1] if result.notes else "")
            figures["rounds"] = result.rounds
            if result.solver == "admm":
                figures["offers"] = 2 * links * result.rounds
            if result.converged:
                record["status"], record["error"] = "ok", None
                figures |= {name: getattr(result, name) for name in _MARKET_FIGURES}
        record["indicators"] = {name: float(value) for name, value in figures.items()}
        record["currency"], record["notes"] = market.currency, list(market.notes)
        return record


def _load(kind: str, settings: dict[str, Any]) -> CachedCommunity | CachedMarket:
    given = settings.pop("file", None)
    if kind == "market":
        return CachedMarket(given or MarketRecipe.of(nested(settings), kind).make())
    if given is None:
        return CachedCommunity(community_from(Synthesis(CommunityRecipe.of(settings, kind))))
    return CachedCommunity(Changes(**settings).made_to(given))


def nested(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Gather houses.count and houses.pv_kw under houses."""
    found: dict[str, Any] = {}
    for name, value in settings.items():
        kind, dot, key = name.partition(".")
        if kind in KINDS and not isinstance(value, Mapping):
            found[kind] = found.get(kind, {}) | {key if dot else "count": value}
        else:
            found[name] = value
    return found


class WorkerState:
    def __init__(self, fetch: Callable[[str], Any] | None = None) -> None:
        """In the study's own process, `fetch` gives inputs without any payload."""
        self._fetch = fetch
        self._inputs: dict[str, Any] = {}
        self._sizes: dict[str, int] = {}
        self._key = ""
        self._subject: CachedCommunity | CachedMarket | None = None

    def run(self, batch: Batch) -> Reply:
        self._receive(batch)
        began, results = time.perf_counter(), list[JobResult]()
        with without_warnings():
            for job in batch.jobs:
                is_late = bool(results) and time.perf_counter() - began > BATCH_SECONDS
                if is_late or not (self._fetch or self._inputs.keys() >= set(job.needs)):
                    break
                results.append(self._run_job(job, batch.threads))
        return Reply(results, time.perf_counter() - began)

    def _run_job(self, job: Job, threads: int) -> JobResult:
        try:
            if job.subject.key != self._key or self._subject is None:
                # Freeing a small one first would return its pages to the system, only to ask again.
                if self._subject and self._subject.cells > _MAX_SPARE_CELLS:
                    self._subject = None
                self._subject = _load(job.subject.kind, self._resolved(job.subject.settings))
                self._key = job.subject.key
            return self._subject.run(self._resolved(job.options), job.seed, threads)
        except (InputError, AuditError) as error:
            return without_result("failed", str(error))
        except Exception as error:
            return without_result("failed", f"{type(error).__name__}: {error}")

    def _resolved(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        return {k: self._input(v.digest) if isinstance(v, Ref) else v for k, v in settings.items()}

    def _input(self, digest: str) -> Any:
        if self._fetch:
            return self._fetch(digest)
        if isinstance(packed := self._inputs[digest], bytes):
            self._inputs[digest] = pickle.loads(packed)
        return self._inputs[digest]

    def _receive(self, batch: Batch) -> None:
        needed = {digest for job in batch.jobs for digest in job.needs}
        spare = [digest for digest in self._inputs if digest not in needed]
        if batch.payloads and sum(self._sizes[digest] for digest in spare) > _MAX_SPARE_BYTES:
            for digest in spare:
                del self._inputs[digest], self._sizes[digest]
        for digest, packed in batch.payloads.items():
            self._inputs.setdefault(digest, packed)
            self._sizes[digest] = len(packed)


def run_batch(batch: Batch) -> Reply:
    """Run a batch on this thread's state: a dask worker may have several threads."""
    if not hasattr(_this_thread, "state"):
        _this_thread.state = WorkerState()
    state: WorkerState = _this_thread.state
    return state.run(batch)
