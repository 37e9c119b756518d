"""Lines that do not depend on energy: by month, by year or on joining."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Literal

from commonwatt.billing.accounts import as_rate, rounded
from commonwatt.billing.days import Days
from commonwatt.billing.documents.model import Line, Unit
from commonwatt.billing.invoicing.vat import VatRule
from commonwatt.io.config.billing_settings import Amount, Charge, PeriodLength
from commonwatt.io.config.vat_settings import in_force


def charge_lines(
    charge: Charge, days: Days, joined: date | None, meters: int, vat: VatRule
) -> Iterator[Line]:
    """`days` are those of the membership, and `joined` is set if it begins in this period."""
    count = meters if charge.per_meter else 1
    parts: list[tuple[Days, Amount, Unit, Fraction]] = []
    if charge.on_joining is not None and joined:
        parts.append((Days(joined, joined), charge.on_joining, "piece", Fraction(1)))
    for amount, unit in ((charge.per_month, _MONTH), (charge.per_year, _YEAR)):
        if amount is not None and days:
            changes = {step.since for step in amount} if isinstance(amount, list) else set()
            cuts = changes | {span.first for span, _ in vat.spans(days)}
            parts += [(part, amount, unit, pro_rata(part, unit)) for part in days.cut_at(cuts)]
    for part, setting, own_unit, share in parts:
        price, quantity = _price_on(setting, part.first), share * count
        if price and quantity:
            yield Line(
                item="charge",
                name=charge.name,
                days=part,
                quantity=rounded(Decimal(quantity.numerator) / quantity.denominator, 6),
                unit=own_unit,
                price=price,
                net=rounded(price * quantity.numerator / quantity.denominator),
                vat=vat.on(part.first),
            )


_MONTH: Literal["month"] = "month"
_YEAR: Literal["year"] = "year"


def pro_rata(days: Days, length: PeriodLength) -> Fraction:
    """Count months or years, each day as its share of the one in which it lies."""
    count, whole = Fraction(0), Days.around(days.first, length)
    while common := whole & days:
        count += Fraction(len(common), len(whole))
        whole = Days.around(whole.end, length)
    return count


def _price_on(amount: Amount, day: date) -> Decimal:
    """A charge is not made before its first date."""
    if not isinstance(amount, list):
        return as_rate(amount)
    step = in_force(amount, day)
    return as_rate(step.price if step else 0)
