"""Spain: what a member does not use of its share is its own surplus, credited up to a cap.

Real Decreto 244/2019, article 14 and annex I.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from commonwatt.analysis.detail import cleared_again
from commonwatt.billing.accounts import as_rate, rounded
from commonwatt.billing.documents.model import Document, Line, Remark, total
from commonwatt.billing.invoicing.period import Period
from commonwatt.billing.invoicing.vat import VatRule
from commonwatt.billing.schemes.inputs import prices_of
from commonwatt.core.arrays import FloatArray
from commonwatt.core.errors import InputError, listing
from commonwatt.io.config.scheme_settings import Spain
from commonwatt.markets.pricing.keys import shares_of


class _Daily(NamedTuple):
    """By day and member."""

    surplus_kwh: FloatArray
    surplus_value: FloatArray
    grid_value: FloatArray
    share: FloatArray
    """The day's mean coefficient."""


def with_surplus(period: Period, scheme: Spain, drafts: Sequence[Document]) -> list[Document]:
    """The retailer credits the surplus, so that changes a member's saving and not the invoice."""
    daily, found, capped = _daily(period, scheme), [], []
    months = np.array([12 * day.year + day.month for day in period.days])
    for draft in drafts:
        if (at := period.position.get(draft.member)) is None:
            found.append(draft)
        elif draft.kind == "self-billed":
            # The plant has no surplus of its own to compare with, and often no price either.
            found.append(replace(draft, saving=None, lines=draft.lines if draft.net else ()))
        else:
            value, cap = (
                np.bincount(months - months[0], each[:, at])
                for each in (daily.surplus_value, daily.grid_value)
            )
            credit = total(map(rounded, np.minimum(value, np.maximum(cap, 0))))
            lapsed, remarks = total(map(rounded, value)) - credit, list(draft.remarks)
            if kwh := round(daily.surplus_kwh[:, at].sum()):
                remarks.append(Remark("surplus", counts={"kwh": kwh}, amounts={"credit": credit}))
            if lapsed:
                remarks.append(Remark("surplus_capped", amounts={"lapsed": lapsed}))
                capped.append(draft.member)
            lines = (*draft.lines, *_capacity(period, scheme, draft, daily.share[:, at]))
            saving = draft.one_off - draft.net if draft.saving is None else draft.saving
            saving += credit + draft.net - total(line.net for line in lines)
            found.append(replace(draft, lines=lines, saving=saving, remarks=tuple(remarks)))
    if capped:
        period.notes.append(
            f"The monthly cap cuts the surplus credit of {listing(capped)}. Smaller coefficients "
            "for them would let less lapse."
        )
    return found


def _daily(period: Period, scheme: Spain) -> _Daily:
    community, day_of = period.community, period.totals.day_of_interval
    if (key := period.run.design.options.get("key")) not in ("static", "per-interval"):
        raise InputError(
            'each member has a coefficient, so set key = "static" or "per-interval" in '
            "billing.design."
        )
    energy_price = None
    if scheme.energy_price is not None:
        energy_price = prices_of(period, scheme.energy_price, "energy_price")[:, np.newaxis]
    daily = _Daily(*np.zeros((4, len(period.days), len(community.names))))
    first, stop = community.membership.first, community.membership.stop
    for flows, book, allocation in cleared_again(period.run, slice(0, len(community.axis))):
        span, share = flows.span, shares_of(book, key, book.demand)
        rows = np.arange(span.start, span.stop)[:, np.newaxis]
        belongs = (first <= rows) & (rows < stop)
        surplus = (share * book.supply.sum(axis=1, keepdims=True) - allocation.bought) * belongs
        buy = community.buy.during(span) if energy_price is None else energy_price[span]
        from_grid = (flows.demand - allocation.bought) * belongs
        values = surplus, surplus * community.sell.during(span), from_grid * buy, share * belongs
        for sums, each in zip(daily, values, strict=True):
            np.add.at(sums, day_of[span], each)
    intervals = np.maximum(np.bincount(day_of, minlength=len(period.days)), 1)
    return daily._replace(share=daily.share / intervals[:, np.newaxis])


def _capacity(period: Period, scheme: Spain, draft: Document, share: FloatArray) -> Iterator[Line]:
    """Bill kW x coefficient x days."""
    if not (scheme.kw and scheme.per_kw_day):
        return
    for days, vat in VatRule.of(period.setup, draft.member, "invoice").spans(draft.days):
        if kw := rounded(scheme.kw * share[days.within(period.days)].mean(), 6):
            price, count = rounded(kw * as_rate(scheme.per_kw_day), 9), Decimal(len(days))
            yield Line(
                item="capacity",
                days=days,
                quantity=count,
                unit="day",
                price=price.normalize(),
                net=rounded(count * price),
                vat=vat,
            )
