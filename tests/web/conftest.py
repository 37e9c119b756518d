import pytest


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    from served import CAN_INTERRUPT, Server

    started = Server(tmp_path_factory.mktemp("served"), "--max-upload-mb", "1")
    yield started
    started.stop()
    if CAN_INTERRUPT:
        assert started.process.returncode == 0


@pytest.fixture
def user(browser, server):
    from served import User

    visitor = User(browser, server)
    yield visitor
    visitor.leave()
