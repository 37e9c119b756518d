"""Checks that the ledger is whole, and that its documents follow from the files that it keeps."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory

from commonwatt.billing.accounts import ZERO
from commonwatt.billing.days import Days
from commonwatt.billing.documents.model import Document, total
from commonwatt.billing.invoicing.corrections import changes
from commonwatt.billing.invoicing.drafts import draft_documents
from commonwatt.billing.invoicing.issuing import in_brief
from commonwatt.billing.invoicing.period import Period
from commonwatt.billing.invoicing.refusals import unknown_documents
from commonwatt.billing.ledger.books import Books
from commonwatt.billing.ledger.copies import missing_copies
from commonwatt.billing.ledger.journal import MEMBERS
from commonwatt.billing.ledger.records import Billed, Entry, Issued
from commonwatt.billing.ledger.sources import lay_out
from commonwatt.billing.setup import Setup
from commonwatt.core.errors import AuditError, InputError, counted, listing
from commonwatt.core.progress import Progress
from commonwatt.core.version import VERSION
from commonwatt.io.config.community_file import Meters, read_meters


@dataclass(frozen=True)
class Verification:
    """What `Ledger.verify` found.

    Attributes
    ----------
    periods, documents, payments : int
        How many were checked.
    faults : tuple of str
        What is wrong with the ledger or its PDFs. It is empty if all is in order.
    notes : tuple of str
        What is no fault but needs attention, such as a period whose readings have changed.

    Examples
    --------
    Nothing has been issued here, but a PDF lies in the folder: the ledger must have been lost.

    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> import commonwatt as cw
    >>> with TemporaryDirectory() as folder:
    ...     Path(folder, "invoices/2025-06").mkdir(parents=True)
    ...     Path(folder, "invoices/2025-06/INV-2025-00001.pdf").touch()
    ...     Path(folder, "community.toml").touch()
    ...     found = cw.Ledger(folder).verify()
    >>> found.documents, len(found.faults)
    (0, 1)
    """

    periods: int
    documents: int
    payments: int
    faults: tuple[str, ...]
    notes: tuple[str, ...]


def verify(books: Books, settings: Path, progress: Progress) -> Verification:
    progress("Checking the seals", 0.0)
    faults = list(books.store.faults()) or list(books.store.damaged(_needed_files(books)))
    if faults:  # then nothing else in it can be trusted
        return Verification(0, 0, 0, tuple(faults), ())
    faults += [*_of_numbers(books), *_of_entries(books), *unknown_documents(books)]
    standing: dict[Days, dict[str, Document]] = {}
    runs, notes, today = books.all(Billed), list[str](), _TodaysFiles(settings)
    latest = books.periods
    for done, billed in enumerate(runs):
        progress(f"Computing {billed.days} again", done / len(runs))
        own = standing.setdefault(billed.days, {})
        for number in billed.numbers:
            document = books.document(number)
            faults += _of_document(books, document, billed.days)
            if document.cancels:
                original = own.pop(document.cancels.number, None)
                if not original or not original.cancellation().has_figures_of(document):
                    faults.append(f"{number} does not take back {document.cancels.number}.")
            else:
                own[number] = document
        faults += _of_sources(books, billed, list(own.values()))
        if billed is latest[billed.days]:
            notes += today.differences(billed, list(standing.pop(billed.days).values()))
    if missing := [each.number for each in missing_copies(books)]:
        notes.append(
            f"The PDF of {listing(missing, 3)} is only in the ledger. The next `bill --issue` "
            "writes it again."
        )
    counts = len(latest), len(books.documents), len(books.payments)
    return Verification(*counts, tuple(faults), tuple(notes))


def _needed_files(books: Books) -> Iterator[str]:
    for billed in books.all(Billed):
        yield from billed.sources.values()
    for document in books.all(Issued):
        yield from (document.content_sha256, document.pdf_sha256)


def _of_numbers(books: Books) -> Iterator[str]:
    last: dict[str, Issued] = {}
    for each in books.all(Issued):
        if before := last.get(each.type):
            expected = before.serial + 1 if before.issued.year == each.issued.year else 1
            if each.serial != expected or each.issued < before.issued:
                yield f"{each.number} does not follow {before.number}."
        last[each.type] = each
    if [number for billed in books.all(Billed) for number in billed.numbers] != [*books.documents]:
        yield "The documents are not those that the billed periods list."


def _of_entries(books: Books) -> Iterator[str]:
    expected: dict[str, tuple[str, Decimal]] = {
        **{each.id: (each.member, each.owed) for each in books.all(Issued)},
        **{each.id: (each.member, -each.amount) for each in books.payments},
    }
    for entry in books.all(Entry):
        if difference := total(entry.postings.values()):
            yield f"The journal's entry for {entry.id} is off by {difference}."
        if expected.pop(entry.id, None) != (entry.member, entry.postings.get(MEMBERS, ZERO)):
            yield f"The journal's entry for {entry.id} is not for its member and amount."
    if expected:
        yield f"The journal has no entry for {listing(list(expected))}."


def _of_document(books: Books, document: Document, period: Days) -> Iterator[str]:
    brief = books.documents[document.citation().number]
    if in_brief(document, brief.serial, period) != replace(brief, content_sha256="", pdf_sha256=""):
        yield f"The lines of {brief.number} do not add up to what was booked."
    path = books.folder / brief.file
    try:
        if path.exists() and hashlib.sha256(path.read_bytes()).hexdigest() != brief.pdf_sha256:
            yield (
                f"{brief.file} is not the PDF that was issued. Move it away, and the next "
                "`bill --issue` writes the original."
            )
    except OSError as error:
        yield f"{brief.file} cannot be read ({error.strerror})."


def _of_sources(books: Books, billed: Billed, standing: Sequence[Document]) -> Iterator[str]:
    by = "" if billed.version == VERSION else f" It was issued by commonwatt {billed.version}."
    with TemporaryDirectory() as root:
        try:
            setup = Setup.read(lay_out(books, billed, Path(root)))
            read = read_meters(setup.settings, setup.path, setup.notes)
            members = _differing(setup, read, billed.days, standing)
        except (InputError, AuditError, OSError) as error:
            yield f"{billed.days} cannot be computed from the kept files: {error}{by}"
            return
    if members:
        yield f"For {billed.days}, the kept files give other figures for {listing(members)}.{by}"


def _differing(setup: Setup, read: Meters, days: Days, standing: Sequence[Document]) -> list[str]:
    drafts = draft_documents(Period.cleared(setup, read, days, None))
    return list(dict.fromkeys(each.member for each in changes(standing, drafts)))


class _TodaysFiles:
    """Tells which billed periods a corrected export or a changed price bears on."""

    def __init__(self, settings: Path) -> None:
        self._files: tuple[Setup, Meters] | None
        try:
            setup = Setup.read(settings)
            self._files = setup, read_meters(setup.settings, setup.path, setup.notes)
        except InputError:  # years later, the ledger may be all that is left
            self._files = None

    def differences(self, billed: Billed, standing: Sequence[Document]) -> Iterator[str]:
        try:
            members = _differing(*self._files, billed.days, standing) if self._files else []
        except InputError:  # its readings have been put away
            return
        if members:
            yield (
                f"For {billed.days}, today's files give other figures for "
                f"{counted(len(members), 'member')}. To see them, name that period in `bill`."
            )
