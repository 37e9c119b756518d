"""What can be read from the ledger and added to it, within one transaction."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from decimal import Decimal, localcontext
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import TypeAdapter, ValidationError

from commonwatt.billing.accounts import EXACT, rounded
from commonwatt.billing.days import Days
from commonwatt.billing.documents.model import Document, total
from commonwatt.billing.ledger.debts import MemberAccount, account_of
from commonwatt.billing.ledger.journal import BANK, CASH, MEMBERS
from commonwatt.billing.ledger.records import (
    BankEntry,
    Billed,
    Collection,
    Entry,
    Issued,
    Payment,
    Record,
    Withdrawal,
)
from commonwatt.billing.ledger.store import CHUNK_BYTES, RESTORE, Store, transaction
from commonwatt.core.errors import AuditError, InputError

LEDGER, INVOICES = "ledger.sqlite", "invoices"
State = Literal["pending", "settled", "returned", "withdrawn"]
_Record = TypeVar("_Record", bound=Record)


@contextmanager
def open_books(settings: Path, *, write: bool = False) -> Iterator["Books"]:
    """Open the ledger beside a community.toml. One writer at a time has it, and others wait."""
    with transaction(settings.parent / LEDGER, write=write) as store, localcontext(EXACT):
        yield Books(store)


class _Table:
    """The records of one kind, as far as they have been read."""

    def __init__(self) -> None:
        self.rows: list[Any] = []
        self.by_id: dict[str, Any] = {}
        self.by_member: dict[str, list[Any]] = {}

    def add(self, record: Any) -> None:
        self.rows.append(record)
        if hasattr(record, "id"):
            self.by_id[record.id] = record
        if hasattr(record, "member"):
            self.by_member.setdefault(record.member, []).append(record)


class Books:
    def __init__(self, store: Store) -> None:
        self.store, self.folder = store, store.path.parent
        self._tables: dict[type[Record], _Table] = {}

    def all(self, kind: type[_Record]) -> list[_Record]:
        return self._table(kind).rows

    def of(self, kind: type[_Record], member: str) -> list[_Record]:
        return self._table(kind).by_member.get(member, [])

    def by_id(self, kind: type[_Record]) -> dict[str, _Record]:
        return self._table(kind).by_id

    def has(self, kind: type[Record], key: str) -> bool:
        return self.store.has(kind.KIND, key)

    def add(self, record: Record) -> None:
        key = getattr(record, "id", None)
        if key is not None and self.has(type(record), key):
            raise InputError(f"{self.store.path}: the {record.KIND} {key!r} is booked already.")
        self.store.append(record.KIND, key, _adapter(type(record)).dump_json(record).decode())
        if type(record) in self._tables:
            self._tables[type(record)].add(record)

    def keep(self, content: bytes) -> str:
        starts = range(0, len(content), CHUNK_BYTES)
        return self.store.keep(content[start : start + CHUNK_BYTES] for start in starts)

    def kept(self, sha256: str) -> bytes:
        return b"".join(self.store.kept(sha256))

    @property
    def periods(self) -> dict[Days, Billed]:
        """Each billed period's latest issuing, in the order of time."""
        return dict(sorted({each.days: each for each in self.all(Billed)}.items()))

    @property
    def documents(self) -> dict[str, Issued]:
        return self.by_id(Issued)

    @property
    def cancelled(self) -> set[str]:
        return {each.cancels for each in self.all(Issued) if each.cancels}

    def standing(self, days: Days) -> list[Issued]:
        """Give a period's invoices and self-billed documents that are not cancelled."""
        gone = self.cancelled
        return [
            each
            for each in self.all(Issued)
            if each.days & days and not each.cancels and each.number not in gone
        ]

    def document(self, number: str) -> Document:
        return Document.from_json(self.kept(self.documents[number].content_sha256).decode())

    def pdf(self, number: str) -> bytes:
        return self.kept(self.documents[number].pdf_sha256)

    def post(self, key: str, day: date, member: str, postings: dict[str, Decimal]) -> None:
        if difference := total(postings.values()):
            raise AuditError(f"the journal's entry for {key} is off by {difference}.")
        self.add(Entry(id=key, day=day, member=member, postings=postings))

    def accounts(self) -> dict[str, MemberAccount]:
        members = self._table(Issued).by_member | self._table(Payment).by_member
        return {member: self.account(member) for member in members}

    def account(self, member: str, issuing: Sequence[Issued] = ()) -> MemberAccount:
        """`issuing` are documents that are about to be added."""
        states = [(each, self.state_of(each.id)) for each in self.of(Collection, member)]
        return account_of(
            [*self.of(Issued, member), *issuing],
            self.of(Payment, member),
            settled=[each for each, state in states if state == "settled"],
            pending=[each for each, state in states if state == "pending"],
            returned=[each for each, state in states if state == "returned"],
        )

    @property
    def payments(self) -> list[Payment]:
        return self.all(Payment)

    def by_hand(self) -> list[Payment]:
        """Give the payments that no bank statement has shown yet."""
        shown = {key for entry in self.all(BankEntry) for key in entry.payments}
        return [each for each in self.payments if each.id not in shown and not each.is_cash]

    def add_payment(
        self,
        member: str,
        amount: Decimal,
        day: date,
        text: str = "",
        document: str | None = None,
        collection: str | None = None,
        is_return: bool = False,
        is_cash: bool = False,
    ) -> Payment:
        if not amount or amount != rounded(amount):
            raise InputError(f"A payment of {amount} cannot be booked. Give whole cents, not 0.")
        payment = Payment(
            id=f"P{len(self.payments) + 1}", member=member, amount=rounded(amount), day=day,
            text=text, document=document, collection=collection, is_return=is_return,
            is_cash=is_cash,
        )  # fmt: skip
        self.add(payment)
        account = CASH if is_cash else BANK
        self.post(payment.id, day, member, {account: payment.amount, MEMBERS: -payment.amount})
        return payment

    @property
    def collections(self) -> dict[str, Collection]:
        return self.by_id(Collection)

    def state_of(self, collection: str) -> State:
        payments = self.of(Payment, self.collections[collection].member)
        if own := [each for each in payments if each.collection == collection]:
            return "returned" if own[-1].is_return else "settled"
        return "withdrawn" if collection in self.by_id(Withdrawal) else "pending"

    def add_collection(self, collection: Collection) -> None:
        member, amount = collection.member, collection.amount
        most = self.account(member).to_collect
        if amount * most <= 0 or abs(amount) > abs(most):
            raise AuditError(f"{amount} cannot be collected from {member!r}: {most} is open.")
        self.add(replace(collection, payments_before=len(self.of(Payment, member))))

    def settle(self, collection: str, day: date) -> Payment | None:
        """Book that the bank has moved the money, unless that is known already."""
        if self.state_of(collection) in ("settled", "returned"):
            return None
        own = self.collections[collection]
        return self.add_payment(own.member, own.amount, day, collection=collection)

    def reopen(self, collection: str, day: date, reason: str = "") -> Payment | None:
        """Book that the money went back. The statement that shows it coming may follow."""
        if self.state_of(collection) == "returned":
            return None
        own = self.collections[collection]
        self.settle(collection, min(own.day, day))
        return self.add_payment(own.member, -own.amount, day, reason, None, collection, True)

    def withdraw(self, collection: str, day: date, reason: str = "") -> None:
        if (state := self.state_of(collection)) != "pending":
            raise InputError(f"{collection} is {state} already, so it cannot be withdrawn.")
        self.add(Withdrawal(id=collection, day=day, reason=reason))

    def _table(self, kind: type[Record]) -> _Table:
        if kind not in self._tables:
            table = _Table()
            try:
                for body in self.store.bodies(kind.KIND):
                    table.add(_adapter(kind).validate_json(body))
            except ValidationError:
                raise AuditError(
                    f"{self.store.path}: a row of the kind {kind.KIND!r} is damaged. {RESTORE}"
                ) from None
            self._tables[kind] = table
        return self._tables[kind]


_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)
