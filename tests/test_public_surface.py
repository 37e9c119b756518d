import subprocess
import sys

import pytest

import commonwatt as cw


@pytest.mark.parametrize("name", cw.__all__)
def test_every_public_name_loads_and_is_documented(name):
    assert getattr(cw, name).__name__ == name
    assert getattr(cw, name).__doc__


def test_other_names_do_not_exist():
    with pytest.raises(AttributeError, match="no attribute 'claer'"):
        _ = cw.claer


def test_the_command_line_starts_without_heavy_libraries():
    script = "import sys, commonwatt.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "pandas", "numba", "pydantic", "plotly", "jinja2"} & set(loaded)
