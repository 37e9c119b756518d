"""The routes by which files come in and go out."""

import os
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Request
from starlette.requests import ClientDisconnect
from starlette.responses import FileResponse, PlainTextResponse, Response, StreamingResponse

from commonwatt.core.errors import InputError
from commonwatt.io.atomic import is_inside
from commonwatt.web.guard import UPLOADS
from commonwatt.web.services import Services
from commonwatt.web.uploads import files_in, is_hidden
from commonwatt.web.workspace import Kind

_WRITTEN_BY_US = ("results", "runs", "settlements")
"""Only pages in these folders are ever shown. An uploaded one could run a script."""


def transfer_routes(services: Services) -> APIRouter:
    routes = APIRouter()

    def found(kind: Kind, name: str, path: str) -> Path:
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
    def view(kind: Kind, name: str, path: str) -> Response:
        file = found(kind, name, path)
        if path.split("/")[0] not in _WRITTEN_BY_US or file.suffix != ".html":
            raise HTTPException(404)
        return FileResponse(file)

    @routes.get("/{kind}/{name}/download/{path:path}")
    def download(kind: Kind, name: str, path: str) -> Response:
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
