"""Each member's line items, rounded once from floats to decimals, and the community's books."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import Literal, NamedTuple

import numpy as np

from commonwatt.analysis.detail import PeriodSums
from commonwatt.analysis.outcome import Outcome
from commonwatt.core.arrays import LARGEST
from commonwatt.core.errors import AuditError, InputError
from commonwatt.core.facade import data_of

ZERO = Decimal("0.00")
EXACT = Context(prec=60, rounding=ROUND_HALF_UP)
"""Used for all arithmetic, so that a caller's decimal context changes nothing."""
_MAX_AMOUNT = 10**50


def rounded(amount: float | Decimal, places: int = 2) -> Decimal:
    """Round half away from zero. 0.125 that a sum left at 0.12499999999 still goes up."""
    if abs(float(amount)) > _MAX_AMOUNT:
        raise _too_large(amount)
    exact = amount if isinstance(amount, Decimal) else Decimal(f"{amount:.9f}")
    return EXACT.plus(exact.quantize(Decimal(1).scaleb(-places), context=EXACT))


def _too_large(amount: float | Decimal) -> InputError:
    return InputError(
        f"Amounts of {amount:.2e} are too large to settle to the cent. Check the prices."
    )


def as_rate(fraction: float) -> Decimal:
    """Give 0.081 as it was typed."""
    return Decimal(repr(float(fraction)))


Biller = Literal["community", "retailer"]
BOUGHT, SOLD, FEE = "Local energy bought", "Local energy sold", "Fee on local energy"
IMPORTED, EXPORTED = "Energy from the grid", "Energy into the grid"


class LineItem(NamedTuple):
    """A positive amount is paid by the member. A retailer's lines are estimates without VAT."""

    billed_by: Biller
    item: str
    kwh: Decimal
    price: Decimal | None
    """The mean per kWh, for information."""
    net: Decimal
    vat_rate: Decimal
    vat: Decimal
    gross: Decimal


@dataclass(frozen=True)
class Account:
    """One member's period. Every total is a sum of rounded lines."""

    position: int
    name: str
    lines: Sequence[LineItem]
    baseline_bill: Decimal

    def line(self, item: str) -> LineItem:
        return next(line for line in self.lines if line.item == item)

    def total(self, field: str, billed_by: Biller) -> Decimal:
        return _sum(getattr(line, field) for line in self.lines if line.billed_by == billed_by)

    @property
    def due(self) -> Decimal:
        """What it owes the community, with VAT."""
        return self.total("gross", "community")

    @property
    def bill(self) -> Decimal:
        """What its energy costs in all, before VAT."""
        return _sum(line.net for line in self.lines)

    @property
    def saving(self) -> Decimal:
        return self.baseline_bill - self.bill


def open_accounts(outcome: Outcome, sums: PeriodSums, fees_billed_by: Biller) -> Iterator[Account]:
    """Give an account for everyone who is a member at some time in the period."""
    community, totals = data_of(outcome).community, PeriodSums(*np.sum(sums, axis=1))
    membership, traits = community.membership, community.traits
    on_purchases = np.nan_to_num(traits["vat"])
    on_sales = np.where(np.isnan(traits["vat_on_sales"]), on_purchases, traits["vat_on_sales"])
    for at, row in enumerate(outcome.members.to_dict("records")):
        if membership.first[at] >= membership.stop[at]:
            continue
        bought, fee_rate = (
            row["local_bought_kwh"],
            on_purchases[at] if fees_billed_by == "community" else 0.0,
        )
        lines = [
            _line("community", BOUGHT, bought, row["local_cost"], 1, on_purchases[at]),
            _line("community", SOLD, row["local_sold_kwh"], row["local_revenue"], -1, on_sales[at]),
            _line(fees_billed_by, FEE, bought, row["fees"], 1, fee_rate),
            _line("retailer", IMPORTED, totals.imported[at], totals.grid_cost[at], 1),
            _line("retailer", EXPORTED, totals.exported[at], totals.grid_revenue[at], -1),
        ]
        yield Account(at, community.names[at], lines, rounded(row["baseline_bill"]))


def balance_books(
    accounts: Sequence[Account], margin: float, fees: float, fees_billed_by: Biller
) -> dict[str, Decimal]:
    """List what comes in as plus, and where it goes as minus. The sum is zero.

    The margin and the fees are rounded from the unrounded totals, so what is left over is the
    rounding of the members' lines alone, and cannot be more than half a cent for each.
    """
    vat = _sum(account.total("vat", "community") for account in accounts)
    collects_fees = fees_billed_by == "community"
    books = {
        "Local energy billed to members": _sum(each.line(BOUGHT).net for each in accounts),
        "Local energy credited to members": _sum(each.line(SOLD).net for each in accounts),
        "Fees billed to members": _sum(each.line(FEE).net for each in accounts if collects_fees),
        "VAT billed less VAT credited": vat,
        "Fees to pass on": rounded(-fees) if collects_fees else ZERO,
        "VAT to pass on": -vat,
        "Margin kept by the community": rounded(-margin),
    }
    difference = _sum(books.values())
    if abs(difference) > Decimal("0.005") * (3 * len(accounts) + 2):
        if (largest := max(map(abs, books.values()))) > LARGEST:
            raise _too_large(largest)
        raise AuditError(f"the books are off by {difference}, which rounding does not explain.")
    return books | {"Rounding difference": -difference}


def _line(
    billed_by: Biller, item: str, kwh: float, money: float, sign: int, vat_rate: float = 0.0
) -> LineItem:
    quantity, net, rate = rounded(kwh, 3), rounded(sign * money), as_rate(vat_rate)
    vat = rounded(net * rate)
    price = rounded(money / kwh, 4) if quantity else None
    return LineItem(billed_by, item, quantity, price, net, rate, vat, net + vat)


def _sum(amounts: Iterable[Decimal]) -> Decimal:
    return sum(amounts, ZERO)
