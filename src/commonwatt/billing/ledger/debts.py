"""What is still open on a member's account. Nothing is stored as paid: it follows from amounts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal

from commonwatt.billing.accounts import ZERO
from commonwatt.billing.documents.model import total
from commonwatt.billing.ledger.records import Collection, Issued, Payment


@dataclass(frozen=True)
class Debt:
    """If negative, the community owes it. Without a number, it is left over from payments."""

    number: str | None
    since: date
    due: date
    amount: Decimal


@dataclass(frozen=True)
class MemberAccount:
    debts: tuple[Debt, ...]
    """Oldest first, and all of one sign."""
    underway: Decimal
    """What the bank has been asked to move, and has not yet confirmed."""
    uncollected: tuple[Debt, ...]
    """The debts that will be left once it has."""

    @property
    def balance(self) -> Decimal:
        return total(debt.amount for debt in self.debts)

    @property
    def to_collect(self) -> Decimal:
        return total(debt.amount for debt in self.uncollected)


def account_of(
    documents: Sequence[Issued],
    payments: Sequence[Payment],
    settled: Sequence[Collection],
    pending: Sequence[Collection],
) -> MemberAccount:
    direct = [each for each in payments if not each.collection]
    debts = _open(documents, direct, settled)
    underway = total(each.amount for each in pending)
    account = MemberAccount(debts, underway, _open(documents, direct, [*settled, *pending]))
    # A later payment may be this very collection, typed in by hand. It is not to be paid back.
    later = payments[min((each.payments_before for each in pending), default=len(payments)) :]
    if any(not each.collection and each.amount * account.to_collect < 0 for each in later):
        return replace(account, uncollected=())
    return account


def _open(
    documents: Sequence[Issued], payments: Iterable[Payment], collections: Iterable[Collection]
) -> tuple[Debt, ...]:
    """Money goes to the documents that it names, and all else to the oldest debts."""
    latest: dict[str, Issued] = {}
    first_of: dict[str, str] = {}
    left: dict[str, Decimal] = {}
    for document in documents:  # an invoice, its cancellation and its successor are one debt
        first = first_of.get(document.cancels or document.replaces or "", document.number)
        first_of[document.number], latest[first] = first, document
        left[first] = left.get(first, ZERO) + document.owed

    unnamed: list[tuple[date, Decimal]] = []
    for payment in payments:
        if payment.document in first_of:
            left[first_of[payment.document]] -= payment.amount
        else:
            unnamed.append((payment.day, payment.amount))
    for collection in collections:
        rest = collection.amount
        for first in (first_of[number] for number in collection.documents):
            part = _overlap(left[first], rest)
            left[first], rest = left[first] - part, rest - part
        if rest:
            unnamed.append((collection.day, rest))

    # A corrected invoice keeps the place of the first, and so the payments that went to that.
    items = [Debt(own.number, own.issued, own.due, left[first]) for first, own in latest.items()]
    if unnamed:
        day = max(day for day, _ in unnamed)
        items.append(Debt(None, day, day, -total(amount for _, amount in unnamed)))
    rest, debts = total(item.amount for item in items), []
    for item in reversed(items):
        if part := _overlap(item.amount, rest):
            debts.append(replace(item, amount=part))
            rest -= part
    return tuple(reversed(debts))


def _overlap(one: Decimal, other: Decimal) -> Decimal:
    return min(one, other, key=abs) if one * other > 0 else ZERO
