"""Every known layout, and how a file is recognised as one."""

import re
from xml.etree.ElementTree import Element

from commonwatt.io.files.cells import CellTable
from commonwatt.io.files.delimited import DelimitedTable
from commonwatt.io.files.notes import NoDataError, Notes
from commonwatt.io.meters.layouts import (
    austria,
    central_europe,
    devices,
    northern_europe,
    portals,
    southern_europe,
    western_europe,
)
from commonwatt.io.meters.layouts.green_button import (
    GREEN_BUTTON,
    green_button_records,
    is_green_button,
)
from commonwatt.io.meters.layouts.layout import Layout, Page
from commonwatt.io.meters.layouts.mscons import MSCONS
from commonwatt.io.meters.layouts.nem12 import NEM12, is_nem12, nem12_records
from commonwatt.io.meters.layouts.price_documents import (
    ENTSO_E,
    OMIE,
    entso_e_records,
    is_entso_e,
    is_omie,
    omie_records,
)
from commonwatt.io.meters.layouts.records import flat_page
from commonwatt.io.meters.layouts.sdat import SDAT, is_sdat, sdat_records
from commonwatt.io.meters.series.rows import melted_titles

_FAMILIES = (
    austria,
    western_europe,
    northern_europe,
    central_europe,
    southern_europe,
    devices,
    portals,
)
_TABLES = tuple(layout for family in _FAMILIES for layout in family.LAYOUTS)
LAYOUTS = (*_TABLES, NEM12, GREEN_BUTTON, SDAT, MSCONS, ENTSO_E, OMIE)
_HAS_WORD = re.compile(r"[^\W\d_]{3}")
_ANY_DAY = re.compile(
    "|".join(f"(?:{layout.day})" for layout in _TABLES if layout.day != "^$") + "|hours"
)


def recognise(grid: CellTable, stem: str) -> list[tuple[Layout, Page]]:
    """Give a page for each block of a file, as one may repeat its whole heading."""
    if isinstance(grid, DelimitedTable) and is_nem12(grid):
        return [(NEM12, flat_page(grid.name, stem, nem12_records(grid)))]
    if isinstance(grid, DelimitedTable) and grid.top[0] and is_omie(grid):
        return [(OMIE, flat_page(grid.name, stem, omie_records(grid)))]
    if (found := _by_titles(grid, stem)) is None:
        return []
    blocks = grid.blocks(found[1].header) if isinstance(grid, DelimitedTable) else [grid]
    pages = [_by_titles(each, stem) for each in blocks] if len(blocks) > 1 else [None]
    return list(filter(None, pages)) if all(pages) else [found]


def _by_titles(grid: CellTable, stem: str) -> tuple[Layout, Page] | None:
    """Try each of the first rows as each layout's header."""
    for number, row in enumerate(grid.top):
        if not _HAS_WORD.search(" ".join(row)):
            continue
        plain = Page(grid, number, row, stem)
        for layout in _TABLES if any(map(_ANY_DAY.fullmatch, plain.folded)) else ():
            if plain.column(layout.day) is None:
                continue
            page = Page(grid, number, melted_titles(row), stem) if layout.day_rows else plain
            if layout.matches(page):
                return layout, page
    return None


def recognise_xml(root: Element, name: str, stem: str, notes: Notes) -> tuple[Layout, Page]:
    if is_sdat(root):
        return SDAT, flat_page(name, stem, sdat_records(root, name))
    if is_green_button(root):
        return GREEN_BUTTON, flat_page(name, stem, green_button_records(root, name, notes))
    if is_entso_e(root):
        return ENTSO_E, flat_page(name, stem, entso_e_records(root, name))
    raise NoDataError(
        f"{name}: this XML (<{root.tag}>) is not Green Button, SDAT E66 or ENTSO-E prices. "
        "Export the readings as CSV or .xlsx."
    )
