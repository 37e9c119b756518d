"""`Ledger`: the public face of a community's books."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple, fields
from datetime import date
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import Any
from warnings import warn

import pandas as pd

from commonwatt.billing.accounts import ZERO
from commonwatt.billing.days import Days, as_day, as_today
from commonwatt.billing.extra import require_extra
from commonwatt.billing.ledger import by_hand
from commonwatt.billing.ledger.books import LEDGER, Books, open_books
from commonwatt.billing.ledger.export import export
from commonwatt.billing.ledger.records import Issued, Payment
from commonwatt.billing.payments import collecting, importing, returns
from commonwatt.billing.setup import Setup
from commonwatt.billing.verifying import Verification, verify
from commonwatt.core.errors import InputError, InputWarning, unknown
from commonwatt.core.progress import Progress
from commonwatt.io.config.community_file import read_settings
from commonwatt.io.files.notes import Notes
from commonwatt.io.files.sources import usable_path


class Ledger:
    """A community's books: the documents that `bill` has issued, and the money that has moved.

    Each method opens the file, and does all of its work or none. Money is `decimal.Decimal`,
    and a positive amount is owed or paid by the member.

    Parameters
    ----------
    community : str or path
        A community.toml, or its folder. The ledger is the file ledger.sqlite beside it.

    Raises
    ------
    InputError
        If there is neither a community nor a ledger there.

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
    ... members.school.iban = "AT483200000012345864"
    ... billing.design = { mechanism = "fixed", price = 0.20 }
    ... [billing.issuer]
    ... name = "EEG"
    ... street = "Weg 1"
    ... postcode = 1010
    ... town = "Wien"
    ... country = "AT"
    ... iban = "AT611904300234573201"
    ... ''')
    >>> _ = cw.bill(folder, "2025-06-01..2025-06-01", issue=True, today="2025-07-01")
    >>> ledger = cw.Ledger(folder)
    >>> ledger.balances().to_dict()
    {'bakery': Decimal('1.20'), 'school': Decimal('-1.00')}
    """

    def __init__(self, community: str | PathLike[str]) -> None:
        require_extra()
        path = usable_path(community)
        self._path = path / "community.toml" if path.is_dir() else path
        if path.name == LEDGER:
            self._path = path.with_name("community.toml")
        if not (self.path.is_file() or (path.exists() and self.path.with_name(LEDGER).is_file())):
            raise InputError(f"{self.path}: there is no such file. Check the path.")

    @property
    def path(self) -> Path:
        """The community.toml."""
        return self._path

    def documents(self) -> pd.DataFrame:
        """List all that has been issued.

        Returns
        -------
        pandas.DataFrame
            Indexed by `number`, in the order of issue.

            - `type`, `member`, `net`, `vat`, `gross`, `file`: as in `Bill.documents`.
            - `period`, `issued`, `due`: the days that it covers, its date, and when to pay.
            - `open`: what the member still owes on it. If negative, the community owes that.
            - `cancelled_by`: the number of its cancellation, or None.

        Examples
        --------
        This continues the example of `Ledger`.

        >>> ledger.documents()[["member", "due", "open"]]
                        member         due   open
        number
        INV-2025-00001  bakery  2025-07-15   1.20
        SB-2025-00001   school  2025-07-15  -1.00
        """
        with open_books(self.path) as books:
            debts = (debt for account in books.accounts().values() for debt in account.debts)
            left, issued = {debt.number: debt.amount for debt in debts}, books.all(Issued)
            cancelled_by = {each.cancels: each.number for each in issued}
            rows = [
                (each.number, each.type, each.member, str(each.days), each.issued, each.due,
                 each.net, each.vat, each.gross, left.get(each.number, ZERO),
                 cancelled_by.get(each.number), books.folder.absolute() / each.file)
                for each in issued
            ]  # fmt: skip
        columns = "number type member period issued due net vat gross open cancelled_by file"
        return pd.DataFrame(rows, columns=columns.split(), dtype=object).set_index("number")

    def pdf(self, number: str) -> bytes:
        """Give a document as it was issued.

        Parameters
        ----------
        number : str
            Its number, such as "INV-2025-00001".

        Returns
        -------
        bytes
            The PDF that the ledger keeps.

        Raises
        ------
        InputError
            If no document has that number.

        Examples
        --------
        This continues the example of `Ledger`.

        >>> ledger.pdf("INV-2025-00001")[:5]
        b'%PDF-'
        """
        with self._books() as books:
            if number not in books.documents:
                raise InputError(unknown("document", str(number), books.documents))
            return books.pdf(number)

    def balances(self) -> pd.Series:
        """Say what each member owes.

        Returns
        -------
        pandas.Series
            Indexed by `member`, for all who were ever billed.

        Examples
        --------
        This continues the example of `Ledger`.

        >>> ledger.balances()["bakery"]
        Decimal('1.20')
        """
        with open_books(self.path) as books:
            owed = {member: account.balance for member, account in books.accounts().items()}
        return pd.Series(owed, name="balance", dtype=object).rename_axis("member")

    def accounts(self) -> pd.DataFrame:
        """Split each member's balance into what the bank is about to move, and the rest.

        Returns
        -------
        pandas.DataFrame
            Indexed by `member`, for all who were ever billed.

            - `balance`, `underway`, `remaining`: what the member owes, the SEPA orders that no
              statement has shown yet, and the first less the second.
            - `due`: when the oldest part of what remains is or was due, or None.
            - `returned`: when and why an order came back, while its debt is open. Otherwise "".

        Examples
        --------
        This continues the example of `Ledger`.

        >>> _ = ledger.collect()
        >>> ledger.accounts()[["balance", "underway", "remaining"]]
               balance underway remaining
        member
        bakery    1.20     0.00      1.20
        school   -1.00    -1.00      0.00
        """
        with open_books(self.path) as books:
            rows = [
                (member, own.balance, own.underway, own.balance - own.underway,
                 min((debt.due for debt in own.uncollected), default=None), _returned(own.returned))
                for member, own in books.accounts().items()
            ]  # fmt: skip
        columns = ["member", "balance", "underway", "remaining", "due", "returned"]
        return pd.DataFrame(rows, columns=columns, dtype=object).set_index("member")

    def debts(self) -> pd.DataFrame:
        """List what is open, once payments, sales and credit are set off.

        Returns
        -------
        pandas.DataFrame
            A numbered row for each debt, with each member's oldest first.

            - `member`, `number`: whose it is, and its document. An overpayment may have none.
            - `since`, `due`: the document's date, and when to pay. What was overdue when it was
              corrected keeps the earlier dates.
            - `amount`: what is left of it.
            - `underway`: whether the bank has been asked to move all of that.

        Examples
        --------
        This continues the example of `Ledger`.

        >>> ledger.debts()[["member", "since", "amount"]]
           member       since amount
        0  bakery  2025-07-01   1.20
        1  school  2025-07-01  -1.00
        """
        with open_books(self.path) as books:
            rows = [
                (member, debt.number, debt.since, debt.due, debt.amount, debt.number not in left)
                for member, account in books.accounts().items()
                for left in [{debt.number for debt in account.uncollected}]
                for debt in account.debts
            ]
        columns = ["member", "number", "since", "due", "amount", "underway"]
        return pd.DataFrame(rows, columns=columns, dtype=object)

    def payments(self) -> pd.DataFrame:
        """List the money that has moved.

        Returns
        -------
        pandas.DataFrame
            Indexed by `payment`, in the order of booking.

            - `member`, `amount`, `day`, `note`: who paid how much, when, and a remark.
            - `document`, `collection`: the document or the SEPA order that it was for, or None.
            - `returned`: whether it is a debit or transfer that came back.
            - `cash`: whether it was paid in cash.

        Examples
        --------
        This continues the example of `Ledger`.

        >>> _ = ledger.pay("school", "-1.00")
        >>> ledger.payments()["amount"].to_dict()
        {'P1': Decimal('-1.00')}
        """
        with open_books(self.path) as books:
            return _payments(books.payments)

    def pay(
        self,
        payer: str,
        amount: Decimal | float | str,
        *,
        day: str | date | None = None,
        note: str = "",
        entry: str | None = None,
        cash: bool = False,
    ) -> pd.DataFrame:
        """Book a payment by hand. To take one back, book the opposite amount.

        The amount of a SEPA order that is underway is taken as that order's.

        Parameters
        ----------
        payer : str
            A member, whose oldest debts are paid first. Or a document's number or reference.
        amount : Decimal, float or str
            What the member paid. It is negative if the community paid the member.
        day : str or date, optional
            When it was paid. By default, today.
        note : str, default ""
            A remark for the journal.
        entry : str, optional
            The bank entry that an import left open, so that it is not offered again.
        cash : bool, default False
            Book it to the account `cash`. It is then never taken for an order or a bank entry.

        Returns
        -------
        pandas.DataFrame
            What was booked, as in `payments`.

        Raises
        ------
        InputError
            If the payer is not known, or the amount is not in whole cents.

        Warns
        -----
        InputWarning
            If it seems to be booked already, or makes an order that is underway too large.

        Examples
        --------
        This continues the example of `Ledger`.

        >>> _ = ledger.pay("INV-2025-00001", "1.00", day="2025-07-03")
        >>> ledger.balances()["bakery"]
        Decimal('0.20')
        """
        paid, when = by_hand.as_amount(amount), as_today(day)
        with self._books(write=True) as books:
            booked = by_hand.pay(books, str(payer), paid, when, note, entry, cash)
            doubts = list(by_hand.doubts(books, booked))
        for doubt in doubts:
            warn(doubt, InputWarning, stacklevel=2)
        return _payments(booked)

    def collect(
        self,
        day: str | date | None = None,
        *,
        preview: bool = False,
        today: str | date | None = None,
    ) -> pd.DataFrame:
        """Write SEPA files for what is open and not yet ordered, into the folder `bank`.

        Members with a mandate are debited, and those with credit get a transfer.

        Parameters
        ----------
        day : str or date, optional
            When the bank is to move the money. By default, once all the invoices are due.
        preview : bool, default False
            Only say what would be ordered.
        today : str or date, optional
            The files' date, if it is to be earlier than today.

        Returns
        -------
        pandas.DataFrame
            A numbered row for each order, and for each amount that is left out.

            - `member`, `amount`: whose it is. The amount of a transfer is negative.
            - `status`: "debit" or "transfer" for a new order, "underway" for an earlier one
              that no statement has shown yet, or "skipped".
            - `id`, `day`, `file`: the order's end-to-end identifier, its day and its file.
            - `reason`: why it is skipped.

        Raises
        ------
        InputError
            If the currency is not EUR, the community has no IBAN, or banks are closed that day.

        Examples
        --------
        This continues the example of `Ledger`.

        >>> ledger.collect()[["member", "amount", "status"]]
           member amount    status
        0  bakery   1.20   skipped
        1  school  -1.00  transfer
        """
        on = None if day is None else as_day(day, "The day")
        return _table(
            collecting.Row, collecting.collect(self._setup(), on, as_today(today), preview)
        )

    def withdraw(self, orders: str | Sequence[str]) -> pd.DataFrame:
        """Take back SEPA orders that the bank has not carried out, to collect them again.

        Parameters
        ----------
        orders : str or list of str
            The `id` of each, or the name of a whole file. That file is then removed.

        Returns
        -------
        pandas.DataFrame
            As for `collect`, with the status "withdrawn".

        Raises
        ------
        InputError
            If one of them is not underway.

        Examples
        --------
        This continues the example of `Ledger`.

        >>> order = ledger.collect().set_index("member").loc["school", "id"]
        >>> ledger.withdraw(order)["status"].tolist()
        ['withdrawn']
        """
        rows = collecting.withdraw(self._setup(), _listed(orders), date.today())
        return _table(collecting.Row, rows)

    def import_statements(
        self, files: str | Path | Sequence[Any], accept: str | Sequence[str] = ()
    ) -> pd.DataFrame:
        """Book the members' payments on bank statements. An entry is never booked twice.

        Parameters
        ----------
        files : str, path or list of them
            Files in camt.053, camt.054 or camt.052, or archives or folders of them.
        accept : str or list of str, default ()
            Entries to book although there is a doubt: each as its `id`, or as "id=member".

        Returns
        -------
        pandas.DataFrame
            A numbered row for each payment that the bank has booked.

            - `id`, `day`, `amount`, `name`, `text`: the entry. Money that came in is positive.
            - `status`: "booked", "returned", "known" from before, "proposed" or "unmatched".
              The last two are not booked.
            - `member`, `reason`: whose it is, and the doubt or why it came back.

        Raises
        ------
        InputError
            If a file is no statement, or its balances do not add up. Nothing is booked then.

        Examples
        --------
        This continues the example of `Ledger`.

        >>> _ = (folder / "july.xml").write_text('''<Document><BkToCstmrStmt><Stmt>
        ... <Acct><Id><IBAN>AT611904300234573201</IBAN></Id></Acct>
        ... <Ntry><Amt Ccy="EUR">1.20</Amt><CdtDbtInd>CRDT</CdtDbtInd><Sts>BOOK</Sts>
        ... <BookgDt><Dt>2025-07-08</Dt></BookgDt><AddtlNtryInf>INV-2025-00001</AddtlNtryInf></Ntry>
        ... </Stmt></BkToCstmrStmt></Document>''')
        >>> ledger.import_statements(folder / "july.xml")[["member", "amount", "status"]]
           member amount  status
        0  bakery   1.20  booked
        """
        paths = [Path(each) for each in _listed(files)]
        rows = importing.import_statements(self._setup(), paths, _listed(accept))
        return _table(importing.Row, rows)

    def export(self, folder: str | PathLike[str], period: str | None = None) -> list[Path]:
        """Write the journal, VAT totals, documents and balances, as a workbook and as CSV.

        Parameters
        ----------
        folder : str or path
            Where to write. The folder is made if need be.
        period : str, optional
            As for `bill`: only what is dated then. By default, everything.

        Returns
        -------
        list of pathlib.Path
            The files that were written.

        Raises
        ------
        InputError
            If nothing is dated in the period, or the files cannot be written.

        Examples
        --------
        This continues the example of `Ledger`.

        >>> print(*(file.name for file in ledger.export(folder / "accounts", "2025")))
        ledger.xlsx journal.csv vat.csv documents.csv balances.csv
        """
        days = None if period is None else Days.named(str(period))
        names = read_settings(self.path, Notes())[0].billing.accounts if self.path.exists() else {}
        with self._books() as books:
            return export(books, days, names, Path(folder))

    def verify(self, progress: Progress | None = None) -> Verification:
        """Check the seals, numbers, entries and PDFs, and compute each period again.

        That takes the files as the ledger keeps them, so it needs no other file.

        Parameters
        ----------
        progress : callable, optional
            As for `bill`.

        Returns
        -------
        Verification
            The faults, of which there should be none, and notes.

        Raises
        ------
        InputError
            If SQLite cannot open the ledger.

        Examples
        --------
        This continues the example of `Ledger`.

        >>> ledger.verify().faults
        ()
        """
        with open_books(self.path) as books:
            return verify(books, self.path, progress or (lambda label, done: None))

    def send(
        self,
        period: str | None = None,
        *,
        members: Collection[str] = (),
        drafts: bool = False,
        again: bool = False,
        dry_run: bool = False,
        password: str | Callable[[], str] | None = None,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """E-mail each member the documents that have not been delivered, and record that.

        They go through the server under [billing.mail]. Without one, they are written as drafts
        into a new folder in `outbox`. Each e-mail is recorded as it leaves, so an interruption
        keeps what was done. docs/invoices.md lists the settings.

        Parameters
        ----------
        period : str, optional
            As for `bill`: only the documents for that time.
        members : list of str, default ()
            Only those of these members.
        drafts : bool, default False
            Write drafts even if there is a server. A draft counts as delivered.
        again : bool, default False
            Also deliver what has been delivered. It needs a period or members.
        dry_run : bool, default False
            Only list what is waiting.
        password : str or callable, optional
            The server's. By default, the variable COMMONWATT_SMTP_PASSWORD holds it. A callable
            is asked if that is not set and there is something to send.
        progress : callable, optional
            As for `bill`.

        Returns
        -------
        pandas.DataFrame
            Indexed by `member`, for those with documents to deliver.

            - `to`, `documents`: the address, and a list of the documents' numbers.
            - `outcome`: "sent", "drafted", "failed", "no address" or, in a dry run, "waiting".
            - `detail`: a draft's file below the community's folder, or why sending failed.

        Raises
        ------
        InputError
            If the server cannot be reached with TLS or refuses the password. An e-mail that it
            refuses raises nothing: that is a row, and the next call tries it again.

        Examples
        --------
        This continues the example of `Ledger`. Its members have no e-mail address yet.

        >>> ledger.send()["outcome"].to_dict()
        {'bakery': 'no address', 'school': 'no address'}
        """
        from commonwatt.billing.mail.delivery import Mailing, deliver

        mailings = deliver(
            Setup.read(self.path),
            days=None if period is None else Days.named(str(period)),
            members=[members] if isinstance(members, str) else list(members),
            drafts=drafts,
            again=again,
            dry_run=dry_run,
            password=password,
            progress=progress or (lambda label, done: None),
        )
        return pd.DataFrame(mailings, columns=list(Mailing._fields), dtype=object).set_index(
            "member"
        )

    def __repr__(self) -> str:
        return f"<Ledger {str(self.path.with_name(LEDGER))!r}>"

    def _setup(self) -> Setup:
        with self._books():
            return Setup.read(self.path)

    @contextmanager
    def _books(self, *, write: bool = False) -> Iterator[Books]:
        if not self.path.with_name(LEDGER).exists():
            raise InputError(
                f"{self.path.with_name(LEDGER)}: there is no ledger yet. Begin it with "
                "`commonwatt bill --issue`."
            )
        with open_books(self.path, write=write) as books:
            yield books


def _payments(payments: list[Payment]) -> pd.DataFrame:
    columns = "payment member amount day note document collection returned cash"
    rows = [astuple(payment) for payment in payments]
    return pd.DataFrame(rows, columns=columns.split(), dtype=object).set_index("payment")


def _returned(payment: Payment | None) -> str:
    if payment is None:
        return ""
    what = f"{'debit' if payment.amount < 0 else 'transfer'} of {abs(payment.amount)}"
    why = f": {returns.in_words(payment.text)}" if payment.text else ""
    return f"The {what} came back on {payment.day}{why}."


def _listed(given: Any) -> list[str]:
    return [str(each) for each in ([given] if isinstance(given, str | PathLike) else given)]


def _table(kind: type, rows: Sequence[Any]) -> pd.DataFrame:
    columns = [field.name for field in fields(kind)]
    return pd.DataFrame(map(astuple, rows), columns=columns, dtype=object)
