import pytest
from served import Server, User


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    started = Server(tmp_path_factory.mktemp("served"), "--max-upload-mb", "1")
    yield started
    started.stop()
    assert started.process.returncode == 0


@pytest.fixture
def user(browser, server):
    visitor = User(browser, server)
    yield visitor
    visitor.leave()
