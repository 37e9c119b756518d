"""The zone to drop files, the report within a page, and the list of what is saved."""

from collections.abc import Awaitable, Callable
from datetime import datetime
from functools import partial
from pathlib import Path

from nicegui import ui

from commonwatt.web.widgets.basics import box, button, card, empty, having, icon_button, link, text
from commonwatt.web.widgets.page import AppPage
from commonwatt.web.workspace import Project, ProjectKind


class DropZone(ui.element, component="drop_zone.js"):
    """`take` gets a folder of what was dropped, and moves out what it wants to keep."""

    def __init__(
        self, page: AppPage, title: str, hint: str, take: Callable[[Path], Awaitable[None]]
    ) -> None:
        super().__init__()
        uploads = page.services.uploads

        async def arrived(batch: str) -> None:
            with uploads.taken(batch) as folder:
                await take(folder)

        having(self, title=title, hint=hint, limit=uploads.max_bytes, too_large=uploads.too_large)
        self.on("arrived", lambda event: page.acting(arrived)(str(event.args)))
        self.on("refused", lambda event: page.say(str(event.args)))


class _ReportFrame(ui.element, component="report_frame.js"):
    """Shows a report at its full height, without the title that the page has already."""


def report_card(project: Project, folder: str, made: str, title: str) -> ui.element:
    """Show the report in a project's folder with its downloads. Give the row of buttons."""
    with card():
        with box("title"):
            text(made, "hint")
            with box("actions") as actions:
                download = f"{project.url}/download/{folder}"
                button("Download report", f"{download}/report.html", "download")
                button("Download tables", download, "download")
        having(_ReportFrame(), src=f"{project.url}/view/{folder}/report.html", title=title)
    return actions


def saved_projects(
    page: AppPage, kind: ProjectKind, title: str, nothing: tuple[str, str, str]
) -> None:
    """List a section's projects. `nothing` is the title, advice and icon while there is none."""

    async def delete(project: Project) -> None:
        consequence = "Its files and results are removed from the workspace for good."
        if await page.confirmed(f"Delete {project.name}?", consequence, "Delete"):
            await page.services.delete(project)
            show()

    def show() -> None:
        with listing.clear():
            if not (projects := page.services.workspace.projects(kind)):
                empty(*nothing)
            for project in projects:
                with box("entry"):
                    link(project.name, project.url, "grow name")
                    text(f"Changed {when(project.folder)}", "hint")
                    remove = partial(page.acting(delete), project)
                    icon_button(f"Delete {project.name}", remove, "delete_outline")

    with card(title):
        listing = box("entries")
    show()


def when(path: Path) -> str:
    changed = datetime.fromtimestamp(path.stat().st_mtime)
    return f"{changed.day} {changed:%b %Y, %H:%M}"
