"""Which address shows which page, and those by which files come in and go out."""

import os
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Request
from nicegui import ui
from starlette.requests import ClientDisconnect
from starlette.responses import (
    FileResponse,
    PlainTextResponse,
    RedirectResponse,
    Response,
    StreamingResponse,
)

from commonwatt.core.errors import InputError
from commonwatt.io.atomic import is_inside
from commonwatt.web.community import start_page as communities
from commonwatt.web.community.data_page import DataPage
from commonwatt.web.community.designs_page import DesignsPage, ResultPage
from commonwatt.web.community.explore_page import ExplorePage
from commonwatt.web.community.members_page import MembersPage
from commonwatt.web.community.statements_page import StatementsPage
from commonwatt.web.guard import UPLOADS
from commonwatt.web.market import start_page as markets
from commonwatt.web.market.editor_page import EditorPage
from commonwatt.web.market.runs_page import RunsPage
from commonwatt.web.services import Services
from commonwatt.web.study import start_page as studies
from commonwatt.web.study.pages import AnalysisPage, CasesPage
from commonwatt.web.uploads import files_in, is_hidden
from commonwatt.web.widgets.basics import button, card, empty
from commonwatt.web.widgets.page import SECTIONS, AppPage
from commonwatt.web.workspace import Project, ProjectKind

_GONE = "It may have been deleted."
_Steps = Mapping[str, Callable[[Services, Project], Any]]
PAGES: dict[ProjectKind, tuple[Callable[[Services], None], _Steps]] = {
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
_WRITTEN_BY_US = ("results", "runs", "settlements")
"""Only pages in these folders are ever shown. An uploaded one could run a script."""


def add_pages(services: Services) -> None:
    @ui.page("/")
    def home() -> None:
        communities.start_page(services)

    for kind in PAGES:
        _add_section(services, kind)


def _add_section(services: Services, kind: ProjectKind) -> None:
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


def _dead_end(services: Services, kind: ProjectKind, reason: str) -> None:
    page = AppPage(services, kind, "Not found")
    with page.main, card(), empty("This cannot be opened", reason, "search_off"):
        button(f"Back to {SECTIONS[kind].lower()}", f"/{kind}", look="primary")


def transfer_routes(services: Services) -> APIRouter:
    routes = APIRouter()

    def found(kind: ProjectKind, name: str, path: str) -> Path:
        project = services.workspace.find(kind, name)
        if not project or (path and not is_inside(path)) or is_hidden(path):
            raise HTTPException(404)
        if not os.path.exists(project.folder / path):  # noqa: PTH110 (Path raises for a long name)
            raise HTTPException(404)
        return project.folder / path

    @routes.post(UPLOADS)
    async def begin() -> Response:
        return PlainTextResponse(services.uploads.begin())

    @routes.put(UPLOADS + "{batch}")
    async def upload(batch: str, name: str, request: Request) -> Response:
        try:
            await services.uploads.receive(batch, name, request.stream())
        except (InputError, ClientDisconnect) as error:
            status = 413 if str(error) == services.uploads.too_large else 400
            return PlainTextResponse(str(error), status)
        return Response(status_code=204)

    @routes.get("/{kind}/{name}/view/{path:path}")
    def view(kind: ProjectKind, name: str, path: str) -> Response:
        file = found(kind, name, path)
        if path.split("/")[0] not in _WRITTEN_BY_US or file.suffix != ".html":
            raise HTTPException(404)
        return FileResponse(file)

    @routes.get("/{kind}/{name}/download/{path:path}")
    def download(kind: ProjectKind, name: str, path: str) -> Response:
        """Send a file as it is, and a folder as a zip archive."""
        if (source := found(kind, name, path)).is_file():
            return FileResponse(source, media_type="application/octet-stream", filename=source.name)
        title = f"{name}-{path.replace('/', '-')}".removesuffix("-community").rstrip("-")
        disposition = {"content-disposition": f"attachment; filename*=utf-8''{quote(title)}.zip"}
        packed = _packed(source, title, services.workspace.folder)
        return StreamingResponse(_pieces(packed), media_type="application/zip", headers=disposition)

    return routes


def _packed(folder: Path, title: str, scratch: Path) -> IO[bytes]:
    file = tempfile.TemporaryFile(dir=scratch)  # noqa: SIM115
    with zipfile.ZipFile(
        file, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
    ) as archive:
        for name in files_in(folder):
            archive.write(folder / name, f"{title}/{name}")
    file.seek(0)
    return file


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        yield from iter(lambda: file.read(1 << 20), b"")
