"""Puts the app together, and serves it."""

import gc
import os
import socket
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Response
from fastapi.staticfiles import StaticFiles
from nicegui import app as nicegui_app
from nicegui import ui

from commonwatt.core.errors import InputError
from commonwatt.io.atomic import locked
from commonwatt.markets.catalogue import catalogue
from commonwatt.web.guard import OWN_ADDRESS, Access, Guard
from commonwatt.web.routes import add_pages, transfer_routes
from commonwatt.web.services import Services
from commonwatt.web.workspace import Workspace

_ASSETS = Path(__file__).with_name("assets")


def serve(
    folder: Path, host: str, port: int, max_upload_bytes: int, on_ready: Callable[[Access], None]
) -> None:
    """Serve until stopped. NiceGUI keeps its pages in globals, so once in a process."""
    host = OWN_ADDRESS if host == "localhost" else host
    with _listening(host, port) as listener, _alone_in(workspace := Workspace(folder)):
        access = Access.on(host, listener.getsockname()[1])
        app = _app(Services(workspace, max_upload_bytes), lambda: on_ready(access))
        config = uvicorn.Config(
            Guard(app, access),
            log_level="warning",  # an access log would hold the token
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=2,
            ws_per_message_deflate=False,
        )
        with suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


def _app(services: Services, on_ready: Callable[[], None]) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        services.jobs.warm_up()
        for entry in catalogue().values():
            entry.options  # noqa: B018 (each builds its checks once, and no page should wait)
        gc.freeze()  # or each full collection would stall the pages to look through the libraries
        on_ready()
        try:
            yield
        finally:
            services.jobs.close()

    app = FastAPI(lifespan=lifespan, openapi_url=None)
    app.include_router(transfer_routes(services))
    app.mount("/assets", StaticFiles(directory=_ASSETS))
    app.add_api_route("/plotly.js", _plotly)
    add_pages(services)
    nicegui_app.colors(primary="#00603f", negative="#b03a00", positive="#00603f")
    ui.add_head_html('<link rel="stylesheet" href="/assets/app.css">', shared=True)
    ui.run_with(
        app,
        title="commonwatt",
        favicon=_ASSETS / "icon.svg",
        language="en-US",
        reconnect_timeout=30,
        gzip_middleware_factory=None,  # packing a chart library would block the event loop
        tailwind=False,
        show_welcome_message=False,
    )
    return app


def _plotly() -> Response:
    from plotly.offline import get_plotlyjs

    kept = {"cache-control": "max-age=86400"}
    return Response(get_plotlyjs(), media_type="text/javascript", headers=kept)


def _listening(host: str, port: int) -> socket.socket:
    if not 0 <= port <= 65_535:
        raise InputError(f"--port is {port}. Give a number up to 65535, or 0 for any free one.")
    if not host.strip():
        raise InputError("--host is empty. Give an address of this machine, or leave it out.")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:  # a TypeError for a name that is too long to encode
        code = getattr(error, "errno", None) or 0
        reason = os.strerror(code) if code > 0 else "no such address"
        raise InputError(
            f"Cannot listen on {host}, port {port} ({reason}). Give another --port or --host."
        ) from None


@contextmanager
def _alone_in(workspace: Workspace) -> Iterator[None]:
    """Two servers would overwrite each other's edits."""
    with ExitStack() as held:
        try:
            held.enter_context(locked(workspace.folder / ".lock", wait=False))
        except TimeoutError:
            raise InputError(
                f"{workspace.folder} is being served already. Use that server, or name another "
                "--workspace."
            ) from None
        except OSError as error:
            raise InputError(
                f"{workspace.folder}: cannot write there ({error.strerror}). Name another "
                "--workspace."
            ) from None
        yield
