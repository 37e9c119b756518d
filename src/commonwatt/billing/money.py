"""The one place where a float becomes a decimal."""

from decimal import ROUND_HALF_UP, Context, Decimal

ZERO = Decimal("0.00")
EXACT = Context(prec=60, rounding=ROUND_HALF_UP)
"""Used for all arithmetic, so that a caller's decimal context changes nothing."""


def rounded(amount: float | Decimal, places: int = 2) -> Decimal:
    """Round half away from zero. 0.125 that a sum left at 0.12499999999 still goes up."""
    exact = amount if isinstance(amount, Decimal) else Decimal(f"{amount:.9f}")
    return EXACT.plus(exact.quantize(Decimal(1).scaleb(-places), context=EXACT))


def as_rate(fraction: float) -> Decimal:
    """Give 0.081 as it was typed."""
    return Decimal(repr(float(fraction)))
