"""Finds the documents that their members have not had, delivers them, and records that."""

import os
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from datetime import date, datetime
from itertools import count
from pathlib import Path
from typing import Literal, NamedTuple

from commonwatt.billing.days import Days
from commonwatt.billing.documents.language import language_in
from commonwatt.billing.documents.model import Document
from commonwatt.billing.ledger.books import Books, open_books
from commonwatt.billing.ledger.records import Delivery, Issued
from commonwatt.billing.mail.message import Attachment, ascii_address, compose
from commonwatt.billing.mail.outlook import Outlook
from commonwatt.billing.mail.smtp import PASSWORD_VARIABLE, Server
from commonwatt.billing.setup import Setup
from commonwatt.billing.statement import file_names
from commonwatt.core.errors import InputError, located, unknown
from commonwatt.core.progress import Progress
from commonwatt.io.atomic import locked, write_files
from commonwatt.io.config.billing_settings import Mail

OUTBOX = "outbox"
_LOCK = ".commonwatt-sending"
Password = str | Callable[[], str] | None


class Mailing(NamedTuple):
    """What became of one member's e-mail. `detail` is a draft's file, or why it failed."""

    member: str
    to: str
    documents: list[str]
    outcome: Literal["sent", "drafted", "failed", "no address", "waiting"]
    detail: str = ""


def deliver(
    setup: Setup,
    *,
    drafts: bool,
    members: Collection[str],
    days: Days | None,
    again: bool,
    dry_run: bool,
    password: Password,
    progress: Progress,
) -> list[Mailing]:
    if again and not (members or days):
        raise InputError("--again would repeat every document ever issued. Add a period or member.")
    with ExitStack() as held:
        if not dry_run:
            held.enter_context(_alone(setup))
        with open_books(setup.path) as books:
            post = _Post(setup, books, _waiting(books, members, days, again))
        mailings = post.mailings()
        waiting = [each for each in mailings if each.outcome == "waiting"]
        if dry_run or not waiting:
            return mailings
        if (settings := setup.billing.mail) and not drafts:
            done = post.send(waiting, settings, password, progress)
        else:
            done = post.draft(waiting, progress)
        return [*done, *(each for each in mailings if each.outcome != "waiting")]


def _waiting(
    books: Books, members: Collection[str], days: Days | None, again: bool
) -> list[Issued]:
    """A draft counts as delivered: who sets up a server later must not send every year anew."""
    issued = books.all(Issued)
    if not issued:
        raise InputError(f"{books.folder}: nothing is issued yet. Run `commonwatt bill` first.")
    known = dict.fromkeys(each.member for each in issued)
    for member in members:
        if member not in known:
            raise InputError(f"{books.store.path}: {unknown('member', member, known)}")
    if days and not any(each.days & days for each in issued):
        raise InputError(f"{books.store.path}: nothing is issued for {days}. Name another period.")
    latest = {each.number: each.outcome for each in books.all(Delivery)}
    return [
        each
        for each in issued
        if (again or latest.get(each.number, "failed") == "failed")
        and (not members or each.member in members)
        and (not days or each.days & days)
    ]


class _Post:
    """The documents that wait. Addresses and languages are today's, not those at issuing."""

    def __init__(self, setup: Setup, books: Books, waiting: Sequence[Issued]) -> None:
        self._setup, self._cancelled = setup, books.cancelled
        self._by_member: dict[str, list[Issued]] = {}
        for each in waiting:
            self._by_member.setdefault(each.member, []).append(each)
        today = _now().date()
        self._outlooks = {each: Outlook.of(setup, books, each, today) for each in self._by_member}

    def mailings(self) -> list[Mailing]:
        mailings = []
        for member, own in self._by_member.items():
            with located(self._setup.place_of(member, "email")):
                to = ascii_address(self._setup.section(member).email)
            numbers = [each.number for each in own]
            mailings.append(Mailing(member, to, numbers, "waiting" if to else "no address"))
        return mailings

    def draft(self, waiting: Sequence[Mailing], progress: Progress) -> list[Mailing]:
        titles = [f"{self._setup.party(each.member).name} {each.documents[-1]}" for each in waiting]
        stems, now = file_names(titles), _now()
        run = _new_folder(self._setup.folder / OUTBOX, now.date())
        names = [f"{run}/{Path(stems[title]).stem}.eml" for title in titles]
        folder = self._setup.folder / OUTBOX
        done = [
            each._replace(outcome="drafted", detail=f"{OUTBOX}/{name}")
            for each, name in zip(waiting, names, strict=True)
        ]
        with open_books(self._setup.path, write=True) as books:

            def content(at: int) -> Iterator[bytes]:
                progress("Writing the drafts", at / len(waiting))
                yield self._message(books, waiting[at].member, None)

            write_files(folder, {name: content(at) for at, name in enumerate(names)})
            for each in done:
                _record(books, each, now)
        return done

    def send(
        self, waiting: Sequence[Mailing], settings: Mail, password: Password, progress: Progress
    ) -> list[Mailing]:
        with located(f"{self._setup.path}, billing.issuer"):
            if not (sender := ascii_address(self._setup.issuer.email)):
                raise InputError('e-mails need a sender. Add one, like email = "a@example.org".')
        done: list[Mailing] = []
        with closing(Server(settings, _password(settings, password))) as server:
            for each in waiting:
                progress("Sending", len(done) / len(waiting))
                # Opened before sending, so that nothing leaves while it cannot be recorded.
                with open_books(self._setup.path, write=True) as books:
                    message = self._message(books, each.member, now := _now())
                    fault = server.send(sender, each.to, message)
                    done.append(each._replace(outcome="failed" if fault else "sent", detail=fault))
                    _record(books, done[-1], now)
        return done

    def _message(self, books: Books, member: str, at: datetime | None) -> bytes:
        # By their hashes, as looking a number up would read every document's row for each e-mail.
        attachments = [
            Attachment(
                Document.from_json(books.kept(each.content_sha256).decode()),
                books.kept(each.pdf_sha256),
            )
            for each in self._by_member[member]
        ]
        setup, recipient = self._setup, self._setup.party(member)
        language = language_in(setup.language(member), recipient.country)
        outlook = self._outlooks[member]
        return compose(setup.issuer, recipient, attachments, self._cancelled, outlook, language, at)


def _new_folder(outbox: Path, today: date) -> str:
    """Each run has its own, so that no draft is sent twice by mistake."""
    names = (f"{today}_{run}" if run > 1 else str(today) for run in count(1))
    return next(name for name in names if not os.path.lexists(outbox / name))


def _record(books: Books, mailing: Mailing, at: datetime) -> None:
    assert mailing.outcome in ("sent", "drafted", "failed")
    for number in mailing.documents:
        books.add(
            Delivery(
                number=number, to=mailing.to, at=at, outcome=mailing.outcome, detail=mailing.detail
            )
        )


def _password(settings: Mail, given: Password) -> str:
    if not settings.user:
        return ""
    found = given if isinstance(given, str) else os.environ.get(PASSWORD_VARIABLE)
    if not (found := found or (given() if callable(given) else "")):
        raise InputError(
            f"{settings.host} needs the password of {settings.user!r}. Run this in a terminal to "
            f"be asked for it, or set the variable {PASSWORD_VARIABLE}."
        )
    return found


def _now() -> datetime:
    return datetime.now().astimezone()


@contextmanager
def _alone(setup: Setup) -> Iterator[None]:
    """Two runs at once would both find the same documents waiting."""
    with ExitStack() as held:
        try:
            held.enter_context(locked(setup.folder / _LOCK, wait=False))
        except TimeoutError:
            raise InputError(
                f"{setup.folder}: another command is sending these documents. Wait until it ends."
            ) from None
        except OSError as error:
            raise InputError(
                f"{setup.folder}: cannot write there ({error.strerror}), so no delivery could be "
                "recorded. Check that you may write to the folder."
            ) from None
        yield
