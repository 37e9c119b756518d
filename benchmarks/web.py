"""How fast the web app answers, timed within a real browser against a real server."""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Page, sync_playwright
from timing import Result

import commonwatt as cw

ANSWER_MS, FRAME_MS, EDIT_MS = 200, 50, 500
TRIALS = 20

# From the pointer's release to the frame after the one in which a condition first holds.
_STOPWATCH = """condition => {
    const holds = new Function(`return ${condition}`);
    const frame = () => new Promise(requestAnimationFrame);
    window.timing = new Promise(done => addEventListener("pointerup", async ({ timeStamp }) => {
        while (!holds()) await frame();
        await frame();
        done(performance.now() - timeStamp);
    }, { once: true, capture: true }));
}"""
_FRAMES = """() => {
    window.gaps = [];
    let last;
    const tick = now => {
        if (last) gaps.push(now - last);
        last = now;
        requestAnimationFrame(tick);
    };
    requestAnimationFrame(tick);
}"""


@contextmanager
def _app(fill: Callable[[Path], object]) -> Iterator[tuple[Page, str]]:
    browser = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    )
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        fill(Path(folder))
        command = [sys.executable, "-m", "commonwatt", "serve", "--port", "0"]
        command += ["--workspace", folder]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
        ) as server:
            try:
                address = server.stdout.readline().strip()
                page = playwright.chromium.launch(executable_path=browser).new_page(
                    viewport={"width": 1366, "height": 900}
                )
                page.set_default_timeout(300_000)
                yield page, address
            finally:
                server.terminate()


def _timed(page: Page, gesture: Callable[[], object], condition: str) -> float:
    page.evaluate(_STOPWATCH, condition)
    gesture()
    return page.evaluate("() => window.timing")


def _open(page: Page, address: str) -> None:
    page.goto(address)
    page.wait_for_selector(".content[aria-busy=false]")


def _spread(what: str, milliseconds: list[float], most: int | None = None) -> Result:
    """The target is held against the slowest."""
    measured = f"{statistics.median(milliseconds):.0f} ms, at worst {max(milliseconds):.0f} ms"
    return Result(
        what, measured, f"within {most} ms" if most else "", not most or max(milliseconds) <= most
    )


def during_a_comparison() -> Iterator[Result]:
    def fill(workspace: Path) -> None:
        folder = workspace / "communities" / "large" / "community"
        cw.generate_community(members=300, interval_minutes=15, price_spread=0.2, folder=folder)

    def answers(goes_on: Callable[[int], bool]) -> tuple[list[float], list[float]]:
        """The count in the heading is the server's answer to a tick."""
        clicks, loads = [], []
        while goes_on(len(clicks)):
            count = len(cw.catalogue()) - (len(clicks) + 1) % 2
            heard = f"document.querySelector('h2').textContent.startsWith('{count} ')"
            clicks.append(_timed(page, page.get_by_role("checkbox", name="none").click, heard))
            began = time.perf_counter()
            page.request.get(f"{address}communities")
            loads.append(1e3 * (time.perf_counter() - began))
            time.sleep(0.25)
        return clicks, loads

    def is_clearing(_: int) -> bool:
        """Stop just before the end, at which the page moves on to the result."""
        return "Writing the report" not in page.locator(".progress").inner_text()

    with _app(fill) as (page, address):
        _open(page, f"{address}communities/large/designs")
        idle, _ = answers(lambda done: done < TRIALS)
        page.get_by_role("button", name="Compare", exact=True).click()
        page.wait_for_selector(".progress")
        began = time.perf_counter()
        clicks, loads = answers(is_clearing)
        busy = f"{len(clicks)} times in {time.perf_counter() - began:.0f} s"
    yield _spread(f"Web app: a click is answered during a comparison ({busy})", clicks, ANSWER_MS)
    yield _spread("A page is sent meanwhile", loads, ANSWER_MS)
    yield _spread("The same click with nothing running", idle)


def a_large_graph() -> Iterator[Result]:
    market = cw.generate_market(
        consumers=80, producers=40, houses=32, flats=24, stores=12, factories=12, layout="p2p"
    )

    def fill(workspace: Path) -> None:
        cw.write_market(market, workspace / "markets" / "large" / "market.json")

    def agent(name: str) -> tuple[float, float]:
        box = page.get_by_role("button", name=name, exact=True).bounding_box()
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def button(name: str) -> Callable[[], object]:
        return page.get_by_role("button", name=name, exact=True).click

    def says(words: str) -> str:
        return f"document.querySelector('.content').textContent.includes('{words}')"

    with _app(fill) as (page, address):
        _open(page, f"{address}markets/large/graph")
        _timed(page, button("Negotiate"), says("Run 1"))
        negotiating = _timed(page, button("Negotiate"), says("Run 2"))
        names = [each.name for each in market.agents[:: len(market.agents) // TRIALS]]
        choosing = [
            _timed(
                page,
                lambda name=name: page.mouse.click(*agent(name)),
                f"document.querySelector('[aria-label=Name]')?.value === '{name}'",
            )
            for name in names
        ]
        x, y = agent(names[-1])
        page.mouse.move(x, y)
        page.mouse.down()
        page.evaluate(_FRAMES)
        page.mouse.move(x + 120, y + 60, steps=120)
        frames = page.evaluate("() => gaps")
        page.mouse.up()
        time.sleep(1)
        adding = [
            _timed(page, button("Add a consumer"), says(f"{len(market.agents) + more} agents"))
            for more in range(1, TRIALS + 1)
        ]
    ninth_decile = statistics.quantiles(frames, n=10)[-1]
    yield Result(
        "A graph of 200 agents and 19,900 links, with its flows: a frame while one is dragged",
        f"{statistics.median(frames):.0f} ms, 9 in 10 within {ninth_decile:.0f} ms",
        f"9 in 10 within {FRAME_MS} ms",
        ninth_decile <= FRAME_MS,
    )
    yield _spread("An agent's form opens", choosing, ANSWER_MS)
    yield _spread("An agent is added, saved and drawn", adding, EDIT_MS)
    yield Result(
        "It is negotiated, the run is kept, and its flows are drawn", f"{negotiating / 1e3:.1f} s"
    )
