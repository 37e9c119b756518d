"""A page of one community, market graph or study: its steps, and the job that runs on it."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from nicegui import ui

from commonwatt.core.errors import InputError
from commonwatt.web.jobs import BackgroundJob, Task
from commonwatt.web.services import DELETED, Services
from commonwatt.web.widgets.basics import box, text
from commonwatt.web.widgets.page import AbandonedError, Page, menu
from commonwatt.web.workspace import Kind, Project

_Result = TypeVar("_Result")


class ProjectPage(Page):
    def __init__(
        self, services: Services, kind: Kind, project: Project, steps: Mapping[str, str], step: str
    ) -> None:
        super().__init__(services, kind, f"{steps[step]} · {project.name}")
        self.project, self._deletions = project, services.deletions[project]
        self.when_done: dict[Task, Callable[[BackgroundJob], Any]] = {}
        """What this page does once a job of the project has succeeded."""
        self._followed = services.jobs.latest(project)
        if self._followed and self._followed.succeeded:
            self._followed = None
        with self.main:
            with box("title"):
                self.heading = text(project.name, tag="h1")
                self.tools = box("actions")
            entries = {f"{project.url}/{key}": words for key, words in steps.items()}
            menu("Steps", entries, f"{project.url}/{step}", "steps")

    async def in_turn(self, work: Callable[..., _Result], *given: Any) -> _Result:
        if self.services.deletions[self.project] != self._deletions:
            raise InputError(DELETED)
        result = await self.services.in_turn(self.project, work, *given)
        if self._client.is_deleted:
            raise AbandonedError
        return result

    async def remember(self, **changes: Any) -> None:
        await self.in_turn(self.project.remember, changes)
        self.heading.text = changes.get("name") or self.heading.text

    async def start(self, title: str, folder: Path, task: Task, *given: Any) -> None:
        """Begin a job, once every edit before it is saved."""
        await self.in_turn(lambda: None)
        self._followed = self.services.jobs.start(self.project, title, folder, task, *given)
        await self._look()

    def go(self, step: str) -> None:
        ui.navigate.to(f"{self.project.url}/{step}")

    def _job_for(self, title: str, folder: Path, task: Task, *given: Any) -> BackgroundJob:
        return self.services.jobs.ask(self.project, title, folder, task, *given)

    def _running(self) -> BackgroundJob | None:
        job = self.services.jobs.latest(self.project)
        return job if job and not job.ended.is_set() else super()._running()

    async def _look(self) -> None:
        await super()._look()
        job, latest = self._followed, self.services.jobs.latest(self.project)
        self._followed = latest if latest and not latest.ended.is_set() else None
        if not (job and job.ended.is_set()):
            return
        if job.succeeded and job.task in self.when_done:
            done = self.when_done[job.task]
            self.load(lambda: self._attempt(done, job))
        elif job.succeeded:
            self.say(f"{job.title} is finished.", "good")
        else:
            self.services.jobs.forget(self.project)
            stopped = f"{job.title} was cancelled. What was there before is unchanged."
            self.say(job.error or stopped, "error" if job.error else "warning")
