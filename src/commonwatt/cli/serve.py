"""What `serve` does and prints."""

import sys
import threading
import webbrowser
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from commonwatt.core.errors import InputError, require_whole

if TYPE_CHECKING:
    from commonwatt.web.guard import Access


def serve_and_show(workspace: Path, host: str, port: int, upload_mb: int, opens: bool) -> None:
    require_whole(upload_mb, "--max-upload-mb", 1)
    if not find_spec("nicegui"):
        raise InputError(
            "The web app needs NiceGUI. In a clone, install it with: pip install '.[web]'"
        )
    from commonwatt.web.server import serve

    def announce(access: "Access") -> None:
        print(access.url, flush=True)
        print(f"Work is saved in {workspace}. Stop the server with Ctrl-C.", file=sys.stderr)
        if access.token:
            print(
                "Whoever has this address, with its token, can read all of it. The connection is "
                "not encrypted, so use it only on a network that you trust.",
                file=sys.stderr,
            )
        if opens and sys.stdout.isatty():
            threading.Thread(target=webbrowser.open, args=(access.url,), daemon=True).start()

    serve(workspace, host, port, upload_mb * 10**6, announce)
