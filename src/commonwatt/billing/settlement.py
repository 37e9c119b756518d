"""`settle`: one design, one period, to the cent."""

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
from commonwatt.billing.manifest import MANIFEST, manifest_text, outdated_files, sha256
from commonwatt.billing.periods import parts_of, period_in_words
from commonwatt.billing.statement import file_names, render_statement
from commonwatt.billing.treasurer import csv_text, workbook
from commonwatt.core.errors import InputError, InputWarning, listing, unknown
from commonwatt.core.facade import data_of
from commonwatt.core.progress import Progress
from commonwatt.core.time_axis import Moment, show_time
from commonwatt.core.version import VERSION
from commonwatt.dispatch.catalogue import Dispatch
from commonwatt.io.atomic import write_files
from commonwatt.markets.catalogue import Choice
from commonwatt.model.community import Community, checked_data
from commonwatt.model.community_data import CommunityData
from commonwatt.model.fingerprint import FINGERPRINT_VERSION, fingerprint


class Settlement:
    """An outcome in decimal money. `settle` makes it. A positive amount is paid by the member."""

    outcome: Outcome
    """The unrounded result for the period."""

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

    @property
    def start(self) -> pd.Timestamp:
        return self._community.times[0]

    @property
    def end(self) -> pd.Timestamp:
        """The first moment after the period."""
        return self._community.axis.end

    @property
    def members(self) -> pd.DataFrame:
        """A row a member: its kWh, what it owes the community, and the rest of its statement."""
        with localcontext(EXACT):
            rows = [self._row(account) for account in self._accounts.values()]
        positions = [account.position for account in self._accounts.values()]
        return pd.DataFrame(rows, index=self._community.labels[positions])

    @property
    def line_items(self) -> pd.DataFrame:
        """A row for each line of each statement."""
        rows = [(name, *line) for name, account in self._accounts.items() for line in account.lines]
        return pd.DataFrame(rows, columns=["member", *LineItem._fields], dtype=object)

    @property
    def books(self) -> "pd.Series[Any]":
        """The community's books: what comes in, and as minus where it goes. They add up to 0."""
        return pd.Series(self._books, name="amount", dtype=object).rename_axis("item")

    @property
    def notes(self) -> tuple[str, ...]:
        """For the treasurer. They may name any member."""
        names = self._community.names
        absent = [name for name in names if name not in self._accounts]
        left_out = [f"No member in this period, so without a statement: {listing(absent)}."]
        return (*self._warnings, *self.outcome.notes, *(left_out if absent else ()))

    def statement(self, member: str) -> str:
        """Give one member's statement as a page of HTML."""
        if str(member) not in self._accounts:
            raise InputError(unknown("member", str(member), self._accounts))
        with localcontext(EXACT):
            account = self._accounts[str(member)]
            return render_statement(self.outcome, account, self._sums, self._parts)

    def to_folder(self, folder: str | PathLike[str]) -> list[Path]:
        """Write the statements, the treasurer's workbook and CSV files, and the manifest.

        They replace an earlier settlement in that folder. No other file there is touched.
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
    """Clear one period by itself, and work out each member's statement to the cent.

    Args:
        community: Who trades.
        mechanism: As for `clear`.
        start: The period's first moment. By default, that of the data.
        end: The first moment after it: for June, "2025-07-01".
        fees_billed_by: Whether the community collects the local fee and passes it on, or the
            retailer bills it.
        dispatch, seed, threads, progress, **options: As for `clear`.
    """
    if fees_billed_by not in get_args(Biller):
        raise InputError(
            f"fees_billed_by: {unknown('value', str(fees_billed_by), get_args(Biller))}"
        )
    data = checked_data(community)
    warnings = list(_warnings(data, Dispatch.of(dispatch, data).plans, start, end))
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
    if moves_load and community.traits["shift_share"].any():
        yield (
            "Shifted load is simulated, so these bills are not for the energy that was metered. "
            "Use the dispatch self before you send them."
        )
