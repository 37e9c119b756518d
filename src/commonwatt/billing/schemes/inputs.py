"""A scheme's prices and members, laid over the period."""

from collections.abc import Iterable

import numpy as np

from commonwatt.billing.invoicing.period import Period
from commonwatt.core.arrays import FloatArray
from commonwatt.core.errors import InputError, unknown
from commonwatt.io.config.price_files import PriceFiles
from commonwatt.model.price_parts import PricePart, price_parts
from commonwatt.model.price_schedule import PriceSchedule
from commonwatt.model.tariffs import looks_like_cents


def parts_of(period: Period, price: float | PriceSchedule, key: str) -> list[PricePart]:
    """Files are read through the period, so that the ledger keeps them."""
    currency = period.setup.currency
    if isinstance(price, PriceSchedule):
        price = PriceFiles(period.inputs, currency).read_into(price)
    parts = price_parts(price, period.community.axis, key, period.notes)
    if looks_like_cents(mean := float(sum(part.cost.mean() for part in parts)), currency):
        raise InputError(
            f"{key} averages {mean:.4g} {currency} per kWh. Divide cents by 100, and a price per "
            "MWh by 1,000."
        )
    return parts


def prices_of(period: Period, price: float | PriceSchedule, key: str) -> FloatArray:
    return np.asarray(sum(part.cost for part in parts_of(period, price, key)))


def require_members(period: Period, names: Iterable[str], key: str) -> None:
    known = period.position | period.setup.settings.members
    for name in (name for name in names if name not in known):
        raise InputError(f"{key}: {unknown('member', name, known)}")
