import os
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
settings.load_profile("seeded")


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
