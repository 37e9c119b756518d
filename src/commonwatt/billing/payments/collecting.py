"""`ledger collect`: asks the bank, once, for what is open on each member's account."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Literal

from commonwatt.billing.documents.model import Party, total
from commonwatt.billing.ledger.books import Books, open_books
from commonwatt.billing.ledger.debts import Debt
from commonwatt.billing.ledger.records import Collection, Payment
from commonwatt.billing.payments import returns
from commonwatt.billing.payments.sepa import (
    MAX_AMOUNT,
    Order,
    Scheme,
    business_day_from,
    obstacle,
    sepa_file,
)
from commonwatt.billing.setup import Setup
from commonwatt.core.errors import InputError, unknown
from commonwatt.io.atomic import write_files

FOLDER = "bank"
_ONE_DAY = timedelta(days=1)
_MANDATE_LIFE_MONTHS = 36


@dataclass(frozen=True, kw_only=True)
class Row:
    member: str
    amount: Decimal
    status: Literal["debit", "transfer", "skipped", "underway", "withdrawn"]
    id: str = ""
    day: date | None = None
    file: str = ""
    reason: str = ""


@dataclass(frozen=True)
class _Claim:
    member: str
    party: Party
    debts: tuple[Debt, ...]

    @property
    def amount(self) -> Decimal:
        return total(debt.amount for debt in self.debts)

    @property
    def numbers(self) -> tuple[str, ...]:
        return tuple(debt.number for debt in self.debts if debt.number)

    @property
    def scheme(self) -> Scheme:
        if self.amount < 0:
            return "TRANSFER"
        return "B2B" if self.party.mandate and self.party.mandate.scheme == "B2B" else "CORE"

    def skipped(self, reason: str) -> Row:
        return Row(member=self.member, amount=self.amount, status="skipped", reason=reason)


def collect(setup: Setup, on: date | None, today: date, preview: bool) -> list[Row]:
    """The ledger has each file before the disk does, so no file that it lacks can reach a bank."""
    _require_account(setup)
    if on:
        _require_possible(on, today)
    files: dict[str, bytes] = {}
    with open_books(setup.path, write=not preview) as books:
        rows = [_row(setup, each, "underway") for each in _pending(books)]
        claims = []
        for member, account in books.accounts().items():
            claim = _Claim(member, setup.party(member), account.uncollected)
            if claim.amount and (reason := _obstacle(setup, books, claim, on or today)):
                rows.append(claim.skipped(reason))
            elif claim.amount:
                claims.append(claim)
        day = on or _default_day(claims, today)
        batches: dict[Scheme, list[_Claim]] = {}
        for claim in claims:
            due, later = _split(claim, day)
            if later.debts:
                rows.append(later.skipped(f"it is due only on {later.debts[0].announced}."))
            if due.debts:
                batches.setdefault(due.scheme, []).append(due)
        for scheme, own in batches.items():
            collections, content = _batch(setup, books, scheme, own, day, today)
            for each in collections:
                row = _row(setup, each, "debit" if each.amount > 0 else "transfer")
                rows.append(replace(row, id="", file="") if preview else row)
            if not preview:
                files[collections[0].file], sha256 = content, books.keep(content)
                for each in collections:
                    books.add_collection(replace(each, file_sha256=sha256))
    _write(setup, files)
    return rows


def withdraw(setup: Setup, names: Sequence[str], today: date) -> list[Row]:
    """Free the debts of files or single orders that the bank has not carried out."""
    with open_books(setup.path, write=True) as books:
        found = {each.id: each for name in names for each in _named(books, name)}
        for key in found:
            books.withdraw(key, today)
        in_use = {each.file for each in books.all(Collection) if _is_presented(books, each)}
    # A file without a valid order goes, lest it be uploaded beside its successor.
    spent = {each.file for each in found.values()} - in_use
    write_files(
        setup.folder, {}, lambda: [name for name in spent if (setup.folder / name).exists()]
    )
    return [_row(setup, each, "withdrawn") for each in found.values()]


def will_be_ordered(setup: Setup, books: Books, member: str, today: date) -> bool:
    """Tell whether the next `collect` moves what is open on the member's account."""
    claim = _Claim(member, setup.party(member), books.account(member).uncollected)
    has_account = setup.currency == "EUR" and setup.issuer.iban
    return bool(has_account) and not _obstacle(setup, books, claim, today)


def _require_account(setup: Setup) -> None:
    if setup.currency != "EUR":
        raise InputError(
            f"{setup.path}: SEPA moves only euros, and the currency is {setup.currency}. Let "
            "members pay by transfer, and book that with `ledger import` or `ledger pay`."
        )
    if not (setup.issuer.iban and setup.issuer.holder):
        raise InputError(f"{setup.path}: billing.issuer needs its name and its iban. Add them.")


def _require_possible(on: date, today: date) -> None:
    if on != (possible := business_day_from(max(on, today + _ONE_DAY))):
        why = "too early for the bank" if on <= today else "a day on which banks are closed"
        raise InputError(f"{on} is {why}. The next possible day is {possible}.")


def _default_day(claims: Sequence[_Claim], today: date) -> date:
    """Leave the treasurer a day to upload the file, and the bank one to present it."""
    earliest = business_day_from(business_day_from(today + _ONE_DAY) + _ONE_DAY)
    announced = (debt.announced for each in claims for debt in each.debts if debt.amount > 0)
    return business_day_from(max([earliest, *announced]))


def _split(claim: _Claim, day: date) -> tuple[_Claim, _Claim]:
    """An invoice announces its debit for the due date. Money may be paid out sooner."""
    later = tuple(debt for debt in claim.debts if debt.amount > 0 and debt.announced > day)
    due = tuple(debt for debt in claim.debts if debt not in later)
    return replace(claim, debts=due), replace(claim, debts=later)


def _obstacle(setup: Setup, books: Books, claim: _Claim, day: date) -> str:
    party, mandate = claim.party, claim.party.mandate
    if claim.amount > 0 and not mandate:
        return "there is no mandate, so the member pays by transfer."
    if not party.iban:
        return "there is no iban to pay it to. Add one."
    if abs(claim.amount) > MAX_AMOUNT:
        return "it is more than SEPA can move. Check the invoice."
    earlier = [
        each
        for each in _presented(books, claim.member)
        if each.mandate == (mandate.id if mandate and claim.amount > 0 else "")
    ]
    if earlier and earlier[-1].iban == party.iban:
        for payment in books.of(Payment, claim.member):
            why = returns.WORDS[code] if (code := payment.text[:4]) in returns.FINAL else ""
            if why and payment.is_return and payment.collection == earlier[-1].id:
                mend = "a new mandate" if claim.amount > 0 else "another iban"
                return f"{payment.collection} came back because {why}. Ask for {mend}."
    if mandate and claim.amount > 0:
        last = max([mandate.signed, *(each.day for each in earlier)])
        months = 12 * (day.year - last.year) + day.month - last.month - (day.day <= last.day)
        if not setup.issuer.creditor_id:
            return "billing.issuer has no creditor_id. Your bank tells you how to get one."
        if mandate.signed > day:
            return f"the mandate is signed on {mandate.signed}, which is yet to come. Correct it."
        if months >= _MANDATE_LIFE_MONTHS:
            return (
                f"the mandate has lapsed, as the ledger knows of no debit since {last}. Ask for a "
                "new one."
            )
    return obstacle(setup.issuer, party)


def _batch(
    setup: Setup, books: Books, scheme: Scheme, claims: Sequence[_Claim], day: date, today: date
) -> tuple[list[Collection], bytes]:
    # The same state of the books gives the same name, which a bank refuses to take twice.
    facts = len(books.collections), [(each.member, each.amount, each.numbers) for each in claims]
    digest = hashlib.sha256(repr(facts).encode()).hexdigest()[:8].upper()
    batch = f"{scheme}-{day:%Y%m%d}-{digest}"
    collections, orders = [], []
    for number, claim in enumerate(claims, start=1):
        party, key = claim.party, f"{batch}-{number}"
        mandate = party.mandate.id if party.mandate and claim.amount > 0 else ""
        ibans = [each.iban for each in _presented(books, claim.member) if each.mandate == mandate]
        is_moved = bool(mandate and ibans) and ibans[-1] != party.iban
        orders.append(Order(key, party, abs(claim.amount), _text(setup, claim), is_moved))
        collections.append(
            Collection(
                id=key,
                batch=batch,
                member=claim.member,
                amount=claim.amount,
                day=day,
                documents=claim.numbers,
                iban=party.iban,
                mandate=mandate,
                file=f"{FOLDER}/{batch}.xml",
            )
        )
    made = datetime.combine(today, datetime.now().time())
    return collections, sepa_file(scheme, batch, setup.issuer, orders, day, made)


def _text(setup: Setup, claim: _Claim) -> str:
    """Of many documents, name the latest. A number that is cut short would be another one."""
    numbers = claim.numbers[-5:]
    more = "... " if len(numbers) < len(claim.numbers) else ""
    return f"{more}{' '.join(numbers)} {setup.issuer.name or setup.issuer.holder}"


def _presented(books: Books, member: str) -> list[Collection]:
    return [each for each in books.of(Collection, member) if _is_presented(books, each)]


def _is_presented(books: Books, collection: Collection) -> bool:
    return books.state_of(collection.id) != "withdrawn"


def _pending(books: Books) -> Iterator[Collection]:
    return (each for each in books.all(Collection) if books.state_of(each.id) == "pending")


def _named(books: Books, name: str) -> list[Collection]:
    """Find one order by its identifier, or all those of a file."""
    key = name.replace("\\", "/").rpartition("/")[2].upper().removesuffix(".XML")
    if found := [each for each in books.all(Collection) if key in (each.id, each.batch)]:
        return [each for each in found if _is_presented(books, each)] or found
    underway = dict.fromkeys(each.batch for each in _pending(books))
    raise InputError(unknown("file or order", name, underway))


def _row(
    setup: Setup, own: Collection, status: Literal["debit", "transfer", "underway", "withdrawn"]
) -> Row:
    file = str(setup.folder / own.file)
    return Row(
        member=own.member, amount=own.amount, status=status, id=own.id, day=own.day, file=file
    )


def _write(setup: Setup, files: dict[str, bytes]) -> None:
    if not files:
        return
    try:
        write_files(setup.folder, {name: [content] for name, content in files.items()})
    except InputError as error:
        names = " ".join(f"--withdraw {name}" for name in files)
        raise InputError(
            f"{error} The ledger has noted the orders, so first run `ledger collect {names}`."
        ) from None
