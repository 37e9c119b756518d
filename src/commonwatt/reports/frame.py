"""Fills a template into the frame that all reports share: one HTML file that needs no network."""

from collections.abc import Mapping
from importlib.resources import files
from typing import Any

from commonwatt.core import formats


def render(template: str, content: Mapping[str, Any]) -> str:
    """`content` needs a `title`, a `kicker` to stand above it, and the phrases of its `scope`."""
    import jinja2
    from plotly.offline import get_plotlyjs

    def asset(name: str) -> str:
        return (files(__package__) / "assets" / name).read_text("utf-8")

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(asset), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {
        "number": formats.number,
        "percent": formats.percent,
        "plus_minus": formats.plus_minus,
    }
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(template).render(
        **content, stylesheet=asset("report.css"), script=asset("report.js"), plotly=get_plotlyjs()
    )
