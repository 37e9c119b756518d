"""Belgium, France, Ireland and the United Kingdom."""

import re

from commonwatt.io.meters.layouts.layout import Column, Labelled, Layout, Page, SheetName


def _is_octopus(page: Page) -> bool:
    """Its titles are plain English, so an ordinary table could have them too."""
    is_own = page.columns(".*inc tax.*") or sum(map(bool, page.titles)) == 3
    starts = page.cells(page.column("start"))
    return bool(is_own) and any(re.search(r"(Z|\+0[01]:?00)$", start) for start in starts)


LAYOUTS = (
    Layout(
        name="be-fluvius",
        title="Fluvius (Belgium)",
        evidence="genuine file",
        zone="Europe/Brussels",
        day="van datum|from date",
        time="van tijdstip|from time",
        end_day="tot datum|until date",
        end_time="tot tijdstip|until time",
        values="volume",
        needs=["register"],
        kind=Column("register"),
        kinds={"reacti|capaciti|inducti": None, "afname|offtake": "import", "inject": "export"},
        unit=Column("eenheid|unit"),
        units=("kWh",),
        meter=[Column("ean( code)?")],
        quality=Column("validatiestatus|validation status"),
        measured="uitgelezen|gevalideerd|geen verbruik|read|val|validated|no consumption",
    ),
    Layout(
        name="fr-enedis-r63",
        title="Enedis R63 load curve (France)",
        evidence="parsers and notes",
        zone="Europe/Paris",
        day="horodate",
        stamps="end",
        values="valeur",
        needs=["identifiant prm", "grandeur metier", "unite"],
        kind=Column("grandeur metier"),
        kinds={"^cons": "import", "^prod": "export"},
        only=(Column("grandeur physique"), "^pa$"),
        unit=Column("unite"),
        units=("W", "kW"),
        meter=[Column("identifiant prm")],
        quality=Column("nature"),
        measured="b|r",
        decimal=None,
    ),
    Layout(
        name="fr-enedis-workbook",
        title="Enedis customer workbook (France)",
        evidence="parsers and notes",
        zone="Europe/Paris",
        day="debut",
        end_day="fin",
        values="valeur en kw",
        needs=["fin"],
        kind=SheetName(),
        kinds={"inject|production": "export", "soutir|consommation": "import", "": "unstated"},
        meter=[Labelled("(.* )?prm")],
    ),
    Layout(
        name="fr-enedis",
        title="Enedis (France)",
        evidence="genuine file",
        zone="Europe/Paris",
        day="horodate",
        stamps="end",
        values="valeur",
        confirm=lambda page: Labelled("identifiant prm", "below").find(page, 0) is not None,
        kind=Labelled("grandeur metier", "below"),
        kinds={"consommation|soutirage": "import", "production|injection": "export"},
        unit=Labelled("unite", "below"),
        units=("W", "kW"),
        meter=[Labelled("identifiant prm", "below")],
        decimal=None,
    ),
    Layout(
        name="ie-esb",
        title="ESB Networks (Ireland)",
        evidence="genuine file",
        zone="Europe/Dublin",
        day="read date and end time",
        stamps="end",
        step_minutes=30,
        values="read value",
        needs=["read type"],
        kind=Column("read type"),
        kinds={"^active import interval": "import", "^active export interval": "export"},
        unit=Column("read type"),
        meter=[Column("mprn")],
        decimal=".",
    ),
    Layout(
        name="uk-octopus",
        title="Octopus Energy (United Kingdom)",
        evidence="parsers and notes",
        zone="Europe/London",
        day="start",
        end_day="end",
        needs=["end"],
        values="(consumption|export) kwh",
        confirm=_is_octopus,
        kinds={"export": "export", "": "unstated"},
        decimal=".",
    ),
)
