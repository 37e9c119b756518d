import os
import shutil
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import commonwatt as cw

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile(
    "explore", settings.get_profile("seeded"), derandomize=False, print_blob=True
)
settings.load_profile("seeded")
EXPLORED_TIMES = 5


def pytest_configure():
    # A run in a shell's background ignores Ctrl-C, and so would the commands that tests interrupt.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_itemcollected(item):
    if "browser" in getattr(item, "fixturenames", ()):
        item.add_marker("browser")


@pytest.hookimpl(trylast=True)  # Hypothesis has marked its tests by then
def pytest_collection_modifyitems(config, items):
    if config.getoption("hypothesis_profile") == "explore":
        # A profile cannot raise the number of examples that a test sets for itself.
        for test in {item.function for item in items if item.get_closest_marker("hypothesis")}:
            own = test._hypothesis_internal_use_settings  # noqa: SLF001
            more = settings(own, max_examples=EXPLORED_TIMES * own.max_examples)
            test._hypothesis_internal_use_settings = more  # noqa: SLF001


@pytest.fixture(scope="session")
def reference():
    """The folder of other people's data, which is not part of the repository."""
    folder = os.environ.get("COMMONWATT_REFERENCE_DATA")
    if not folder:
        pytest.skip("COMMONWATT_REFERENCE_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def example():
    return cw.example_community()


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        names = "chromium", "chromium-browser", "google-chrome", playwright.chromium.executable_path
        if not (path := next(filter(None, map(shutil.which, names)), None)):
            missing = pytest.fail if os.environ.get("CI") else pytest.skip
            missing("Chromium is not on PATH. Get one with: playwright install chromium")
        yield playwright.chromium.launch(executable_path=path)
