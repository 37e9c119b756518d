"""Text, buttons, cards, charts and tables. Users' text reaches a page only as text.

It must never go into `.props("...")`, whose keys with a colon are run as scripts.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

from nicegui import ui
from nicegui.elements.mixins.text_element import TextElement

from commonwatt.core.formats import UNDEFINED, strict_json
from commonwatt.reports.style import Figure

_Element = TypeVar("_Element", bound=ui.element)
_LOOKS = {
    "primary": "unelevated",
    "plain": "outline",
    "quiet": "flat",
    "danger": "unelevated color=negative",
}


def text(content: str, classes: str = "", tag: str = "p") -> TextElement:
    return TextElement(tag=tag, text=content).classes(classes)


def box(classes: str = "", tag: str = "div") -> ui.element:
    return ui.element(tag).classes(classes)


def having(element: _Element, **attributes: Any) -> _Element:
    element.props.update({key.replace("_", "-"): value for key, value in attributes.items()})
    return element


def link(words: str, href: str, classes: str = "") -> TextElement:
    return having(text(words, classes, "a"), href=href)


def button(
    words: str, act: Callable[[], Any] | str, icon: str | None = None, look: str = "plain"
) -> ui.button:
    """`act` is what it does, or where it leads."""
    made = ui.button(words, icon=icon).props(f"no-caps {_LOOKS[look]}")
    if not isinstance(act, str):
        return made.on("click", lambda: act(), [])
    return having(made, href=act, **({"download": ""} if "/download/" in act else {}))


def icon_button(label: str, act: Callable[[], Any] | str, icon: str) -> ui.button:
    return having(
        button("", act, icon, "quiet").props("round dense"), aria_label=label, title=label
    )


@contextmanager
def card(title: str = "", hint: str = "", classes: str = "") -> Iterator[ui.element]:
    with box(f"card {classes}", "section") as made:
        if title:
            with box("card-head"):
                text(title, tag="h2")
                if hint:
                    text(hint, "hint")
        yield made


def empty(title: str, advice: str, icon: str) -> ui.element:
    with box("empty") as made:
        ui.icon(icon)
        text(title, "empty-title")
        text(advice, "hint")
    return made


def callout(words: str, tone: str = "warning") -> ui.element:
    """`tone` is "good", "warning" or "error". Each has its own sign, so colour is never alone."""
    with having(box(f"callout {tone}"), role="alert" if tone == "error" else "status") as made:
        ui.icon({"good": "check_circle", "warning": "warning", "error": "error"}[tone])
        text(words)
    return made


def figures(facts: Mapping[str, str]) -> None:
    with box("figures", "dl"):
        for label, fact in facts.items():
            with box():
                text(label, tag="dt")
                text(fact, tag="dd")


def notes(sentences: Iterable[str]) -> None:
    with box("notes", "ul"):
        for sentence in sentences:
            text(sentence, tag="li")


class PlotlyChart(ui.element, component="chart.js"):
    """A figure of the report's, drawn by its Plotly. The event `pick` gives a click's x."""

    def __init__(self, figure: Figure, label: str) -> None:
        super().__init__()
        having(self, aria_label=label).show(figure)

    def show(self, figure: Figure) -> None:
        having(self, figure=strict_json(figure, indent=None))
        self.style(f"height: {figure['layout']['height']}px")


class TableColumn(NamedTuple):
    key: str
    title: str
    unit: str = ""
    decimals: int | None = None
    """None for text."""


def table(
    columns: Sequence[TableColumn],
    rows: Sequence[Mapping[str, Any]],
    label: str,
    page_rows: int = 15,
) -> ui.table:
    """Give a table that sorts, and has pages if it is long. NaN shows as a dash."""
    cells = [
        {"id": at} | {each.key: _cell(row.get(each.key)) for each in columns}
        for at, row in enumerate(rows)
    ]
    paging = {"rowsPerPage": page_rows} if len(rows) > page_rows else None
    made = ui.table(rows=cells, columns=list(map(_column, columns)), pagination=paging)
    return having(made.props("flat dense wrap-cells"), role="group", aria_label=label)


def _cell(value: Any) -> Any:
    return None if value != value else value


def _column(column: TableColumn) -> dict[str, Any]:
    unit = f" ({column.unit})" if column.unit else ""
    described = {"name": column.key, "field": column.key, "label": column.title + unit}
    if column.decimals is None:
        return described | {"align": "left", "sortable": True}
    digits = f"minimumFractionDigits: {column.decimals}, maximumFractionDigits: {column.decimals}"
    number = f"v.toLocaleString('en-US', {{{digits}, signDisplay: 'negative'}})"
    formatted = {":format": f"v => v === null ? '{UNDEFINED}' : {number}"}
    return described | {"align": "right", "sortable": True} | formatted
