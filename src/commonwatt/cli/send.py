"""What `ledger send` does and prints."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from getpass import getpass
from pathlib import Path
from typing import Any

import typer

import commonwatt as cw
from commonwatt.cli.terminal import print_json, print_notes, printable, progress_bar
from commonwatt.core.errors import counted, listing


def send_and_show(path: Path, period: str | None, as_json: bool, **settings: Any) -> None:
    """Exit with 1 if the server refused an e-mail."""
    ledger = cw.Ledger(path)
    with ExitStack() as shown:
        bars: list[Callable[[str, float], None]] = []

        def progress(label: str, done: float) -> None:
            if not bars:  # any earlier, the bar would wipe out the question for the password
                bars.append(shown.enter_context(progress_bar()))
            bars[0](label, done)

        mailings = ledger.send(period, password=_ask, progress=progress, **settings)
    if as_json:
        print_json({"deliveries": mailings.to_dict("index")})
    members: dict[str, list[str]] = {}
    for member, (to, numbers, outcome, detail) in zip(mailings.index, mailings.values, strict=True):
        members.setdefault(outcome, []).append(member)
        if not as_json and to:
            reason = f" ({detail})" if outcome == "failed" else ""
            print(printable(f"{member} <{to}>: {', '.join(numbers)}: {outcome}{reason}"))
    if unreachable := members.pop("no address", None):
        note = f"There is no email for {listing(unreachable)}. Add it, or print from `invoices`."
        print_notes([note], [note])
    drafts = mailings["detail"][mailings["outcome"] == "drafted"]
    outbox = (ledger.path.parent / next(iter(drafts), "")).parent
    for outcome, own in members.items():
        mails = counted(len(own), "e-mail")
        summary = {
            "sent": f"Sent {mails}.",
            "drafted": f"Drafted {mails}. Open each in your mail program and send it: {outbox}",
            "failed": f"{mails} failed. Run this again to retry only those.",
            "waiting": f"{mails} to go. Nothing was sent.",
        }
        print(summary[outcome], file=sys.stderr)
    if mailings.empty:
        print("Nothing is waiting. To deliver documents once more, add --again.", file=sys.stderr)
    if "failed" in members:
        raise typer.Exit(1)


def _ask() -> str:
    return getpass("Password for the mail server: ") if sys.stdin and sys.stdin.isatty() else ""
