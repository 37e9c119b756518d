"""Documents as PDF files. The same document gives the same bytes."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from decimal import localcontext

from commonwatt.billing.accounts import EXACT
from commonwatt.billing.documents.einvoice import invoice_xml, why_no_xml
from commonwatt.billing.documents.model import Document
from commonwatt.billing.documents.page import page_content
from commonwatt.billing.documents.pdf import missing_letters, typeset
from commonwatt.core.cores import default_threads
from commonwatt.core.errors import listing


def render(document: Document) -> bytes:
    """Give PDF/A-3b, with EN 16931 XML inside unless `why_no_xml` objects or it is a draft."""
    with localcontext(EXACT):
        has_xml = document.number and not why_no_xml(document)
        return typeset(page_content(document), invoice_xml(document) if has_xml else "")


def render_all(documents: Iterable[Document]) -> Iterator[bytes]:
    """Yield the files in order. Only a few are held at a time, and Typst runs on threads."""
    threads = default_threads()
    pending: deque[Future[bytes]] = deque()
    with ThreadPoolExecutor(threads, thread_name_prefix="commonwatt") as pool:
        for document in documents:
            pending.append(pool.submit(render, document))
            if len(pending) > 4 * threads:
                yield pending.popleft().result()
        yield from (each.result() for each in pending)


def rendering_notes(documents: Iterable[Document]) -> list[str]:
    """Tell the treasurer, before issuing, which documents will lack their XML or a letter."""
    plain: dict[str, dict[str, None]] = {}
    letters: dict[str, None] = {}
    members: dict[str, None] = {}
    for document in documents:
        if not document.statement and (reason := why_no_xml(document)):
            plain.setdefault(reason, {})[document.member] = None
        if missing := missing_letters(document.to_json()):
            letters |= dict.fromkeys(missing)
            members[document.member] = None
    notes = [
        f"Documents for {listing(list(own), 5)} are plain PDFs without e-invoice XML, as {reason}."
        for reason, own in plain.items()
    ]
    if letters:
        first = next(iter(letters))
        notes.append(
            f"No font on this computer has {listing(list(letters), 5)}, so pages for "
            f"{listing(list(members), 5)} show codes such as [U+{ord(first):04X}]. Install a font "
            "that has them, or write them in Latin letters."
        )
    return notes
