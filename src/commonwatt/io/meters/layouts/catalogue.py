"""Every known layout, and how a file is recognised as one."""

import re
from xml.etree.ElementTree import Element

from commonwatt.io.files.cells import CellTable
from commonwatt.io.files.delimited import DelimitedTable
from commonwatt.io.files.notes import NoDataError
from commonwatt.io.meters.layouts import austria, portals, southern_europe, western_europe
from commonwatt.io.meters.layouts.layout import Layout, Page
from commonwatt.io.meters.layouts.records import (
    GREEN_BUTTON,
    NEM12,
    SDAT,
    flat_page,
    green_button_records,
    is_green_button,
    is_nem12,
    is_sdat,
    nem12_records,
    sdat_records,
)
from commonwatt.io.meters.series.rows import melted_titles

_TABLES = tuple(
    layout
    for module in (austria, western_europe, southern_europe, portals)
    for layout in module.LAYOUTS
)
LAYOUTS = (*_TABLES, NEM12, GREEN_BUTTON, SDAT)
_HAS_WORD = re.compile(r"[^\W\d_]{3}")


def recognise(grid: CellTable, stem: str) -> tuple[Layout, Page] | None:
    """Try each of the first rows as each layout's header."""
    if isinstance(grid, DelimitedTable) and is_nem12(grid):
        return NEM12, flat_page(grid.name, stem, nem12_records(grid))
    for number, row in enumerate(grid.top):
        if not _HAS_WORD.search(" ".join(row)):
            continue
        plain = Page(grid, number, row, stem)
        for layout in _TABLES:
            if plain.column(layout.day) is None:
                continue
            page = Page(grid, number, melted_titles(row), stem) if layout.day_rows else plain
            if layout.matches(page):
                return layout, page
    return None


def recognise_xml(root: Element, name: str, stem: str) -> tuple[Layout, Page]:
    if is_sdat(root):
        return SDAT, flat_page(name, stem, sdat_records(root, name))
    if is_green_button(root):
        return GREEN_BUTTON, flat_page(name, stem, green_button_records(root, name))
    raise NoDataError(
        f"{name}: this XML (<{root.tag}>) is neither Green Button nor SDAT E66 interval data. "
        "Export the readings as CSV or .xlsx."
    )
