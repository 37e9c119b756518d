"""Norway, Denmark and Finland."""

from functools import partial

from commonwatt.io.meters.layouts.layout import Column, Layout, Title

_elhub = partial(
    Layout,
    name="no-elhub",
    title="Elhub (Norway)",
    evidence="genuine file",
    zone="Europe/Oslo",
    day="fra",
    end_day="til",
    kinds={"forbruk": "import", "produksjon": "export"},
    quality=Column("kvalitet"),
    measured="malt",
    delivered=Column("registreringstidspunkt"),
)

LAYOUTS = (
    _elhub(
        values="volum",
        needs=["malena[vm]n"],
        kind=Column("malena[vm]n"),
        unit=Column("enhet|eining"),
    ),
    _elhub(
        values=r"kwh \d+ (forbruk|produksjon)",
        unit=Title("(kwh)"),
    ),
    Layout(
        name="dk-eloverblik",
        title="Eloverblik (Denmark)",
        evidence="genuine file",
        zone="Europe/Copenhagen",
        day="fra ?dato",
        end_day="til ?dato",
        values="mængde",
        needs=["malepunkts? ?id", "maleenhed"],
        kinds="unstated",
        only=(Column("type"), "^(?!maling$)"),  # those rows are totals of a period
        unit=Column("maleenhed"),
        meter=[Column("malepunkts? ?id")],
        quality=Column("kvalitet"),
        measured="malt",
    ),
    Layout(
        name="fi-datahub",
        title="Fingrid Datahub (Finland)",
        dates=None,
        evidence="genuine file",
        zone="Europe/Helsinki",
        day="alkuaika",
        values="maara",
        needs=["mittauspisteen tunnus", "yksikkotyyppi"],
        kind=Column("lukeman tyyppi"),
        kinds={"^(bn01)?$": "unstated", "": "spare unstated"},
        unit=Column("yksikkotyyppi"),
        meter=[Column("mittauspisteen tunnus")],
        quality=Column("laatu"),
        measured="ok",
    ),
)
