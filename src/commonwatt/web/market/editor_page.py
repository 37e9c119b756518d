"""The editor: a canvas, the forms beside it, and the last run of this very graph on it."""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, get_args

from nicegui import ui

import commonwatt as cw
from commonwatt.core.facade import data_of
from commonwatt.io.graphs.files import market_content
from commonwatt.markets.bilateral.admm import MAX_ROUNDS, Stopping
from commonwatt.model.graph.topologies import Layout
from commonwatt.web.fields import FormField, choice
from commonwatt.web.market import editing, tasks
from commonwatt.web.market.canvas import Canvas
from commonwatt.web.market.editing import Draft, terms_of
from commonwatt.web.market.inspector import AgentForm, finder, link_form
from commonwatt.web.market.runs_page import STEPS, show_outcome
from commonwatt.web.market.scene import Scene, partners_of, scene_of
from commonwatt.web.services import Services
from commonwatt.web.widgets.basics import box, button, card, empty, having, icon_button, notes, text
from commonwatt.web.widgets.forms import Form
from commonwatt.web.widgets.page import ProjectPage
from commonwatt.web.workspace import Project

_SOLVING = [
    FormField("penalty", "Penalty", default="adapts"),
    FormField("max_rounds", "Round limit", "integer", "rounds", MAX_ROUNDS),
    FormField("tolerance", "Primal tolerance", default="by the rule"),
    FormField("dual_tolerance", "Dual tolerance", default="the same"),
    choice("stopping", "Stopping rule", get_args(Stopping), default="relative"),
    choice("solver", "Solver", ("admm", "central"), default="admm"),
]


class _Look(NamedTuple):
    market: cw.Market | None
    run: tasks.StoredRun | None
    scene: Scene


class EditorPage(ProjectPage):
    def __init__(self, services: Services, project: Project) -> None:
        super().__init__(services, "markets", project, STEPS, "graph")
        self._draft: Draft = services.kept(project).setdefault("draft", Draft(project.folder))
        self._look_at = _Look(None, None, scene_of(None, None))
        self._showing = asyncio.Lock()
        self.chosen: list[str] = []
        self._inspected: list[Form] = []
        self.when_done[tasks.negotiate] = lambda _: self._show_run()
        act = self.acting
        with self.tools:
            for ending in ("json", "csv"):
                save = partial(act(self._download), ending)
                button(f"Save as {ending.upper()}", save, "download", "quiet")
        with self.main, box("beside"):
            with box("stack main"):
                with card():
                    self._toolbar()
                    self._canvas = Canvas("The market graph", is_editable=True)
                with card("Fees and negotiation", "Each end of a link pays its fee on every kWh."):
                    self._of_market = box()
                    saved = project.recalled().get("solving", {})
                    self._solving = Form(_SOLVING, saved, act(self._set_solving))
                if of_its_file := project.recalled().get("notes"):
                    with card("Notes on where it came from"):
                        notes(of_its_file)
            with box("stack side"):
                self._inspector = box("card")
                self._outcome = box("card outcome").props("role=status")
        gestures = {"add": self._add, "move": self._move, "link": self.link}
        for name, handler in (gestures | {"choose": self.choose, "remove": self.remove}).items():
            self._canvas.on(name, lambda event, handler=handler: act(handler)(event.args))
        self.load(partial(self._show, is_new=True))

    def _toolbar(self) -> None:
        act = self.acting
        with box("title"):
            with having(box("actions"), role="group", aria_label="Lay out"):
                text("Lay out as", "hint")
                for layout, words in editing.LAYOUTS.items():
                    button(words, partial(act(self._lay_out), layout))
            with box("actions"):
                icon_button("Undo", partial(act(self._step), self._draft.undo), "undo")
                icon_button("Redo", partial(act(self._step), self._draft.redo), "redo")
                button("Negotiate", act(self._negotiate), "play_arrow", "primary")

    async def change(self, edit: Callable[..., Any], *given: Any) -> None:
        await self.in_turn(self._draft.change, edit, *given)
        await self._show()

    async def choose(self, names: Sequence[str]) -> None:
        await self.in_turn(lambda: None)
        async with self._showing:
            self.chosen = list(names)
            self._show_chosen()

    async def link(self, names: Sequence[str]) -> None:
        await self.change(editing.with_link, *names)
        await self.choose(names)

    async def remove(self, names: Sequence[str]) -> None:
        await self.change(
            editing.without_agent if len(names) == 1 else editing.without_link, *names
        )
        await self.choose([])

    async def _add(self, gesture: dict[str, Any]) -> None:
        def add() -> str:
            role, spot, title = gesture["role"], tuple(gesture["spot"]), self.project.name
            market = editing.with_new_agent(self._draft.current(), role, spot, title)
            self._draft.replace(market)
            return market.agents[-1].name

        name = await self.in_turn(add)
        await self._show()
        await self.choose([name])

    async def _move(self, gesture: dict[str, Any]) -> None:
        await self.change(editing.with_agent, gesture["name"], {"position": tuple(gesture["spot"])})

    async def _lay_out(self, layout: Layout) -> None:
        await self.in_turn(self._draft.change, editing.laid_out, layout)
        await self._show(is_new=True)
        if self._look_at.market and self._look_at.market.notes:
            self.say(" ".join(self._look_at.market.notes), "warning")

    async def _step(self, step: Callable[[], None]) -> None:
        await self.in_turn(step)
        await self._show(is_new=True)

    async def _set_of_market(self, key: str, value: Any) -> None:
        await self.change(editing.with_settings, {key: value or 0 if "fee" in key else value})
        if key == "currency":
            for fee in ("fee", "community_fee"):
                having(self._market_form[fee], suffix=f"{value or ''}/kWh")
            self._show_chosen()

    async def _set_solving(self, key: str, value: Any) -> None:
        await self.remember(solving=self._solving.given())

    async def _negotiate(self) -> None:
        await self.in_turn(self._draft.required)
        for form in (*self._inspected, self._market_form):
            form.require_saved()
        await self.start(
            "The negotiation", self.project.folder, tasks.negotiate, self._solving.given()
        )

    async def _show_run(self) -> None:
        await self._show()
        await self.choose([])  # which makes room for the residuals

    async def _download(self, ending: str) -> None:
        def content() -> tuple[bytes, str]:
            pieces, lost = market_content(self._draft.required(), Path(name))
            return "".join(pieces).encode(), lost

        name = f"{self.project.folder.name}.{ending}"
        data, lost = await self.in_turn(content)
        ui.download.content(data, name)
        if lost:
            self.say(f"{name}: a CSV cannot hold {lost}. JSON does.", "warning")

    def _look_again(self) -> _Look:
        market, run = self._draft.current(), self._look_at.run
        terms = market and terms_of(market)
        records = tasks.run_records(self.project.folder)
        fitting = [folder for folder, record in records.items() if record.get("terms") == terms]
        if not (fitting and run and run.folder == fitting[-1]):
            run = tasks.read_run(fitting[-1]) if fitting else None
        return _Look(market, run, scene_of(market, run))

    async def _show(self, is_new: bool = False) -> None:
        """Forms are made anew only if the whole graph is, so that typing is never disturbed."""
        async with self._showing:
            before, self._look_at = self._look_at, await self.in_turn(self._look_again)
            market, run, scene = self._look_at
            self._canvas.show(scene, is_rearranged=is_new)
            if run is not before.run or is_new:
                with self._outcome.clear():
                    if run:
                        show_outcome(run, f"Run {run.folder.name}")
                    else:
                        advice = "Negotiate, and its flows, prices and residuals appear here."
                        empty("This graph has no run yet", advice, "sync_alt")
            if is_new or (market is None) != (before.market is None):
                self._show_settings(market)
                self._show_chosen()
            else:
                self._mark()
        if market and market.name != self.project.name:
            await self.remember(name=market.name)

    def _show_settings(self, market: cw.Market | None) -> None:
        per_kwh = f"{(market and market.currency) or ''}/kWh"
        fields = [
            FormField("name", "Market's name", "text", required=True),
            FormField("currency", "Currency", "text"),
            FormField("fee", "Peer fee", unit=per_kwh, default=0),
            FormField("community_fee", "Community fee", unit=per_kwh, default=0),
        ]
        values = {each.key: getattr(market, each.key, None) or None for each in fields}
        with self._of_market.clear():
            act = self.acting(self._set_of_market)
            self._market_form = Form(fields if market else [], values, act)
        self._of_market.visible = market is not None

    def _mark(self) -> None:
        market = self._look_at.market
        if not (market and editing.exists(market, self.chosen)):
            self.chosen = []
        partners = partners_of(market, *self.chosen) if market and len(self.chosen) == 1 else []
        self._canvas.highlight(self.chosen, partners)

    def _show_chosen(self) -> None:
        self._mark()
        market, self._inspected = self._look_at.market, []
        with self._inspector.clear():
            if market and len(self.chosen) == 1:
                self._inspected = AgentForm(self, market, self.chosen[0]).forms
            elif market and self.chosen:
                self._inspected = [link_form(self, market, self.chosen)]
            elif market:
                choose = self.acting(lambda name: self.choose([name]))
                finder("Find an agent", data_of(market).names, choose)
                text("Or click an agent or a link, to edit it.", "hint")
        self._inspector.visible = market is not None
