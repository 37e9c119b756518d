"""What the pages of one community share."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from nicegui import ui

from commonwatt.core.errors import InputError
from commonwatt.io.config.init import PLACEHOLDER
from commonwatt.web.community import reading, tasks
from commonwatt.web.community.folder import FOLDER, SETTINGS, stamp
from commonwatt.web.community.reading import Overview
from commonwatt.web.community.settings import SettingsFile
from commonwatt.web.jobs import BackgroundJob
from commonwatt.web.services import Services
from commonwatt.web.widgets.basics import box, button, callout, card, empty, text
from commonwatt.web.widgets.page import ProjectPage
from commonwatt.web.workspace import Project, read_record

STEPS = {
    "data": "1 Data",
    "members": "2 Members and tariffs",
    "designs": "3 Designs",
    "result": "4 Result",
    "explore": "5 Explore",
    "statements": "6 Statements",
}


class CommunityPage(ProjectPage):
    def __init__(self, services: Services, project: Project, step: str) -> None:
        super().__init__(services, "communities", project, STEPS, step)
        self.folder = project.folder / FOLDER
        self.settings, self._step = SettingsFile(self.folder), step
        self._checking = asyncio.Lock()
        self.when_done[reading.adopt] = lambda _: None
        with self.tools:
            button("Edit as text", self.acting(self._edit_as_text), "edit_note", "quiet")
            button("Download community", f"{project.url}/download/{FOLDER}", "download", "quiet")
        with self.main:
            self._problem = box("stack")

    def _adopting(self) -> BackgroundJob | None:
        """Give the one job that writes community.toml, while it runs."""
        job = self.services.jobs.latest(self.project)
        return job if job and job.task is reading.adopt and not job.ended.is_set() else None

    def load(self, work: Callable[[], Awaitable[Any]]) -> None:
        async def once_the_files_are_in() -> None:
            if job := self._adopting():
                await job.ended.wait()
            await work()

        super().load(once_the_files_are_in)

    async def edit(self, change: Callable[..., Any], *given: Any) -> Any:
        if self._adopting():
            self.services.jobs.require_none(self.project)
        return await self.in_turn(change, *given)

    async def overview(self) -> Overview:
        """Read the community unless it is unchanged, and show on top why it cannot be used."""
        async with self._checking:
            state, kept = await self.in_turn(stamp, self.folder), self.services.kept(self.project)
            if kept.get("state") != state:
                found = await self.ask("Checking", self.folder, reading.overview)
                kept.update(state=state, overview=found)
            overview: Overview = kept["overview"]
        self.show_problem(overview.problem)
        if PLACEHOLDER in overview.notes and self._step in ("designs", "statements"):
            with self._problem, callout("The prices are still placeholders."):
                button("Set the prices", f"{self.project.url}/members")
        return overview

    def show_problem(self, problem: str | None) -> None:
        with self._problem.clear():
            if problem:
                with callout(problem, "error"):
                    if self._step not in ("data", "members"):
                        button("See the data", f"{self.project.url}/data")

    async def compared(self) -> dict[str, Any] | None:
        """Give the record of the last comparison; without one, say how to make it."""
        record = await self.in_turn(
            read_record, self.project.folder / tasks.RESULTS / tasks.COMPARED
        )
        if record is None:
            advice = "Choose some designs and compare them. The result then appears here."
            with card(), empty("Nothing is compared yet", advice, "leaderboard"):
                button("Choose designs", f"{self.project.url}/designs", look="primary")
        return record

    def next_step(self, step: str, words: str) -> None:
        with box("actions end"):
            button(words, f"{self.project.url}/{step}", look="primary").props(
                "icon-right=arrow_forward"
            )

    async def _edit_as_text(self) -> None:
        async def save() -> None:
            await self.edit(self.settings.replace_text, editor.value)
            ui.navigate.reload()

        content = await self.edit(self.settings.text)
        if len(content.encode()) > 500_000:  # a websocket message holds 1 MB
            raise InputError(f"It is too long for this page. Edit {self.folder / SETTINGS} itself.")
        with self.dialog(SETTINGS, "wide") as dialog:
            text("The forms change this file. It can also hold settings that they lack.", "hint")
            editor = ui.textarea(value=content).props(
                "outlined rows=22 spellcheck=false aria-label=Text"
            )
            with box("actions end"):
                button("Cancel", dialog.close)
                button("Save", self.acting(save), look="primary")
