"""Whose payment a bank's transaction is. What is not certain is given with the doubt."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import accumulate

from commonwatt.billing.documents.model import reference_of, total
from commonwatt.billing.ledger.books import Books
from commonwatt.billing.ledger.records import Collection, Issued
from commonwatt.billing.payments.camt import Transaction, key_of
from commonwatt.billing.setup import Setup
from commonwatt.io.meters.series.words import fold

_NUMBER = re.compile(r"([A-Z][A-Z ]*)[\W_]*((?:[0-9]+[\W_]*)+)")
_ORDER = re.compile(r"(?:CORE|B2B|TRANSFER)-\d{8}-[0-9A-F]{8}-\d+")
_LONGEST_PREFIX = 8
_DAYS_TO_BOOK = 7


@dataclass(frozen=True)
class Match:
    member: str
    collection: Collection | None = None
    document: str | None = None
    doubt: str = ""


class Matcher:
    def __init__(self, setup: Setup, books: Books) -> None:
        self.setup, self.books = setup, books
        self._numbers = {_squeezed(each.number): each for each in books.all(Issued)}
        self._batches: dict[str, list[Collection]] = {}
        self._by_iban: dict[str, set[str]] = {}
        self._by_name: dict[frozenset[str], set[str]] = {}
        self._by_mandate: dict[str, set[str]] = {}
        for each in books.all(Collection):
            self._batches.setdefault(each.batch, []).append(each)
            self._by_iban.setdefault(each.iban, set()).add(each.member)
            self._by_mandate.setdefault(each.mandate.upper(), set()).add(each.member)
        self.members = {*setup.settings.members, *(each.member for each in books.all(Issued))}
        for member in self.members:
            party = setup.party(member)
            self._by_iban.setdefault(party.iban, set()).add(member)
            for name in (party.name, party.holder):
                self._by_name.setdefault(_words(name), set()).add(member)
        self._by_iban[""] = self._by_mandate[""] = self._by_name[frozenset()] = set()

    def batch_of(self, transaction: Transaction) -> tuple[list[Transaction], str]:
        """Split a file's orders that the bank has booked as one sum, and give any doubt."""
        order = self._order(transaction)
        if transaction.is_return or (order and order.amount == transaction.amount):
            return [], ""
        written = [*transaction.batches, order.batch if order else "", transaction.text]
        text = _squeezed(" ".join(written))
        named = [batch for batch in self._batches if _squeezed(batch) in text]
        for batch in named or self._booked_about(transaction):
            orders = self._batches[batch]
            live = [each for each in orders if self.books.state_of(each.id) != "withdrawn"]
            for own in (live, orders):
                if own and total(each.amount for each in own) == transaction.amount:
                    doubt = "" if named else f"only the sum and the day are those of {batch}"
                    return [_part(transaction, each) for each in own], doubt
        return [], ""

    def _booked_about(self, transaction: Transaction) -> list[str]:
        """Give the batches that a sum from nobody may be, the latest first."""
        if transaction.iban or transaction.end_to_end_id or any(self._cited(transaction)):
            return []
        days = {batch: (transaction.day - own[0].day).days for batch, own in self._batches.items()}
        return [batch for batch in reversed(days) if 0 <= days[batch] <= _DAYS_TO_BOOK]

    def match(self, transaction: Transaction) -> Match | None:
        if order := self._order(transaction):
            return _as_order(transaction, order)
        found = self._by_document(transaction) or self._by_party(transaction)
        return found and self._with_its_order(transaction, found)

    def _order(self, transaction: Transaction) -> Collection | None:
        """Some banks repeat the end-to-end identifier only in the text."""
        keys = [transaction.end_to_end_id.upper(), *_ORDER.findall(transaction.text.upper())]
        known = {key: own for key in keys if (own := self.books.collections.get(key))}
        return known.get(keys[0]) or (next(iter(known.values())) if len(known) == 1 else None)

    def _by_document(self, transaction: Transaction) -> Match | None:
        cited = list({each.number: each for each in self._cited(transaction)}.values())
        if not cited:
            return None
        first, holders = cited[0], self._by_iban.get(transaction.iban, set())
        found = Match(first.member, document=first.number if len(cited) == 1 else None)
        if any(each.member != first.member for each in cited):
            return replace(found, doubt="it cites the documents of several members")
        if holders and first.member not in holders:
            doubt = f"it cites {first.number}, but the account is that of {min(holders)!r}"
            return replace(found, doubt=doubt)
        # A bare number has no check digits, and one slip makes it the neighbour's.
        written = _squeezed(_written(transaction))
        is_checked = any(reference_of(each.number) in written for each in cited)
        paid = -transaction.amount if transaction.is_return else transaction.amount
        if is_checked or holders or paid in self._expected(cited):
            return found
        return replace(found, doubt=f"it cites {first.number}, but not with its amount")

    def _cited(self, transaction: Transaction) -> Iterator[Issued]:
        """Spaces and dashes may be anywhere, and other figures may follow."""
        for letters, digits in _NUMBER.findall(_written(transaction)):
            for serial in accumulate(re.findall("[0-9]+", digits)[:12]):
                tail = _squeezed(letters)[-_LONGEST_PREFIX:]
                numbers = (tail[start:] + serial for start in range(len(tail)))
                if document := next(filter(None, map(self._numbers.get, numbers)), None):
                    yield document

    def _expected(self, cited: list[Issued]) -> set[Decimal]:
        account, numbers = self.books.account(cited[0].member), {each.number for each in cited}
        return {
            total(each.owed for each in cited),
            total(debt.amount for debt in account.debts if debt.number in numbers),
            account.balance,
        }

    def _by_party(self, transaction: Transaction) -> Match | None:
        for sign, members in (
            ("mandate", self._by_mandate.get(transaction.mandate.upper())),
            ("IBAN", self._by_iban.get(transaction.iban)),
            ("name", self._by_name.get(_words(transaction.name))),
        ):
            fitting = [each for each in sorted(members or ()) if self._owes(each, transaction)]
            if fitting:
                return Match(fitting[0], doubt=f"no reference, but the {sign} and the amount fit")
            if members:
                return Match(min(members), doubt=f"no reference, and only the {sign} fits")
        return None

    def _owes(self, member: str, transaction: Transaction) -> bool:
        account = self.books.account(member)
        return transaction.amount in (account.balance, *(debt.amount for debt in account.debts))

    def _with_its_order(self, transaction: Transaction, found: Match) -> Match:
        """Find the debit or transfer that a bank shows without its identifier."""
        amount, is_return = transaction.amount, transaction.is_return
        orders = [
            each
            for each in reversed(self.books.of(Collection, found.member))
            if not transaction.end_to_end_id
            and self.books.state_of(each.id) in ("pending", "settled" if is_return else "")
            and (found.document in each.documents or not found.document)
            and (is_return or each.day <= transaction.day)
        ]
        if same := [each for each in orders if each.amount == (-amount if is_return else amount)]:
            return replace(found, collection=same[0])
        if not is_return:
            return found
        with_fee = (each for each in orders if each.amount * amount < 0)
        doubt = "it is a return, but does not name the order that came back"
        return replace(found, collection=next(with_fee, None), doubt=doubt)


def _as_order(transaction: Transaction, order: Collection) -> Match:
    """A return's amount may differ by the banks' fees."""
    amount, is_return = transaction.amount, transaction.is_return
    if amount == -order.amount or (amount == order.amount and not is_return):
        return Match(order.member, order)
    if amount * order.amount < 0 and is_return:
        doubt = "" if amount < -order.amount else f"{order.id} was for {order.amount}"
        return Match(order.member, order, doubt=doubt)
    return Match(order.member, doubt=f"it cites {order.id}, which was for {order.amount}")


def _part(whole: Transaction, order: Collection) -> Transaction:
    key = key_of(whole.key, order.id)
    return replace(whole, key=key, amount=order.amount, end_to_end_id=order.id, iban=order.iban)


def _written(transaction: Transaction) -> str:
    return ", ".join([*transaction.references, transaction.text, transaction.end_to_end_id]).upper()


def _squeezed(text: str) -> str:
    return re.sub(r"[\W_]", "", text).upper()


def _words(name: str) -> frozenset[str]:
    """A bank may put the surname first."""
    return frozenset(re.findall(r"\w+", fold(name)))
