"""The two commands under `generate`, and their flags."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from commonwatt.cli import flags
from commonwatt.studies.synthetic.defaults import DEFAULTS, KINDS

app = typer.Typer(no_args_is_help=True, help="Make a synthetic community, or market graphs.")


class _WithDefaults(TyperCommand):
    """A flag that is not given stays None, so its help takes the generator's default."""

    def __init__(self, *arguments: Any, params: list[Any], **settings: Any) -> None:
        defaults = DEFAULTS | {kind: ranges["count"] for kind, (_, ranges) in KINDS.items()}
        for flag in params:
            if flag.default is None and (default := defaults.get(flag.name)) is not None:
                if isinstance(default, bool):
                    default = "yes" if default else "no"
                flag.help = f"{flag.help.removesuffix('.')} ({str(default).removesuffix('.0')})."
        super().__init__(*arguments, params=params, **settings)


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


_Seed = Annotated[int, _option("N", "The same seed and settings give the same result.")]
_Replace = Annotated[bool, typer.Option("--replace", help="Replace files of the same names.")]
_Name = Annotated[str | None, _option("TEXT", "The title of reports.")]
_Currency = Annotated[str | None, _option("CODE", "The unit of all money.")]
_COUNT = "N|LOW..HIGH"


@app.command(cls=_WithDefaults)
def community(
    context: typer.Context,
    out: Annotated[Path, _option("DIR", "Where to write community.toml and its tables.")],
    members: Annotated[
        str | None,
        _option("N|FILE", "A count, or a table of member, yearly_kwh and pv_kwp."),
    ] = None,
    source: Annotated[
        Path | None, _option("COMMUNITY", "Derive the homes from your own, not the example's.")
    ] = None,
    yearly_kwh: Annotated[float | None, _option("KWH", "A home's mean use.")] = None,
    size_spread: Annotated[float | None, _option("SHARE", "Of use and PV size.")] = None,
    shift_days: Annotated[int | None, _option("N", "The most that load is moved.")] = None,
    noise: Annotated[float | None, _option("SHARE", "On each reading.")] = None,
    prosumer_share: Annotated[float | None, _option("SHARE", "Of homes with PV.")] = None,
    prosumers_buy_locally: Annotated[
        bool | None, typer.Option(help="Whether they buy from neighbours too.")
    ] = None,
    pv_kwp: Annotated[float | None, _option("KWP", "A roof's mean size.")] = None,
    pv_kwh_per_kwp: Annotated[float | None, _option("KWH", "Its yearly yield.")] = None,
    battery_share: Annotated[float | None, _option("SHARE", "Of prosumers with one.")] = None,
    battery_kwh: Annotated[float | None, _option("KWH", "Its capacity.")] = None,
    battery_kw: Annotated[float | None, _option("KW", "Its power (no limit).")] = None,
    battery_efficiency: Annotated[float | None, _option("SHARE", "Round trip.")] = None,
    wind_plants: Annotated[int | None, _option("N", "Turbines, as members.")] = None,
    wind_kw: Annotated[float | None, _option("KW", "Each one's rated power.")] = None,
    biogas_plants: Annotated[int | None, _option("N", "Steady plants, as members.")] = None,
    biogas_kw: Annotated[float | None, _option("KW", "Each one's power.")] = None,
    zones: Annotated[int | None, _option("N", "Along one feeder.")] = None,
    line_kw: Annotated[float | None, _option("KW", "Between two zones (no limit).")] = None,
    interval_minutes: Annotated[int | None, _option("60|15", "Or 5, 10, 20, 30.")] = None,
    start: Annotated[str | None, _option("DATE", "The first day.")] = None,
    days: Annotated[int | None, _option("N", "The period's length (a year).")] = None,
    timezone: flags.Timezone = None,
    buy: Annotated[float | None, _option("PRICE", "Per kWh from the grid.")] = None,
    sell: Annotated[float | None, _option("PRICE", "Per kWh fed in.")] = None,
    local_fee: Annotated[float | None, _option("PRICE", "Per local kWh.")] = None,
    price_spread: Annotated[float | None, _option("SHARE", "Between members.")] = None,
    currency: _Currency = None,
    name: _Name = None,
    seed: _Seed = DEFAULTS["seed"],
    replace: _Replace = False,
    as_json: flags.AsJson = False,
) -> None:
    """Derive a community from measured homes. Defaults are in brackets."""
    from commonwatt.cli.generate import community_and_show

    community_and_show(out, replace, as_json, _settings(context))


@app.command(cls=_WithDefaults)
def market(
    context: typer.Context,
    out: Annotated[Path, _option("DIR|FILE", "A folder, or for one case a .json or .csv file.")],
    cases: Annotated[int, _option("N", "How many, with seeds from --seed upward.")] = 1,
    consumers: Annotated[str | None, _option(_COUNT, "Agents that only consume.")] = None,
    producers: Annotated[str | None, _option(_COUNT, "Plants.")] = None,
    houses: Annotated[str | None, _option(_COUNT, "Prosumers: houses.")] = None,
    flats: Annotated[str | None, _option(_COUNT, "Prosumers: blocks of flats.")] = None,
    stores: Annotated[str | None, _option(_COUNT, "Prosumers: stores.")] = None,
    factories: Annotated[str | None, _option(_COUNT, "Prosumers: factories.")] = None,
    ranges: Annotated[
        list[str] | None,
        typer.Option(
            "--range",
            metavar="KIND.KEY=LOW..HIGH",
            help="A kind's min_kw, max_kw, low_price, high_price or pv_kw; repeat it.",
        ),
    ] = None,
    communities: Annotated[int | None, _option("N", "Among which agents are dealt.")] = None,
    layout: Annotated[str | None, _option("community|pool|p2p", "Their links.")] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Write a folder's files as CSV.")] = False,
    currency: _Currency = None,
    name: _Name = None,
    seed: _Seed = DEFAULTS["seed"],
    replace: _Replace = False,
    as_json: flags.AsJson = False,
) -> None:
    """Draw feasible market graphs. Defaults are in brackets."""
    from commonwatt.cli.generate import markets_and_show

    markets_and_show(out, cases, ranges or [], as_csv, replace, as_json, _settings(context))


def _settings(context: typer.Context) -> dict[str, Any]:
    """Give the flags that were set and are the generator's own."""
    others = {"out", "cases", "ranges", "as_csv", "replace", "as_json"}
    return {k: v for k, v in context.params.items() if v is not None and k not in others}
