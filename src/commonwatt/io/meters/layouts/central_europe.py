"""Czechia, Poland and Slovenia."""

from dataclasses import replace

import numpy as np

from commonwatt.io.files.notes import Notes
from commonwatt.io.meters.layouts.layout import Column, Layout, Title
from commonwatt.io.meters.series.channel import Channel, Kind

_SHARED: dict[Kind, tuple[Kind, Kind]] = {
    "residual": ("import", "allocated"),
    "surplus": ("export", "allocated_sales"),
}


def _with_shared(channels: list[Channel], notes: Notes) -> list[Channel]:
    """The shared energy is what was metered less what is left after sharing."""
    by_kind = {(each.meter, each.kind): each for each in channels}
    shared = [
        replace(
            rest, kind=_SHARED[kind][1], values=np.maximum(whole.values - rest.values, 0).round(9)
        )
        for (meter, kind), rest in by_kind.items()
        if kind in _SHARED and (whole := by_kind.get((meter, _SHARED[kind][0])))
    ]
    return [*(each for each in channels if each.kind != "residual"), *shared]


LAYOUTS = (
    Layout(
        name="cz-edc",
        title="EDC sharing report (Czechia)",
        evidence="parsers and notes",
        zone="Europe/Prague",
        day="datum",
        time="cas od",
        end_time="cas do",
        values=r"(in|out) \d+ [do]",
        negated=r"(in|out) \d+ o",
        kinds={"^in.*o$": "import", "^in": "export", "o$": "residual", "": "surplus"},
        unit="kWh",
        meter=[Title(r"(\d+)")],
        finish=_with_shared,
    ),
    Layout(
        name="pl-tauron",
        title="Tauron eLicznik (Poland)",
        dates=None,
        evidence="parsers and notes",
        zone="Europe/Warsaw",
        day="data( i godzina)?",
        stamps="end",
        values="wartosc kwh( kvar)?",
        needs=["rodzaj( energii)?"],
        kind=Column("rodzaj( energii)?"),
        unit="kWh",
        meter=[Column("nr punktu poboru energii")],
        # Netted by the hour, the same energy comes a second time.
        kinds={
            "biern": None,
            "^pob.*zbilans": "spare import",
            "^odd.*zbilans": "spare export",
            "^pob": "import",
            "^odd": "export",
        },
    ),
    Layout(
        name="si-moj-elektro",
        title="Moj Elektro (Slovenia)",
        dates=None,
        evidence="genuine file",
        zone="Europe/Ljubljana",
        day="casovna znacka",
        stamps="end",
        values="energija a(plus|minus)",
        kinds={"plus": "import", "minus": "export"},
        unit="kWh",
        meter=[Column("merilno mesto")],
        decimal=".",
    ),
)
