"""The runs that are kept of a graph, and some of them side by side."""

import shutil
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from nicegui import ui

import commonwatt as cw
from commonwatt.core.formats import UNDEFINED, number
from commonwatt.web.fields import shown
from commonwatt.web.market import tasks
from commonwatt.web.market.canvas import Canvas
from commonwatt.web.market.editing import MARKET, Draft
from commonwatt.web.market.scene import Scene, scene_of
from commonwatt.web.services import Services
from commonwatt.web.widgets.basics import (
    PlotlyChart,
    TableColumn,
    box,
    button,
    callout,
    card,
    empty,
    figures,
    icon_button,
    table,
    text,
)
from commonwatt.web.widgets.files import when
from commonwatt.web.widgets.page import ProjectPage
from commonwatt.web.workspace import Project

STEPS = {"graph": "Graph", "runs": "Runs"}
_MAX_COMPARED = 4
_Record = Mapping[str, Any]


def show_outcome(run: tasks.StoredRun, title: str, with_figures: bool = True) -> None:
    with box("card-head"):
        text(title, tag="h3")
        text(run.record["headline"], tag="h2")
    if not run.record["converged"]:
        callout(run.record["notes"][-1])
    if with_figures:
        figures(run.record["figures"])
    if run.residuals:
        layout = run.residuals["layout"] | {"height": 220}
        PlotlyChart(
            run.residuals | {"layout": layout}, f"The residuals of {title.lower()} by round"
        )


class RunsPage(ProjectPage):
    def __init__(self, services: Services, project: Project) -> None:
        super().__init__(services, "markets", project, STEPS, "runs")
        self.when_done[tasks.negotiate] = lambda _: self.go("runs")
        self._ticks: dict[Path, ui.checkbox] = {}
        self.load(self._fill)

    async def _fill(self) -> None:
        records = await self.in_turn(tasks.run_records, self.project.folder)
        if not records:
            advice = "Each negotiation is kept here with its graph, to be compared with the others."
            with card(), empty("No runs yet", advice, "compare_arrows"):
                button("Go to the graph", f"{self.project.url}/graph", look="primary")
            return
        names, recalled = [each.name for each in records], self.project.recalled()
        chosen = (
            recalled.get("compared", []) if recalled.get("last_run") == names[-1] else names[-2:]
        )
        with (
            card("Kept runs", f"Tick up to {_MAX_COMPARED} to see them side by side."),
            box("entries"),
        ):
            for folder, record in reversed(records.items()):
                self._entry(folder, record, folder.name in chosen)
        self._compared = box("stack")
        await self._compare()

    def _entry(self, folder: Path, record: _Record, is_chosen: bool) -> None:
        title, within = f"Run {folder.name}", f"{tasks.RUNS}/{folder.name}"
        with box("entry"):
            self._ticks[folder] = ui.checkbox(title, value=is_chosen).props("dense").classes("name")
            self._ticks[folder].on_value_change(lambda: self.acting(self._ticked)())
            with box("grow"):
                text(record["headline"])
                fee = f"peer fee {shown(record['fee'])} per kWh"
                text(f"{', '.join(record['scope'])} · {fee} · {when(folder)}", "hint")
            button("Report", f"{self.project.url}/view/{within}/report.html", look="quiet").props(
                "target=_blank"
            )
            icon_button(
                f"Download {title.lower()}", f"{self.project.url}/download/{within}", "download"
            )
            icon_button(
                f"Edit the graph of {title.lower()}",
                partial(self.acting(self._restore), folder),
                "restore",
            )
            icon_button(
                f"Delete {title.lower()}",
                partial(self.acting(self._delete), folder),
                "delete_outline",
            )

    def _chosen(self) -> list[Path]:
        return [folder for folder, tick in reversed(self._ticks.items()) if tick.value]

    async def _ticked(self) -> None:
        await self._compare()
        last = next(iter(self._ticks)).name
        await self.remember(compared=[each.name for each in self._chosen()], last_run=last)

    async def _compare(self) -> None:
        chosen = self._chosen()
        views = [await self.in_turn(_view, folder) for folder in chosen[:_MAX_COMPARED]]
        if chosen != self._chosen():  # a later tick draws its own
            return
        with self._compared.clear():
            if len(chosen) > _MAX_COMPARED:
                callout(f"Only {_MAX_COMPARED} are shown. Untick one to see another.")
            if not views:
                return
            runs = [run for run, _ in views]
            with card("Side by side", classes="wordy"):
                columns = [
                    TableColumn("what", "Figure"),
                    *(TableColumn(each.folder.name, f"Run {each.folder.name}") for each in runs),
                ]
                table(columns, _figure_rows(runs), "The runs' figures", 40)
            with box("columns runs"):
                for run, scene in views:
                    with card():
                        Canvas(f"The graph of run {run.folder.name}", is_editable=False).show(scene)
                        show_outcome(run, f"Run {run.folder.name}", with_figures=False)
            with card("By agent", "Net power is what an agent makes, less what it uses."):
                table(*_agent_table(runs), "Each agent in each run")

    async def _restore(self, folder: Path) -> None:
        draft = self.services.kept(self.project).setdefault("draft", Draft(self.project.folder))
        consequence = "It replaces the graph in the editor, where Undo brings that one back."
        if await self.confirmed(f"Edit the graph of run {folder.name}?", consequence, "Replace"):
            await self.in_turn(lambda: draft.replace(cw.read_market(folder / MARKET)))
            self.go("graph")

    async def _delete(self, folder: Path) -> None:
        if await self.confirmed(f"Delete run {folder.name}?", "It is removed for good.", "Delete"):
            await self.in_turn(shutil.rmtree, folder)
            self.go("runs")


def _view(folder: Path) -> tuple[tasks.StoredRun, Scene]:
    run = tasks.read_run(folder)
    return run, scene_of(cw.read_market(folder / MARKET), run)


def _figure_rows(runs: Sequence[tasks.StoredRun]) -> list[dict[str, str]]:
    by_run = {run.folder.name: _figures(run.record) for run in runs}
    titles = next(iter(by_run.values()))
    return [{"what": title} | {key: own[title] for key, own in by_run.items()} for title in titles]


def _figures(record: _Record) -> dict[str, str]:
    per_kwh, price = f"{record['currency'] or ''} per kWh".strip(), record["mean_price"]
    limits = dict.fromkeys(shown(record[key]) for key in ("tolerance", "dual_tolerance"))
    is_admm = record["solver"] == "admm"
    return {
        "Graph": ", ".join(record["scope"]),
        "Mean price": UNDEFINED if price is None else f"{number(price, 4)} {per_kwh}",
        **record["figures"],
        "Rounds": f"{record['rounds']:,}"
        + (", without agreement" if not record["converged"] else ""),
        "Peer fee": f"{shown(record['fee'])} {per_kwh}",
        "Community fee": f"{shown(record['community_fee'])} {per_kwh}",
        "Penalty": shown(record["settings"].get("penalty", "adapts")) if is_admm else UNDEFINED,
        "Tolerance": " and ".join(limits) or UNDEFINED,
        "Solver": record["solver"]
        + (f", {record['settings'].get('stopping', 'relative')} stopping" if is_admm else ""),
    }


def _agent_table(runs: Sequence[tasks.StoredRun]) -> tuple[list[TableColumn], list[dict[str, Any]]]:
    money = runs[0].record["currency"] or "money"
    wanted = (
        ("net_kw", "net", "kW", 2),
        ("price", "price", "per kWh", 4),
        ("surplus", "surplus", money, 2),
    )
    columns, rows = [TableColumn("agent", "Agent")], dict[str, dict[str, Any]]()
    for key, words, unit, decimals in wanted:
        for run in runs:
            columns.append(
                TableColumn(
                    own := f"{key} {run.folder.name}",
                    f"Run {run.folder.name}: {words}",
                    unit,
                    decimals,
                )
            )
            for name, result in run.agents.items():
                rows.setdefault(name, {"agent": name})[own] = result[key]
    return columns, list(rows.values())
