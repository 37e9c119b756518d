import shutil

import pytest
from banks import billed

import commonwatt as cw


@pytest.fixture(scope="session")
def one_billed_day(tmp_path_factory):
    return billed(tmp_path_factory.mktemp("billed")).path.parent


@pytest.fixture
def ledger(one_billed_day, tmp_path):
    return cw.Ledger(shutil.copytree(one_billed_day, tmp_path / "community"))
