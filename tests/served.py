"""A real server on a workspace of its own, and a user at its pages."""

import http.client
import signal
import subprocess
import sys
from urllib.parse import urlsplit

from playwright.sync_api import expect

PATIENCE_MS = 120_000  # the first clearing compiles its kernels
expect.set_options(timeout=PATIENCE_MS)
CAN_INTERRUPT = sys.platform != "win32"  # there, Ctrl-C would reach pytest too

BAKERY = "time,import kWh\n" + "".join(
    f"2025-06-01 {hour}:00,{kwh}\n" for hour, kwh in ((10, 2), (11, 4), (12, 4), (13, 1))
)
ROOF = "time,import kWh,export kWh\n" + "".join(
    f"2025-06-01 {hour}:00,{kwh}\n"
    for hour, kwh in ((10, "0,1"), (11, "0,3"), (12, "0,6"), (13, "1,0"))
)
"""The two trade 1 + 3 + 4 = 8 kWh."""
SETTINGS = (
    'format = 1\nname = "Elm Street"\n[data]\nmeters = ["bakery.csv", "roof.csv"]\n'
    "[tariff]\nbuy = 0.30\nsell = 0.10\n"
)
ELM = {"community.toml": SETTINGS, "bakery.csv": BAKERY, "roof.csv": ROOF}


class Server:
    def __init__(self, folder, *flags):
        self.workspace, self._log, self._flags = folder / "workspace", folder / "server.log", flags
        self.start(0)

    def start(self, port):
        command = [sys.executable, "-m", "commonwatt", "serve", "--port", str(port), *self._flags]
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(
                [*command, "--workspace", self.workspace],
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        self.printed = self.process.stdout.readline().strip()
        assert self.printed, self.log
        address = urlsplit(self.printed)
        self.host, self.port, self.origin = (
            address.hostname,
            address.port,
            f"http://{address.netloc}",
        )

    def stop(self, how=signal.SIGINT):
        self.process.send_signal(how if CAN_INTERRUPT else signal.SIGTERM)
        self.process.communicate(timeout=60)

    def restart(self):
        self.process.kill()
        self.process.communicate(timeout=60)
        self.start(self.port)

    @property
    def log(self):
        return self._log.read_text("utf-8", errors="replace")

    def request(self, method, path, body=None, **headers):
        """Give the status, the headers and the text."""
        connection = http.client.HTTPConnection(self.host, self.port, timeout=60)
        try:
            connection.request(
                method, path, body, {k.replace("_", "-"): v for k, v in headers.items()}
            )
            response = connection.getresponse()
            return response.status, response.headers, response.read().decode(errors="replace")
        finally:
            connection.close()


class User:
    """Any error in a page, any script's dialog and any request to another place is trouble."""

    def __init__(self, browser, server, **screen):
        self.server, self.trouble, self.requested = server, [], []
        self.context = browser.new_context(**{"viewport": {"width": 1366, "height": 800}} | screen)
        self.context.set_default_timeout(PATIENCE_MS)
        self.context.on("request", lambda request: self.requested.append(request.url))
        page = self.page = self.context.new_page()
        page.on("websocket", lambda socket: self.requested.append(socket.url))
        page.on("pageerror", self.trouble.append)
        page.on("dialog", lambda dialog: (self.trouble.append(dialog.message), dialog.dismiss()))
        page.on("console", self._logged)

    def _logged(self, message):
        # A refused upload and a restarted server are logged so, and both are tested on purpose.
        is_of_the_network = message.text.startswith(("Failed to load resource", "WebSocket conn"))
        if message.type == "error" and not is_of_the_network:
            self.trouble.append(message.text)

    def leave(self):
        self.context.close()
        ours = self.server.origin.removeprefix("http://")
        assert {urlsplit(url.removeprefix("blob:")).netloc for url in self.requested} == {ours}
        assert self.trouble == [], self.trouble
        assert "Traceback" not in self.server.log, self.server.log

    @property
    def folder(self):
        """That of the project on the screen."""
        return self.server.workspace.joinpath(*urlsplit(self.page.url).path.split("/")[1:3])

    def open(self, path):
        self.page.goto(self.server.origin + path)
        self.wait()

    def reload(self):
        self.page.reload()
        self.wait()

    def wait(self, step=None):
        if step:
            self.page.wait_for_url(f"**/{step}")
        self.page.wait_for_function("() => window.did_handshake")
        expect(self.page.locator(".content:not([aria-busy=true])")).to_be_visible()

    def step(self, name):
        self.page.locator(f".steps a[href$='/{name}']").click()
        self.wait(name)

    def control(self, name):
        page = self.page
        return page.get_by_role("button", name=name, exact=True).or_(
            page.get_by_role("link", name=name, exact=True)
        )

    def click(self, name):
        self.control(name).last.click()

    def field(self, label):
        return self.page.get_by_label(label, exact=True)

    def fill(self, label, text):
        self.field(label).fill(text)
        self.field(label).press("Enter")

    def pick(self, label, option, within=None):
        (within or self.page).get_by_role("combobox", name=label, exact=True).click()
        self.page.get_by_role("option", name=option, exact=True).click()

    def drop(self, files):
        given = [
            {
                "name": name,
                "mimeType": "text/plain",
                "buffer": data if type(data) is bytes else data.encode(),
            }
            for name, data in files.items()
        ]
        self.page.locator("input[type=file]").set_input_files(given)

    def begin_community(self, files):
        self.open("/")
        self.drop(files)
        self.wait("data")

    def cell(self, table, row, column):
        grid = self.page.get_by_role("group", name=table, exact=True)
        return grid.locator(f"[row-id='{row}'] [col-id='{column}']")

    def edit_cell(self, table, row, column, text):
        self.cell(table, row, column).click()
        self.cell(table, row, column).locator("input").fill(text)
        self.page.keyboard.press("Enter")

    def compare(self, *designs):
        self.step("designs")
        self.click("Choose none")
        self.sees("0 designs chosen")
        for design in designs:
            self.page.get_by_role("checkbox", name=design, exact=True).click()
        self.sees(f"{len(designs)} design")
        self.click("Compare")
        self.wait("result")

    def download(self, name, folder):
        with self.page.expect_download() as started:
            self.click(name)
        started.value.save_as(path := folder / started.value.suggested_filename)
        return path

    def sees(self, text):
        expect(self.page.locator("body")).to_contain_text(text)

    def is_told(self, text):
        expect(self.page.locator(".callout").filter(has_text=text).first).to_be_visible()

    @property
    def report(self):
        return self.page.frame_locator("iframe").locator("body")
