"""`settle`: one design, one period, to the cent."""

from __future__ import annotations

from collections.abc import Iterator
from decimal import Decimal, localcontext
from os import PathLike
from pathlib import Path
from typing import Any, get_args
from warnings import warn

import pandas as pd

from commonwatt.analysis.detail import sums_by_period
from commonwatt.analysis.outcome import Outcome, clear
from commonwatt.billing import accounts as items
from commonwatt.billing.accounts import (
    EXACT,
    Account,
    Biller,
    LineItem,
    balance_books,
    open_accounts,
)
from commonwatt.billing.caveats import implausible_readings, reading_warning
from commonwatt.billing.manifest import MANIFEST, manifest_text, outdated_files, sha256
from commonwatt.billing.periods import parts_of, period_in_words
from commonwatt.billing.statement import file_names, render_statement
from commonwatt.billing.treasurer import csv_text, workbook
from commonwatt.core.errors import InputError, InputWarning, listing, unknown
from commonwatt.core.facade import data_of
from commonwatt.core.progress import Progress
from commonwatt.core.time_axis import Moment, show_time
from commonwatt.core.version import VERSION
from commonwatt.dispatch.catalogue import written_dispatch
from commonwatt.dispatch.horizons import PlanningOptions
from commonwatt.io.atomic import write_files
from commonwatt.markets.catalogue import Choice
from commonwatt.model.community import Community, checked_data
from commonwatt.model.community_data import CommunityData
from commonwatt.model.fingerprint import FINGERPRINT_VERSION, fingerprint


class Settlement:
    """Each member's statement for one period, to the cent. `settle` makes it.

    Money and kWh are `decimal.Decimal`, and money is in the community's currency. A
    positive amount is paid by the member.

    Attributes
    ----------
    outcome : Outcome
        The unrounded result for the period.

    Examples
    --------
    The bakery owes 1.00 for 5 kWh from the school. Its retailer bills 1 kWh more.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> settlement = cw.settle(community, "mmr")
    >>> settlement.members[["due", "retailer_bill", "saving"]]
              due retailer_bill saving
    member
    bakery   1.00          0.30   0.50
    school  -1.00         -0.20   0.50
    """

    outcome: Outcome

    def __init__(self, outcome: Outcome, settings: dict[str, Any], warnings: list[str]) -> None:
        self.outcome = outcome
        self._settings, self._warnings = settings, warnings
        self._community = data_of(outcome).community
        self._parts = parts_of(self._community.axis)
        run, biller = data_of(outcome).run, settings["fees_billed_by"]
        self._sums = sums_by_period(run, self._parts.of_interval)
        with localcontext(EXACT):
            accounts = list(open_accounts(outcome, self._sums, biller))
            self._books = balance_books(accounts, run.margin, run.accounts.fees.sum(), biller)
        if not accounts:
            raise InputError("Nobody is a member in this period. Check `joined` and `left`.")
        self._accounts = {account.name: account for account in accounts}
        self._files = file_names(list(self._accounts))
        self._implausible = implausible_readings(self._community)

    @property
    def start(self) -> pd.Timestamp:
        """The first moment of the period."""
        return self._community.times[0]

    @property
    def end(self) -> pd.Timestamp:
        """The first moment after the period."""
        return self._community.axis.end

    @property
    def members(self) -> pd.DataFrame:
        """The totals of each member's statement.

        Returns
        -------
        pandas.DataFrame
            Indexed by `member`. Only `due` includes VAT.

            - `due`: what the member owes the community. If negative, the community owes it
              to the member.
            - `local_bought_kwh`, `local_sold_kwh`, `grid_import_kwh`, `grid_export_kwh`,
              `local_cost`, `local_revenue`, `fees`: as in `Outcome.members`, but rounded.
            - `vat`: VAT billed less VAT credited.
            - `retailer_bill`: an estimate of the retailer's bill for energy. The community
              does not collect it.
            - `bill`: the community's bill and the retailer's together.
            - `baseline_bill`, `saving`: the bill without the community, and the difference.
            - `missing_intervals`, `estimated_intervals`: how many readings were missing, or
              were the grid operator's estimates.
            - `statement`: the file to which `to_folder` writes the member's statement.
        """
        with localcontext(EXACT):
            rows = [self._row(account) for account in self._accounts.values()]
        positions = [account.position for account in self._accounts.values()]
        return pd.DataFrame(rows, index=self._community.labels[positions])

    @property
    def line_items(self) -> pd.DataFrame:
        """Every line of every statement.

        Returns
        -------
        pandas.DataFrame
            A numbered row for each line.

            - `member`: whose statement the line is on.
            - `billed_by`: "community" or "retailer".
            - `item`: what is billed, such as "Local energy bought".
            - `kwh`, `price`: the energy, and its mean price per kWh. The price is None
              without energy.
            - `net`, `vat`, `gross`: the amount before VAT, the VAT, and their sum.
            - `vat_rate`: a fraction, such as 0.2 for 20 %.
        """
        rows = [(name, *line) for name, account in self._accounts.items() for line in account.lines]
        return pd.DataFrame(rows, columns=["member", *LineItem._fields], dtype=object)

    @property
    def books(self) -> pd.Series:
        """The community's books, which add up to zero.

        Returns
        -------
        pandas.Series
            Amounts of money, indexed by `item`. What the community collects is positive.
            What it pays out, passes on or keeps is negative.
        """
        return pd.Series(self._books, name="amount", dtype=object).rename_axis("item")

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences for the treasurer. They may name any member, so no statement shows them."""
        names = self._community.names
        absent = [name for name in names if name not in self._accounts]
        left_out = [f"No member in this period, so without a statement: {listing(absent)}."]
        return (*self._warnings, *self.outcome.notes, *(left_out if absent else ()))

    def statement(self, member: str) -> str:
        """Give one member's statement as a page of HTML.

        Parameters
        ----------
        member : str
            The member's name.

        Returns
        -------
        str
            A whole page, which shows nothing about other members.

        Raises
        ------
        InputError
            If nobody of that name is a member in the period.

        Examples
        --------
        This continues the example of `Settlement`.

        >>> page = settlement.statement("bakery")
        >>> "bakery" in page, "school" in page
        (True, False)
        """
        if str(member) not in self._accounts:
            raise InputError(unknown("member", str(member), self._accounts))
        with localcontext(EXACT):
            account = self._accounts[str(member)]
            warning = reading_warning(self._implausible, account.position)
            return render_statement(self.outcome, account, self._sums, self._parts, warning)

    def to_folder(self, folder: str | PathLike[str]) -> list[Path]:
        """Write the statements, the treasurer's tables, and a manifest of checksums.

        The files replace an earlier settlement in the folder. No other file is touched.

        Parameters
        ----------
        folder : str or path
            Where to write. The folder is made if need be.

        Returns
        -------
        list of pathlib.Path
            The files that were written.

        Raises
        ------
        InputError
            If the files cannot be written, or a file that you made or edited is in the way.

        Examples
        --------
        This continues the example of `Settlement`.

        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     print(*sorted(file.name for file in settlement.to_folder(folder)))
        bakery.html books.csv line_items.csv manifest.json school.html
        settlement.csv settlement.xlsx
        """
        tables = {
            "Members": self.members.rename(index=str).reset_index(),
            "Line items": self.line_items,
            "Books": self.books.reset_index(),
        }
        with localcontext(EXACT):
            files = {
                "settlement.xlsx": workbook(tables, list(self._about())),
                "settlement.csv": csv_text(tables["Members"]).encode(),
                "line_items.csv": csv_text(tables["Line items"]).encode(),
                "books.csv": csv_text(tables["Books"]).encode(),
            }
        files |= {file: self.statement(member).encode() for member, file in self._files.items()}
        hashes = {name: sha256(content) for name, content in files.items()}
        files[MANIFEST] = manifest_text(self._facts() | {"outputs": hashes}).encode()
        contents = {name: [content] for name, content in files.items()}
        return write_files(Path(folder), contents, lambda: outdated_files(Path(folder), files))

    def __repr__(self) -> str:
        name, period = self._community.name, period_in_words(self.start, self.end)
        return f"<Settlement of {self.outcome.label!r} for {name!r}: {period}>"

    def _row(self, account: Account) -> dict[str, Decimal | int | str]:
        community, line = self._community, account.line
        return {
            "due": account.due,
            "local_bought_kwh": line(items.BOUGHT).kwh,
            "local_sold_kwh": line(items.SOLD).kwh,
            "grid_import_kwh": line(items.IMPORTED).kwh,
            "grid_export_kwh": line(items.EXPORTED).kwh,
            "local_cost": line(items.BOUGHT).net,
            "local_revenue": -line(items.SOLD).net,
            "fees": line(items.FEE).net,
            "vat": account.total("vat", "community"),
            "retailer_bill": account.total("net", "retailer"),
            "bill": account.bill,
            "baseline_bill": account.baseline_bill,
            "saving": account.saving,
            "missing_intervals": len(community.missing.get(account.position, ())),
            "estimated_intervals": len(community.estimated.get(account.position, ())),
            "statement": self._files[account.name],
        }

    def _about(self) -> Iterator[tuple[str, str]]:
        community = self._community
        yield "Community", community.name
        yield "Period", period_in_words(self.start, self.end)
        yield "Mechanism", self.outcome.label
        yield "Currency", community.currency
        yield "due", "What a member owes the community, with VAT. A minus is owed to the member."
        yield (
            "retailer_bill",
            "An estimate of its retailer's bill. The community does not collect it.",
        )
        yield "saving", "baseline_bill, its bill alone, less bill. All three are before VAT."
        yield "Books", "What comes in is plus, and where it goes is minus."
        yield from (("Note", note) for note in self.notes)

    def _facts(self) -> dict[str, Any]:
        community = self._community
        return {
            "commonwatt": VERSION,
            "community": community.name,
            "currency": community.currency,
            "settings": {
                "mechanism": self.outcome.mechanism.name,
                "options": self.outcome.options,
                "start": self.start.isoformat(),
                "end": self.end.isoformat(),
                "timezone": self.start.tz and str(self.start.tz),
                "interval_minutes": community.interval_hours * 60,
                "gaps": community.gap_rule,
                **self._settings,
            },
            "inputs": dict(community.sources),
            "data_sha256": fingerprint(community),
            "data_sha256_version": FINGERPRINT_VERSION,
            "notes": self.notes,
        }


def settle(
    community: Community,
    mechanism: Choice,
    *,
    start: Moment | None = None,
    end: Moment | None = None,
    fees_billed_by: Biller = "community",
    dispatch: str = "self",
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Settlement:
    """Clear one billing period, and work out each member's statement to the cent.

    Each line of a statement is added up over the period and then rounded once, half away
    from zero. VAT rates come from the columns `vat` and `vat_on_sales` of the community's
    members table.

    Parameters
    ----------
    community : Community
        The members, their readings and their tariffs.
    mechanism : str, Mechanism, callable or tuple
        As for `clear`.
    start : str or datetime, optional
        The first moment of the period. By default, the start of the data.
    end : str or datetime, optional
        The first moment after the period: for June, "2025-07-01". By default, the end of
        the data.
    fees_billed_by : {"community", "retailer"}, default "community"
        Who collects the local fee from the members.
    dispatch : str, default "self"
        As for `clear`.
    seed : int, default 0
        As for `clear`.
    threads : int, optional
        As for `clear`.
    progress : callable, optional
        As for `clear`.
    **options
        As for `clear`.

    Returns
    -------
    Settlement
        The statements and the community's books.

    Raises
    ------
    InputError
        As for `clear`, or if the period has no interval or no member.
    AuditError
        As for `clear`, or if the books do not balance.

    Warns
    -----
    InputWarning
        If the data does not cover the period. Also if the bills are not for metered energy,
        because readings are synthetic or devices are simulated.

    Examples
    --------
    In the first hour, the bakery buys 2 kWh from the school at 0.15.

    >>> import pandas as pd
    >>> import commonwatt as cw
    >>> times = pd.date_range("2025-06-01 12:00", periods=2, freq="h")
    >>> load = pd.DataFrame({"bakery": [3, 3], "school": [0, 0]}, times)
    >>> generation = pd.DataFrame({"school": [2, 5]}, times)
    >>> community = cw.Community(load, generation, buy_price=0.30, sell_price=0.10)
    >>> settlement = cw.settle(community, "fixed", price=0.15, end="2025-06-01 13:00")
    >>> settlement.members["due"].to_dict()
    {'bakery': Decimal('0.30'), 'school': Decimal('-0.30')}
    """
    if fees_billed_by not in get_args(Biller):
        raise InputError(
            f"fees_billed_by: {unknown('value', str(fees_billed_by), get_args(Biller))}"
        )
    data = checked_data(community)
    moves_load = isinstance(written_dispatch(dispatch)[1], PlanningOptions)
    warnings = list(_warnings(data, moves_load, start, end))
    period = community.between(start, end)
    outcome = clear(
        period,
        mechanism,
        dispatch=dispatch,
        seed=seed,
        threads=threads,
        progress=progress,
        **options,
    )
    if not data_of(outcome).run.design.is_additive:
        warnings.append(
            f"Under {outcome.label}, a bill depends on the whole period, so twelve months do not "
            "add up to their year. Agree on one length of period, and always settle by that."
        )
    for warning in warnings:
        warn(warning, InputWarning, stacklevel=2)
    settings = {"fees_billed_by": fees_billed_by, "dispatch": dispatch, "seed": int(seed)}
    return Settlement(outcome, settings, warnings)


def _warnings(
    community: CommunityData, moves_load: bool, start: Moment | None, end: Moment | None
) -> Iterator[str]:
    axis = community.axis
    if start is not None and axis.moment(start, "start") <= axis.starts[0] - axis.step:
        yield f"The data begins only at {show_time(axis.starts[0])}, and so does the settlement."
    if end is not None and axis.moment(end, "end") > axis.end:
        yield f"The data ends already at {show_time(axis.end)}, and so does the settlement."
    if community.synthetic:
        yield "The readings are synthetic, so these statements are examples. Do not bill them."
    if community.traits["battery_kwh"].any():
        yield (
            "Batteries are simulated, so these bills are not for the energy that was metered. "
            "Remove `battery_kwh` before you send them."
        )
    if community.traits["may_curtail"].any():
        yield (
            "Curtailment is simulated, so these bills may not be for the energy that was metered. "
            "Remove `may_curtail` before you send them."
        )
    if moves_load and community.traits["shift_share"].any():
        yield (
            "Shifted load is simulated, so these bills are not for the energy that was metered. "
            "Use the dispatch self before you send them."
        )
