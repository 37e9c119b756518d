"""`ledger import`: books the members' payments on a bank statement, each one once."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Literal

from commonwatt.billing.ledger.books import Books, open_books
from commonwatt.billing.ledger.by_hand import DAYS_APART
from commonwatt.billing.ledger.records import BankEntry, Collection, Payment
from commonwatt.billing.payments.camt import Statement, Transaction, read_statements
from commonwatt.billing.payments.matching import Match, Matcher
from commonwatt.billing.payments.returns import in_words
from commonwatt.billing.setup import Setup
from commonwatt.core.errors import InputError, unknown

Status = Literal["booked", "returned", "known", "proposed", "unmatched"]


@dataclass(frozen=True, kw_only=True)
class Row:
    id: str
    day: date
    amount: Decimal
    name: str
    text: str
    status: Status
    member: str = ""
    reason: str = ""


def import_statements(setup: Setup, paths: Sequence[Path], accepted: Sequence[str]) -> list[Row]:
    """`accepted` are the entries to book in spite of a doubt, as ID or ID=MEMBER."""
    pairs = (str(each).partition("=") for each in accepted)
    accept = {key.strip().lower(): member.strip() for key, _, member in pairs}
    statements = read_statements(paths)
    with open_books(setup.path, write=True) as books:
        importer = _Importer(setup, books, accept)
        rows = [row for statement in statements for row in importer.take(statement)]
        for key in sorted(accept.keys() - {row.id for row in rows}):
            open_ones = (row.id for row in rows if row.status in ("proposed", "unmatched"))
            raise InputError(f"In these statements, {unknown('entry', key, open_ones)}")
    return rows


class _Importer:
    def __init__(self, setup: Setup, books: Books, accept: Mapping[str, str]) -> None:
        self.setup, self.books, self.accept = setup, books, accept
        self.matcher = Matcher(setup, books)
        self._shown = {key for entry in books.all(BankEntry) for key in entry.payments}
        self._alike: dict[tuple[str, date, Decimal], list[BankEntry]] = {}
        for entry in books.all(BankEntry):
            self._alike.setdefault((entry.member, entry.day, entry.amount), []).append(entry)
        for member in filter(None, accept.values()):
            if member not in self.matcher.members:
                raise InputError(unknown("member", member, sorted(self.matcher.members)))

    def take(self, statement: Statement) -> Iterator[Row]:
        own, number = self.setup.issuer.iban, statement.account.lstrip("0")
        is_foreign = own and number not in own  # some banks give only the account's number
        foreign = f"the statement is of {statement.account}, not of {own}" if is_foreign else ""
        wholes = [(each, *self.matcher.batch_of(each)) for each in statement.transactions]
        taken = {each.key for whole, parts, _ in wholes for each in (whole, *parts)}
        for whole, parts, doubt in wholes:
            if parts and self.accept.get(whole.key):
                raise InputError(f"{whole.key} is several members' money. Name no member for it.")
            for each in parts or [whole]:
                if each.amount:
                    each = replace(each, doubt=foreign or doubt or each.doubt)
                    yield self._take(each, whole.key, statement.kind, taken)

    def _take(self, transaction: Transaction, key: str, kind: str, taken: set[str]) -> Row:
        """`taken` are the entries that another line of this statement stands for."""
        row = Row(
            id=key,
            day=transaction.day,
            amount=transaction.amount,
            name=transaction.name,
            text=" ".join([*transaction.references, transaction.text]).strip(),
            status="unmatched",
        )
        entries = self.books.by_id(BankEntry)
        if known := entries.get(transaction.key) or entries.get(key):
            return replace(row, status="known", member=known.member)
        is_accepted, found = key in self.accept, self.matcher.match(transaction)
        if (member := self.accept.get(key)) and not (found and found.member == member):
            found = Match(member)
        if transaction.currency not in ("", self.setup.currency):
            found, row = None, replace(row, reason=f"it is in {transaction.currency}")
        if found is None:
            if is_accepted:
                mend = "Book it with `ledger pay`." if row.reason else f"Write {key}=MEMBER."
                raise InputError(f"Entry {key}: {row.reason or 'no member fits it'}. {mend}")
            return row

        row, doubt = replace(row, member=found.member), transaction.doubt or found.doubt
        alike = self._alike.setdefault((found.member, row.day, row.amount), [])
        twins = [each for each in alike if each.id not in taken and self._may_be(each, found)]
        # A notification and the statement of its day often word one payment differently.
        for twin in (each for each in twins if each.source != kind and not is_accepted):
            taken.add(twin.id)
            return replace(row, status="known")
        typed, repeats = self._booked_before(transaction, found)
        if twins and not typed:
            doubt = "an entry of this member, day and amount is booked already"
        why = in_words(transaction.return_reason)
        if (doubt := doubt or repeats) and not is_accepted:
            return replace(row, status="proposed", reason="; ".join(filter(None, (doubt, why))))

        if repeats:
            found = replace(found, collection=None)
        payment = typed or self._book(transaction, found, row.text)
        entry = BankEntry(
            id=transaction.key,
            day=row.day,
            amount=row.amount,
            payments=(payment.id,),
            member=found.member,
            source=kind,
        )
        self.books.add(entry)
        self._shown.add(payment.id)
        alike.append(entry)
        if typed:
            return replace(row, status="known", reason=f"it was booked as {payment.id}")
        if not payment.is_return:
            return replace(row, status="booked")
        fee = payment.amount - row.amount
        reasons = [why, f"the banks took {fee} more" if fee > 0 else ""]
        return replace(row, status="returned", reason="; ".join(filter(None, reasons)))

    def _may_be(self, entry: BankEntry, found: Match) -> bool:
        """Two orders are two payments, however alike."""
        order = self.books.by_id(Payment)[entry.payments[0]].collection
        return not (order and found.collection) or order == found.collection.id

    def _booked_before(self, transaction: Transaction, found: Match) -> tuple[Payment | None, str]:
        """Give the payment that the ledger has for this already, or a doubt that it is new."""
        payments, order = self.books.of(Payment, found.member), found.collection
        if order:
            is_return = _goes_back(transaction, order)
            for own in payments:
                if own.collection == order.id and own.is_return == is_return:
                    twice = f"the bank shows {order.id} a second time"
                    return (None, twice) if own.id in self._shown else (own, "")
        typed = [
            own
            for own in payments
            if own.id not in self._shown
            and not own.is_cash
            and own.amount == transaction.amount
            and (not order or (_goes_back(transaction, order) and not own.collection))
            and (own.day - transaction.day).days >= -DAYS_APART
            and (not own.document or found.document in (None, own.document))
        ]
        for own in typed:
            is_cited = own.document and own.document == found.document
            if is_cited or (own.day - transaction.day).days <= DAYS_APART:
                return own, ""
        return None, f"it may be the payment that was typed in for {typed[0].day}" if typed else ""

    def _book(self, transaction: Transaction, found: Match, text: str) -> Payment:
        day, order = transaction.day, found.collection
        if order is None:
            amount, document = transaction.amount, found.document
            return self.books.add_payment(found.member, amount, day, text, document)
        if _goes_back(transaction, order):
            payment = self.books.reopen(order.id, day, transaction.return_reason)
        else:
            payment = self.books.settle(order.id, day)
        assert payment
        return payment


def _goes_back(transaction: Transaction, order: Collection) -> bool:
    return transaction.amount * order.amount < 0
