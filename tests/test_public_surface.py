import subprocess
import sys

import pytest
from surface import offered, pinned

import commonwatt as cw


def beyond(words, others):
    found = {owner: own - others.get(owner, set()) for owner, own in words.items()}
    return {owner: sorted(own) for owner, own in found.items() if own}


def test_the_surface_is_the_one_that_was_released():
    surface = offered()
    assert beyond(pinned(), surface) == {}, "Programs rely on these. Bring them back."
    assert beyond(surface, pinned()) == {}, "Hide these, or keep them for good: tests/surface.py"


@pytest.mark.parametrize("name", cw.__all__)
def test_every_public_name_loads_and_is_documented(name):
    assert getattr(cw, name).__name__ == name
    assert getattr(cw, name).__doc__


def test_other_names_do_not_exist():
    with pytest.raises(AttributeError, match="No commonwatt attribute claer"):
        _ = cw.claer


def test_the_command_line_starts_without_heavy_libraries():
    script = "import sys, commonwatt.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "pandas", "numba", "pydantic", "plotly", "jinja2"} & set(loaded)
