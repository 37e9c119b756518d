import signal

import psutil
from playwright.sync_api import expect
from served import ELM, Server, User

from commonwatt.web.routes import PAGES


def test_work_survives_a_reload_and_a_restart_and_nothing_leaves_the_machine(browser, tmp_path):
    server = Server(tmp_path)
    try:
        user = User(browser, server)
        user.begin_community(ELM)
        user.step("members")
        user.edit_cell("Members", 1, "sell", "0.06")
        user.sees("Saved and checked.")
        user.compare("sdr", "mmr")
        user.open("/markets")
        user.click("New graph")
        user.wait("graph")
        user.click("Add a producer")
        user.click("Add a consumer")
        user.click("Peer to peer")
        user.fill("Round limit", "900")
        user.click("Negotiate")
        user.sees("0.2000 EUR per kWh")

        family = psutil.Process(server.process.pid)
        family = [family, *family.children(recursive=True)]
        ends = {
            end.ip
            for each in family
            for c in each.net_connections()
            for end in (c.laddr, c.raddr)
            if end
        }
        assert ends == {"127.0.0.1"}

        user.reload()
        user.sees("0.2000 EUR per kWh")
        user.page.goto("about:blank")
        server.restart()
        left = psutil.wait_procs(family, timeout=1)[1]
        user.open("/markets/market-1/graph")
        user.sees("0.2000 EUR per kWh")
        expect(user.field("Round limit")).to_have_value("900")
        user.open("/")
        user.click("Elm Street")
        user.wait("data")
        user.step("members")
        expect(user.cell("Members", 1, "sell")).to_have_text("0.06")
        user.step("designs")
        user.sees("2 designs chosen")
        user.step("result")
        expect(user.report).to_contain_text("1.92 EUR")  # 8 kWh x (0.30 - 0.06)
        user.step("explore")
        user.pick("Design", "mmr")
        user.sees("4.000 kWh were traded at 0.1800.")
        assert [each for each in left if each.is_running() and each.status() != "zombie"] == []
        user.leave()
    finally:
        server.stop(signal.SIGTERM)


def test_every_page_fits_a_tablet_and_names_its_controls(browser, server):
    user = User(browser, server, viewport={"width": 768, "height": 1024}, has_touch=True)
    user.begin_community(ELM)
    folders = {"communities": user.folder.name}
    user.compare("mmr")
    for kind, button, step in (
        ("markets", "New graph", "graph"),
        ("studies", "Study communities", "cases"),
    ):
        user.open(f"/{kind}")
        user.page.get_by_role("button", name=button, exact=True).tap()
        user.wait(step)
        folders[kind] = user.folder.name
    paths = [f"/{kind}" for kind in PAGES] + ["/markets/gone/graph"]
    paths += [f"/{kind}/{folders[kind]}/{step}" for kind in PAGES for step in PAGES[kind][1]]
    for path in paths:
        user.open(path)
        assert user.page.evaluate("document.documentElement.scrollWidth <= innerWidth"), path
        controls = user.page.locator("body").aria_snapshot().splitlines()
        roles = ("button", "link", "textbox", "combobox", "checkbox")
        assert [line for line in controls if line.strip("- :") in roles] == [], path
    user.sees("No analysis yet")
    user.leave()
