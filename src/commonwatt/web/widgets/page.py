"""The frame of every page, with its messages and its progress bar, and that of a project's."""

from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager
from inspect import isawaitable
from pathlib import Path
from time import monotonic
from typing import Any, TypeVar

from nicegui import ui

from commonwatt.core.errors import InputError
from commonwatt.web.jobs import BackgroundJob, Task
from commonwatt.web.services import DELETED, Services
from commonwatt.web.widgets.basics import box, button, callout, having, icon_button, link, text
from commonwatt.web.workspace import Project, ProjectKind

SECTIONS: dict[ProjectKind, str] = {
    "communities": "Communities",
    "markets": "Market graphs",
    "studies": "Studies",
}
_LOOK_SECONDS = 0.15
_UNSEEN_SECONDS = 0.5
"""A question that is answered sooner gets no progress bar."""
_Result = TypeVar("_Result")


class AbandonedError(Exception):
    """The user has cancelled, or has left the page."""


class AppPage:
    def __init__(self, services: Services, section: ProjectKind, title: str) -> None:
        self.services, self._client = services, ui.context.client
        self._asked: list[BackgroundJob] = []
        self._shown: BackgroundJob | None = None
        self._loading = 0
        ui.page_title(f"{title} · commonwatt")
        link("Skip to the content", "#content", "skip")
        with box("top", "header"):
            link("commonwatt", "/", "brand")
            menu("Sections", {f"/{key}": words for key, words in SECTIONS.items()}, f"/{section}")
        self.main = having(box("content"), id="content", tabindex=-1)
        with box("dock"):
            self._messages = box()
            with having(box("progress"), role="status") as self._progress:
                with box():
                    self._doing = text("")
                    self._bar = ui.linear_progress(show_value=False, size="6px")
                    having(self._bar, aria_label="Progress", animation_speed=200)
                    self._remark = text("", "hint")
                button("Cancel", self._cancel_shown)
        self._progress.visible = False
        ui.timer(_LOOK_SECONDS, self._look)
        self._client.on_delete(self._cancel_asked)

    def say(self, words: str, tone: str = "error") -> None:
        with self._messages.clear(), callout(words, tone):
            icon_button("Dismiss", self._messages.clear, "close")

    def acting(self, work: Callable[..., Any]) -> Callable[..., Awaitable[str | None]]:
        """Wrap what a user sets off, so that bad input becomes a message, which it also gives."""

        async def act(*given: Any) -> str | None:
            self._messages.clear()
            return await self._attempt(work, *given)

        return act

    def load(self, work: Callable[[], Awaitable[Any]]) -> None:
        """Fill a part in once the page is on the screen."""

        async def fill() -> None:
            with self.main:
                await self._attempt(work)
            self._count_loading(-1)

        self._count_loading(+1)
        with self._client.layout:
            ui.timer(0, fill, once=True)

    async def ask(self, title: str, folder: Path, task: Task, *given: Any) -> Any:
        """Have a worker answer, and wait for it."""
        job = self._job_for(title, folder, task, *given)
        self._asked.append(job)
        await job.ended.wait()
        self._asked.remove(job)
        if job.is_cancelled or self._client.is_deleted:
            raise AbandonedError
        if job.error:
            raise InputError(job.error)
        return job.result

    async def confirmed(self, question: str, consequence: str, verb: str) -> bool:
        with self.dialog(question) as dialog:
            text(consequence)
            with box("actions end"):
                button("Keep it", dialog.close)
                button(verb, lambda: dialog.submit(True), look="danger")
        return bool(await dialog)

    @contextmanager
    def dialog(self, title: str, classes: str = "") -> Iterator[ui.dialog]:
        with self._client.content, ui.dialog() as dialog, box(f"card dialog {classes}"):
            having(dialog, aria_label=title).on("hide", dialog.delete, [])
            text(title, tag="h2")
            yield dialog
        dialog.open()

    def _job_for(self, title: str, folder: Path, task: Task, *given: Any) -> BackgroundJob:
        return self.services.jobs.ask(None, title, folder, task, *given)

    def _cancel_shown(self) -> None:
        if self._shown:
            self._shown.cancel()

    def _cancel_asked(self) -> None:
        for job in self._asked:
            job.cancel()

    def _count_loading(self, change: int) -> None:
        self._loading += change
        if not self._client.is_deleted:
            having(self.main, aria_busy=self._loading > 0)

    async def _attempt(self, work: Callable[..., Any], *given: Any) -> str | None:
        try:
            if isawaitable(outcome := work(*given)):
                await outcome
        except InputError as error:
            if not self._client.is_deleted:
                self.say(str(error))
            return str(error)
        except AbandonedError:
            pass
        return None

    def _running(self) -> BackgroundJob | None:
        return next((job for job in self._asked if monotonic() - job.began > _UNSEEN_SECONDS), None)

    async def _look(self) -> None:
        job = self._shown = self._running()
        self._progress.visible = job is not None
        if job:
            self._doing.text = f"{job.title}: {job.doing} ({monotonic() - job.began:.0f} s)"
            self._bar.value, self._remark.text = round(job.done, 2), job.warning


def menu(label: str, entries: Mapping[str, str], current: str, classes: str = "") -> None:
    with having(box(classes, "nav"), aria_label=label):
        for href, words in entries.items():
            having(link(words, href), **{"aria-current": "page"} if href == current else {})


class ProjectPage(AppPage):
    def __init__(
        self,
        services: Services,
        kind: ProjectKind,
        project: Project,
        steps: Mapping[str, str],
        step: str,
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
