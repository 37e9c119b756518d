"""The kinds of row in the ledger. They are kept as JSON, so a field's name never changes.

A positive amount is owed or paid by the member.
"""

from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from typing import ClassVar, Literal

from commonwatt.billing.days import Days
from commonwatt.billing.documents.model import DocumentType, Kind


@dataclass(frozen=True, kw_only=True)
class Record:
    """If it has a field `id`, no two of a kind share that."""

    KIND: ClassVar[str]


@dataclass(frozen=True, kw_only=True)
class Billed(Record):
    """One issuing of a period, and what it was computed from."""

    KIND = "billed"
    days: Days
    issued: date
    numbers: tuple[str, ...]
    settings: str
    """The name of the community.toml, among the sources."""
    sources: dict[str, str]
    """The SHA-256 of each kept file, by its name in the settings."""
    version: str
    design: str
    checks: tuple[str, ...]
    daily_kwh: dict[str, dict[str, float]]
    """By meter and direction, for the next period's checks."""
    at: datetime | None = None
    """When it was really issued, whatever date the documents bear."""
    saved_ns: dict[str, int] = field(default_factory=dict)
    """When each source was saved, which can decide between a reading and its correction."""


@dataclass(frozen=True, kw_only=True)
class Issued(Record):
    """A document in brief. Its whole content and its PDF are kept files."""

    KIND = "document"
    id: str
    serial: int
    type: DocumentType
    kind: Kind
    member: str
    days: Days
    issued: date
    due: date
    currency: str
    net: Decimal
    vat: Decimal
    owed: Decimal
    cancels: str | None
    replaces: str | None
    file: str
    content_sha256: str
    pdf_sha256: str

    @property
    def number(self) -> str:
        return self.id

    @property
    def gross(self) -> Decimal:
        return self.net + self.vat


@dataclass(frozen=True, kw_only=True)
class Entry(Record):
    """The journal's entry for the document or payment of the same id."""

    KIND = "entry"
    id: str
    day: date
    member: str
    postings: dict[str, Decimal]
    """By account. Debits are positive, and the sum is zero."""


@dataclass(frozen=True, kw_only=True)
class Payment(Record):
    KIND = "payment"
    id: str
    member: str
    amount: Decimal
    day: date
    text: str = ""
    document: str | None = None
    collection: str | None = None
    is_return: bool = False
    is_cash: bool = False


@dataclass(frozen=True, kw_only=True)
class Collection(Record):
    """A debit, or a transfer to the member, that the bank has been asked for."""

    KIND = "collection"
    id: str
    batch: str
    member: str
    amount: Decimal
    day: date
    documents: tuple[str, ...] = ()
    iban: str = ""
    mandate: str = ""
    file: str = ""
    file_sha256: str = ""
    payments_before: int = 0
    """How many payments of the member were known. The books set it."""


@dataclass(frozen=True, kw_only=True)
class Withdrawal(Record):
    """The collection of this id never reached the bank."""

    KIND = "withdrawal"
    id: str
    day: date
    reason: str = ""


@dataclass(frozen=True, kw_only=True)
class BankEntry(Record):
    """An entry of a bank statement that has been dealt with."""

    KIND = "bank entry"
    id: str
    day: date
    amount: Decimal
    payments: tuple[str, ...] = ()
    member: str = ""
    source: str = ""
    """The kind of file, such as camt.053."""


@dataclass(frozen=True, kw_only=True)
class Delivery(Record):
    KIND = "delivery"
    number: str
    to: str
    at: datetime
    outcome: Literal["sent", "drafted", "failed"]
    detail: str = ""
