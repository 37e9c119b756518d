"""A payment that the treasurer types in."""

import re
from collections.abc import Iterator, Sequence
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
DAYS_APART = 10
"""How far apart two bookings of one payment may be dated."""


def as_amount(given: Decimal | float | str) -> Decimal:
    """Three digits after a mark could be thousands, so they are refused."""
    text = f"{given.normalize(EXACT):f}" if isinstance(given, Decimal) else str(given).strip()
    if not _AMOUNT.fullmatch(text) or not (amount := Decimal(text.replace(",", "."))):
        raise InputError(
            f"The amount is {brief(str(given))}. Write it like 1234.50, in whole cents and not 0."
        )
    return rounded(amount)


def pay(
    books: Books, payer: str, amount: Decimal, day: date, note: str, entry: str | None, cash: bool
) -> list[Payment]:
    """`payer` is a member, or a document's number or reference."""
    member, document = _payer(books, payer)
    if cash:
        if entry is not None:
            raise InputError("A bank entry is not cash. Leave out --cash or --entry.")
        return [books.add_payment(member, amount, day, one_line(note), document, is_cash=True)]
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


def doubts(books: Books, booked: Sequence[Payment]) -> Iterator[str]:
    """Say where what was just booked may make money count, or move, twice."""
    new, member = booked[-1], booked[-1].member
    if new.collection:  # an order is settled only once
        return
    earlier = [each for each in books.of(Payment, member) if each is not new]
    near = [each for each in earlier if abs((each.day - new.day).days) <= DAYS_APART]
    same = [each for each in near if each.amount == new.amount]
    # What was typed in for one day may have been several orders.
    orders = [each for each in near if each.collection and each.day == new.day]
    if not same and total(each.amount for each in orders) == new.amount:
        same = orders[-1:]
    if len(same) > sum(each.amount == -new.amount for each in near):
        flags = f"--date {new.day}{' --cash' * new.is_cash}"
        yield (
            f"{new.id} may repeat {same[-1].id} of {same[-1].day}, which has the same member and "
            f"amount. Both are booked. To take {new.id} back, run `commonwatt ledger pay COMMUNITY "
            f'"{new.document or member}" {-new.amount} {flags}`.'
        )
    account = books.account(member)
    if account.underway * new.amount > 0 > (account.balance - account.underway) * new.amount:
        yield (
            f"A SEPA order of {abs(account.underway)} is underway for {member!r}, which is now too "
            "much. If the bank has not got it, take it back with `ledger collect --withdraw`. "
            "Otherwise the excess is set off once a statement shows the order."
        )


def _payer(books: Books, payer: str) -> tuple[str, str | None]:
    members = dict.fromkeys(each.member for each in books.all(Issued))
    if member := find_name(payer, members):
        return member, None
    code = "".join(payer.split()).upper()
    for number, document in books.documents.items():
        if code == number or (code.startswith("RF") and code == reference_of(number)):
            return document.member, number
    raise InputError(unknown("member or document", payer, [*members, *books.documents]))
