"""A payment that the treasurer types in."""

import re
from datetime import date
from decimal import Decimal

from commonwatt.billing.accounts import EXACT, rounded
from commonwatt.billing.documents.model import reference_of, total
from commonwatt.billing.ledger.books import Books
from commonwatt.billing.ledger.records import BankEntry, Collection, Issued, Payment
from commonwatt.core.errors import InputError, brief, unknown
from commonwatt.io.config.members import find_name
from commonwatt.io.config.party_settings import one_line

_AMOUNT = re.compile(r"[+-]?\d{1,12}([.,]\d\d?)?", re.ASCII)


def as_amount(given: Decimal | float | str) -> Decimal:
    """Three digits after a mark could be thousands, so they are refused."""
    text = f"{given.normalize(EXACT):f}" if isinstance(given, Decimal) else str(given).strip()
    if not _AMOUNT.fullmatch(text) or not (amount := Decimal(text.replace(",", "."))):
        raise InputError(
            f"The amount is {brief(str(given))}. Write it like 1234.50, in whole cents and not 0."
        )
    return rounded(amount)


def pay(
    books: Books, payer: str, amount: Decimal, day: date, note: str, entry: str | None
) -> list[Payment]:
    """`payer` is a member, or a document's number or reference."""
    member, document = _payer(books, payer)
    pending = [
        each for each in books.of(Collection, member) if books.state_of(each.id) == "pending"
    ]
    if document:
        pending = [each for each in pending if document in each.documents]
    same = [each for each in pending if each.amount == amount][:1]
    if meant := same or (pending if total(each.amount for each in pending) == amount else []):
        payments = [
            books.add_payment(member, each.amount, day, one_line(note), collection=each.id)
            for each in meant
        ]
    else:
        payments = [books.add_payment(member, amount, day, one_line(note), document)]
    if entry is not None:
        booked = tuple(each.id for each in payments)
        books.add(BankEntry(id=one_line(entry), day=day, amount=amount, payments=booked))
    return payments


def _payer(books: Books, payer: str) -> tuple[str, str | None]:
    members = dict.fromkeys(each.member for each in books.all(Issued))
    if member := find_name(payer, members):
        return member, None
    code = "".join(payer.split()).upper()
    for number, document in books.documents.items():
        if code == number or (code.startswith("RF") and code == reference_of(number)):
            return document.member, number
    raise InputError(unknown("member or document", payer, [*members, *books.documents]))
