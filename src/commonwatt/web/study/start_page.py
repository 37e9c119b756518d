"""Begin a study, or open a saved one."""

import shutil
from functools import partial
from pathlib import Path
from typing import Any

from nicegui import ui

from commonwatt.core.errors import InputError
from commonwatt.io import toml
from commonwatt.io.atomic import write_file
from commonwatt.studies.study import FORMAT
from commonwatt.web.community.folder import FOLDER
from commonwatt.web.fields import choice
from commonwatt.web.market.editing import MARKET
from commonwatt.web.services import Services
from commonwatt.web.study.tasks import STUDY
from commonwatt.web.widgets.basics import box, button, card, text
from commonwatt.web.widgets.files import saved_projects
from commonwatt.web.widgets.forms import Form
from commonwatt.web.widgets.page import AppPage
from commonwatt.web.workspace import Project


def _of_markets(seeds: int, layouts: list[str], **market: Any) -> list[str]:
    fee = {"from": 0, "to": 0.03, "step": 0.01}
    options = toml.section("options", layout=layouts, fee=fee)
    return [*toml.pairs(seeds=seeds), *toml.section("market", **market), *options]


def _of_communities(seeds: int, **community: Any) -> list[str]:
    head = toml.pairs(seeds=seeds, mechanisms=["mmr", "sdr", "pool"])
    return [*head, *toml.section("community", **community)]


def start_page(services: Services) -> None:
    page = AppPage(services, "studies", "Studies")
    saved = [*services.workspace.projects("communities"), *services.workspace.projects("markets")]
    markets = _of_markets(10, ["pool", "p2p", "community"], currency="EUR")
    communities = _of_communities(5, prosumer_share=[0.2, 0.4, 0.6])
    begin = page.acting(partial(_begin, page))
    with page.main:
        text("What holds across many cases?", tag="h1")
        text(
            "Generate cases, run them as a batch, and see how each setting moves the result.",
            "lead",
        )
        with box("columns"):
            with card("Generated market graphs"):
                text("How layouts, fees and missing links change welfare, prices and rounds.")
                with box("actions"):
                    button(
                        "Study markets", partial(begin, "Layouts and fees", markets), look="primary"
                    )
            with card("Generated communities"):
                text("How designs fare as the size, the solar panels or the batteries change.")
                with box("actions"):
                    button(
                        "Study communities", partial(begin, "Shares of solar power", communities)
                    )
            with card("One of your own"):
                if not saved:
                    text("Save a community or a graph first, to vary its prices and options.")
                else:
                    names = {
                        at: f"{each.name} ({each.folder.name})" for at, each in enumerate(saved)
                    }
                    form = Form(
                        [choice("which", "Community or graph", names, required=True)],
                        {"which": 0},
                        classes="single",
                    )
                    with box("actions"):
                        button(
                            "Study a copy of it",
                            page.acting(lambda: _of_own(page, saved[form.values()["which"]])),
                        )
        nothing = "No study yet", "A study is saved here with every case that has run.", "science"
        saved_projects(page, "studies", "Saved studies", nothing)


async def _of_own(page: AppPage, source: Project) -> None:
    is_market = source.folder.parent.name == "markets"
    original = source.folder / (MARKET if is_market else FOLDER)
    if not original.exists():
        raise InputError(f"{source.name} is still empty. Choose another.")
    file = original.name
    body = (
        _of_markets(1, ["pool", "p2p"], file=file) if is_market else _of_communities(1, file=file)
    )
    await _begin(page, f"Study of {source.name}", body, original)


async def _begin(page: AppPage, name: str, body: list[str], original: Path | None = None) -> None:
    def fill(folder: Path) -> None:
        if original:
            (shutil.copytree if original.is_dir() else shutil.copy)(
                original, folder / original.name
            )
        write_file(folder / STUDY, ["\n".join([*toml.pairs(format=FORMAT, name=name), *body, ""])])

    with page.services.workspace.creating("studies", name) as project:
        await page.services.in_turn(project, fill, project.folder)
    ui.navigate.to(project.url)
