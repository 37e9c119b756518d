"""Which address shows which page."""

from collections.abc import Callable, Mapping
from typing import Any

from nicegui import ui
from starlette.responses import RedirectResponse

from commonwatt.core.errors import InputError
from commonwatt.web.community import start_page as communities
from commonwatt.web.community.data_page import DataPage
from commonwatt.web.community.designs_page import DesignsPage
from commonwatt.web.community.explore_page import ExplorePage
from commonwatt.web.community.members_page import MembersPage
from commonwatt.web.community.result_page import ResultPage
from commonwatt.web.community.statements_page import StatementsPage
from commonwatt.web.market import start_page as markets
from commonwatt.web.market.editor_page import EditorPage
from commonwatt.web.market.runs_page import RunsPage
from commonwatt.web.services import Services
from commonwatt.web.study import start_page as studies
from commonwatt.web.study.pages import AnalysisPage, CasesPage
from commonwatt.web.widgets.basics import button, card, empty
from commonwatt.web.widgets.page import SECTIONS, Page
from commonwatt.web.workspace import Kind, Project

_GONE = "It may have been deleted."
_Steps = Mapping[str, Callable[[Services, Project], Any]]
PAGES: dict[Kind, tuple[Callable[[Services], None], _Steps]] = {
    "communities": (
        communities.start_page,
        {
            "data": DataPage,
            "members": MembersPage,
            "designs": DesignsPage,
            "result": ResultPage,
            "explore": ExplorePage,
            "statements": StatementsPage,
        },
    ),
    "markets": (markets.start_page, {"graph": EditorPage, "runs": RunsPage}),
    "studies": (studies.start_page, {"cases": CasesPage, "analysis": AnalysisPage}),
}


def add_pages(services: Services) -> None:
    @ui.page("/")
    def home() -> None:
        communities.start_page(services)

    for kind in PAGES:
        _add_section(services, kind)


def _add_section(services: Services, kind: Kind) -> None:
    start, steps = PAGES[kind]

    @ui.page(f"/{kind}")
    def section() -> None:
        start(services)

    @ui.page(f"/{kind}/{{name}}")
    def first_step(name: str) -> RedirectResponse | None:
        if project := services.workspace.find(kind, name):
            return RedirectResponse(f"{project.url}/{next(iter(steps))}")
        _dead_end(services, kind, _GONE)
        return None

    @ui.page(f"/{kind}/{{name}}/{{step}}")
    def one_step(name: str, step: str) -> None:
        try:
            if not ((project := services.workspace.find(kind, name)) and step in steps):
                raise InputError(_GONE)
            project.recalled()
        except InputError as error:
            _dead_end(services, kind, str(error))
        else:
            steps[step](services, project)


def _dead_end(services: Services, kind: Kind, reason: str) -> None:
    page = Page(services, kind, "Not found")
    with page.main, card(), empty("This cannot be opened", reason, "search_off"):
        button(f"Back to {SECTIONS[kind].lower()}", f"/{kind}", look="primary")
