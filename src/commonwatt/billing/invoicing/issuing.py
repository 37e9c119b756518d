"""Numbers a period's drafts and adds them to the ledger, with all that they were computed from."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

from commonwatt.billing.accounts import ZERO
from commonwatt.billing.days import Days
from commonwatt.billing.documents.model import Document
from commonwatt.billing.invoicing.numbering import Numbering
from commonwatt.billing.invoicing.period import Period
from commonwatt.billing.invoicing.usual import daily_kwh
from commonwatt.billing.invoicing.vat import deducts_vat
from commonwatt.billing.ledger.books import INVOICES, Books
from commonwatt.billing.ledger.journal import postings_of
from commonwatt.billing.ledger.records import Billed, Entry, Issued
from commonwatt.billing.ledger.sources import keep_sources
from commonwatt.core.progress import Progress
from commonwatt.core.version import VERSION


def issue(
    period: Period,
    drafts: Sequence[Document],
    checks: Sequence[str],
    today: date,
    books: Books,
    progress: Progress,
) -> list[Document]:
    from commonwatt.billing.documents.render import render_all

    setup, deducts = period.setup, deducts_vat(period.setup, period.days.last)
    sources = period.sources
    saved_ns = keep_sources(books, setup.folder, sources)
    numbering = Numbering(setup.billing.numbers, books.all(Issued), today.year)
    due = today + timedelta(days=setup.billing.payment_days)
    numbered, briefs = [], []
    for draft in drafts:
        number, serial = numbering.take(draft.type)
        numbered.append(document := replace(draft, number=number, issued=today, due=due))
        briefs.append(in_brief(document, serial, period.days))
    documents = _set_off(numbered, briefs, books)

    pdfs = render_all(documents)
    for done, (document, brief, pdf) in enumerate(zip(documents, briefs, pdfs, strict=True)):
        progress("Writing the documents", done / len(documents))
        content = books.keep(document.to_json().encode())
        books.add(replace(brief, content_sha256=content, pdf_sha256=books.keep(pdf)))
        if brief.cancels:  # the community's VAT status may have changed since
            original = books.by_id(Entry)[brief.cancels].postings
            postings = {account: -amount for account, amount in original.items()}
        else:
            postings = postings_of(document, deducts)
        books.post(brief.number, today, brief.member, postings)
    books.add(
        Billed(
            days=period.days,
            issued=today,
            numbers=tuple(brief.number for brief in briefs),
            settings=setup.path.name,
            sources=sources,
            version=VERSION,
            design=period.outcome.label,
            checks=tuple(checks),
            daily_kwh=daily_kwh(period.read, period.days),
            at=datetime.now(UTC),
            saved_ns=saved_ns,
        )
    )
    return documents


def in_brief(document: Document, serial: int, period: Days) -> Issued:
    number, issued = document.citation().number, document.citation().issued
    return Issued(
        id=number,
        serial=serial,
        type=document.type,
        kind=document.kind,
        member=document.member,
        days=document.days,
        issued=issued,
        due=document.due or issued,
        currency=document.currency,
        net=document.net,
        vat=document.vat,
        owed=document.owed,
        cancels=document.cancels.number if document.cancels else None,
        replaces=document.replaces.number if document.replaces else None,
        file=f"{INVOICES}/{str(period).replace('..', '_')}/{number}.pdf",
        content_sha256="",
        pdf_sha256="",
    )


def _set_off(
    documents: Sequence[Document], briefs: Sequence[Issued], books: Books
) -> list[Document]:
    """Say on each document what is left to pay, once all of this run are booked."""
    by_member: dict[str, list[Issued]] = {}
    for brief in briefs:
        by_member.setdefault(brief.member, []).append(brief)
    accounts = {member: books.account(member, own) for member, own in by_member.items()}
    found = []
    for document in documents:
        account = accounts[document.member]
        left = {debt.number: debt.amount for debt in account.uncollected}.get(document.number, ZERO)
        payable = ZERO if document.cancels or left * document.owed <= 0 else left
        found.append(replace(document, payable=payable, balance=account.to_collect))
    return found
