"""The commands and their flags."""

from pathlib import Path
from typing import Annotated, Any

import typer

import commonwatt as cw
from commonwatt.cli import flags, generate_commands, ledger_commands

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # formatting help with rich would double the time to show it
    context_settings={"help_option_names": ["-h", "--help"]},
)

app.add_typer(generate_commands.app, name="generate")
app.add_typer(ledger_commands.app, name="ledger")

_OUT_HELP = "Write report.html and the tables, as CSV, into this folder."


def _given(**settings: Any) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value is not None}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"commonwatt {cw.__version__}")
        raise typer.Exit


@app.callback()
def commonwatt(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Compare designs for a local electricity market, and settle the chosen one to the cent."""


@app.command()
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help=_OUT_HELP)] = Path("commonwatt-demo"),
    show_all: flags.ShowAll = False,
    as_json: flags.AsJson = False,
) -> None:
    """Compare every mechanism on a year of real homes."""
    from commonwatt.cli.compare import compare_and_show
    from commonwatt.cli.compiling import compiling_on_two_cores

    with compiling_on_two_cores():
        compare_and_show(cw.example_community, None, out, as_json, show_all)


@app.command()
def check(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Meter data, prices, shares or a community.toml.")
    ],
    timezone: flags.Timezone = None,
    unit: flags.Unit = None,
    stamps: flags.Stamps = None,
    cumulative: flags.Cumulative = None,
    dates: flags.Dates = None,
    decimal: flags.DecimalMark = None,
    encoding: flags.Encoding = None,
    ignore: flags.Ignore = None,
    column: flags.Columns = None,
    sites: flags.Sites = None,
    overlaps: flags.Overlaps = None,
    sheet: flags.Sheet = None,
    direction: flags.Direction = None,
    meter: flags.Meter = None,
    step_minutes: flags.StepMinutes = None,
    as_json: flags.AsJson = False,
) -> None:
    """Say what a file holds and how it is read."""
    from commonwatt.cli.check import check_and_show, roles_of

    settings = _given(
        timezone=timezone, unit=unit, stamps=stamps, cumulative=cumulative, dates=dates,
        decimal=decimal, encoding=encoding, ignore=ignore, sheet=sheet, direction=direction,
        meter=meter, step_minutes=step_minutes, columns=roles_of(column), sites=sites,
        overlaps=overlaps,
    )  # fmt: skip
    check_and_show(file, settings, as_json)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write community.toml.")],
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Meter and price files, or folders.")
    ],
    generation: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A file of generation that does not say so; repeat it."),
    ] = None,
    timezone: flags.Timezone = None,
    unit: flags.Unit = None,
    stamps: flags.Stamps = None,
    cumulative: flags.Cumulative = None,
    dates: flags.Dates = None,
    decimal: flags.DecimalMark = None,
    encoding: flags.Encoding = None,
    ignore: flags.Ignore = None,
    column: flags.Columns = None,
    sites: flags.Sites = None,
    overlaps: flags.Overlaps = None,
    sheet: flags.Sheet = None,
    direction: flags.Direction = None,
    meter: flags.Meter = None,
    step_minutes: flags.StepMinutes = None,
    as_json: flags.AsJson = False,
) -> None:
    """Write a community.toml for your meter files."""
    from commonwatt.cli.check import init_and_show, roles_of

    settings = _given(
        generation=generation, timezone=timezone, unit=unit, stamps=stamps, cumulative=cumulative,
        dates=dates, decimal=decimal, encoding=encoding, ignore=ignore, columns=roles_of(column),
        sites=sites, overlaps=overlaps, sheet=sheet, direction=direction, meter=meter,
        step_minutes=step_minutes,
    )  # fmt: skip
    init_and_show(folder, files, as_json, **settings)


@app.command()
def recommend(
    community: flags.CommunityPath,
    priority: Annotated[
        str,
        typer.Option(
            metavar="balance|simplicity|saving|evenness|producers",
            help="What matters most. Balance takes the simplest design that saves nearly the most.",
        ),
    ] = "balance",
    binding: Annotated[
        bool, typer.Option("--binding", help="The grid operator's allocation is binding.")
    ] = False,
    key: Annotated[
        str | None, typer.Option(metavar="NAME", help="The sharing key by which it allocates.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help=_OUT_HELP)] = None,
    dispatch: flags.Dispatch = "self",
    threads: flags.Threads = None,
    show_all: flags.ShowAll = False,
    as_json: flags.AsJson = False,
) -> None:
    """Name the design that your community should bill by."""
    from commonwatt.cli.compare import recommend_and_show

    settings = _given(priority=priority, key=key, dispatch=dispatch, threads=threads)
    recommend_and_show(community, out, as_json, show_all, binding=binding, **settings)


@app.command()
def compare(
    community: flags.CommunityPath,
    mechanisms: Annotated[
        list[str] | None,
        typer.Option(
            "-m",
            "--mechanism",
            metavar="NAME[:key=value,...]",
            help="A mechanism to compare; repeat it for more. By default, all of them.",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help=_OUT_HELP)] = None,
    dispatch: flags.Dispatch = "self",
    congestion: Annotated[
        str | None,
        typer.Option(
            metavar="METHOD",
            help="Keep every design's trades within the lines' limits: zonal, flexibility, "
            "price-signal or central.",
        ),
    ] = None,
    bids: Annotated[
        str | None,
        typer.Option(
            "--bids",
            metavar="KIND",
            help="Every auction's limit prices: learned, tariff, own or random.",
        ),
    ] = None,
    deviations: Annotated[
        str | None,
        typer.Option(
            metavar="WAY",
            help="Clear the day before, on forecasts, and settle deviations by: tariff or pool.",
        ),
    ] = None,
    seed: flags.Seed = 0,
    seeds: Annotated[
        int, typer.Option(metavar="N", help="Try this many seeds, and give means with intervals.")
    ] = 1,
    threads: flags.Threads = None,
    stability: Annotated[
        bool, typer.Option(help="Check stability and the distance from the Shapley shares.")
    ] = True,
    show_all: flags.ShowAll = False,
    as_json: flags.AsJson = False,
) -> None:
    """Rank mechanisms on your own community."""
    from commonwatt.cli.compare import compare_and_show

    compare_and_show(
        lambda: cw.read_community(community),
        mechanisms or None,
        out,
        as_json,
        show_all,
        stability,
        community,
        dispatch=dispatch,
        congestion=congestion,
        bids=bids,
        deviations=deviations,
        seed=seed,
        seeds=seeds,
        threads=threads,
    )


@app.command()
def settle(
    community: flags.CommunityPath,
    mechanism: flags.OneMechanism,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the statements.")],
    first: flags.First = None,
    last: flags.Last = None,
    fees_billed_by: Annotated[
        str, typer.Option(metavar="community|retailer", help="Who collects the local fee.")
    ] = "community",
    dispatch: flags.Dispatch = "self",
    seed: flags.Seed = 0,
    threads: flags.Threads = None,
    as_json: flags.AsJson = False,
) -> None:
    """Write each member's statement and the treasurer's books."""
    from commonwatt.cli.settle import settle_and_show

    settings = _given(fees_billed_by=fees_billed_by, dispatch=dispatch, seed=seed, threads=threads)
    settle_and_show(community, mechanism, first, last, out, as_json, **settings)


@app.command()
def bill(
    community: flags.CommunityPath,
    month: flags.Month = None,
    quarter: flags.Quarter = None,
    year: flags.Year = None,
    first: flags.First = None,
    last: flags.Last = None,
    issue: Annotated[
        bool, typer.Option("--issue", help="Number and book the documents. This cannot be undone.")
    ] = False,
    reissue: Annotated[
        list[str] | None,
        typer.Option(metavar="MEMBER", help="Replace these documents in any case; repeat it."),
    ] = None,
    reason: Annotated[
        str, typer.Option(metavar="TEXT", help="Why you correct. It is printed on the documents.")
    ] = "",
    day: Annotated[
        str | None,
        typer.Option("--date", metavar="DATE", help="The documents' date, if not today."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write this run's PDFs here, or its drafts.")
    ] = None,
    as_json: flags.AsJson = False,
) -> None:
    """Preview the next period's invoices, issue them, or correct them."""
    from commonwatt.cli.bill import bill_and_show, period_of

    period = period_of(month, quarter, year, first, last)
    bill_and_show(
        community,
        period,
        out,
        as_json,
        issue=issue,
        reissue=reissue or (),
        reason=reason,
        today=day,
    )


@app.command()
def explain(
    community: flags.CommunityPath,
    mechanism: flags.OneMechanism,
    at: Annotated[str, typer.Option(metavar="TIME", help='A time like "2025-06-01 12:15".')],
    member: Annotated[str | None, typer.Option(metavar="NAME", help="Whose part to show.")] = None,
    first: flags.First = None,
    last: flags.Last = None,
    dispatch: flags.Dispatch = "self",
    seed: flags.Seed = 0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For a game: chart its rounds into this folder."),
    ] = None,
    as_json: flags.AsJson = False,
) -> None:
    """Say how one interval's price and quantities came about."""
    from commonwatt.cli.settle import explain_and_show

    explain_and_show(
        community, mechanism, at, member, first, last, out, as_json, dispatch=dispatch, seed=seed
    )


@app.command()
def negotiate(
    market: Annotated[
        Path, typer.Argument(metavar="MARKET", help="A market graph: .json, .csv or .pyp2p.")
    ],
    layout: Annotated[
        str | None,
        typer.Option(metavar="pool|p2p|community|isolated", help="Link its agents anew."),
    ] = None,
    fee: Annotated[
        float | None, typer.Option(metavar="X", help="Per kWh, at each end of a peer link.")
    ] = None,
    community_fee: Annotated[
        float | None, typer.Option(metavar="X", help="The same within communities.")
    ] = None,
    thin: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Remove links at random; 0.2 is 20 %.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="For --thin.")] = 0,
    solver: Annotated[
        str, typer.Option(metavar="NAME", help="admm, central, or an installed one.")
    ] = "admm",
    penalty: Annotated[
        float | None, typer.Option(metavar="X", help="Hold it fixed. By default it adapts itself.")
    ] = None,
    stopping: Annotated[
        str | None, typer.Option(metavar="relative|published", help="When the rounds end.")
    ] = None,
    tolerance: Annotated[
        float | None, typer.Option(metavar="X", help="By default 1e-7, or 1e-4 if published.")
    ] = None,
    dual_tolerance: Annotated[
        float | None, typer.Option(metavar="X", help="Another for the dual residual.")
    ] = None,
    max_rounds: Annotated[int | None, typer.Option(metavar="N", help="By default 50,000.")] = None,
    save: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the market, as laid out, to a .json or .csv."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write report.html and the tables into this folder."),
    ] = None,
    as_json: flags.AsJson = False,
) -> None:
    """Find the trades and prices of a market graph."""
    from commonwatt.cli.negotiate import negotiate_and_show

    admm = _given(
        penalty=penalty, stopping=stopping, tolerance=tolerance, dual_tolerance=dual_tolerance,
        max_rounds=max_rounds,
    )  # fmt: skip
    negotiate_and_show(
        market, layout=layout, fees=(fee, community_fee), thin=thin, seed=seed, solver=solver,
        admm=admm, save=save, out=out, as_json=as_json,
    )  # fmt: skip


@app.command()
def sweep(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="A study, as a .toml file.")],
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="For the table and the report. A study there resumes."),
    ],
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Run on dask.distributed, like tcp://127.0.0.1:8786."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="The local cores to use. By default, all.")
    ] = None,
    max_cases: Annotated[
        int | None, typer.Option(metavar="N", help="Refuse a larger study. By default 100,000.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the study and print its size, but run nothing.")
    ] = False,
    as_json: flags.AsJson = False,
) -> None:
    """Run every case of a study, into one table and a report."""
    from commonwatt.cli.sweep import sweep_and_show

    sweep_and_show(study, out, scheduler, workers, max_cases, dry_run, as_json)


@app.command()
def serve(
    port: Annotated[int, typer.Option(metavar="N", help="0 takes any free one.")] = 8765,
    workspace: Annotated[Path, typer.Option(metavar="DIR", help="Where work is saved.")] = Path(
        "commonwatt-workspace"
    ),
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="On any other, a token is printed and demanded.")
    ] = "127.0.0.1",
    max_upload_mb: Annotated[
        int, typer.Option(metavar="N", help="For the files that are dropped together.")
    ] = 500,
    browser: Annotated[bool, typer.Option(help="Open it, if run from a terminal.")] = True,
) -> None:
    """Start the web app."""
    from commonwatt.cli.serve import serve_and_show

    serve_and_show(workspace, host, port, max_upload_mb, browser)


@app.command()
def mechanisms(as_json: flags.AsJson = False) -> None:
    """List the mechanisms, with their options and promises."""
    from commonwatt.cli.mechanisms import show_catalogue

    show_catalogue(as_json)
