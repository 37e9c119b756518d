"""The PDFs in the folder `invoices`, which are copies of those in the ledger."""

from commonwatt.billing.ledger.books import Books
from commonwatt.billing.ledger.records import Issued
from commonwatt.core.errors import AuditError
from commonwatt.core.progress import Progress
from commonwatt.io.atomic import is_inside, write_files

_AT_ONCE = 200


def missing_copies(books: Books) -> list[Issued]:
    for document in (documents := books.all(Issued)):
        if not is_inside(document.file):
            raise AuditError(f"the ledger puts {document.number} outside the community's folder.")
    return [each for each in documents if not (books.folder / each.file).exists()]


def write_missing_copies(books: Books, progress: Progress) -> None:
    write_files(books.folder, {})  # this takes back what a killed run had half moved in
    wanted = missing_copies(books)
    for start in range(0, len(wanted), _AT_ONCE):
        progress("Saving the documents", start / len(wanted))
        some = wanted[start : start + _AT_ONCE]
        write_files(books.folder, {each.file: [books.pdf(each.number)] for each in some})
