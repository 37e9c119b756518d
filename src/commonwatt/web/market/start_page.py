"""Begin a market graph, or open a saved one."""

from pathlib import Path

from nicegui import ui

import commonwatt as cw
from commonwatt.core.errors import InputError
from commonwatt.web import recipes
from commonwatt.web.fields import FormField, choice, nested
from commonwatt.web.market import tasks
from commonwatt.web.market.editing import LAYOUTS, MARKET
from commonwatt.web.services import Services
from commonwatt.web.uploads import files_in
from commonwatt.web.widgets.basics import box, button, card, text
from commonwatt.web.widgets.files import DropZone, saved_projects
from commonwatt.web.widgets.forms import Form
from commonwatt.web.widgets.page import AppPage


def start_page(services: Services) -> None:
    page = AppPage(services, "markets", "Market graphs")
    with page.main:
        text("Who may trade with whom?", tag="h1")
        text(
            "Draw one hour of a market as agents and links, after Baroche, Moret and Pinson "
            "(2019). The agents then negotiate their trades and prices.",
            "lead",
        )
        with box("columns"):
            with card("Draw one"):
                text("Begin with an empty canvas, and add producers, consumers and managers.")
                with box("actions"):
                    button(
                        "New graph", page.acting(lambda: open_market(page, None)), look="primary"
                    )
            with card("Open a file"):
                hint = "Our JSON, a CSV or a .pyp2p. Nothing in it is ever run."
                DropZone(
                    page, "Drop a file here, or choose it", hint, lambda at: _from_file(page, at)
                )
            with card("Generate one"):
                text(
                    "Draw consumers, producers and four kinds of prosumer from ranges that you set."
                )
                with box("actions"):
                    button("Generate a graph", lambda: _ask_for_recipe(page))
        nothing = "No graph yet", "Every change to a graph is saved here at once.", "hub"
        saved_projects(page, "markets", "Saved graphs", nothing)


async def open_market(page: AppPage, market: cw.Market | None) -> None:
    """Make a project of it, and go to its editor."""
    services = page.services
    with services.workspace.creating(
        "markets", market.name if market else "Untitled graph"
    ) as project:
        if market:
            await services.in_turn(project, cw.write_market, market, project.folder / MARKET)
            await services.in_turn(project, project.remember, {"notes": market.notes})
    ui.navigate.to(project.url)


async def _from_file(page: AppPage, dropped: Path) -> None:
    if len(names := files_in(dropped)) > 1:
        raise InputError(f"These are {len(names):,} files, and a graph is one. Drop one at a time.")
    await open_market(page, await page.ask("Reading", dropped, tasks.open_file, names[0]))


def _ask_for_recipe(page: AppPage) -> None:
    async def generate() -> None:
        folder, settings = page.services.workspace.folder, nested(form.values())
        await open_market(page, await page.ask("Generating", folder, tasks.generate, settings))

    with page.dialog("Generate a market graph", "wide") as dialog:
        text(
            "A count is a number, or a range like 5..10. An empty field takes its faint value.",
            "hint",
        )
        name = FormField("name", "Name", "text", default="Synthetic market")
        layout = choice("layout", "Layout", LAYOUTS, default="community")
        form = Form([name, *recipes.MARKET, layout, recipes.SEED], {"currency": "EUR"})
        form.add_folded("Ranges of powers and prices", recipes.MORE_OF_MARKET, "fives")
        with box("actions end"):
            button("Cancel", dialog.close)
            button("Generate", page.acting(generate), look="primary")
