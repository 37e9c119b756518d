"""Day-ahead prices from ENTSO-E and SMARD, and modelled solar output from PVGIS."""

import re
from datetime import UTC, tzinfo

from commonwatt.io.meters.layouts.layout import Column, Layout, Page, Title
from commonwatt.io.meters.series.clock import zone_in_title
from commonwatt.io.meters.series.words import fold

_CITIES = {
    "AT": "Vienna", "BE": "Brussels", "BG": "Sofia", "CH": "Zurich", "CZ": "Prague",
    "DE": "Berlin", "DK": "Copenhagen", "EE": "Tallinn", "ES": "Madrid", "FI": "Helsinki",
    "FR": "Paris", "GB": "London", "GR": "Athens", "HR": "Zagreb", "HU": "Budapest",
    "IE": "Dublin", "IT": "Rome", "LT": "Vilnius", "LV": "Riga", "NL": "Amsterdam",
    "NO": "Oslo", "PL": "Warsaw", "PT": "Lisbon", "RO": "Bucharest", "RS": "Belgrade",
    "SE": "Stockholm", "SI": "Ljubljana", "SK": "Bratislava",
}  # fmt: skip

SMARD_AREAS = {
    "Europe/Amsterdam": "Niederlande",
    "Europe/Brussels": "Belgien",
    "Europe/Paris": "Frankreich",
    "Europe/Vienna": "Österreich",
    "Europe/Zurich": "Schweiz",
}
"""Its column for a community outside Germany."""


def _zone_of_area(page: Page) -> str:
    texts = " ".join([*page.titles, *page.cells(page.column("area"))[:1]])
    area = re.search(r"BZN\|([A-Z]{2})", texts.upper())
    return f"Europe/{_CITIES.get(area[1] if area else '', 'Brussels')}"


def _clock_of_mtu(page: Page) -> tzinfo | None:
    """The title names the clock, which need not be the area's."""
    return zone_in_title(page.titles[page.columns("mtu.*")[0]])


LAYOUTS = (
    Layout(
        name="entso-e-new",
        title="ENTSO-E day-ahead prices, new platform",
        evidence="parsers and notes",
        zone=_zone_of_area,
        clock=_clock_of_mtu,
        day="mtu.*",
        values="day ahead price.*",
        needs=["area"],
        kinds="price",
        meter=[Column("area")],
        # Where there are two auctions, the first is the coupled market.
        only=(Column("sequence"), r"^\D*1?$"),
        decimal=".",
    ),
    Layout(
        name="entso-e-old",
        title="ENTSO-E day-ahead prices, old platform",
        evidence="genuine file",
        zone=_zone_of_area,
        clock=_clock_of_mtu,
        day="mtu.*",
        values="day ahead price.*",
        kinds="price",
        meter=[Title(r"(.*?) *[\[(]")],
        decimal=".",
    ),
    Layout(
        name="smard",
        title="SMARD wholesale prices",
        evidence="genuine file",
        zone="Europe/Berlin",
        day="datum von",  # "Datum bis" is wrong in places
        values=".* mwh (original|berechnete ?)auflosung(en)?",
        confirm=lambda page: any("/MWH" in title.upper() for title in page.titles),
        kinds="price",
        meter=[Title(r"(.*?) *\[")],
        finish=lambda areas, _: sorted(
            areas, key=lambda area: "deutschland" not in fold(area.meter)
        ),
    ),
    Layout(
        name="pvgis",
        title="PVGIS hourly data",
        evidence="genuine file",
        zone="UTC",
        clock=lambda page: UTC,
        day="time",
        stamps="within",
        step_minutes=60,
        values="p|h sun",
        needs=["h sun"],
        kinds={"^p$": "generation", "": None},
        unit="W",
        quality=Column("int"),
        measured="0( 0+)?",
        if_empty="Tick 'PV power' in PVGIS, so that it has the column P.",
        decimal=".",
    ),
)
