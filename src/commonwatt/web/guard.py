"""Who may talk to the server. Every request and every websocket passes here first."""

import ipaddress
import re
import secrets
import socket
from dataclasses import dataclass

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

OWN_ADDRESS = "127.0.0.1"
UPLOADS = "/uploads/"
MAX_OTHER_BYTES = 1_000_000
"""Of a request that is no upload. Uploads have their own limit, which their route keeps."""

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d{1,5})?")
# NiceGUI compiles its templates in the browser, so scripts cannot be narrowed; destinations can.
_POLICY = (
    "default-src 'self'; script-src 'self' 'unsafe-inline' 'unsafe-eval'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data:; connect-src 'self' ws://{host}; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
)


@dataclass(frozen=True)
class Access:
    """The address that the server listens on, and the token that any but our own demands."""

    host: str
    port: int
    token: str | None

    @classmethod
    def on(cls, host: str, port: int) -> "Access":
        return cls(host, port, None if host == OWN_ADDRESS else secrets.token_urlsafe(32))

    @property
    def url(self) -> str:
        name = socket.gethostname() if self.host in ("0.0.0.0", "::") else self.host
        query = f"?token={self.token}" if self.token else ""
        return f"http://{f'[{name}]' if ':' in name else name}:{self.port}/{query}"

    @property
    def cookie(self) -> str:
        return f"commonwatt-{self.port}"

    def answers_to(self, host_header: str) -> bool:
        """Another site can point a name of its own at us, but not a name of ours or a number."""
        if not (found := _HOST.fullmatch(host_header.lower())):
            return False
        name = found[1] or found[2]
        if self.token is None:
            return name in (OWN_ADDRESS, "localhost")
        machine = socket.gethostname().lower()
        ours = (self.host.lower(), "localhost", machine, f"{machine}.local")
        return name in ours or _is_address(name)

    def is_token(self, given: str) -> bool:
        return secrets.compare_digest(given.encode(errors="replace"), str(self.token).encode())


class Guard:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
            return
        connection = HTTPConnection(scope)
        answer = self._from_elsewhere(connection) or self._without_token(connection)
        answer = answer or _too_large(connection)
        if answer is None:
            await self._app(scope, receive, _with_headers(send, connection.headers["host"]))
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await answer(scope, receive, send)

    def _from_elsewhere(self, connection: HTTPConnection) -> Response | None:
        headers, method = connection.headers, connection.scope.get("method")
        if not self._access.answers_to(host := headers.get("host", "")):
            return _refusal("commonwatt does not answer to this name. Use the address it printed.")
        # Browsers name the origin of every websocket and of everything that changes something.
        needs_origin = method not in ("GET", "HEAD") or "origin" in headers
        is_foreign = needs_origin and headers.get("origin", "").lower() != f"http://{host.lower()}"
        if is_foreign or _is_embedded_elsewhere(headers):
            return _refusal("commonwatt answers only its own pages.")
        return None

    def _without_token(self, connection: HTTPConnection) -> Response | None:
        access = self._access
        if access.token is None:
            return None
        if connection.scope["path"] == "/" and access.is_token(
            connection.query_params.get("token", "")
        ):
            welcome = RedirectResponse("/", 303)  # which takes the token out of the address bar
            welcome.set_cookie(access.cookie, access.token, httponly=True, samesite="lax")
            return welcome
        if access.is_token(connection.cookies.get(access.cookie, "")):
            return None
        return _refusal("Open the address that commonwatt printed, with its token.", 401)


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _is_embedded_elsewhere(headers: Headers) -> bool:
    """Another site may link to a page, but not load anything into its own."""
    is_foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site")
    return is_foreign and headers.get("sec-fetch-dest") != "document"


def _too_large(connection: HTTPConnection) -> Response | None:
    headers = connection.headers
    if connection.scope["path"].startswith(UPLOADS):
        return None
    if "transfer-encoding" in headers or int(headers.get("content-length", 0)) > MAX_OTHER_BYTES:
        return _refusal("The request is too large, or does not say how large.", 413)
    return None


def _refusal(message: str, status: int = 403) -> Response:
    return PlainTextResponse(message, status)


def _with_headers(send: Send, host: str) -> Send:
    async def sending(message: Message) -> None:
        if message["type"] == "http.response.start":
            headers = MutableHeaders(scope=message)
            headers["content-security-policy"] = _POLICY.format(host=host)
            headers["x-content-type-options"] = "nosniff"
            headers["referrer-policy"] = "same-origin"
            headers.setdefault("cache-control", "no-store")
        await send(message)

    return sending
