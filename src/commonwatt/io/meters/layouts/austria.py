"""Austria: the EDA report of an energy community, and the exports of grid operators."""

from dataclasses import replace
from functools import partial

import numpy as np

from commonwatt.core.errors import counted
from commonwatt.io.files.notes import Notes
from commonwatt.io.meters.layouts.layout import (
    Column,
    FileName,
    Labelled,
    Layout,
    Near,
    Page,
    Title,
)
from commonwatt.io.meters.series.channel import Channel, Kind

_POINT = r"(AT[0-9A-Z]{31})"
_austrian = partial(Layout, zone="Europe/Vienna", evidence="parsers and notes")
_genuine = partial(_austrian, evidence="genuine file")
_IN_TITLE = (
    r"(.+ \S+ \d+ |(.+ )?at\w{31} (\w+ )?)?(verbrauch|einspeisung|einspeiser|erzeugung) k?wh"
)
_POINT_IN_TITLE = (Title(_POINT), Title(r" - (\S+) \(\d+\)"), Title(r"(.+ \S+ \W?\d+\W?) "))
_burgenland = partial(_genuine, name="at-burgenland", title="Netz Burgenland (Austria)")
# G.01 is what the meter measured, and P.01 what is left after sharing: outside a community, all.
_OBIS: dict[str, Kind | None] = {
    "1 9 0( g 01)?$": "import",
    "2 9 0( g 01)?$": "export",
    "1 9 0 p 01$": "spare import",
    "2 9 0 p 01$": "spare export",
    "1 9 0 g 01t$": "participating import",
    "2 9 0 g 01t$": "participating export",
    "g 03$": "allocated",
    "": None,
}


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
            f"its producers' generation less surplus is {sold:,.3f} kWh. The key 'given' bills "
            "by the consumers' figures.",
            warning=True,
        )
    return [*channels, *sales]


def _with_parts_checked(channels: list[Channel], notes: Notes) -> list[Channel]:
    """What the grid and what the community supplied must add up to the import."""
    sides = [
        [each for each in channels if each.kind == kind]
        for kind in ("import", "residual", "allocated")
    ]
    if all(len(side) == 1 for side in sides):
        whole, rest, shared = (side[0].values for side in sides)
        if count := int((np.abs(rest + shared - whole) > 0.002).sum()):
            notes.add(
                channels[0].source,
                f"in {counted(count, 'interval')}, Restnetzbezug and Eigendeckung do not add up to "
                "the consumption. Ask the grid operator before you bill by its allocation.",
                warning=True,
            )
    return [each for each in channels if each.kind != "residual"]


def _tables_of_days(page: Page) -> set[int]:
    """TINETZ puts a table of day totals beside that of the quarter-hours, on either side."""
    starts = page.columns("date from")
    finest = min(
        starts,
        key=lambda at: (len({cell[:10] for cell in page.cells(at)[:3]}), -len(page.cells(at))),
    )
    return {at + each for at in starts if at != finest for each in range(3)}


LAYOUTS = (
    _austrian(
        name="at-eda",
        title="EDA energy data report (Austria)",
        evidence="genuine file",
        day="meteringpoint ?id",
        values=r"(?!total$|mm$).+",
        tall_header=True,
        confirm=lambda page: Labelled("metercode").find(page, 0) is not None,
        kind=[Labelled("metercode", "in its row"), Labelled("energy direction", "in its row")],
        kinds={
            "^gesamtverbrauch.* generation$": "export",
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
    _genuine(
        name="at-netz-noe",
        title="Netz NÖ (Austria)",
        day="messzeitpunkt",
        stamps="end",
        values="(gemessener? )?(verbrauch|einspeisung) k?wh|"
        "(eigendeckung( teilnehmer)?|restnetzbezug) k?wh",
        kinds={
            "restnetzbezug": "residual",
            "verbrauch": "import",
            "einspeisung": "export",
            "teilnehmer": "allocated_sales",
            "eigendeckung": "allocated",
        },
        unused="(restnetzbezug|eigendeckung|ideeller anteil|gemeinschaftsuberschuss) .*",
        meter=[FileName(_POINT)],
        quality=Column("qualitat"),
        measured="l1|g",
        finish=_with_parts_checked,
    ),
    _genuine(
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
        values=r"(.* )?(verbrauch|einspeisung|einspeiser|erzeugung|leistung) k?wh?",
        kinds={"verbrauch k?wh?$": "import", "leistung k?w$": "unstated", "": "export"},
        meter=_POINT_IN_TITLE,
    ),
    _genuine(
        name="at-uniform",
        title="uniform format of the grid operators (Austria)",
        day="startdatum",
        end_day="enddatum",
        values="wert",
        needs=["obis", "zahlpunktbezeichnung"],
        kind=Column("obis"),
        kinds={"^$": "unstated"} | _OBIS,
        unit=Column("einheit"),
        meter=[Column("zahlpunktbezeichnung")],
        quality=Column("qualitat"),
        measured="l1",
    ),
    _burgenland(
        day="start",
        end_day="ende",
        values="(verbrauch|einspeisung|vorschub) kwh .+",
        needs=["ende", "zahlerstand kwh .+"],
        kinds={
            "einspeis|erzeug|lieferung|uberschuss": "export",
            "gesamtverbrauch|kwh verbrauch$|bezug$": "import",
            "": None,
        },
        unused="zahlerstand kwh .+",
    ),
    _burgenland(
        day="startdatum",
        time="startuhrzeit",
        end_day="enddatum",
        end_time="enduhrzeit",
        values="(verbrauch|einspeisung|erzeugung) in kwh",
        confirm=lambda page: Labelled("kennzahl", "below").find(page, 0) is not None,
        kind=Labelled("kennzahl", "below"),
        kinds=_OBIS,
        meter=[Labelled("zahlpunktbezeichnung", "below")],
        quality=Column("status"),
        measured="wahrer wert",
    ),
    _genuine(
        name="at-graz",
        title="Stromnetz Graz (Austria)",
        dates=None,
        day="ablesezeitpunkt",
        stamps="end",
        values=r"(verbrauch|einspeisung) (einheitstarif|gesamt( [12] 8 0)?)",
        needs=["zaehlerstand .+"],
        kind=[Title(), Near("Lieferrichtung: *(.+)")],
        kinds={"einspeis|lieferung|2 8 0": "export", "": "import"},
        unit="kWh",
        quality=Column("status .+", adjacent=True),
        measured="val",
    ),
    _genuine(
        name="at-steiermark",
        title="Energienetze Steiermark (Austria)",
        day=r"\w+zeitraum beginn",
        end_day=r"\w+zeitraum ende",
        values="verbrauch|einspeisung|wert|leistung",
        needs=["anlagennummer", "einheit"],
        kinds={"verbrauch": "import", "einspeisung": "export", "": "unstated"},
        unit=Column("einheit"),
        meter=[Column("za(e)?hlpunkt")],
        quality=Column("messwert val .+"),
        measured="val",
    ),
    _genuine(
        name="at-linz",
        title="Linz Netz (Austria)",
        day="datum von",
        end_day="datum bis",
        values="(energiemenge|verbrauch|einspeisung) in kwh",
        needs=["ersatzwert"],
        kinds={"verbrauch": "import", "einspeisung": "export", "": "unstated"},
        quality=Column("ersatzwert"),
    ),
    _genuine(
        name="at-salzburg",
        title="Salzburg Netz (Austria)",
        day="datum( und uhrzeit)?",
        values=r"((rest)?verbrauch|einspeisung|lastgange( \d+)*) kwh",
        needs=["status", "zeitumstellung|lastgange.*"],
        kinds={"verbrauch": "import", "einspeisung": "export", "": "unstated"},
        unit="kWh",
        quality=Column("status"),
        measured="wert ist gultig|.* l1",
    ),
    _genuine(
        name="at-tinetz",
        title="TINETZ (Austria)",
        day="date from",
        end_day="date to",
        values="value",
        needs=["date to"],
        confirm=lambda page: Near("(Wirkenergie)").find(page, 0) is not None,
        hide=_tables_of_days,
        kinds="unstated",
        unit=Near(r"^(k?Wh?)$"),
        meter=[Near(_POINT)],
    ),
    _genuine(
        name="at-wels",
        title="eww Wels (Austria)",
        dates=None,
        day="begindate",
        end_day="enddate",
        values=r".+ 1 1 [12] 9 0 [pg] 0[13]",
        kinds=_OBIS,
        unit="kWh",
        quality=Column("status", adjacent=True),
        measured="gemessen",
    ),
)
