"""The accountant's tables: the journal, the documents, VAT totals and the accounts' balances."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path

import pandas as pd

from commonwatt.billing.accounts import ZERO
from commonwatt.billing.days import Days
from commonwatt.billing.ledger.books import Books
from commonwatt.billing.ledger.journal import ACCOUNTS, MEMBERS, reverse_charges
from commonwatt.billing.ledger.records import Entry, Issued, Payment
from commonwatt.billing.payments.returns import in_words
from commonwatt.billing.treasurer import csv_text, workbook
from commonwatt.core.errors import InputError, unknown
from commonwatt.io.atomic import write_files

_JOURNAL = ["date", "entry", "member", "text", "account", "debit", "credit"]
_VAT = ["side", "category", "vat_rate", "net", "vat"]
_DOCUMENTS = ["number", "type", "member", "first", "last", "issued", "due", "net", "vat", "gross"]
_ABOUT = (
    ("Dates", "A document counts on the day on which it was issued, and a payment on its own."),
    ("VAT", "S is taxed, E exempt, and AE reverse charge, on which the community owes the VAT."),
    ("Balances", "At the end of the period. What a member owes is positive."),
)


def export(books: Books, days: Days | None, names: Mapping[str, str], folder: Path) -> list[Path]:
    """`names` are the accountant's own names or numbers for the accounts."""
    entries = sorted(books.all(Entry), key=lambda entry: entry.day)
    known = dict.fromkeys([*ACCOUNTS, *(key for entry in entries for key in entry.postings)])
    for account in names.keys() - known.keys():
        raise InputError(f"billing.accounts: {unknown('account', account, known)}")
    own = [entry for entry in entries if days is None or entry.day in days]
    if not own:
        booked = f" It runs from {entries[0].day} to {entries[-1].day}." if entries else ""
        raise InputError(f"The ledger has no entry dated in {days or 'any period'}.{booked}")
    documents = [each for each in books.all(Issued) if days is None or each.issued in days]
    balances: dict[str, Decimal] = {}
    for entry in (entry for entry in entries if days is None or entry.day <= days.last):
        balances[entry.member] = balances.get(entry.member, ZERO) + entry.postings.get(MEMBERS, 0)
    listed = (
        (each.number, each.type, each.member, each.days.first, each.days.last, each.issued,
         each.due,
         each.net, each.vat, each.gross, each.cancels or "")
        for each in documents
    )  # fmt: skip
    tables = {
        "Journal": pd.DataFrame(_journal(books, own, names), columns=_JOURNAL),
        "VAT": pd.DataFrame(_vat_totals(books, documents), columns=_VAT),
        "Documents": pd.DataFrame(listed, columns=[*_DOCUMENTS, "cancels"]),
        "Balances": pd.DataFrame(balances.items(), columns=["member", "balance"]),
    }
    about = [("Period", str(days or "All")), ("Currency", books.all(Issued)[0].currency), *_ABOUT]
    filled = {name: table for name, table in tables.items() if len(table)}
    files = {"ledger.xlsx": workbook(filled, about, without_total=("VAT", "Documents"))}
    files |= {f"{name.lower()}.csv": csv_text(table).encode() for name, table in tables.items()}
    return write_files(folder, {name: [content] for name, content in files.items()})


def _journal(
    books: Books, entries: list[Entry], names: Mapping[str, str]
) -> Iterator[tuple[object, ...]]:
    for entry in entries:
        source = books.documents.get(entry.id) or books.by_id(Payment)[entry.id]
        for account, amount in entry.postings.items():
            yield (
                *(entry.day, entry.id, entry.member, _text(source)),
                *(names.get(account, account), max(ZERO, amount), max(ZERO, -amount)),
            )


def _text(source: Issued | Payment) -> str:
    if isinstance(source, Issued):
        what = f"Cancellation of {source.cancels}" if source.cancels else source.type.capitalize()
        return f"{what}, {source.days}"
    what = "Returned" if source.is_return else "Received" if source.amount > 0 else "Paid out"
    text = in_words(source.text) if source.is_return else source.text
    return ", ".join(filter(None, (what, source.document or source.collection, text)))


def _vat_totals(books: Books, documents: list[Issued]) -> list[tuple[object, ...]]:
    """Add up what the documents state. Computing VAT on the sum would differ by cents."""
    sums: dict[tuple[str, str, Decimal], tuple[Decimal, Decimal]] = {}
    for document in (books.document(each.number) for each in documents):
        if document.is_passed_on:
            continue
        side = "sales" if document.kind == "invoice" else "purchases"
        parts = [(vat.category, vat.rate, net, amount) for vat, net, amount in document.vat_totals]
        parts = [part for part in parts if part[0] != "AE"]
        parts += [("AE", rate, *amounts) for rate, amounts in reverse_charges(document).items()]
        for category, rate, net, amount in parts:
            before = sums.get((side, category, rate), (ZERO, ZERO))
            sums[side, category, rate] = before[0] + net, before[1] + amount
    return [(*key, *amounts) for key, amounts in sorted(sums.items(), reverse=True)]
