"""Day-ahead prices from exchanges and their portals, and modelled solar output from PVGIS."""

import re
from dataclasses import replace
from datetime import UTC, tzinfo

from commonwatt.io.files.notes import Notes
from commonwatt.io.meters.layouts.layout import Column, Layout, Near, Page, Title
from commonwatt.io.meters.series.channel import Channel
from commonwatt.io.meters.series.clock import zone_in_title
from commonwatt.io.meters.series.numbers import is_number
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
_NORD_POOL_UNIT = Near(r"prices in ([a-z]{3}/MWh)")


def _zone_of_area(page: Page) -> str:
    texts = " ".join([*page.titles, *page.cells(page.column("area"))[:1]])
    area = re.search(r"BZN\|([A-Z]{2})", texts.upper())
    return f"Europe/{_CITIES.get(area[1] if area else '', 'Brussels')}"


def _clock_of_mtu(page: Page) -> tzinfo | None:
    """The title names the clock, which need not be the area's."""
    return zone_in_title(page.titles[page.columns("mtu.*")[0]])


def _by_area_or_currency(channels: list[Channel], notes: Notes) -> list[Channel]:
    """A file may have several areas and currencies. Name a series by what sets it apart."""
    areas, titles = {each.meter for each in channels}, {each.label for each in channels}
    if len(titles) == 1 and all(areas):
        return channels
    return [
        replace(each, meter=f"{each.meter} {each.label}" if len(areas) > 1 else each.label)
        for each in channels
    ]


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
        name="nord-pool",
        title="Nord Pool Elspot prices",
        evidence="genuine file",
        zone="Europe/Oslo",
        day="^$",
        time="hours",
        values="(?!hours$).+",
        confirm=lambda page: _NORD_POOL_UNIT.find(page, 0) is not None,
        hide=lambda page: [
            at for at in page.columns("(?!hours$).+") if not any(map(is_number, page.cells(at)))
        ],
        kinds="price",
        unit=_NORD_POOL_UNIT,
        meter=[Title()],
        # Nobody pays the system price, so an area comes first.
        finish=lambda areas, _: sorted(areas, key=lambda area: area.meter == "SYS"),
    ),
    *(
        Layout(
            name="dk-energinet",
            title="Energi Data Service prices (Denmark)",
            dates=None,
            evidence="genuine file",
            zone="Europe/Copenhagen",
            clock=clock,
            day=day,
            values="(spot|day ?ahead) ?price ?(dkk|eur)",
            kinds="price",
            unit=Title("(dkk|eur)$", "/MWh"),
            meter=[Column("price ?area")],
            owner=Title(),
            finish=_by_area_or_currency,
        )
        for day, clock in (("(hour|time) ?utc", lambda page: UTC), ("(hour|time) ?dk", None))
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
        is_modelled=True,
        quality=Column("int"),
        measured="0( 0+)?",
        if_empty="Tick 'PV power' in PVGIS, so that it has the column P.",
        decimal=".",
    ),
)
