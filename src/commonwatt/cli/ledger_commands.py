"""The commands under `ledger`, and their flags."""

from pathlib import Path
from typing import Annotated

import typer

from commonwatt.cli import flags

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Keep the books: send what was issued, move the money, and see who owes what.",
)


@app.command()
def balances(community: flags.CommunityPath, as_json: flags.AsJson = False) -> None:
    """Show who owes what, and since when."""
    from commonwatt.cli.ledger import show_balances

    show_balances(community, as_json)


@app.command()
def send(
    community: flags.CommunityPath,
    drafts: Annotated[
        bool,
        typer.Option("--drafts", help="Write drafts into `outbox`, even if there is a server."),
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list what is waiting.")] = False,
    again: Annotated[
        bool, typer.Option("--again", help="Also what was delivered, for a period or a member.")
    ] = False,
    members: Annotated[
        list[str] | None,
        typer.Option("--member", metavar="NAME", help="Only to this member. Repeat it for more."),
    ] = None,
    month: flags.Month = None,
    quarter: flags.Quarter = None,
    year: flags.Year = None,
    as_json: flags.AsJson = False,
) -> None:
    """E-mail the documents that members have not had yet, or write drafts."""
    from commonwatt.cli.bill import period_of
    from commonwatt.cli.send import send_and_show

    period = period_of(month, quarter, year, None, None)
    send_and_show(
        community,
        period,
        as_json,
        members=members or (),
        drafts=drafts,
        again=again,
        dry_run=dry_run,
    )


# So that an amount of -80.00 is not taken for a flag.
@app.command(context_settings={"ignore_unknown_options": True})
def pay(
    community: flags.CommunityPath,
    payer: Annotated[
        str, typer.Argument(metavar="MEMBER", help="Or a document's number or reference.")
    ],
    amount: Annotated[
        str, typer.Argument(metavar="AMOUNT", help="Negative if the community paid the member.")
    ],
    day: Annotated[
        str | None, typer.Option("--date", metavar="DATE", help="When it was paid, if not today.")
    ] = None,
    note: Annotated[str, typer.Option(metavar="TEXT", help="A remark for the journal.")] = "",
    entry: Annotated[
        str | None, typer.Option(metavar="KEY", help="The bank entry that `import` left open.")
    ] = None,
    cash: Annotated[bool, typer.Option("--cash", help="It did not go through the bank.")] = False,
    as_json: flags.AsJson = False,
) -> None:
    """Book a payment by hand. To take one back, book the opposite amount."""
    from commonwatt.cli.ledger import pay_and_show

    pay_and_show(community, payer, amount, as_json, day=day, note=note, entry=entry, cash=cash)


@app.command()
def collect(
    community: flags.CommunityPath,
    day: Annotated[
        str | None,
        typer.Option("--on", metavar="DATE", help="When the money moves. By default, when due."),
    ] = None,
    preview: Annotated[bool, typer.Option("--preview", help="Write nothing.")] = False,
    withdraw: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE|ID", help="Instead, take back what the bank has not carried out."
        ),
    ] = None,
    as_json: flags.AsJson = False,
) -> None:
    """Write SEPA files: debits for what members owe, and transfers for what they are owed."""
    from commonwatt.cli.payments import collect_and_show

    collect_and_show(community, day, preview, withdraw, as_json)


@app.command("import")
def import_statements(
    community: flags.CommunityPath,
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="camt.053 or camt.054: XML, zip, folder."),
    ],
    accept: Annotated[
        list[str] | None,
        typer.Option(metavar="ID[=MEMBER]", help="Book this entry despite a doubt; repeat it."),
    ] = None,
    as_json: flags.AsJson = False,
) -> None:
    """Book the members' payments on bank statements."""
    from commonwatt.cli.payments import import_and_show

    import_and_show(community, files, accept or [], as_json)


@app.command()
def export(
    community: flags.CommunityPath,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="By default, the folder `accounts` beside the ledger."),
    ] = None,
    month: flags.Month = None,
    quarter: flags.Quarter = None,
    year: flags.Year = None,
    first: flags.First = None,
    last: flags.Last = None,
    as_json: flags.AsJson = False,
) -> None:
    """Write the journal and VAT totals for the accountant."""
    from commonwatt.cli.bill import period_of
    from commonwatt.cli.ledger import export_and_show

    export_and_show(community, out, period_of(month, quarter, year, first, last), as_json)


@app.command()
def verify(community: flags.CommunityPath, as_json: flags.AsJson = False) -> None:
    """Check the ledger, and compute each period again from the files that it keeps."""
    from commonwatt.cli.ledger import verify_and_show

    verify_and_show(community, as_json)
