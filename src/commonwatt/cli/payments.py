"""What `ledger collect` and `ledger import` do and print."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from textwrap import shorten

from rich import box
from rich.table import Table

import commonwatt as cw
from commonwatt.cli.terminal import print_json, print_table, printable
from commonwatt.core.errors import InputError, counted
from commonwatt.core.formats import number

_OUTCOMES = {
    "booked": "booked",
    "returned": "returned and open again",
    "known": "booked before",
    "proposed": "only proposed",
    "unmatched": "not a member's, it seems",
}


def collect_and_show(
    path: Path, day: str | None, preview: bool, withdraw: list[str] | None, as_json: bool
) -> None:
    if withdraw and (day or preview):
        raise InputError("--withdraw goes alone. Run it first, and then collect again.")
    ledger = cw.Ledger(path)
    orders = ledger.withdraw(withdraw) if withdraw else ledger.collect(day, preview=preview)
    new = orders[orders["status"].isin(("debit", "transfer"))]
    if as_json:
        files = list(dict.fromkeys(filter(None, new["file"])))
        print_json({"orders": orders.to_dict("records"), "files": files})
        return
    _print(
        ("Member", "Amount", "", "On", ""),
        (
            (each.member, each.amount, each.status, each.day, each.reason or each.id)
            for each in orders.itertuples()
        ),
    )
    for (status, file), own in new.groupby(["status", "file"], sort=False):
        summary = f"{counted(len(own), str(status))} of {number(abs(sum(own['amount'])), 2)} in all"
        print(printable(f"{summary}: upload {file} to your bank." if file else f"{summary}."))
    if withdraw:
        print("These debts can be collected again.")
    elif preview or not len(new):
        print("Nothing was written." if len(new) else "There is nothing new to collect.")
    if (orders["status"] == "underway").any():
        print("Orders are underway until `ledger import` finds them on a statement.")


def import_and_show(path: Path, files: list[Path], accept: list[str], as_json: bool) -> None:
    entries = cw.Ledger(path).import_statements(files, accept)
    if as_json:
        print_json({"entries": entries.to_dict("records")})
        return
    news = entries[entries["status"] != "known"]
    _print(
        ("Day", "Amount", "", "Member", "Entry", ""),
        (
            (
                *(each.day, each.amount, each.status, each.member, each.id),
                each.reason or shorten(f"{each.name} {each.text}", 50, placeholder="..."),
            )
            for each in news.itertuples()
        ),
    )
    counts = entries["status"].value_counts()
    outcomes = [f"{counts[key]:,} {words}" for key, words in _OUTCOMES.items() if key in counts]
    print(f"{'; '.join(outcomes)}." if outcomes else "The bank has booked nothing in these files.")
    if "proposed" in counts or "unmatched" in counts:
        print(
            "To book one of the rest, run this again with --accept ENTRY or --accept ENTRY=MEMBER."
        )


def _print(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in headings:
        table.add_column(heading, justify="right" if heading == "Amount" else "left")
    for row in rows:
        table.add_row(*(printable("" if cell is None else str(cell)) for cell in row))
    if table.row_count:
        print_table(table)
