"""What is still open on a member's account. Nothing is stored as paid: it follows from amounts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from itertools import groupby

from commonwatt.billing.accounts import ZERO
from commonwatt.billing.days import Days
from commonwatt.billing.documents.model import total
from commonwatt.billing.ledger.records import Collection, Issued, Payment


@dataclass(frozen=True)
class Debt:
    """If negative, the community owes it. Without a number, it is left over from payments."""

    number: str | None
    since: date
    due: date
    amount: Decimal
    announced: date
    """The first day on which it may be debited. A correction moves it, even if `due` stays."""


@dataclass(frozen=True)
class MemberAccount:
    debts: tuple[Debt, ...]
    """Oldest first, and all of one sign."""
    underway: Decimal
    """What the bank has been asked to move, and has not yet confirmed."""
    uncollected: tuple[Debt, ...]
    """The debts that will be left once it has."""
    returned: Payment | None = None
    """The last order that came back, as long as one of its debts is open."""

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
    returned: Sequence[Collection],
) -> MemberAccount:
    direct = [each for each in payments if not each.collection]
    debts = _open(documents, direct, settled)
    underway = total(each.amount for each in pending)
    uncollected, first_of = _open(documents, direct, [*settled, *pending]), _first_of(documents)
    unpaid = {first_of[debt.number] for debt in debts if debt.number}
    failed = {own.id for own in returned if unpaid & {first_of[each] for each in own.documents}}
    returns = (each for each in reversed(payments) if each.is_return and each.collection in failed)
    account = MemberAccount(debts, underway, uncollected, next(returns, None))
    # A later payment may be this very collection, typed in by hand. It is not to be paid back.
    later = payments[min((each.payments_before for each in pending), default=len(payments)) :]
    if any(not each.collection and each.amount * account.to_collect < 0 for each in later):
        return replace(account, uncollected=())
    return account


def _first_of(documents: Iterable[Issued]) -> dict[str, str]:
    """An invoice, its cancellation and its successor are one debt, known by the first number."""
    first_of: dict[str, str] = {}
    for each in documents:
        first_of[each.number] = first_of.get(each.cancels or each.replaces or "", each.number)
    return first_of


def _open(
    documents: Sequence[Issued], payments: Iterable[Payment], collections: Iterable[Collection]
) -> tuple[Debt, ...]:
    """Money goes to the documents that it names, and all else to the oldest debts."""
    first_of = _first_of(documents)
    latest: dict[str, Issued] = {}
    left: dict[str, Decimal] = {}
    for document in documents:
        first = first_of[document.number]
        latest[first] = document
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
    items = [
        Debt(own.number, own.issued, own.due, left[first], own.due) for first, own in latest.items()
    ]
    if unnamed:
        day = max(day for day, _ in unnamed)
        items.append(Debt(None, day, day, -total(amount for _, amount in unnamed), day))
    rest, debts = total(item.amount for item in items), []
    for item in reversed(items):
        if part := _overlap(item.amount, rest):
            debts.append(replace(item, amount=part))
            rest -= part
    return _dated(debts[::-1], documents, first_of)


def _dated(
    debts: Sequence[Debt], documents: Sequence[Issued], first_of: dict[str, str]
) -> tuple[Debt, ...]:
    """Date a period's debts together, as its invoice and its sales are corrected together."""
    days = {each.number: each.days for each in documents}
    periods: dict[Days, list[Issued]] = {}
    for each in documents:
        periods.setdefault(days[first_of[each.number]], []).append(each)
    dated = {}
    for own in periods.values():
        numbers = {each.number for each in own}
        if unpaid := [debt for debt in debts if debt.number in numbers]:
            origin = _origin(own, total(debt.amount for debt in unpaid))
            for debt in unpaid:
                announced = max(debt.due, origin.due)
                dated[debt] = replace(
                    debt, since=origin.issued, due=origin.due, announced=announced
                )
    for debt in (debt for debt in debts if debt.number is None):
        # Money that was right when it moved is too much only since the correction.
        later = [
            each
            for each in documents
            if (each.cancels or each.replaces) and each.issued >= debt.since
        ]
        if (debt.amount - total(each.owed for each in later)) * debt.amount <= 0:
            due = later[-1].due
            dated[debt] = replace(debt, since=later[-1].issued, due=due, announced=due)
    return tuple(dated.get(debt, debt) for debt in debts)


def _origin(documents: Sequence[Issued], unpaid: Decimal) -> Issued:
    """What was overdue before a correction keeps its dates. What that adds has the new ones."""
    runs = [list(run) for _, run in groupby(documents, key=lambda each: each.issued)]
    origin, before = runs[-1][-1], unpaid
    for at in range(len(runs) - 1, 0, -1):
        before -= total(each.owed for each in runs[at])
        if before * unpaid <= 0:
            break
        if runs[at - 1][-1].due < runs[at][0].issued:
            origin = runs[at - 1][-1]
    return origin


def _overlap(one: Decimal, other: Decimal) -> Decimal:
    return min(one, other, key=abs) if one * other > 0 else ZERO
