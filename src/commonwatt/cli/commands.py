"""The commands and their flags."""

from pathlib import Path
from typing import Annotated

import typer

import commonwatt as cw

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # formatting help with rich would double the time to show it
    context_settings={"help_option_names": ["-h", "--help"]},
)

_OUT_HELP = "Write report.html, summary.csv, members.csv and intervals.csv into this folder."
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]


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
    """Clear a local electricity market under several designs, and compare who gains what."""


@app.command()
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help=_OUT_HELP)] = Path("commonwatt-demo"),
    as_json: AsJson = False,
) -> None:
    """Compare every mechanism on a year of real homes."""
    from commonwatt.cli.compare import compare_and_show

    compare_and_show(cw.example_community, None, out, as_json)


@app.command()
def compare(
    community: Annotated[
        Path, typer.Argument(metavar="COMMUNITY", help="A community.toml, or its folder.")
    ],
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
    dispatch: Annotated[str, typer.Option(metavar="NAME", help="How batteries are run.")] = "self",
    seed: Annotated[int, typer.Option(help="For mechanisms that draw random numbers.")] = 0,
    threads: Annotated[
        int | None, typer.Option(help="By default one a core, and at most four.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Rank mechanisms on your own community."""
    from commonwatt.cli.compare import compare_and_show

    compare_and_show(
        lambda: cw.read_community(community),
        mechanisms or None,
        out,
        as_json,
        dispatch=dispatch,
        seed=seed,
        threads=threads,
    )


@app.command()
def mechanisms(as_json: AsJson = False) -> None:
    """List the mechanisms, with their options and promises."""
    from commonwatt.cli.mechanisms import show_catalogue

    show_catalogue(as_json)
