import sys

import pytest

import commonwatt as cw
from commonwatt.cli.serve import serve_and_show


def test_without_the_extra_it_says_how_to_install_it(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "nicegui", None)
    with pytest.raises(cw.InputError, match=r"pip install '\.\[web\]'"):
        serve_and_show(tmp_path / "workspace", "127.0.0.1", 0, 1, False)
    assert list(tmp_path.iterdir()) == []
