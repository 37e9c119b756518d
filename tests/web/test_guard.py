"""Every request here goes to the test's own server, whatever its headers claim."""

import os
import socket
import subprocess
import sys
from urllib.parse import quote

import pytest
from files import write
from served import Server

from commonwatt.web.guard import Access

WEBSOCKET = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}
SOCKET_PATH = "/_nicegui_ws/socket.io/?EIO=4&transport=websocket"


def status(server, method, path, body=None, **headers):
    return server.request(method, path, body, **headers)[0]


@pytest.mark.slow
def test_it_listens_on_the_loopback_address_and_needs_no_token_there(server):
    assert server.printed == f"http://127.0.0.1:{server.port}/"
    code, headers, _ = server.request("GET", "/", Host=f"localhost:{server.port}")
    assert code == 200
    assert "default-src 'self'" in headers["content-security-policy"]
    if os.name != "nt":  # Windows has no mode bits
        assert server.workspace.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("host", ["other.test", "127.0.0.1.other.test", "localhost@other.test", ""])
def test_another_host_is_refused(server, host):
    assert status(server, "GET", "/", Host=host) == 403
    assert (
        status(server, "GET", SOCKET_PATH, Host=host, Origin=f"http://{host}", **WEBSOCKET) == 403
    )


@pytest.mark.parametrize("origin", ["http://other.test", "http://127.0.0.1:1", "null", None])
def test_another_origin_is_refused_on_the_websocket_too(server, origin):
    claimed = {"Origin": origin} if origin else {}
    assert status(server, "GET", SOCKET_PATH, **claimed, **WEBSOCKET) == 403
    assert status(server, "POST", "/uploads/", **claimed) == 403
    assert status(server, "GET", "/", **claimed) == (403 if origin else 200)


def test_its_own_origin_gets_the_websocket(server):
    assert status(server, "GET", SOCKET_PATH, Origin=server.origin, **WEBSOCKET) == 101


def test_another_site_may_link_to_a_page_but_not_embed_it(server):
    for place, expected in (("document", 200), ("iframe", 403), ("script", 403)):
        assert (
            status(server, "GET", "/", Sec_Fetch_Site="cross-site", Sec_Fetch_Dest=place)
            == expected
        )


def upload(server, *files):
    batch = server.request("POST", "/uploads/", Origin=server.origin)[2]
    for name, body in files:
        path = f"/uploads/{batch}?name={quote(name, safe='')}"
        code, _, message = server.request("PUT", path, body, Origin=server.origin)
    return code, message, [each.name for each in server.workspace.glob(f".uploads/{batch}/*")]


@pytest.mark.parametrize(
    "name",
    [
        "../a.csv",
        "in/../../a.csv",
        "..\\a.csv",
        "C:a.csv",
        "a\n.csv",
        "a\0",
        "NUL.csv",
        "a" * 300,
        "",
    ],
)
def test_a_files_name_cannot_leave_its_folder(server, name):
    code, message, kept = upload(server, ("fine.csv", b"1"), (name, b"1"))
    assert (code, kept) == (400, [])
    assert "cannot be a file's name" in message
    assert not list(server.workspace.parent.rglob("a.csv"))


def test_an_absolute_name_is_refused(server, tmp_path):
    assert upload(server, (str(tmp_path / "a.csv"), b"1"))[0] == 400
    assert not list(tmp_path.iterdir())


def test_the_limit_holds_for_a_whole_drop_even_if_no_size_is_declared(server):
    assert upload(server, ("a.csv", b"1" * 1_000_000)) == (204, "", ["a.csv"])
    code, message, kept = upload(server, ("a.csv", b"1" * 1_000_000), ("b.csv", iter([b"1"])))
    assert (code, kept) == (413, [])
    assert "limit of 1 MB" in message
    assert status(server, "POST", "/", Origin=server.origin, Content_Length="2000000") == 413


def test_only_our_own_pages_are_shown_and_only_a_projects_files_are_sent(server):
    project = server.workspace / "communities" / "by-hand"
    write(project / "community" / "uploaded.html", "<script></script>")
    write(project / "results" / "report.html", "ours")
    write(server.workspace.parent / "beside.txt", "private")
    base = "/communities/by-hand"
    assert server.request("GET", f"{base}/view/results/report.html")[2] == "ours"
    headers = server.request("GET", f"{base}/download/community/uploaded.html")[1]
    assert headers["content-disposition"].startswith("attachment")
    for path in (
        f"{base}/view/community/uploaded.html",
        f"{base}/view/results/%2E%2E/community/uploaded.html",
        f"{base}/download/%2E%2E/%2E%2E/%2E%2E/beside.txt",
        f"{base}/download/{server.workspace.parent}/beside.txt",
        "/communities/%2E%2E/download/",
        f"{base}/download/{'x' * 300}",
        f"{base}/view/results/{'x' * 300}.html",
    ):
        assert status(server, "GET", path) == 404, path


@pytest.mark.slow
def test_another_address_demands_the_printed_token(tmp_path):
    try:
        socket.create_server(("127.0.0.2", 0)).close()
    except OSError:
        pytest.skip("this system has one loopback address")
    server = Server(tmp_path, "--host", "127.0.0.2")
    try:
        token = server.printed.partition("?token=")[2]
        assert len(token) >= 40
        for path in ("/", "/?token=wrong", "/?token=%C3%A9", "/assets/app.css"):
            assert status(server, "GET", path) == 401
        assert status(server, "GET", SOCKET_PATH, Origin=server.origin, **WEBSOCKET) == 403
        code, headers, _ = server.request("GET", f"/?token={token}")
        assert (code, headers["location"]) == (303, "/")
        assert "HttpOnly" in headers["set-cookie"]
        cookie = {"Cookie": headers["set-cookie"].partition(";")[0]}
        assert status(server, "GET", "/", **cookie) == 200
        assert (
            status(server, "GET", SOCKET_PATH, Origin=server.origin, **cookie, **WEBSOCKET) == 101
        )
        assert status(server, "GET", "/", Host="other.test", **cookie) == 403
    finally:
        server.stop()


def test_each_start_has_a_token_of_its_own():
    assert len({Access.on(host, 1).token for host in ("0.0.0.0", "0.0.0.0", "::1")} - {None}) == 3


@pytest.mark.slow
def test_a_taken_port_or_workspace_is_one_clear_message(server, tmp_path):
    for flags, message in (
        (["--port", str(server.port), "--workspace", tmp_path], "Give another --port"),
        (["--port", "0", "--workspace", server.workspace], "is being served already"),
    ):
        command = [sys.executable, "-m", "commonwatt", "serve", *flags]
        ended = subprocess.run(command, capture_output=True, text=True, timeout=100, check=False)
        assert (ended.returncode, ended.stderr.count("\n")) == (2, 1)
        assert message in ended.stderr
