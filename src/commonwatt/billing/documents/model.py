"""What a document says. The ledger keeps this as JSON, so a field's name never changes."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from functools import cache, cached_property
from typing import Literal, NamedTuple

from pydantic import TypeAdapter

from commonwatt.billing.accounts import ZERO, rounded
from commonwatt.billing.days import Days

Kind = Literal["invoice", "self-billed"]
DocumentType = Literal["invoice", "self-billed", "cancellation"]
Unit = Literal["kWh", "month", "year", "day", "piece"]
Cause = Literal["", "energy", "prices", "details"]


@dataclass(frozen=True, order=True)
class Vat:
    """The category is that of EN 16931: standard, exempt or reverse charge."""

    category: Literal["S", "E", "AE"]
    rate: Decimal = ZERO
    reverse_rate: Decimal = ZERO
    """Under reverse charge, the rate at which the community owes the tax office."""


@dataclass(frozen=True, kw_only=True)
class Line:
    """A positive amount is paid to the seller: the community, or if self-billed the member."""

    item: str
    """The key of its words in the language files, and of its account in the journal."""
    name: str = ""
    """The user's own words: the name of a charge, or of a time band."""
    days: Days
    quantity: Decimal
    unit: Unit
    price: Decimal
    is_mean_price: bool = False
    net: Decimal
    vat: Vat

    @property
    def figures(self) -> tuple[str, Decimal, Decimal, Decimal, Vat]:
        """What must be corrected if it changes. Mere words need not be."""
        return self.item, self.quantity, self.price, self.net, self.vat


class VatTotal(NamedTuple):
    vat: Vat
    net: Decimal
    amount: Decimal


@dataclass(frozen=True)
class Mandate:
    id: str
    signed: date
    scheme: str


@dataclass(frozen=True, kw_only=True)
class Party:
    name: str
    street: str = ""
    postcode: str = ""
    town: str = ""
    country: str = ""
    email: str = ""
    number: str = ""
    """A member's number, or the community's in its register."""
    vat_id: str = ""
    tax_number: str = ""
    vat_note: str = ""
    iban: str = ""
    bic: str = ""
    account_holder: str = ""
    creditor_id: str = ""
    mandate: Mandate | None = None

    @property
    def holder(self) -> str:
        return self.account_holder or self.name


@dataclass(frozen=True)
class Principal:
    """A member in whose name the issuer bills another."""

    member: str
    party: Party


@dataclass(frozen=True)
class Citation:
    number: str
    issued: date


@dataclass(frozen=True)
class Remark:
    """A sentence of the language files. Numbers and days among its values are written locally."""

    key: str
    counts: dict[str, int] = field(default_factory=dict)
    amounts: dict[str, Decimal] = field(default_factory=dict)
    days: dict[str, date] = field(default_factory=dict)


@dataclass(frozen=True)
class DailyEnergy:
    """A member's kWh on each day of the period, in the document's direction."""

    local: list[float]
    grid: list[float]


@dataclass(frozen=True, kw_only=True)
class Document:
    """A draft has no number and no dates yet."""

    kind: Kind
    member: str
    days: Days
    currency: str
    language: str
    issuer: Party
    party: Party
    meters: tuple[str, ...]
    lines: tuple[Line, ...]
    principal: Principal | None = None
    statement: Literal["", "sales", "incentive"] = ""
    """What it passes on to the member, if it is no invoice for a supply."""
    saving: Decimal | None = None
    energy: DailyEnergy | None = None
    remarks: tuple[Remark, ...] = ()
    note: str = ""
    number: str | None = None
    issued: date | None = None
    due: date | None = None
    cancels: Citation | None = None
    replaces: Citation | None = None
    payable: Decimal = ZERO
    """What is left of `owed` once the member's other documents and payments are set off."""
    balance: Decimal = ZERO
    """All that the member owes after this period, less what the bank is about to move."""
    cause: Cause = ""
    """Of a correction: the key of what has changed, in the language files."""
    reason: str = ""
    """The treasurer's own words, which stand in the place of the cause."""

    @property
    def type(self) -> DocumentType:
        return "cancellation" if self.cancels else self.kind

    @property
    def title(self) -> str:
        """The key of its title in the language files."""
        return "statement" if self.statement and not self.cancels else self.type

    @cached_property
    def vat_totals(self) -> list[VatTotal]:
        """VAT is computed once for each category and rate: EN 16931, BR-CO-17."""
        nets: dict[Vat, Decimal] = {}
        for line in self.lines:
            shown = Vat(line.vat.category, line.vat.rate)
            nets[shown] = nets.get(shown, ZERO) + line.net
        return [VatTotal(vat, net, rounded(net * vat.rate)) for vat, net in nets.items()]

    @property
    def net(self) -> Decimal:
        return total(line.net for line in self.lines)

    @property
    def one_off(self) -> Decimal:
        """Charges such as a joining fee, which say nothing about a period's saving."""
        return total(line.net for line in self.lines if line.unit == "piece")

    @property
    def vat(self) -> Decimal:
        return total(each.amount for each in self.vat_totals)

    @property
    def gross(self) -> Decimal:
        return self.net + self.vat

    @property
    def sign(self) -> int:
        """Turns the document's amounts into what the member owes."""
        return 1 if self.kind == "invoice" else -1

    @property
    def owed(self) -> Decimal:
        return ZERO + self.sign * self.gross

    @property
    def seller(self) -> Party:
        if self.principal:
            return self.principal.party
        return self.issuer if self.kind == "invoice" else self.party

    @property
    def buyer(self) -> Party:
        return self.party if self.kind == "invoice" else self.issuer

    @property
    def is_passed_on(self) -> bool:
        """Whether the money is for no sale or purchase of the issuer's own."""
        return bool(self.principal or self.statement)

    @property
    def is_debited(self) -> bool:
        has_accounts = self.party.iban and self.issuer.iban and self.issuer.creditor_id
        return bool(self.party.mandate and has_accounts) and self.currency == "EUR"

    def has_figures_of(self, other: "Document") -> bool:
        own, others = (sorted(line.figures for line in each.lines) for each in (self, other))
        return own == others and self.currency == other.currency

    def citation(self) -> Citation:
        assert self.number
        assert self.issued
        return Citation(self.number, self.issued)

    def cancellation(self) -> "Document":
        """Give the draft that takes this document back, at its own prices and VAT rates."""
        lines = (replace(line, quantity=-line.quantity, net=-line.net) for line in self.lines)
        return replace(
            self, lines=tuple(lines), cancels=self.citation(), replaces=None, saving=None,
            energy=None, remarks=(), number=None, issued=None, due=None, payable=ZERO, balance=ZERO,
            cause="", reason="",
        )  # fmt: skip

    def to_json(self) -> str:
        return _adapter().dump_json(self).decode()

    @staticmethod
    def from_json(text: str) -> "Document":
        return _adapter().validate_json(text)


def total(amounts: Iterable[Decimal]) -> Decimal:
    return sum(amounts, ZERO)


def reference_of(number: str) -> str:
    """Give a document's creditor reference, after ISO 11649."""
    from stdnum.iso7064 import mod_97_10

    body = number.replace("-", "")
    return f"RF{mod_97_10.calc_check_digits(body + 'RF')}{body}"


@cache
def _adapter() -> TypeAdapter[Document]:
    return TypeAdapter(Document)
