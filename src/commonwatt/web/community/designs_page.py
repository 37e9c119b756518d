"""Choosing designs, with forms from the catalogue's options, and the result of comparing them."""

from collections.abc import Mapping
from functools import partial
from itertools import groupby
from typing import Any, get_args

from nicegui import ui

import commonwatt as cw
from commonwatt.core.errors import InputError, counted
from commonwatt.dispatch.catalogue import DISPATCHES, written_dispatch
from commonwatt.markets.auctions.placing import Bids
from commonwatt.markets.catalogue import choose
from commonwatt.markets.mechanism import FORECAST_DAYS, METHOD_DESCRIPTIONS
from commonwatt.web.community import tasks
from commonwatt.web.community.page import CommunityPage
from commonwatt.web.fields import FormField, choice, from_schema
from commonwatt.web.services import Services
from commonwatt.web.widgets.basics import box, button, callout, card, having, icon_button, text
from commonwatt.web.widgets.files import report_card, when
from commonwatt.web.widgets.forms import Form
from commonwatt.web.workspace import Project

CONGESTION = choice(
    "congestion", "Congestion management", METHOD_DESCRIPTIONS.keys(), hint="Needs lines."
)
DEVIATIONS = choice(
    "deviations",
    "Clear the day before",
    {"tariff": "Deviations at each member's tariff", "pool": "Deviations in a pool after delivery"},
    hint="Empty clears on the metered kWh.",
)
FORECAST = from_schema(FORECAST_DAYS.name, FORECAST_DAYS.schema())
_SETTINGS = [
    choice(
        "dispatch",
        "Batteries and flexible load",
        {name: f"{name}: {each.summary}" for name, each in DISPATCHES.items()},
        default="self",
    ),
    CONGESTION,
    choice("bids", "Bids in auctions", get_args(Bids), hint="Unless an auction's options say."),
    DEVIATIONS,
    FormField("seed", "Seed", "integer", default=0, hint="For designs that draw at random."),
    FormField(
        "seeds", "Seeds to try", "integer", default=1, hint="Several give means with intervals."
    ),
]


def written(name: str, options: Mapping[str, Any]) -> str:
    """Write a design or a dispatch as the commands take it."""
    pairs = ",".join(f"{key}={value}" for key, value in options.items())
    return f"{name}:{pairs}" if pairs else name


class DesignsPage(CommunityPage):
    def __init__(self, services: Services, project: Project) -> None:
        super().__init__(services, project, "designs")
        self.when_done[tasks.compare] = lambda _: self.go("result")
        recalled, entries = project.recalled(), cw.catalogue().values()
        self._all = [entry.name for entry in entries if not entry.required_options]
        self._chosen: list[str] = list(recalled.get("designs", self._all))
        self._planning: dict[str, Any] = recalled.get("planning", {})
        self._boxes: dict[str, ui.checkbox] = {}
        self._variants: dict[str, ui.element] = {}
        with self.main:
            with card():
                with box("title"):
                    self._count = text("", tag="h2")
                    with box("actions"):
                        button(
                            "Choose all", lambda: self.acting(self._choose)(self._all), look="quiet"
                        )
                        button("Choose none", lambda: self.acting(self._choose)([]), look="quiet")
                        button("Compare", self.acting(self._compare), "play_arrow", "primary")
                saved = recalled.get("settings", {})
                self._form = Form(_SETTINGS, saved, self.acting(self._set), "roomy")
                self._of_dispatch = box("stack")
            with card(), box("designs"):
                families = list(dict.fromkeys(entry.family for entry in entries))
                in_order = sorted(entries, key=lambda entry: families.index(entry.family))
                for family, own in groupby(in_order, lambda entry: entry.family):
                    with box("family"):
                        text(family, tag="h3")
                        for entry in own:
                            self._design(entry)
        self._show_chosen()
        self._show_dispatch(saved.get("dispatch", "self"))
        self.load(self._check)

    async def _check(self) -> None:
        await self.overview()

    def _design(self, entry: cw.Mechanism) -> None:
        with box("design"):
            tick = self._boxes[entry.name] = ui.checkbox(
                entry.name, value=entry.name in self._chosen
            )
            tick.props("dense").set_enabled(not entry.required_options)
            tick.on_value_change(lambda event: self._ticked(entry.name, event.value))
            options = button("Options", partial(self._ask_for_options, entry), look="quiet")
            having(options, aria_label=f"Options of {entry.name}")
            text(
                f"{entry.title}. {entry.description}" if entry.title else entry.description, "hint"
            )
            self._variants[entry.name] = box("variants")

    async def _ticked(self, name: str, is_ticked: bool) -> None:
        if is_ticked != (name in self._chosen):
            others = [each for each in self._chosen if each != name]
            await self.acting(self._choose)(others + ([name] if is_ticked else []))

    async def _choose(self, designs: list[str]) -> None:
        self._chosen = list(dict.fromkeys(designs))
        self._show_chosen()
        await self.remember(designs=self._chosen)

    def _show_chosen(self) -> None:
        self._count.text = f"{counted(len(self._chosen), 'design')} chosen"
        for name, tick in self._boxes.items():
            tick.value = name in self._chosen
            variants = [each for each in self._chosen if each.startswith(f"{name}:")]
            if variants or self._variants[name].default_slot.children:
                with self._variants[name].clear():
                    for design in variants:
                        with box("variant"):
                            text(design)
                            icon_button(
                                f"Remove {design}", partial(self._ticked, design, False), "close"
                            )

    def _ask_for_options(self, entry: cw.Mechanism) -> None:
        async def add() -> None:
            design = written(entry.name, form.given())
            choose(design)
            dialog.close()
            await self._choose([*self._chosen, design])

        with self.dialog(f"Options of {entry.name}") as dialog:
            text(entry.description)
            text(entry.source, "hint")
            fields = [from_schema(key, schema) for key, schema in entry.options.items()]
            form = Form([*fields, CONGESTION, DEVIATIONS, FORECAST], classes="roomy")
            with box("actions end"):
                button("Cancel", dialog.close)
                button("Add to the comparison", self.acting(add), look="primary")

    def _show_dispatch(self, name: str) -> None:
        options = DISPATCHES[name].options if name in DISPATCHES else {}
        with self._of_dispatch.clear():
            self._plan = Form([], self._planning, self.acting(self._set), "hidden")
            if options:
                fields = [from_schema(key, option.schema()) for key, option in options.items()]
                self._plan.add_folded(f"Options of the dispatch {name}", fields, "roomy")
        self._of_dispatch.visible = bool(options)

    async def _set(self, key: str, value: Any) -> None:
        self._planning = self._plan.given()
        if key == "dispatch":
            self._show_dispatch(value or "self")
        await self.remember(settings=self._form.given(), planning=self._planning)

    async def _compare(self) -> None:
        if not self._chosen:
            raise InputError("No design is chosen. Tick at least one.")
        settings = self._form.given()
        settings["dispatch"] = written(settings.get("dispatch", "self"), self._plan.given())
        written_dispatch(settings["dispatch"])
        # The whole catalogue leaves out, with a note, what does not fit this community.
        designs = None if set(self._chosen) == set(self._all) else self._chosen
        await self.start("The comparison", self.folder, tasks.compare, designs, settings)


class ResultPage(CommunityPage):
    def __init__(self, services: Services, project: Project) -> None:
        super().__init__(services, project, "result")
        self.when_done[tasks.compare] = lambda _: self.go("result")
        self.load(self._fill)

    async def _fill(self) -> None:
        if not (record := await self.compared()):
            return
        url, warning = self.project.url, box("stack")
        made = f"Compared on {when(self.project.folder / tasks.RESULTS)}"
        with report_card(self.project, tasks.RESULTS, made, "The report of the comparison"):
            button("Explore by member and day", f"{url}/explore", look="primary")
        self.next_step("statements", "Settle a design")
        if record.get("sources") != (await self.overview()).sources:
            with warning, callout(tasks.OUTDATED):
                button("Choose designs", f"{url}/designs")
