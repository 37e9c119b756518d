"""Spain, Portugal and Italy."""

from functools import partial

from commonwatt.io.meters.layouts.layout import Column, Labelled, Layout
from commonwatt.io.meters.series.rows import CLOCK_TITLE, VALUE_TITLE

_spanish = partial(
    Layout,
    zone="Europe/Madrid",
    other_zones=("Atlantic/Canary",),
    stamps="end",
    meter=[Column("cups")],
    measured="r|real",
    unused=".*(autocons|generada).*",
)

LAYOUTS = (
    _spanish(
        name="es-datadis",
        title="Datadis (Spain)",
        evidence="parsers and notes",
        day="fecha",
        time="hora",
        values="(consumo|energia ?vertida) ?kwh",
        needs=["cups", "metodoobtencion|energia ?vertida ?kwh"],
        kinds={"consumo": "import", "vertida": "export"},
        unit="kWh",
        quality=Column("metodo ?obtencion"),
    ),
    _spanish(
        name="es-e-distribucion",
        title="e-distribución (Spain)",
        evidence="genuine file",
        day="fecha",
        time="hora",
        values="(ae|as|consumo|excedentes?) kwh",
        needs=["cups"],
        kinds={"^as|^exced": "export", "": "import"},
        unit="kWh",
        quality=Column(".*real estimad[oa]|metodo obtencion"),
    ),
    _spanish(
        name="es-i-de",
        title="i-DE (Spain)",
        evidence="parsers and notes",
        day="fecha ?hora",
        summer="inv ver",
        decimal=None,
        values="(consumo|generacion) k?wh",
        needs=["cups"],
        kinds={"consumo": "import", "generacion": "export"},
    ),
    Layout(
        name="pt-e-redes",
        title="E-REDES (Portugal)",
        evidence="genuine file",
        zone="Europe/Lisbon",
        other_zones=("Atlantic/Azores", "Atlantic/Madeira"),
        day="data",
        time="hora",
        stamps="end",
        step_minutes=15,
        values="(consumo|injecao) .*(registad|medid).* kwh?",
        kinds={
            "^consumo registad": "import",
            "^injecao .*registad": "export",
            "^consumo": "spare import",
            "^injecao": "spare export",
        },
        meter=[Labelled("cpe")],
        quality=Column("estado"),
        measured="real",
    ),
    Layout(
        name="it-e-distribuzione",
        title="e-distribuzione (Italy)",
        evidence="genuine file",
        zone="Europe/Rome",
        day="giorno",
        day_rows=True,
        time=CLOCK_TITLE,
        values=VALUE_TITLE,
        confirm=lambda page: any(
            title.startswith("00:00-") for title in page.grid.top[page.header]
        ),
        kinds="unstated",
        unit="kWh",
    ),
)
