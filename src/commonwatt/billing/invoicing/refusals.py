"""Why a period cannot be issued. Each reason says how to mend it."""

import re
from collections.abc import Iterator
from datetime import date

from commonwatt.billing.caveats import reasons_not_to_bill
from commonwatt.billing.days import ONE_DAY, Days
from commonwatt.billing.invoicing.period import Period
from commonwatt.billing.ledger.books import INVOICES, LEDGER, Books
from commonwatt.billing.ledger.records import Billed, Issued
from commonwatt.core.errors import listing
from commonwatt.core.facade import data_of
from commonwatt.core.time_axis import show_time
from commonwatt.io.config.init import PLACEHOLDER

_NUMBER = re.compile(r"[A-Z]+-\d{4}-\d{5,}")


def refusals_of(period: Period, today: date) -> Iterator[str]:
    setup = period.setup
    yield from _not_metered(period)
    yield from _not_covered(period)
    if period.days.last >= today:
        yield f"The period has not ended by {today}. Issue it on {period.days.end} or later."
    parts = ("name", "street", "postcode", "town", "country")
    if lacking := [part for part in parts if not getattr(setup.issuer, part)]:
        yield f"An invoice must say who issues it. Add {listing(lacking)} to billing.issuer."
    if not re.fullmatch("[A-Z]{3}", setup.currency):
        yield f"The currency is {setup.currency!r}. Give its code of three letters, like EUR."


def refusals_by_ledger(period: Period, today: date, books: Books) -> Iterator[str]:
    setup, runs, documents = period.setup, books.all(Billed), books.all(Issued)
    if others := [
        str(days) for days in books.periods if days & period.days and days != period.days
    ]:
        yield (
            f"It overlaps what is billed already: {', '.join(others)}. Bill other days, or correct "
            "a billed period by naming exactly that."
        )
    if runs and today < runs[-1].issued:
        yield f"Numbers follow dates, and the last is {runs[-1].issued}. Give that or a later one."
    if documents and documents[0].currency != setup.currency:
        yield (
            f"The ledger is kept in {documents[0].currency}, not {setup.currency}. Set that "
            "currency, or begin a new ledger in another folder."
        )
    if (
        runs
        and (owner := setup.folder / runs[-1].settings).exists()
        and not owner.samefile(setup.path)
    ):
        yield f"The ledger here is that of {owner.name}. Give each community a folder of its own."
    yield from unknown_documents(books)


def unknown_documents(books: Books) -> Iterator[str]:
    """A ledger that was lost, or put back from an old copy, would give their numbers out again."""
    found = (file.stem for file in (books.folder / INVOICES).glob("*/*.pdf"))
    if unknown := sorted(set(filter(_NUMBER.fullmatch, found)) - books.documents.keys()):
        yield (
            f"The folder {INVOICES} holds {listing(unknown, 3)}, which {LEDGER} does not know. Put "
            "back the latest ledger. If these were only trials, remove them."
        )


def _not_metered(period: Period) -> Iterator[str]:
    community, assumptions = period.community, period.run.assumptions
    mends = {
        "Use real meter files.": community.synthetic,
        "Set the real prices under [tariff], and delete the note about them.": PLACEHOLDER
        in community.steady_notes,
        "Remove battery_kwh and may_curtail: the meters show what real devices did.": bool(
            community.traits["battery_kwh"].any() or community.traits["may_curtail"].any()
        ),
        "Set the agreed price in billing.design, or the members' own bids.": bool(assumptions),
    }
    if reasons := list(reasons_not_to_bill(data_of(period.outcome))):
        yield " ".join([*reasons, *(mend for mend, applies in mends.items() if applies)])


def _not_covered(period: Period) -> Iterator[str]:
    axis = period.community.axis
    metered = [own for member, own in period.members.items() if member in period.position]
    if not metered:
        return
    needed = Days(min(own.first for own in metered), max(own.last for own in metered))
    if axis.starts[0] - axis.step >= axis.moment(needed.first, "the period"):
        start = axis.starts[0]
        first = start.date() if start == start.normalize() else start.date() + ONE_DAY
        yield (
            f"The readings begin only at {show_time(start)}. Add the earlier ones, or bill "
            f"--from {first} --to {period.days.last}."
        )
    if axis.end < axis.moment(needed.end, "the period"):
        yield (
            f"The readings end already at {show_time(axis.end)}. Add the rest, or bill "
            f"--from {period.days.first} --to {axis.end.date() - ONE_DAY}."
        )
