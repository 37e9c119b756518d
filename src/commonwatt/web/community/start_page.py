"""The first page: begin a community, or open a saved one."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from nicegui import ui

from commonwatt.core.errors import InputError
from commonwatt.web import recipes
from commonwatt.web.community import reading
from commonwatt.web.community.folder import FOLDER, SETTINGS, move_in
from commonwatt.web.fields import FormField
from commonwatt.web.services import Services
from commonwatt.web.widgets.basics import box, button, card, text
from commonwatt.web.widgets.files import DropZone, saved_projects
from commonwatt.web.widgets.forms import Form
from commonwatt.web.widgets.page import AppPage
from commonwatt.web.workspace import Project, content_of


def start_page(services: Services) -> None:
    page = AppPage(services, "communities", "Communities")
    with page.main:
        text("Who should pay what?", tag="h1")
        text(
            "Bring a community's meter data, compare the designs for its local market, and settle "
            "the one you choose. The data stays on the computer that runs commonwatt.",
            "lead",
        )
        with box("columns"):
            with card("Your own meter files"):
                DropZone(
                    page,
                    "Drop files here, or choose them",
                    "The grid operator's exports, tables of your own, or a downloaded community.",
                    lambda dropped: _from_files(page, dropped),
                )
            with card("The example"):
                text("A year of measured load and solar power from 13 homes.")
                with box("actions"):
                    button("Open the example", page.acting(lambda: _example(page)), look="primary")
            with card("A generated one"):
                text(
                    "Derive a community of any size from measured homes, with batteries and lines."
                )
                with box("actions"):
                    button("Generate a community", lambda: _ask_for_recipe(page))
        nothing = "No community yet", "Whatever you open above is saved here as you work.", "groups"
        saved_projects(page, "communities", "Saved communities", nothing)


async def new_community(page: AppPage, fill: Callable[[Project], Awaitable[Any]]) -> None:
    """Make a project and open it. If it cannot be filled, none is left behind."""
    with page.services.workspace.creating("communities", "Untitled community") as project:
        await fill(project)
    with suppress(InputError):
        name = content_of(project.folder / FOLDER / SETTINGS).get("name")
        project.remember({"name": name} if isinstance(name, str) else {})
    ui.navigate.to(project.url)


async def _example(page: AppPage) -> None:
    copy = reading.copy_example
    await new_community(page, lambda new: page.services.in_turn(new, copy, new.folder / FOLDER))


async def _from_files(page: AppPage, dropped: Path) -> None:
    async def fill(project: Project) -> None:
        folder, jobs = project.folder / FOLDER, page.services.jobs
        names = await page.services.in_turn(project, move_in, dropped, folder)
        if SETTINGS not in names:
            jobs.start(project, "Reading the files", folder, reading.adopt, names, project.name)

    await new_community(page, fill)


def _ask_for_recipe(page: AppPage) -> None:
    async def generate() -> None:
        settings = form.given()
        await new_community(
            page,
            lambda new: page.ask(
                "Generating", new.folder, reading.generate, Path(FOLDER), settings
            ),
        )

    with page.dialog("Generate a community", "wide") as dialog:
        text("An empty field takes the value that it shows faintly.", "hint")
        form = Form(
            [FormField("name", "Name", "text", default="Synthetic community"), *recipes.COMMUNITY]
        )
        form.add_folded("Plants, lines and more", [*recipes.MORE_OF_COMMUNITY, recipes.SEED])
        with box("actions end"):
            button("Cancel", dialog.close)
            button("Generate", page.acting(generate), look="primary")
