"""Austria: the EDA report of an energy community, and four exports of grid operators."""

from dataclasses import replace
from functools import partial

import numpy as np

from commonwatt.io.files.notes import Notes
from commonwatt.io.meters.layouts.layout import Column, FileName, Labelled, Layout, Title
from commonwatt.io.meters.series.channel import Channel

_POINT = r"(AT[0-9A-Z]{31})"
_austrian = partial(Layout, zone="Europe/Vienna", evidence="parsers and notes")
_IN_TITLE = r"(.+ \S+ \d+ )?(verbrauch|einspeisung|einspeiser|erzeugung) k?wh"
_POINT_IN_TITLE = (Title(_POINT), Title(r" - (\S+) \(\d+\)"), Title(r"(.+ \S+ \W?\d+\W?) "))


def _with_sales(channels: list[Channel], notes: Notes) -> list[Channel]:
    """A producer is credited what it offered less its surplus. That need not balance."""
    by_kind = {(each.meter, each.kind): each for each in channels}
    sales = []
    for (meter, kind), surplus in by_kind.items():
        offered = by_kind.get((meter, "participating export")) or by_kind.get((meter, "export"))
        if kind == "surplus" and offered:
            kwh = np.maximum(offered.values - surplus.values, 0.0)
            sales.append(replace(offered, kind="allocated_sales", values=kwh))
    sold = sum(np.nansum(each.values) for each in sales)
    bought = sum(np.nansum(each.values) for each in channels if each.kind == "allocated")
    if sales and abs(sold - bought) > 0.01 + 1e-5 * bought:
        notes.add(
            sales[0].source,
            f"the report does not balance. Its consumers were allocated {bought:,.3f} kWh, but "
            f"its producers' generation less surplus is {sold:,.3f} kWh. Only the key 'given' uses "
            "these figures, and goes by the consumers'.",
            warning=True,
        )
    return [*channels, *sales]


LAYOUTS = (
    _austrian(
        name="at-eda",
        title="EDA energy data report (Austria)",
        evidence="genuine file",
        day="meteringpoint ?id",
        values=r"(?!total$|mm$).+",
        tall_header=True,
        confirm=lambda page: Labelled("metercode").find(page, 0) is not None,
        kind=Labelled("metercode", "in its row"),
        kinds={
            "^gesamtverbrauch": "import",
            "^verbrauch .*teilnahmefaktor": "participating import",
            "^eigendeckung gemeinschaftliche": "allocated",
            "^gesamte gemeinschaftliche erzeugung": "export",
            "^erzeugung .*teilnahmefaktor": "participating export",
            "^restuberschuss": "surplus",
            "^gesamt uberschusserzeugung": "spare surplus",
            "": None,
        },
        unit=Labelled("metercode", "in its row"),
        meter=[Title()],
        owner=Labelled("name", "in its row"),
        quality=Column("mm", adjacent=True),
        measured="l1",
        marks_membership=True,
        finish=_with_sales,
    ),
    _austrian(
        name="at-netz-noe",
        title="Netz NÖ (Austria)",
        day="messzeitpunkt",
        stamps="end",
        values="(gemessener? )?(verbrauch|einspeisung) k?wh|eigendeckung( teilnehmer)? k?wh",
        kinds={
            "verbrauch": "import",
            "einspeisung": "export",
            "teilnehmer": "allocated_sales",
            "eigendeckung": "allocated",
        },
        unused="(restnetzbezug|eigendeckung|ideeller anteil|gemeinschaftsuberschuss) .*",
        meter=[FileName(_POINT)],
        quality=Column("qualitat"),
        measured="l1",
    ),
    _austrian(
        name="at-wiener-netze",
        title="Wiener Netze (Austria)",
        day="datum",
        time="zeit von",
        end_time="zeit bis",
        needs=["zeit bis"],
        values=_IN_TITLE,
        kinds={"verbrauch k?wh$": "import", "": "export"},
        meter=_POINT_IN_TITLE,
    ),
    _austrian(
        name="at-e-control",
        title="E-Control format (Austria)",
        day="ende ablesezeitraum",
        stamps="end",
        values=r".*(verbrauch|einspeisung|einspeiser|erzeugung|leistung) k?wh?",
        kinds={"verbrauch k?wh?$": "import", "leistung k?w$": "unstated", "": "export"},
        meter=_POINT_IN_TITLE,
    ),
    _austrian(
        name="at-uniform",
        title="uniform format of the grid operators (Austria)",
        day="startdatum",
        end_day="enddatum",
        values="wert",
        needs=["obis", "zahlpunktbezeichnung"],
        kind=Column("obis"),
        kinds={
            "1 9 0( g 01)?$": "import",
            "2 9 0( g 01)?$": "export",
            "1 9 0 p 01$": "spare import",
            "2 9 0 p 01$": "spare export",
            "1 9 0 g 01t$": "participating import",
            "2 9 0 g 01t$": "participating export",
            "g 03$": "allocated",
            "": None,
        },
        unit=Column("einheit"),
        meter=[Column("zahlpunktbezeichnung")],
        quality=Column("qualitat"),
        measured="l1",
    ),
)
