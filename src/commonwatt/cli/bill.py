"""What `bill` does and prints."""

import sys
from pathlib import Path
from typing import Any

import commonwatt as cw
from commonwatt.billing.days import Days, as_day
from commonwatt.billing.documents.model import Document
from commonwatt.cli.terminal import (
    console,
    print_frame,
    print_json,
    print_notes,
    print_rows,
    printable,
    progress_bar,
)
from commonwatt.core.errors import InputError, brief, counted
from commonwatt.core.facade import data_of
from commonwatt.io.config.billing_settings import PeriodLength

_EXAMPLES: dict[PeriodLength, str] = {"month": "2025-06", "quarter": "2025-Q2", "year": "2025"}
_DIFFERENCES = {"before": ("Owed before", 2), "now": ("Owes now", 2), "difference": ("Change", 2)}


def period_of(
    month: str | None, quarter: str | None, year: str | None, first: str | None, last: str | None
) -> str | None:
    periods = []
    for (length, example), text in zip(_EXAMPLES.items(), (month, quarter, year), strict=True):
        if text is not None:
            if not _is_one(length, text):
                raise InputError(f"--{length} is {brief(text)}. Write it like {example}.")
            periods.append(text)
    if (first is None) != (last is None):
        raise InputError("--from and --to go together. Give both.")
    if first is not None and last is not None:
        periods.append(f"{as_day(first, '--from')}..{as_day(last, '--to')}")
    if len(periods) > 1:
        raise InputError("Name one period: --month, --quarter, --year, or --from with --to.")
    return periods[0] if periods else None


def _is_one(length: PeriodLength, text: str) -> bool:
    try:
        days = Days.named(text)
    except InputError:
        return False
    return days == Days.around(days.first, length)


def bill_and_show(
    path: Path, period: str | None, out: Path | None, as_json: bool, **settings: Any
) -> None:
    with progress_bar() as progress:
        bill = cw.bill(path, period, progress=progress, **settings)
    data, documents = data_of(bill), bill.documents
    if as_json:
        print_json(
            {
                "community": data.name,
                "currency": data.currency,
                "period": bill.period,
                "issued": bill.issued,
                "documents": documents.to_dict("records"),
                "differences": bill.differences.to_dict("index"),
                "checks": bill.checks,
                "refusals": bill.refusals,
                "notes": bill.notes,
            }
        )
    elif len(documents):
        state = "issued" if bill.issued else "preview"
        title = f"{data.name}: {bill.period}, in {data.currency} ({state})"
        console().print(printable(title), style="bold")
        rows = (
            (each.member, _title(each), each.number or "", *(f"{amount:,}" for amount in amounts))
            for each in data.documents
            for amounts in [(each.net, each.vat, each.gross, each.owed)]
        )
        headings = ["Document", "Number" if bill.issued else "", "Net", "VAT", "Gross", "Owes"]
        print_rows("Member", headings, rows)
        if len(bill.differences):
            print_frame(bill.differences, _DIFFERENCES)
    print_notes((*bill.notes, *bill.checks), bill.checks)
    for refusal in bill.refusals:
        print(f"Cannot be issued: {printable(refusal)}", file=sys.stderr)
    print(f"\n{_outcome(bill)}", file=sys.stderr)
    if out and bill.to_folder(out):
        print(f"{'Copies' if bill.issued else 'Drafts'}: {out}", file=sys.stderr)


def _title(document: Document) -> str:
    return f"cancels {document.cancels.number}" if document.cancels else document.type


def _outcome(bill: cw.Bill) -> str:
    data = data_of(bill)
    if bill.issued and data.files:
        folder = next(iter(data.files.values())).parent
        return f"Issued {counted(len(data.files), 'document')}: {folder}"
    if bill.issued:
        why = "nobody owes anything" if data.billed is None else "nothing has changed since"
        return f"{bill.period} is issued, and {why}."
    if bill.refusals:
        return "This is a preview."
    action = "issue it" if data.billed is None else "cancel these documents and issue them anew"
    return f"This is a preview of {bill.period}. Add --issue to {action}."
