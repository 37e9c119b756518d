"""A study's form, which edits its study.toml, and its analysis."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, get_args

from nicegui import ui

import commonwatt as cw
from commonwatt.dispatch.catalogue import DISPATCHES
from commonwatt.io.toml import value_at
from commonwatt.markets.bilateral.admm import MAX_ROUNDS, Stopping
from commonwatt.model.graph.topologies import Layout
from commonwatt.reports.study.table import INDICATORS
from commonwatt.web import recipes
from commonwatt.web.community import reading
from commonwatt.web.community.designs_page import CONGESTION, DEVIATIONS, FORECAST
from commonwatt.web.community.folder import FOLDER
from commonwatt.web.community.start_page import new_community
from commonwatt.web.fields import FormField, choice, from_schema, shown
from commonwatt.web.market import tasks as market_tasks
from commonwatt.web.market.start_page import open_market
from commonwatt.web.services import Services
from commonwatt.web.study import tasks
from commonwatt.web.widgets.basics import box, button, callout, card, empty, text
from commonwatt.web.widgets.files import report_card, when
from commonwatt.web.widgets.forms import Form
from commonwatt.web.widgets.page import ProjectPage
from commonwatt.web.workspace import Project, as_list, content_of, edit, read_record, table_at

STEPS = {"cases": "Cases", "analysis": "Analysis"}
_SEVERAL = "Several values are swept: write 0.2; 0.4; 0.6, or 0 to 0.5 step 0.1."
_OF_A_SAVED_COMMUNITY = [
    FormField(key, words, unit="per kWh", default="its own")
    for key, words in (("buy", "Buy price"), ("sell", "Sell price"), ("local_fee", "Local fee"))
]
_OF_NEGOTIATION = [
    choice("layout", "Layouts", get_args(Layout)),
    FormField("fee", "Peer fee", unit="per kWh", default=0),
    FormField("community_fee", "Community fee", unit="per kWh", default=0),
    FormField("thin", "Share of links removed", unit="0 to 1", default=0),
    FormField("penalty", "Penalty", default="adapts"),
    FormField("tolerance", "Tolerance", default="by the rule"),
    FormField("max_rounds", "Round limit", "integer", default=MAX_ROUNDS),
    choice("stopping", "Stopping rule", get_args(Stopping), default="relative"),
]


def _swept(section: str, fields: Iterable[FormField]) -> list[FormField]:
    return [
        replace(each, key=f"{section}.{each.key}", many=True, hint=_hint(each)) for each in fields
    ]


def _hint(field: FormField) -> str:
    """An empty list of choices cannot show its default faintly."""
    if field.kind != "choice" or field.default is None:
        return field.hint
    return f"{field.hint} By default, {shown(field.default)}.".lstrip()


class _StudyPage(ProjectPage):
    def __init__(self, services: Services, project: Project, step: str) -> None:
        super().__init__(services, "studies", project, STEPS, step)
        self.path = project.folder / tasks.STUDY
        self.when_done[tasks.run] = lambda _: self.go("analysis")
        with self.tools:
            button("Download study", f"{project.url}/download/", "download", "quiet")


class CasesPage(_StudyPage):
    def __init__(self, services: Services, project: Project) -> None:
        super().__init__(services, project, "cases")
        self._forms: dict[str, Form] = {}
        self.load(self._fill)

    async def _fill(self) -> None:
        content = await self.in_turn(content_of, self.path)
        kind = "market" if "market" in content else "community"
        titles = {key: each.title for key, each in INDICATORS[kind].items()}
        with card():
            with box("title"):
                text("The study", tag="h2")
                with box("actions"):
                    button("Generate cases", self.acting(self._generate), "casino")
                    button("Run the batch", self.acting(self._run), "play_arrow", "primary")
            fields = [
                FormField("name", "Name", "text", required=True),
                FormField(
                    "seeds",
                    "Seeds",
                    "integer",
                    default=1,
                    hint="How often each combination is drawn.",
                ),
                choice(
                    "indicators",
                    "Figures to chart",
                    titles,
                    many=True,
                    hint="By default, the first four.",
                ),
            ]
            self._form("study", fields, content)
        if value_at(content, (kind, "file")) is None:
            usual, more = (
                (recipes.MARKET, recipes.MORE_OF_MARKET)
                if kind == "market"
                else (recipes.COMMUNITY, recipes.MORE_OF_COMMUNITY)
            )
            with card(f"The {kind} to generate", _SEVERAL):
                more = _swept(kind, more)
                form = self._form("subject", _swept(kind, usual), content, more)
                form.add_folded("Further settings", more, "fives" if kind == "market" else "")
        elif kind == "community":
            with card("The community", f"It is a copy, made when the study was begun. {_SEVERAL}"):
                self._form("subject", _swept(kind, _OF_A_SAVED_COMMUNITY), content)
        with card(
            "How each is negotiated" if kind == "market" else "How each is cleared", _SEVERAL
        ):
            if kind == "market":
                self._form("options", _swept("options", _OF_NEGOTIATION), content)
            else:
                designs = choice(
                    "mechanisms", "Designs", cw.catalogue().keys(), many=True, required=True
                )
                self._form("designs", [designs], content, classes="single")
                self._options = box()
                self._show_options(content)
        self._cases = box("stack")

    def _form(
        self,
        name: str,
        fields: list[FormField],
        content: Mapping[str, Any],
        later: Iterable[FormField] = (),
        classes: str = "roomy",
    ) -> Form:
        values = {
            each.key: value_at(content, tuple(each.key.split("."))) for each in (*fields, *later)
        }
        self._forms[name] = Form(fields, values, self.acting(self._set), classes)
        return self._forms[name]

    def _show_options(self, content: Mapping[str, Any]) -> None:
        """Offer the options of the chosen designs, and any other that is still set."""
        chosen, set_already = as_list(content.get("mechanisms")), table_at(content, ("options",))
        schemas = {
            key: schema
            for name, entry in cw.catalogue().items()
            for key, schema in entry.options.items()
            if name in chosen or key in set_already
        }
        common = [
            choice("dispatch", "Batteries", DISPATCHES.keys(), default="self"),
            CONGESTION,
            DEVIATIONS,
            FORECAST,
        ]
        fields = [*(from_schema(key, schema) for key, schema in schemas.items()), *common]
        with self._options.clear():
            self._form("options", _swept("options", fields), content)

    async def _set(self, key: str, value: Any) -> None:
        await self.in_turn(edit, self.path, {tuple(key.split(".")): value})
        self._cases.clear()
        if key == "name":
            await self.remember(name=value)
        if key == "mechanisms":
            self._show_options(await self.in_turn(content_of, self.path))

    async def _saved(self) -> None:
        for form in self._forms.values():
            form.require_saved()
        await self.in_turn(lambda: None)

    async def _generate(self) -> None:
        await self._saved()
        cases: tasks.Cases = await self.ask("Generating", self.project.folder, tasks.generate_cases)
        hint = (
            f"The first {len(cases.first)} of {cases.generated:,} that are generated."
            if cases.first
            else ""
        )
        with self._cases.clear(), card(cases.size, hint), box("entries"):
            for case in cases.first:
                with box("entry"):
                    text(case.title, "name")
                    text(case.facts, "hint grow")
                    opening = partial(self.acting(self._open), cases.kind, case)
                    button("Open a copy", opening, look="quiet")
        ui.run_javascript(f"getHtmlElement({self._cases.id}).scrollIntoView()")

    async def _open(self, kind: str, case: tasks.Case) -> None:
        settings = case.settings | {"name": f"{self.project.name}: {case.title}"}
        if kind == "market":
            await open_market(
                self,
                await self.ask("Generating", self.project.folder, market_tasks.generate, settings),
            )
        else:
            await new_community(
                self,
                lambda new: self.ask(
                    "Generating", new.folder, reading.generate, Path(FOLDER), settings
                ),
            )

    async def _run(self) -> None:
        await self._saved()
        await self.start("The batch", self.project.folder, tasks.run)


class AnalysisPage(_StudyPage):
    def __init__(self, services: Services, project: Project) -> None:
        super().__init__(services, project, "analysis")
        self.load(self._fill)

    async def _fill(self) -> None:
        url, results = self.project.url, self.project.folder / tasks.RESULTS
        if not (record := await self.in_turn(read_record, results / tasks.SWEPT)):
            advice = "Run the batch. One that was stopped goes on where it was."
            with card(), empty("No analysis yet", advice, "insights"):
                button("Go to the cases", f"{url}/cases", look="primary")
            return
        if record.get("study") != await self.in_turn(tasks.version_of, self.path):
            with callout(
                "The study has changed since. Run it again: no finished case is repeated."
            ):
                button("Go to the cases", f"{url}/cases")
        made = f"Run on {when(results / tasks.SWEPT)}"
        report_card(self.project, tasks.RESULTS, made, "The analysis of the study")
