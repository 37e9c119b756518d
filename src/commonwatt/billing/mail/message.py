"""One member's e-mail, with all of the member's documents that are waiting."""

import hashlib
import re
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime
from email.header import Header
from email.mime.application import MIMEApplication
from email.mime.multipart import MIMEMultipart
from email.mime.text import MIMEText
from email.utils import format_datetime
from typing import NamedTuple

import idna

from commonwatt.billing.documents.language import Language
from commonwatt.billing.documents.model import Document, Party
from commonwatt.billing.documents.page import reason_of
from commonwatt.billing.mail.outlook import Outlook
from commonwatt.core.errors import InputError, brief
from commonwatt.io.config.party_settings import one_line

_MAX_IN_SUBJECT = 3
_PLAIN = re.compile(r"[A-Za-z0-9 -]{1,60}")


class Attachment(NamedTuple):
    document: Document
    pdf: bytes


def compose(
    sender: Party,
    recipient: Party,
    attachments: Sequence[Attachment],
    cancelled: Collection[str],
    outlook: Outlook,
    language: Language,
    at: datetime | None,
) -> bytes:
    """Without a time `at`, give a draft, which a mail program completes."""
    documents = [each.document for each in attachments]
    message = MIMEMultipart()
    if sender.email:
        message["From"] = _mailbox(sender)
    message["To"] = _mailbox(recipient)
    message["Subject"] = _encoded(_subject(sender, documents, language))
    if at:
        message["Date"] = format_datetime(at)
        digest = hashlib.sha256(at.isoformat().encode() + attachments[0].pdf).hexdigest()
        message["Message-ID"] = f"<{digest[:32]}@{ascii_address(sender.email).partition('@')[2]}>"
    else:
        message["X-Unsent"] = "1"
    text = "\r\n\r\n".join(_paragraphs(sender, recipient, documents, cancelled, outlook, language))
    message.attach(MIMEText(f"{text}\r\n", "plain", "utf-8"))
    for document, pdf in attachments:
        part = MIMEApplication(pdf, "pdf")
        part.add_header("Content-Disposition", "attachment", filename=f"{document.number}.pdf")
        message.attach(part)
    return message.as_bytes(policy=message.policy.clone(linesep="\r\n"))


def ascii_address(address: str) -> str:
    """Write the domain as every server takes it."""
    if address.isascii():
        return address
    local, _, domain = address.rpartition("@")
    try:
        return f"{local}@{idna.encode(domain, uts46=True).decode()}"
    except idna.IDNAError:
        raise InputError(f"{brief(address)} has no valid domain. Correct the address.") from None


def _mailbox(party: Party) -> str:
    return f"{_encoded(party.name)} <{ascii_address(party.email)}>".lstrip()


def _encoded(text: str) -> str:
    """The newer EmailMessage would decode a name such as =?utf-8?q?a=0Ab?= into two lines."""
    text = one_line(text)
    return text if not text or _PLAIN.fullmatch(text) else Header(text, "utf-8", 60).encode()


def _subject(sender: Party, documents: Sequence[Document], language: Language) -> str:
    names = [f"{language.say('title', each.title)} {each.number}" for each in documents]
    if len(names) > _MAX_IN_SUBJECT:
        names[_MAX_IN_SUBJECT:] = ["\N{HORIZONTAL ELLIPSIS}"]
    return language.labelled(sender.name, ", ".join(names))


def _paragraphs(
    sender: Party,
    recipient: Party,
    documents: Sequence[Document],
    cancelled: Collection[str],
    outlook: Outlook,
    language: Language,
) -> Iterator[str]:
    yield language.say("mail", "greeting", name=recipient.name)
    yield language.say("mail", "attached")
    for document in documents:
        title, period = language.say("title", document.title), language.period(document.days)
        lines = [
            language.say(
                "mail", "document", title=title, number=str(document.number), period=period
            )
        ]
        if document.number in cancelled:
            lines.append(language.say("mail", "cancelled"))
        elif old := document.cancels:
            cited = {"number": old.number, "day": language.day(old.issued)}
            lines.append(f"{language.say('payment', 'cancelled', **cited)}.")
        else:
            gross = language.money(document.gross, document.currency)
            lines.append(language.labelled(language.say("table", "gross"), gross))
        yield "\r\n  ".join(lines)
    yield from filter(None, dict.fromkeys(reason_of(each, language) for each in documents))
    yield from outlook.allowances(language)
    if [each.owed for each in documents] != [outlook.amount]:
        yield language.say("mail", "in_all")
    yield "\r\n  ".join(outlook.lines(sender, language))
    yield f"{language.say('mail', 'closing')}\r\n{sender.name}"
