"""`bill`: preview a period, issue it, or correct it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal, localcontext
from os import PathLike
from pathlib import Path

import pandas as pd

from commonwatt.billing.accounts import EXACT, ZERO
from commonwatt.billing.days import Days, as_today
from commonwatt.billing.documents.model import Document
from commonwatt.billing.invoicing import issuing
from commonwatt.billing.invoicing.checks import checks_of, checks_of_correction, notes_of
from commonwatt.billing.invoicing.corrections import changes, explained
from commonwatt.billing.invoicing.drafts import draft_documents
from commonwatt.billing.invoicing.overlooked import skipped_days, unread_files
from commonwatt.billing.invoicing.period import Period, days_with_readings, design_of, next_period
from commonwatt.billing.invoicing.refusals import refusals_by_ledger, refusals_of
from commonwatt.billing.ledger.books import open_books
from commonwatt.billing.ledger.copies import write_missing_copies
from commonwatt.billing.setup import Setup
from commonwatt.billing.statement import file_names
from commonwatt.core.errors import InputError, unknown
from commonwatt.core.facade import Facade, facade_of
from commonwatt.core.progress import Progress
from commonwatt.io.atomic import write_files
from commonwatt.io.config.community_file import read_meters
from commonwatt.io.config.party_settings import one_line


@dataclass(frozen=True)
class BillData:
    name: str
    currency: str
    days: Days
    documents: Sequence[Document]
    files: dict[str | None, Path]
    billed: dict[str, Decimal] | None
    """By member, if the period has been issued before."""
    checks: tuple[str, ...]
    refusals: tuple[str, ...]
    notes: tuple[str, ...]
    is_issued: bool


class Bill(Facade[BillData]):
    """One period's documents, as a preview or as they were just issued. `bill` makes it.

    Money is `decimal.Decimal`, in the community's currency.

    Examples
    --------
    The bakery buys 5 kWh from the school at 0.20, and pays 20 % of VAT.

    >>> import atexit, pathlib, shutil, tempfile
    >>> import commonwatt as cw
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> _ = atexit.register(shutil.rmtree, folder)
    >>> _ = (folder / "meters.csv").write_text('''time,member,import_kwh,export_kwh
    ... 2025-06-01 00:00,bakery,5,0
    ... 2025-06-01 00:00,school,0,7
    ... 2025-06-01 12:00,bakery,1,0
    ... 2025-06-01 12:00,school,0,0''')
    >>> _ = (folder / "community.toml").write_text('''format = 1
    ... data = { meters = "meters.csv" }
    ... tariff = { buy = 0.30, sell = 0.10, vat = 0.2, vat_on_sales = 0 }
    ... [billing]
    ... design = { mechanism = "fixed", price = 0.20 }
    ... issuer = { name = "EEG", street = "Weg 1", postcode = 1010, town = "Wien", country = "AT" }
    ... ''')
    >>> preview = cw.bill(folder)
    >>> preview.period, preview.documents["gross"].tolist()
    ('2025-06', [Decimal('1.20'), Decimal('1.00')])
    >>> preview.refusals[0][:49]
    'The readings end already at 2025-06-02 00:00. Add'
    """

    @property
    def period(self) -> str:
        """The period as `bill` takes it, such as "2025-06"."""
        return str(self._data.days)

    @property
    def issued(self) -> bool:
        """Whether the ledger holds the period as it stands now."""
        return self._data.is_issued

    @property
    def documents(self) -> pd.DataFrame:
        """The documents of this run. There are none if the period is issued and unchanged.

        Returns
        -------
        pandas.DataFrame
            A numbered row for each document.

            - `number`, `file`: its number, and the path of its PDF. Both are None in a preview.
            - `type`: "invoice", "self-billed" or "cancellation".
            - `member`: whom it is for.
            - `net`, `vat`, `gross`: its amounts. Those of a cancellation are negative.
            - `cancels`, `replaces`: the number of an earlier document, or None.
        """
        with localcontext(EXACT):
            rows = [
                (
                    *(each.number, each.type, each.member, each.net, each.vat, each.gross),
                    self._data.files.get(each.number),
                    *(cited and cited.number for cited in (each.cancels, each.replaces)),
                )
                for each in self._data.documents
            ]
        columns = ["number", "type", "member", "net", "vat", "gross", "file", "cancels", "replaces"]
        return pd.DataFrame(rows, columns=columns, dtype=object)

    @property
    def lines(self) -> pd.DataFrame:
        """Every line of these documents.

        Returns
        -------
        pandas.DataFrame
            A numbered row for each line.

            - `document`: its row in `documents`.
            - `item`, `name`: what is billed, such as "bought", "sold", "fee" or "charge", and
              your own name for the charge or time band.
            - `first`, `last`: the days that it covers.
            - `quantity`, `unit`, `price`, `net`: how much at what price, before VAT.
            - `vat_category`, `vat_rate`: "S" for taxed, "E" for exempt or "AE" for reverse
              charge, and a fraction.
        """
        rows = [
            (at, line.item, line.name, line.days.first, line.days.last, line.quantity, line.unit,
             line.price, line.net, line.vat.category, line.vat.rate)
            for at, document in enumerate(self._data.documents)
            for line in document.lines
        ]  # fmt: skip
        columns = "document item name first last quantity unit price net vat_category vat_rate"
        return pd.DataFrame(rows, columns=columns.split(), dtype=object)

    @property
    def differences(self) -> pd.DataFrame:
        """What a correction changes. It is empty for a period that was not issued before.

        Returns
        -------
        pandas.DataFrame
            Indexed by `member`, for those who get new documents. `before` and `now` are what
            the member owes for the period, with VAT, and `difference` is the change.
        """
        billed, changed = self._data.billed, dict[str, Decimal]()
        with localcontext(EXACT):
            for each in () if billed is None else self._data.documents:
                changed[each.member] = changed.get(each.member, ZERO) + each.owed
            before = {member: (billed or {}).get(member, ZERO) for member in changed}
            rows = [(before[member], before[member] + by, by) for member, by in changed.items()]
        index = pd.Index(list(changed), name="member")
        return pd.DataFrame(rows, index, ["before", "now", "difference"], dtype=object)

    @property
    def checks(self) -> tuple[str, ...]:
        """What to look at before issuing: gaps, estimates, unusual readings, missing details."""
        return self._data.checks

    @property
    def refusals(self) -> tuple[str, ...]:
        """Why the period cannot be issued. It is empty if it can."""
        return self._data.refusals

    @property
    def notes(self) -> tuple[str, ...]:
        """How the files were read and the market was cleared."""
        return self._data.notes

    def to_folder(self, folder: str | PathLike[str]) -> list[Path]:
        """Write these documents as PDFs. Those of a preview are marked as drafts.

        Parameters
        ----------
        folder : str or path
            Where to write. The folder is made if need be.

        Returns
        -------
        list of pathlib.Path
            A file for each row of `documents`.

        Raises
        ------
        InputError
            If the files cannot be written.

        Examples
        --------
        This continues the example of `Bill`.

        >>> [file.name for file in preview.to_folder(folder / "drafts")]
        ['draft-1-invoice-bakery.pdf', 'draft-2-self-billed-school.pdf']
        """
        from commonwatt.billing.documents.render import render_all

        documents = self._data.documents
        titles = [
            each.number or f"draft {at + 1} {each.type} {each.member}"
            for at, each in enumerate(documents)
        ]
        names = (Path(name).with_suffix(".pdf").name for name in file_names(titles).values())
        with localcontext(EXACT):
            contents = {name: [pdf] for name, pdf in zip(names, render_all(documents), strict=True)}
        return write_files(Path(folder), contents)

    def __repr__(self) -> str:
        state = "issued" if self.issued else "preview"
        return f"<Bill of {self._data.name!r} for {self.period}: {state}>"


def bill(
    community: str | PathLike[str],
    period: str | None = None,
    *,
    issue: bool = False,
    reissue: Collection[str] = (),
    reason: str = "",
    today: str | date | None = None,
    progress: Progress | None = None,
) -> Bill:
    """Preview a period's invoices, or issue them into the ledger beside community.toml.

    If the period has been issued, only what has changed since is cancelled and issued anew.
    docs/billing.md lists the settings.

    Parameters
    ----------
    community : str or path
        A community.toml with a section [billing], or its folder.
    period : str, optional
        "2025-06", "2025-Q2", "2025" or "2025-06-15..2025-06-30". By default, the one after
        the last that was issued.
    issue : bool, default False
        Number the documents, book them and write their PDFs. Without it, nothing is written.
    reissue : list of str, default ()
        Members whose documents are cancelled and issued anew although their figures hold,
        such as after a wrong address.
    reason : str, default ""
        Why the period is corrected, as it is to be printed. By default, the documents say
        whether the energy, the prices or only the details have changed.
    today : str or date, optional
        The documents' date, if it is to be earlier than today.
    progress : callable, optional
        Called with a label and the fraction done. It may raise an exception to cancel.

    Returns
    -------
    Bill
        The documents of this run, and the checks.

    Raises
    ------
    InputError
        If a file or a setting cannot be used, or with `issue` if `Bill.refusals` has a reason.
    AuditError
        As for `clear`, or if the ledger is damaged.

    See Also
    --------
    Ledger : Payments, balances and the accountant's tables.
    settle : Statements without numbers or books.

    Examples
    --------
    The bakery buys 5 kWh from the school at 0.20, and pays 20 % of VAT.

    >>> import atexit, pathlib, shutil, tempfile
    >>> import commonwatt as cw
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> _ = atexit.register(shutil.rmtree, folder)
    >>> _ = (folder / "meters.csv").write_text('''time,member,import_kwh,export_kwh
    ... 2025-06-01 00:00,bakery,5,0
    ... 2025-06-01 00:00,school,0,7
    ... 2025-06-01 12:00,bakery,1,0
    ... 2025-06-01 12:00,school,0,0''')
    >>> _ = (folder / "community.toml").write_text('''format = 1
    ... data = { meters = "meters.csv" }
    ... tariff = { buy = 0.30, sell = 0.10, vat = 0.2, vat_on_sales = 0 }
    ... [billing]
    ... design = { mechanism = "fixed", price = 0.20 }
    ... issuer = { name = "EEG", street = "Weg 1", postcode = 1010, town = "Wien", country = "AT" }
    ... ''')
    >>> issued = cw.bill(folder, "2025-06-01..2025-06-01", issue=True, today="2025-07-01")
    >>> issued.documents[["number", "member", "net", "vat", "gross"]]
               number  member   net   vat gross
    0  INV-2025-00001  bakery  1.00  0.20  1.20
    1   SB-2025-00001  school  1.00  0.00  1.00
    """
    day, days = as_today(today), None if period is None else Days.named(str(period))
    members = [reissue] if isinstance(reissue, str) else list(reissue)
    with localcontext(EXACT):
        cleared = _cleared(Setup.read(community), days, _part(progress, 0.0, 0.15))
        why = one_line(str(reason or ""))
        return facade_of(Bill, _billed(cleared, issue, members, why, day, progress))


def _cleared(setup: Setup, days: Days | None, progress: Progress) -> Period:
    design_of(setup)  # a slip in it should not wait for large files to be read
    progress("Reading", 0.0)
    read = read_meters(setup.settings, setup.path, setup.notes)
    with open_books(setup.path) as books:
        billed = list(books.periods)
        is_next, days = days is None, days or next_period(setup, read, billed)
        if not days & (known := days_with_readings(read)):
            state = list(skipped_days(setup, read, billed))
            if billed and is_next and not state:
                state = [f"All is billed up to {billed[-1].last}."]
            lack = (
                f"There are no readings for {days}: they run from {known.first} to {known.last}. "
                "Add the meter files, or name another period."
            )
            unread = unread_files(setup, books, days, setup.hashes)
            raise InputError(" ".join([*state, lack, *unread]))
    return Period.cleared(setup, read, days, lambda _, done: progress("Clearing", done))


def _billed(
    period: Period,
    issue: bool,
    reissue: list[str],
    reason: str,
    today: date,
    progress: Progress | None,
) -> BillData:
    from commonwatt.billing.documents.render import rendering_notes

    setup, days = period.setup, period.days
    drafts, refusals = draft_documents(period), list(refusals_of(period, today))
    # What is compared with the ledger and what is added to it must be one transaction.
    with open_books(setup.path, write=issue and not refusals) as books:
        refusals += refusals_by_ledger(period, today, books)
        if issue and refusals:
            raise InputError(f"{days} cannot be issued. {' '.join(refusals)}")
        was_issued = days in books.periods
        standing = books.standing(days) if was_issued else []
        billed: dict[str, Decimal] = {}
        for each in standing:
            billed[each.member] = billed.get(each.member, ZERO) + each.owed
        for member in set(reissue) - billed.keys():
            fault = unknown("member", member, billed) if billed else f"{days} is not issued yet."
            raise InputError(f"reissue: {fault}")
        documents = changes((books.document(each.number) for each in standing), drafts, reissue)
        if was_issued:
            documents = explained(documents, reason)
        elif reason:
            raise InputError(
                f"reason: {days} is not issued yet, so there is nothing to correct. Name the "
                "period that you correct, or give no reason."
            )
        checks = (*checks_of(period, drafts, books), *checks_of_correction(documents))
        if issue and (documents or not was_issued):
            writing = _part(progress, 0.15, 0.95)
            documents = issuing.issue(period, documents, checks, today, books, writing)
        folder = setup.folder.absolute()
        files = {each.number: folder / books.documents[each.number].file
                 for each in documents if each.number}  # fmt: skip
    if issue:
        _save_copies(setup, days, _part(progress, 0.95, 1.0))
    notes = dict.fromkeys((*notes_of(period), *rendering_notes(documents)))
    return BillData(
        name=setup.settings.name,
        currency=setup.currency,
        days=days,
        documents=documents,
        files=dict(files.items()),
        billed=billed if was_issued else None,
        checks=checks,
        refusals=tuple(refusals),
        notes=tuple(note for note in notes if note not in checks),
        is_issued=issue or (was_issued and not documents),
    )


def _save_copies(setup: Setup, days: Days, progress: Progress) -> None:
    try:
        with open_books(setup.path) as books:
            write_missing_copies(books, progress)
    except InputError as error:
        raise InputError(
            f"{days} is issued, and its PDFs are safe in the ledger. To get them, issue {days} "
            f"again, which changes nothing else. {error}"
        ) from None


def _part(progress: Progress | None, start: float, end: float) -> Progress:
    return lambda label, done: progress(label, start + done * (end - start)) if progress else None
